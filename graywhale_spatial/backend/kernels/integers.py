"""The arithmetic of integers and of truth values, both of which a kernel holds as floats.

A float holds every integer up to 2⁵³. So each sum and product has a bound on its magnitude, and is refused if that is
any higher. Types of up to 32 bits wrap round as in XLA. A 64-bit integer of which nothing is known, such as a rounded
float, is taken to be within 2⁴⁰, a million million.
"""

from functools import partial
from typing import Any

import numpy as np

from graywhale_spatial.backend.kernels.arithmetic import maximum, minimum
from graywhale_spatial.backend.kernels.graph import TRUTHS, Apply, Graph, Node, Number, Unsupported

_EXACT = 2.0**53
_UNKNOWN = 2.0**40
_LONGEST_STRIDE = 2.0**20  # what a loop may add to a 64-bit integer in one turn
_HIGHEST = float(np.iinfo(np.int64).max)  # 2⁶³, which stands for 2⁶³ − 1


def arithmetic_of(graph: Graph, dtype: np.dtype) -> Apply:
    return partial(_on_truths, graph) if dtype.kind == "b" else partial(_on_integers, graph, np.iinfo(dtype))


def _on_truths(graph: Graph, operation: str, *operands: Number) -> Number:
    """A sum of truth values says whether any holds, and a product whether all do."""
    return graph.apply({"add": "or", "mul": "and"}.get(operation, operation), *operands)


def _on_integers(graph: Graph, limits: np.iinfo, operation: str, *operands: Number) -> Number:
    bounds = [_magnitude(graph, limits, each) for each in operands]
    match operation:
        case "mul" if 0.0 in operands:
            return 0.0
        case "mul":
            bound = bounds[0] * bounds[1]
        case "add" | "sub" | "neg" | "fabs":
            bound = sum(bounds)
        case "div" | "fmod":
            bound = bounds[0] if operation == "div" or not _is_divisor(operands[1]) else bounds[1]
            _require_exact(2 * max(bounds))
        case "where":
            chosen = graph.apply(operation, *operands)
            return _bounded(graph, chosen, max(bounds[1:]))
        case _:
            return graph.apply(operation, *operands)
    _require_exact(bound)
    result = (
        _divided(graph, operation, *operands) if operation in ("div", "fmod") else graph.apply(operation, *operands)
    )
    if bound > limits.max or limits.min == 0:
        return _wrapped(graph, limits, result)
    return _bounded(graph, result, bound)


def _is_divisor(number: Number) -> bool:
    return not isinstance(number, Node) and number != 0


def _magnitude(graph: Graph, limits: np.iinfo, number: Number) -> float:
    if not isinstance(number, Node):
        return abs(number)
    if number.operation in TRUTHS:
        return 1.0
    return graph.magnitudes.get(number, min(_UNKNOWN, limits.max + 1.0))


def _bounded(graph: Graph, number: Number, bound: float) -> Number:
    if isinstance(number, Node):
        graph.magnitudes.setdefault(number, bound)
    return number


def _require_exact(bound: float) -> None:
    if bound > _EXACT:
        raise Unsupported("its integers may be too large for a float to hold")


def require_slow_growth(graph: Graph, carried: Number) -> None:
    """Refuse a loop whose next value of an integer may be far above the last, since no bound holds for all turns."""
    if isinstance(carried, Node) and graph.magnitudes.get(carried, 0.0) > _UNKNOWN + _LONGEST_STRIDE:
        raise Unsupported("the integers of one of its loops may grow too large for a float to hold")


def require_exact_constants(values: Any) -> None:
    """The ends of the 64-bit range are let through: JAX fills gaps and begins searches with them."""
    values = np.asarray(values)
    if values.dtype == np.int64:
        magnitudes = np.abs(values.astype(float))
        _require_exact(magnitudes[magnitudes != _HIGHEST].max(initial=0) * (1 + 2.0**-52))


def _divided(graph: Graph, operation: str, top: Number, bottom: Number) -> Number:
    """The quotient toward zero, or the remainder. By zero, XLA's are −1 and the dividend."""
    by_zero = graph.apply("eq", bottom, 0.0)
    quotient = graph.apply("trunc", graph.apply("div", top, bottom))
    if operation == "div":
        return graph.apply("where", by_zero, -1.0, quotient)
    return graph.apply("where", by_zero, top, graph.apply("sub", top, graph.apply("mul", quotient, bottom)))


def _wrapped(graph: Graph, limits: np.iinfo, number: Number) -> Number:
    """The number within the type's range that has the same low bits."""
    apply, span = graph.apply, 2.0**limits.bits
    turns = apply("floor", apply("mul", number, 1 / span))
    rest = apply("sub", number, apply("mul", turns, span))
    if limits.min == 0:
        return rest
    return apply("where", apply("lt", float(limits.max), rest), apply("sub", rest, span), rest)


def converted(graph: Graph, old: np.dtype, new: np.dtype, number: Number) -> Number:
    """A number in another type. XLA cuts a float toward zero and holds it within the range, and makes 0 of NaN."""
    apply = graph.apply
    if old.kind == "b" or (np.can_cast(old, new) and new.kind != "f"):
        return number
    if new.kind == "b":
        return apply("ne", number, 0.0)
    if new.kind == "f":  # An integer has no −0.
        return number if old.kind == "f" else apply("where", apply("eq", number, 0.0), 0.0, number)
    limits = np.iinfo(new)
    if old.kind != "f":
        return _wrapped(graph, limits, apply("where", apply("eq", number, _HIGHEST), -1.0, number))
    held = minimum(apply, maximum(apply, apply("trunc", number), float(limits.min)), float(limits.max))
    return apply("where", apply("eq", number, number), held, 0.0)
