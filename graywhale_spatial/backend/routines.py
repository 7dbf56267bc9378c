"""Having XLA compile a function as one machine routine.

XLA usually compiles each few operations by themselves, and dispatches them in turn. On one draw, or on a batch that is
small enough to stay in the first-level cache, dispatching takes longer than the arithmetic. One routine runs two or
three times faster, and takes about half as long again to compile. The annotation that asks for it is experimental (see
`compiler_options.py`), and a routine cannot hold every operation: XLA fails on a sort or a call to LAPACK, and aborts
the process on some others. So a function becomes a routine only if all its operations are known to be safe.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.backend.compilation import note_fallback
from graywhale_spatial.backend.kernels.unrolling import all_steps

_SAFE = """
abs add add_any and atan2 cbrt ceil clamp cos div eq exp exp2 expm1 floor ge gt integer_pow is_finite le log log1p
logistic lt max min mul ne neg not or pow rem round rsqrt select_n sign sin sqrt square sub tan tanh xor
acos acosh asin asinh atan atanh cosh sinh eq_to le_to lt_to one_minus_square fmuladd
shift_left shift_right_arithmetic shift_right_logical bitcast_convert_type convert_element_type
digamma erf erf_inv erfc lgamma polygamma igamma igammac regularized_incomplete_beta bessel_i0e polynomial
argmax argmin cumlogsumexp cummax cummin cumprod cumsum dot_general
reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum
broadcast_in_dim concatenate copy iota pad reshape rev slice split squeeze stack tile transpose unstack
dynamic_slice dynamic_update_slice gather
closed_call cond custom_jvp_call custom_vjp_call eval_jaxpr jit remat2 scan stop_gradient while
"""
_SCATTERS = "scatter scatter-add scatter-sub scatter-mul scatter-min scatter-max"


def as_one_routine(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` inside compiled code: as one routine if that is safe, and otherwise plainly.

    Every array that `function` reads must come through `arguments`, or be a constant.
    """
    if compiler_options.ROUTINES not in compiler_options.in_force():
        return function(*arguments)

    @jax.jit
    def routine(*given: Any) -> tuple[Any, list[Array]]:
        """XLA aborts if it finds that an argument is not read, so an item of each is returned."""
        return function(*given), [jnp.ravel(leaf)[:1] for leaf in jax.tree.leaves(given)]

    traced = routine.trace(*arguments)
    # `lojax` spells out what newer versions of JAX trace as one operation, such as finding a root.
    unsafe = set(_operations(getattr(traced, "lojax", traced).jaxpr.jaxpr)).difference(_SAFE.split())
    if compiler_options.SCATTERS in compiler_options.in_force():
        unsafe.difference_update(_SCATTERS.split())
    if unsafe:
        note_fallback(f"a routine cannot hold {', '.join(sorted(unsafe))}")
        return routine(*arguments)[0]
    from jax.experimental.xla_metadata import set_xla_metadata

    call = set_xla_metadata(routine(*arguments), xla_cpu_small_call="true", inlineable="false")
    return jax.lax.optimization_barrier(call)[0]


def _operations(program: Jaxpr) -> Iterator[str]:
    for step in all_steps(program):
        yield step.primitive.name
        if np.any(step.params.get("prevent_cse", False)):  # Such a checkpoint is made of barriers.
            yield "optimization_barrier"


def barrier(array: Array) -> Array:
    """The same array, across which the compiler moves no work."""
    return jax.lax.optimization_barrier(array) if compiler_options.BARRIERS in compiler_options.in_force() else array
