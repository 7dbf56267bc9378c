"""Functions of vectors in LLVM's language, in which {V}, {I} and {M} stand for vectors of floats, integers and truths.

LLVM has no exponential or logarithm of a vector, and would call the C library for each draw in turn. These two are
within two units in the last place. The rarer functions do call the C library.
"""

import math
import struct
from fractions import Fraction

from numpy.polynomial import Chebyshev, Polynomial

BUILT_IN = ("fabs", "sqrt", "floor", "ceil", "trunc", "rint")
_LN2_HIGH = float.fromhex("0x1.62e42fp-1")  # short enough that its products with exponents are exact
_LN2_LOW = float(Fraction("0.693147180559945309417232121458176568") - Fraction(_LN2_HIGH))
_ROUNDER = 1.5 * 2**52  # Adding it leaves a whole number in the lowest bits.


def bits(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


def literal(value: float) -> str:
    """The vector that has this value for every draw."""
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def _polynomial(x: str, coefficients: list[float]) -> str:
    """Lines that make %p a polynomial, from the constant term up. By Estrin's scheme, few steps wait for others."""
    terms, lines = list(map(literal, coefficients)), []
    while len(terms) > 1:
        names = [f"%t{len(terms)}.{at}" for at in range(len(terms) // 2)]
        for name, low, high in zip(names, terms[::2], terms[1::2], strict=False):
            lines.append(f"{name} = call {{V}} @llvm.fmuladd({{V}} {high}, {{V}} {x}, {{V}} {low})")
        lines.append(f"%x{len(terms)} = fmul {{V}} {x}, {x}")
        x, terms = f"%x{len(terms)}", names + terms[2 * len(names) :]
    return "\n".join([*lines, f"%p = bitcast {{V}} {terms[0]} to {{V}}"])


def _economised(series: list[float], low: float, high: float, terms: int) -> list[float]:
    """A power series in fewer terms, by Chebyshev economisation on an interval."""
    whole = Polynomial(series)
    dropped = whole.convert(domain=(low, high), kind=Chebyshev)
    dropped.coef[:terms] = 0.0
    return (whole - dropped.convert(kind=Polynomial)).coef[:terms].tolist()


# With x = k·ln 2 + r, e^x is 2^(k−1)·2·(1 + r + r²·p(r)). The factor 2 is kept apart so that overflow comes right.
# At the lower end the exponent's bits are all 0, which makes the result 0.
_EXP = f"""
%is_high = fcmp ogt {{V}} %x, {literal(710.0)}
%lower = select {{M}} %is_high, {{V}} {literal(710.0)}, {{V}} %x
%is_low = fcmp olt {{V}} %lower, {literal(-708.39)}
%held = select {{M}} %is_low, {{V}} {literal(-708.39)}, {{V}} %lower
%rounded = call {{V}} @llvm.fmuladd({{V}} %held, {{V}} {literal(1 / math.log(2))}, {{V}} {literal(_ROUNDER + 1022)})
%k = fsub {{V}} %rounded, {literal(_ROUNDER + 1022)}
%rough = call {{V}} @llvm.fmuladd({{V}} %k, {{V}} {literal(-_LN2_HIGH)}, {{V}} %held)
%r = call {{V}} @llvm.fmuladd({{V}} %k, {{V}} {literal(-_LN2_LOW)}, {{V}} %rough)
{_polynomial("%r", _economised([1 / math.factorial(power) for power in range(2, 16)], -0.3466, 0.3466, 10))}
%square = fmul {{V}} %r, %r
%less_one = call {{V}} @llvm.fmuladd({{V}} %square, {{V}} %p, {{V}} %r)
%near_two = call {{V}} @llvm.fmuladd({{V}} %less_one, {{V}} {literal(2.0)}, {{V}} {literal(2.0)})
%rounded_bits = bitcast {{V}} %rounded to {{I}}
%power_bits = shl {{I}} %rounded_bits, splat (i64 52)
%power = bitcast {{I}} %power_bits to {{V}}
%result = fmul {{V}} %near_two, %power
ret {{V}} %result
"""

# With x = 2^k·(1 + f), 1 + f within a factor √2 of 1 and s = f/(2 + f), ln(1 + f) = 2·artanh s = f − s·(f − s²·p(s²)).
# As in XLA, a number too small for full precision counts as zero.
_LOG = f"""
%bits = bitcast {{V}} %x to {{I}}
%moved = add {{I}} %bits, splat (i64 {bits(1.0) - bits(math.sqrt(0.5))})
%biased = lshr {{I}} %moved, splat (i64 52)
%rounded_bits = or {{I}} %biased, splat (i64 {bits(_ROUNDER)})
%rounded = bitcast {{I}} %rounded_bits to {{V}}
%k = fsub {{V}} %rounded, {literal(_ROUNDER + 1023)}
%fraction = and {{I}} %moved, splat (i64 {2**52 - 1})
%near_one_bits = add {{I}} %fraction, splat (i64 {bits(math.sqrt(0.5))})
%near_one = bitcast {{I}} %near_one_bits to {{V}}
%f = fsub {{V}} %near_one, {literal(1.0)}
%sum = fadd {{V}} %f, {literal(2.0)}
%s = fdiv {{V}} %f, %sum
%square = fmul {{V}} %s, %s
{_polynomial("%square", _economised([-2 / power for power in range(3, 27, 2)], 0.0, 0.02944, 7))}
%inner = call {{V}} @llvm.fmuladd({{V}} %square, {{V}} %p, {{V}} %f)
%low = fmul {{V}} %k, {literal(-_LN2_LOW)}
%less = call {{V}} @llvm.fmuladd({{V}} %s, {{V}} %inner, {{V}} %low)
%small = fsub {{V}} %f, %less
%usual = call {{V}} @llvm.fmuladd({{V}} %k, {{V}} {literal(_LN2_HIGH)}, {{V}} %small)
%from_least = add {{I}} %bits, splat (i64 {bits(2.0**-1022)})
%is_rare = icmp slt {{I}} %from_least, splat (i64 {2 * bits(2.0**-1022)})
%has_rare = call i1 @llvm.vector.reduce.or({{M}} %is_rare)
br i1 %has_rare, label %rare, label %common
common:
ret {{V}} %usual
rare:
%is_finite = fcmp olt {{V}} %x, {literal(math.inf)}
%above = select {{M}} %is_finite, {{V}} %usual, {{V}} %x
%is_zero = fcmp olt {{V}} %x, {literal(2.0**-1022)}
%from_zero = select {{M}} %is_zero, {{V}} {literal(-math.inf)}, {{V}} %above
%is_negative = fcmp olt {{V}} %x, zeroinitializer
%result = select {{M}} %is_negative, {{V}} {literal(math.nan)}, {{V}} %from_zero
ret {{V}} %result
"""
_OWN = {"exp": _EXP, "log": _LOG}


def definition(name: str, operands: int, lanes: int) -> str:
    """The text of the function `@each_NAME`, for vectors of so many draws."""
    arguments = ["%x", "%y"][:operands]
    typed = ", ".join(f"{{V}} {each}" for each in arguments)
    heading = f"define internal {{V}} @each_{name}({typed}) #0"
    if name in _OWN:
        return f"{heading} {{{_OWN[name]}}}"
    address = f"@address_of_{name} = dso_local global ptr null"  # Whoever loads the kernel sets it.
    return f"{address}\n{heading} {{\n{_calls_to_c(name, arguments, lanes)}\n}}"


def _calls_to_c(name: str, arguments: list[str], lanes: int) -> str:
    """A function's body that calls the C library for each lane in turn."""
    lines = [f"%c = load ptr, ptr @address_of_{name}"]
    so_far = "poison"
    for lane in range(lanes):
        lines += [f"{each}{lane} = extractelement {{V}} {each}, i32 {lane}" for each in arguments]
        typed = ", ".join(f"double {each}{lane}" for each in arguments)
        lines.append(f"%one{lane} = call double %c({typed})")
        lines.append(f"%some{lane} = insertelement {{V}} {so_far}, double %one{lane}, i32 {lane}")
        so_far = f"%some{lane}"
    return "\n".join([*lines, f"ret {{V}} {so_far}"])
