"""Arithmetic on parameters. A formula is parsed and walked, never executed as Python."""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

_LONGEST = 50_000
_DEEPEST = 150
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": ("exp", 1), "log": ("log", 1), "sqrt": ("sqrt", 1), "min": ("minimum", 2), "max": ("maximum", 2)}
_OF_MANY: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms),
    "mean": lambda *terms: sum(terms) / len(terms),
}
_ALLOWED = "use numbers, parameters, + - * / **, and exp(x), log(x), sqrt(x), min(x, y), max(x, y), sum(...), mean(...)"


@lru_cache(maxsize=1024)
def _parse(formula: str) -> ast.expr:
    if len(formula) > _LONGEST:
        raise ValueError(f"a formula may have {_LONGEST:,} characters; split it over several parameters")
    try:
        tree = ast.parse(formula.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"cannot read the formula {formula[:300]!r}; {_ALLOWED}") from None
    level: list[ast.AST] = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise ValueError(
            "this formula has too many operations in a row; use sum(), or split it over several parameters"
        )
    return tree


def _fold(node: ast.expr, leaf: Callable[[float | str], Any], apply: Callable[..., Any]) -> Any:
    """Combine the leaves, calling `apply` with an operator or an array function's name and its arguments."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return leaf(float(number))
        case ast.Name(id=name):
            return leaf(name)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], _fold(left, leaf, apply), _fold(right, leaf, apply))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return apply(_OPERATORS[type(sign)], _fold(operand, leaf, apply))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
            name in _FUNCTIONS and len(arguments) == _FUNCTIONS[name][1]
        ):
            return apply(_FUNCTIONS[name][0], *(_fold(argument, leaf, apply) for argument in arguments))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _OF_MANY and arguments:
            return apply(_OF_MANY[name], *(_fold(argument, leaf, apply) for argument in arguments))
    raise ValueError(f"{ast.unparse(node)!r} is not allowed in a formula; {_ALLOWED}")


def names_in(formula: str) -> list[str]:
    """The parameters that a formula uses. Raises ValueError if it is not plain arithmetic."""
    return _fold(
        _parse(formula),
        lambda leaf: [leaf] if isinstance(leaf, str) else [],
        lambda _, *parts: [name for part in parts for name in part],
    )


def evaluate(formula: str, values: Mapping[str, Any], xp: Any) -> Any:
    """The formula's value, computed with the array module `xp` (NumPy or JAX's)."""
    return _fold(
        _parse(formula),
        lambda leaf: values[leaf] if isinstance(leaf, str) else xp.asarray(leaf),
        lambda action, *parts: (getattr(xp, action) if isinstance(action, str) else action)(*parts),
    )
