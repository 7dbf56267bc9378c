"""Slopes and roots of functions that JAX can differentiate, or of those that it cannot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from graywhale_spatial.numerics import roots, systems

_STEP = 3e-5


class Calculus(NamedTuple):
    """`jvp` is as `jax.jvp`, `root` as `roots.solve`, and `system` as `systems.solve`."""

    jvp: Callable[..., Any]
    root: Callable[..., Any]
    system: Callable[..., Any]


def _by_differences(function: Callable[..., Any], point: Any, direction: Any) -> tuple[Any, Any]:
    """A function's value, and its change in a direction by central differences."""

    def at(step: float) -> Any:
        return function(*(each + step * change for each, change in zip(point, direction, strict=True)))

    return at(0.0), jax.tree.map(lambda above, below: (above - below) / (2 * _STEP), at(_STEP), at(-_STEP))


def _system_by_differences(*arguments: Any, tolerance: float) -> Any:
    return systems.search(*arguments, tolerance=tolerance, jvp=_by_differences)


EXACT = Calculus(jax.jvp, roots.solve, systems.solve)
BY_DIFFERENCES = Calculus(_by_differences, roots.search, _system_by_differences)
"""Its roots have no derivatives."""
