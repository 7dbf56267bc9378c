"""Derivatives of a root, by the implicit function theorem.

This does what `jax.lax.custom_root` does, but traces the equation once, and its slopes only if they are wanted. That
matters where one search runs inside another.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax import Array

Equation = Callable[[Array], Array]
Find = Callable[[Equation, Array], tuple[Array, Array]]
"""From an equation and a guess to the root and one more array, such as the last residual."""
Divide = Callable[[Equation, Array], Array]
"""Solves a linear equation for a right-hand side."""


def root(residual: Equation, guess: Array, find: Find, divide: Divide) -> tuple[Array, Array]:
    """What `find` returns. The root has derivatives of every order, with respect to all that `residual` reads."""
    equation, given = _with_explicit_inputs(residual, guess)
    search, read = _with_explicit_inputs(partial(find, partial(equation, given)), guess)
    found, more = search(*jax.lax.stop_gradient((read, guess)))
    return _as_root(equation, divide, found, given), more


def _with_explicit_inputs(function: Callable[[Array], Any], like: Array) -> tuple[Callable[..., Any], Sequence[Any]]:
    """The function with a new first argument for the arrays that it reads from its surroundings, and those arrays."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(like)

    def explicit(arrays: Sequence[Any], argument: Array) -> Any:
        results = jax.core.eval_jaxpr(program.jaxpr, arrays, argument)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return explicit, program.consts


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _as_root(equation: Callable[..., Array], divide: Divide, found: Array, given: Sequence[Any]) -> Array:
    return found


@_as_root.defjvp
def _change_of_root(equation: Callable[..., Array], divide: Divide, point: Any, change: Any) -> tuple[Array, Array]:
    found, given = _as_root(equation, divide, *point), point[1]
    _, pushed = jax.jvp(lambda arrays: equation(arrays, found), (given,), (change[1],))
    _, linear = jax.linearize(partial(equation, given), found)
    return found, -divide(linear, pushed)
