"""Short JAX formulas over long arrays, compiled as kernels.

Without AVX-512, NumPy and XLA take three or four times as long over a logarithm or an exponential.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend.fallback import xla_function
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Kernel

_LANES = 16  # Each step of a short formula waits for the last, so the processor needs several vectors in hand.
_NUMBERS_IN_A_BATCH = 32_768  # where XLA runs it

Formula = Callable[..., Sequence[Array]]


def by_column(function: Callable[..., Any], static: Hashable, table: np.ndarray) -> Any:
    """`function(static, table)`, a tree of arrays [..., column], for a function that treats each column by itself."""
    kernel = kernel_of(function, static, len(table), lanes=_LANES)
    if isinstance(kernel, Kernel):
        return kernel(table)
    return xla_function(function, static, (len(table), max(_NUMBERS_IN_A_BATCH // len(table), _LANES)))(table)


def elementwise(formula: Formula, *arrays: np.ndarray) -> np.ndarray:
    """The results [result, ...] of a formula, for arrays that broadcast together."""
    table = np.stack(np.broadcast_arrays(*arrays))
    return by_column(_stacked, formula, table.reshape(len(arrays), -1)).reshape(-1, *table.shape[1:])


def _stacked(formula: Formula, table: Array) -> Array:
    return jnp.stack(formula(*table))
