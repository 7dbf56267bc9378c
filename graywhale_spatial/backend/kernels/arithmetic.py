"""JAX's operations on single numbers, in terms of the graph's. Each rule takes `Graph.apply` first."""

import math
from collections.abc import Callable
from typing import Any

from jax.lax import RoundingMethod

from graywhale_spatial.backend.kernels.graph import ARITHMETIC, Number, Unsupported

Apply = Callable[..., Number]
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


def whole(apply: Apply, value: Number, low: float, high: float) -> Number:
    """As XLA makes an integer: toward zero, within the type's range, and 0 of what is not a number."""
    held = minimum(apply, maximum(apply, apply("trunc", value), low), high)
    return apply("where", apply("eq", value, value), held, 0.0)


def _integer_pow(apply: Apply, base: Number, y: int) -> Number:
    if y < 0:
        return apply("div", 1.0, _integer_pow(apply, base, -y))
    if y == 0:
        return 1.0
    half = _integer_pow(apply, base, y // 2)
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
    total: Number = 0.0
    for coefficient in reversed(coefficients):
        total = apply("add", apply("mul", total, x), coefficient)
    return total


def _round(apply: Apply, x: Number, rounding_method: RoundingMethod) -> Number:
    if rounding_method != RoundingMethod.TO_NEAREST_EVEN:
        raise Unsupported("it rounds halves away from zero")
    return apply("rint", x)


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
    return apply("sub", value, apply("where", is_low, reflection, 0.0))


def _named(name: str) -> Callable[..., Number]:
    return lambda apply, *operands: apply(name, *operands)


RULES: dict[str, Callable[..., Any]] = {
    **{name: _named(name) for name in ARITHMETIC},
    "add_any": _named("add"),
    "abs": _named("fabs"),
    "rem": _named("fmod"),
    "gt": lambda apply, one, other: apply("lt", other, one),
    "ge": lambda apply, one, other: apply("le", other, one),
    "max": maximum,
    "min": minimum,
    "clamp": lambda apply, low, value, high: minimum(apply, maximum(apply, value, low), high),
    "sign": lambda apply, x: apply("where", apply("lt", x, 0.0), -1.0, apply("where", apply("lt", 0.0, x), 1.0, x)),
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
