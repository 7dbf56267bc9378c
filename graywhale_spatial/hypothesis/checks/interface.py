"""Mistakes in how a user's class overrides its base, which would otherwise fail far from their cause."""

import inspect
from collections.abc import Iterator
from functools import partialmethod
from typing import Any

from graywhale_spatial.declarations import kinds

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _rate(self: Any, population: Any) -> Any:
    """The form of a process's `rate`, which its base cannot hold, and of its results."""


def interface_errors(cls: type) -> Iterator[str]:
    """A method must take what its base's takes, and what the base holds as a value must not be a method."""
    base = kinds.built_in_base(cls)
    own = {name for each in cls.__mro__ if each not in base.__mro__ for name in vars(each)}
    for name in sorted(own):
        if name.startswith(("_", "model_")):
            continue
        given, expected = inspect.getattr_static(cls, name), _expected(cls, base, name)
        if isinstance(expected, partialmethod):
            expected = getattr(kinds.family_of(cls), name)
        where = f"{cls.__name__}.{name}"
        if inspect.isfunction(expected):
            form = f"def {name}({', '.join(_arguments(expected))})"
            if isinstance(given, property):
                yield f"{where} must be a method, and not a property; write `{form}`"
            elif inspect.isfunction(given) and not _accepts(given, len(_arguments(expected))):
                yield f"{where} takes the wrong arguments; write `{form}`"
        elif expected is not None and inspect.isfunction(given):
            yield f"{where} must be a value, and not a method; put @property above it"


def _expected(cls: type, base: Any, name: str) -> Any:
    """What the base has under this name, or None."""
    is_result = getattr(inspect.getattr_static(cls, name), "is_result", False)
    if is_result or (name == "rate" and hasattr(base, "acting_stages") and name not in base.model_fields):
        return _rate
    declared = name in base.__class_vars__
    return inspect.getattr_static(base, name, True if declared else None)


def _arguments(function: Any) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind in _POSITIONAL]


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True
