"""Whale population models with several stocks that mix in space.

`__init__.pyi` lists the public names. Each is imported when first used, so that light commands start fast.
"""

import ast
from importlib import import_module
from typing import Any

from graywhale_spatial import api as api  # It gives the public classes their convenience methods.

_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(__spec__.loader.get_data(f"{__path__[0]}/__init__.pyi")).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("graywhale-spatial")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
