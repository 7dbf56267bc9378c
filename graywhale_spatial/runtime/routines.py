"""Compiling a function as one machine routine.

XLA usually makes a kernel of each few operations and dispatches them in turn. On one draw, or on a batch small enough
to stay in the first-level cache, dispatching takes longer than the arithmetic. One routine runs two or three times
faster, and takes about half as long again to compile. The annotation that asks for it is experimental (see
`hints.py`), and a routine cannot hold every operation: XLA fails on a sort or a call to LAPACK, and aborts the process
on some others. So a function becomes a routine only if all its operations are known to be safe.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, jaxprs_in_params

from graywhale_spatial.runtime import hints
from graywhale_spatial.runtime.compilation import compiled, note_fallback, on_device

_SAFE = """
abs add add_any and atan2 cbrt ceil clamp cos div eq exp exp2 expm1 floor ge gt integer_pow is_finite le log log1p
logistic lt max min mul ne neg not or pow rem round rsqrt select_n sign sin sqrt square sub tan tanh xor
acos acosh asin asinh atan atanh cosh sinh eq_to le_to lt_to
shift_left shift_right_arithmetic shift_right_logical bitcast_convert_type convert_element_type
digamma erf erf_inv erfc lgamma polygamma igamma igammac regularized_incomplete_beta bessel_i0e polynomial
argmax argmin cumlogsumexp cummax cummin cumprod cumsum dot_general
reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum
broadcast_in_dim concatenate copy iota pad reshape rev slice split squeeze stack tile transpose unstack
dynamic_slice dynamic_update_slice gather
closed_call cond custom_jvp_call custom_vjp_call eval_jaxpr jit linear_call remat2 scan stop_gradient while
xla_metadata_value
"""
_SCATTERS = "scatter scatter-add scatter-max"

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
    """`function(*arguments)` inside compiled code: as one routine if that is safe, and otherwise plainly.

    Every array that `function` reads must come through `arguments`, or be a constant.
    """
    if hints.ROUTINES not in hints.in_force() or _in_a_routine.value:
        return function(*arguments)

    @jax.jit
    def routine(*given: Any) -> tuple[Any, list[Array]]:
        """XLA aborts if it finds that an argument is not read, so an item of each is returned."""
        return function(*given), [jnp.ravel(leaf)[:1] for leaf in jax.tree.leaves(given)]

    with _in_a_routine(True):
        traced = routine.trace(*arguments)
        # `lojax` spells out what newer versions of JAX trace as one operation, such as finding a root.
        unsafe = set(_operations(getattr(traced, "lojax", traced).jaxpr.jaxpr, set())).difference(
            _SAFE.split(), _SCATTERS.split() if hints.SCATTERS in hints.in_force() else ()
        )
        if not unsafe:
            return jax.lax.optimization_barrier(_annotated(routine(*arguments), xla_cpu_small_call="true"))[0]
    note_fallback(f"a routine cannot hold {', '.join(sorted(unsafe))}")
    return function(*arguments)


def _operations(program: Jaxpr, seen: set[int]) -> Iterator[str]:
    for step in program.eqns:
        yield step.primitive.name
        if np.any(step.params.get("prevent_cse", False)):  # Such a checkpoint is made of XLA's own barriers.
            yield "optimization_barrier"
        for inner in jaxprs_in_params(step.params):
            if id(inner) not in seen:
                seen.add(id(inner))
                yield from _operations(inner, seen)


def _annotated(result: Any, **attributes: str) -> Any:
    """The result of a call that the compiler must not inline."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(result, **attributes, inlineable="false")


@jax.jit
def _unchanged(array: Array) -> Array:
    return array


def barrier(array: Array) -> Array:
    """The same array, across which the compiler moves no work. A routine cannot hold XLA's own, so it makes a call."""
    if _in_a_routine.value:
        return _annotated(_unchanged(array))
    return jax.lax.optimization_barrier(array) if hints.BARRIERS in hints.in_force() else array
