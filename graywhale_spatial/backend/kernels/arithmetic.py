"""JAX's operations on single numbers, in terms of the graph's. Each rule takes an `Apply` first."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax.lax import RoundingMethod

from graywhale_spatial.backend.kernels.graph import ARITHMETIC, Apply, Number

_SHIFT = 10  # From here up, the digamma function's series is exact to rounding.
_SERIES = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)


def _beyond(apply: Apply, one: Number, other: Number, is_highest: bool) -> Number:
    """The maximum or the minimum, which is not a number if either is not."""
    if isinstance(one, float):
        one, other = other, one
    is_other = apply("lt", *((one, other) if is_highest else (other, one)))
    return apply("where", apply("or", is_other, apply("ne", other, other)), other, one)


def maximum(apply: Apply, one: Number, other: Number) -> Number:
    return _beyond(apply, one, other, True)


def minimum(apply: Apply, one: Number, other: Number) -> Number:
    return _beyond(apply, one, other, False)


def sorts_before(apply: Apply, one: Number, other: Number) -> Number:
    """`<` in the order of a sort, in which NaN comes last."""
    only_other_is_nan = apply("and", apply("eq", one, one), apply("ne", other, other))
    return apply("or", apply("lt", one, other), only_other_is_nan)


def _integer_pow(apply: Apply, base: Number, *, y: int) -> Number:
    if y < 0:
        return apply("div", 1.0, _integer_pow(apply, base, y=-y))
    if y == 0:
        return 1.0
    half = _integer_pow(apply, base, y=y // 2)
    return apply("mul", apply("mul", half, half), base if y % 2 else 1.0)


def _select(apply: Apply, which: Number, *cases: Number) -> Number:
    if len(cases) == 2:
        return apply("where", which, cases[1], cases[0])
    found = cases[0]
    for at, case in enumerate(cases[1:], 1):
        found = apply("where", apply("eq", which, float(at)), case, found)
    return found


def _polynomial(apply: Apply, x: Number, *coefficients: Number) -> Number:
    """From the constant term up."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = apply("add", apply("mul", total, x), coefficient)
    return total


def _sign(apply: Apply, x: Number) -> Number:
    return apply("where", apply("lt", x, 0.0), -1.0, apply("where", apply("lt", 0.0, x), 1.0, x))


def _round(apply: Apply, x: Number, *, rounding_method: RoundingMethod) -> Number:
    if rounding_method == RoundingMethod.TO_NEAREST_EVEN:
        return apply("rint", x)
    toward_zero = apply("trunc", x)
    goes_out = apply("le", 0.5, apply("fabs", apply("sub", x, toward_zero)))
    return apply("where", goes_out, apply("add", toward_zero, _sign(apply, x)), toward_zero)


def _digamma(apply: Apply, x: Number) -> Number:
    """By ψ(x) = ψ(x + 1) − 1/x and the asymptotic series; and below 0, by ψ(x) = ψ(1 − x) − π/tan(πx)."""
    is_low = apply("lt", x, 0.0)
    above = apply("where", is_low, apply("sub", 1.0, x), x)
    far = apply("add", above, float(_SHIFT))
    total = _polynomial(apply, apply("div", 1.0, apply("mul", far, far)), 0.0, *_SERIES)
    value = apply("sub", apply("sub", apply("log", far), apply("div", 0.5, far)), total)
    for step in range(_SHIFT):
        value = apply("sub", value, apply("div", 1.0, apply("add", above, float(step))))
    reflection = apply("div", math.pi, apply("tan", apply("mul", apply("where", is_low, x, 0.0), math.pi)))
    is_pole = apply("and", is_low, apply("eq", x, apply("floor", x)))
    return apply("where", is_pole, math.nan, apply("sub", value, apply("where", is_low, reflection, 0.0)))


def _named(name: str) -> Callable[..., Number]:
    return lambda apply, *operands: apply(name, *operands)


RULES: dict[str, Callable[..., Any]] = {
    **{name: _named(name) for name in ARITHMETIC},
    "add_any": _named("add"),
    "abs": _named("fabs"),
    "rem": _named("fmod"),
    "gt": lambda apply, one, other: apply("lt", other, one),
    "ge": lambda apply, one, other: apply("le", other, one),
    "xor": _named("ne"),
    "lt_to": sorts_before,
    "le_to": lambda apply, one, other: apply("not", sorts_before(apply, other, one)),
    "max": maximum,
    "min": minimum,
    "clamp": lambda apply, low, value, high: minimum(apply, maximum(apply, value, low), high),
    "sign": _sign,
    "square": lambda apply, x: apply("mul", x, x),
    "one_minus_square": lambda apply, x: apply("mul", apply("add", 1.0, x), apply("sub", 1.0, x)),
    "rsqrt": lambda apply, x: apply("div", 1.0, apply("sqrt", x)),
    "logistic": lambda apply, x: apply("div", 1.0, apply("add", 1.0, apply("exp", apply("neg", x)))),
    "is_finite": lambda apply, x: apply("lt", apply("fabs", x), math.inf),
    "integer_pow": _integer_pow,
    "polynomial": _polynomial,
    "fmuladd": lambda apply, one, other, more: apply("add", apply("mul", one, other), more),
    "round": _round,
    "select_n": _select,
    "digamma": _digamma,
}


def elementwise(apply: Apply, name: str, *arrays: Any, **parameters: Any) -> np.ndarray:
    """One of `RULES`, for arrays of numbers that broadcast together."""
    rule = partial(RULES[name], apply, **parameters)
    return np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), object)
