"""Compiling a function as one machine routine.

XLA usually makes a kernel of each few operations and dispatches them in turn. On one draw, or on a batch small enough
to stay in the first-level cache, dispatching takes longer than the arithmetic. One routine runs two or three times
faster, and takes about half as long again to compile. The annotation that asks for it is experimental, and is one
reason why JAX is held to one minor version.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from graywhale_spatial.runtime.compilation import compiled, on_device

_in_a_routine = jax.make_user_context(False)

Layout = tuple[Any, tuple[tuple[tuple[int, ...], str], ...]]
"""A tree of arrays: its structure, and each leaf's shape and type."""


def compiled_whole(
    function: Callable[..., Any], static: Hashable, fixed: Any, example: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """`function(static, fixed, vector)`, which returns a vector, as a function of `vector` alone."""
    leaves, tree = jax.tree.flatten(fixed)
    layout = (tree, tuple((np.shape(leaf), np.asarray(leaf).dtype.name) for leaf in leaves))
    packed = on_device(np.concatenate([[0.0], *(np.ravel(leaf) for leaf in leaves)], dtype=float))
    call = compiled(_whole, (function, static, layout), packed, example)
    return lambda vector: call(packed, vector)


def _whole(static: tuple[Callable[..., Any], Hashable, Layout], packed: Array, vector: Array) -> Array:
    """The routine has one argument and returns its first item, so that it is read whatever `function` does."""
    function, inner_static, (tree, kinds) = static

    def routine(everything: Array) -> Array:
        first, *parts, free = jnp.split(everything, np.cumsum([1, *(math.prod(shape) for shape, _ in kinds)]))
        leaves = [part.reshape(shape).astype(kind) for part, (shape, kind) in zip(parts, kinds, strict=True)]
        return jnp.concatenate([first, function(inner_static, jax.tree.unflatten(tree, leaves), free)])

    return as_one(routine, jnp.concatenate([packed, vector]))[1:]


def as_one(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` as one routine, inside compiled code. It must read every argument, or XLA aborts."""
    with _in_a_routine(True):
        return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")


@jax.jit
def _unchanged(array: Array) -> Array:
    return array


def barrier(array: Array) -> Array:
    """The same array, across which the compiler moves no work. A routine cannot hold XLA's own, so it makes a call."""
    if _in_a_routine.value:
        return set_xla_metadata(_unchanged(array), inlineable="false")
    return jax.lax.optimization_barrier(array)
