"""What the rules for JAX's operations on arrays have in common. An array is a NumPy array of `Number`s."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.dtypes import float0

from graywhale_spatial.backend.kernels.graph import Apply, Graph

Arrays = list[np.ndarray]

Rule = Callable[..., Any]
"""From a `Context` and the operands to the result, or a list of them.

It takes by keyword each of the operation's parameters that it honours. An operation with any other is refused.
"""


class Context(NamedTuple):
    """One operation of a program, as its rule sees it."""

    graph: Graph
    primitive: str
    dtype: np.dtype  # of its first result
    operands: Sequence[Any]  # each one's shape and type
    apply: Apply  # the arithmetic of `dtype`
    unroll: Callable[[Any, Sequence[np.ndarray]], Arrays]  # the results of a jaxpr, for these arguments


def constants(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype == float0:  # the type of an integer's derivative
        return np.full(values.shape, 0.0, object)
    return values.astype(float).astype(object)
