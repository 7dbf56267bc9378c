"""JAX functions of the columns of a table, compiled as kernels.

Without AVX-512, NumPy and XLA take three or four times as long over a logarithm or an exponential.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from graywhale_spatial.backend.fallback import xla_function
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Kernel

LANES = 16  # Each step of a short formula waits for the last, so the processor needs several vectors in hand.
_NUMBERS_IN_A_BATCH = 32_768  # where XLA runs it


def by_column(function: Callable[..., Any], static: Hashable, table: np.ndarray) -> Any:
    """`function(static, table)`, a tree of arrays [..., column], for a function that treats each column by itself."""
    return _compiled(function, static, len(table))(table)


def in_place(function: Callable[..., Any], static: Hashable, table: np.ndarray, rows: int) -> None:
    """Overwrite the table's last rows with the matrix that such a function gives for its first `rows`.

    Large arrays take a long time to allocate. The number of columns must be a multiple of `LANES`.
    """
    compiled = _compiled(function, static, rows)
    if isinstance(compiled, Kernel):
        compiled.overwrite(table)
    else:
        results = compiled(table[:rows])
        table[-len(results) :] = results


def _compiled(function: Callable[..., Any], static: Hashable, rows: int) -> Callable[[np.ndarray], Any]:
    kernel = kernel_of(function, static, rows, lanes=LANES)
    if isinstance(kernel, Kernel):
        return kernel
    return xla_function(function, static, (rows, max(_NUMBERS_IN_A_BATCH // rows, LANES)))
