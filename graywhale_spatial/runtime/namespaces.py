"""NumPy's functions for plain arrays, and JAX's inside compiled code, so that one formula serves both."""

import sys
from importlib import import_module
from typing import Any

TINY = 1e-20
"""A number of animals, a rate or a variance that stands in for zero under a logarithm or a division."""


def namespaces(*values: Any) -> tuple[Any, Any]:
    """`numpy` and `scipy.special`, or JAX's twins of them if any value is JAX's. It never loads JAX itself."""
    jax_array = getattr(sys.modules.get("jax"), "Array", ())
    if any(isinstance(value, jax_array) for value in values):
        return import_module("jax.numpy"), import_module("jax.scipy.special")
    return import_module("numpy"), import_module("scipy.special")
