"""Having XLA compile a function as one machine routine, for the strike limit's searches.

XLA usually makes a kernel of each few operations and dispatches them in turn. On a batch that is small enough
to stay in the first-level cache, dispatching takes longer than the arithmetic. One routine runs two or three times
faster, and takes about half as long again to compile. The annotation that asks for it is experimental (see
`hints.py`), and a routine cannot hold every operation: XLA fails on a sort or a call to LAPACK, and aborts the process
on some others. So a function becomes a routine only if all its operations are known to be safe.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, jaxprs_in_params

from graywhale_spatial.backend import hints
from graywhale_spatial.backend.compilation import note_fallback

_SAFE = """
abs add and clamp convert_element_type div eq exp ge gt integer_pow is_finite le log lt max min mul ne neg not or pow
rem select_n sign sqrt square sub eq_to le_to lt_to argmax argmin reduce_and reduce_max reduce_min reduce_or reduce_sum
broadcast_in_dim concatenate copy iota pad reshape slice squeeze stack transpose dynamic_slice dynamic_update_slice
closed_call eval_jaxpr jit scan stop_gradient while
"""


def as_one(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` inside compiled code: as one routine if that is safe, and otherwise plainly.

    Every array that `function` reads must come through `arguments`, or be a constant.
    """
    if hints.ROUTINES not in hints.in_force():
        return function(*arguments)

    @jax.jit
    def routine(*given: Any) -> tuple[Any, list[Array]]:
        """XLA aborts if it finds that an argument is not read, so an item of each is returned."""
        return function(*given), [jnp.ravel(leaf)[:1] for leaf in jax.tree.leaves(given)]

    traced = routine.trace(*arguments)
    if not (unsafe := set(_operations(getattr(traced, "lojax", traced).jaxpr.jaxpr)).difference(_SAFE.split())):
        from jax.experimental.xla_metadata import set_xla_metadata

        call = set_xla_metadata(routine(*arguments), xla_cpu_small_call="true", inlineable="false")
        return jax.lax.optimization_barrier(call)[0]
    note_fallback(f"a routine cannot hold {', '.join(sorted(unsafe))}")
    return function(*arguments)


def _operations(program: Jaxpr) -> Iterator[str]:
    for step in program.eqns:
        yield step.primitive.name
        for inner in jaxprs_in_params(step.params):
            yield from _operations(inner)


def barrier(array: Array) -> Array:
    """The same array, across which the compiler moves no work."""
    return jax.lax.optimization_barrier(array) if hints.BARRIERS in hints.in_force() else array
