"""A few numbers for each of very many draws, such as their likelihoods. This is the innermost loop of SIR."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.kernels.machine import Kernel, kernel_of
from graywhale_spatial.model.model import Model
from graywhale_spatial.parameters.slots import table_of
from graywhale_spatial.runtime.compilation import compiled, on_device
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.routines import compiled_whole

_CALL = 1024
_SMALLEST_PIECE = 512
_WIDTH = 64  # Narrower batches are unrolled, not vectorised; wider ones leave the first-level cache.
_FEW_GROUPS = 10  # With more, each operation outweighs its dispatch, and one routine would only take longer to compile.


class BatchedEvaluator:
    """`function(static, arrays, table, switch, *more)`, which returns some arrays [draw], for any number of draws.

    `switch` is a truth value that may change from call to call.
    """

    def __init__(self, model: Model, function: Callable[..., Any], static: Hashable, *more: Any) -> None:
        self._rows, self._is_small = model.space.size, len(model.structure.groups) <= _FEW_GROUPS
        self._static, self._fixed = (function, static, self._rows), (model.arrays, more)

    @cached_property
    def _kernel(self) -> Kernel | None:
        return kernel_for(_of_one_draw, self._static, *self._fixed, self._rows + 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_kernel", "_call")}

    @cached_property
    def _call(self) -> Callable[[np.ndarray], np.ndarray]:
        example = np.zeros(2 + self._rows * _CALL)
        if self._is_small:
            return compiled_whole(_over_batches, self._static, self._fixed, example)
        fixed = on_device(self._fixed)
        return partial(compiled(_over_batches, self._static, fixed, example), fixed)

    def __call__(self, draws: np.ndarray, switch: bool = False) -> np.ndarray:
        """[result, draw] for draws [row, draw]."""
        if self._kernel:
            return self._kernel(np.vstack([draws, np.full(draws.shape[1], switch)]))
        starts = range(0, draws.shape[1], _CALL)
        return np.concatenate([self._some(draws[:, first : first + _CALL], switch) for first in starts], 1)

    def _some(self, draws: np.ndarray, switch: bool) -> np.ndarray:
        count, vector = draws.shape[1], np.empty(2 + self._rows * _CALL)
        vector[:2] = -(-count // _WIDTH), switch
        filled = vector[2:].reshape(self._rows, _CALL)
        filled[:, :count], filled[:, count:] = draws, draws[:, -1:]
        return self._call(vector).reshape(-1, _CALL)[:, :count]


def kernel_for(
    function: Callable[..., Any], static: Hashable, arrays: Mapping[str, np.ndarray], more: Any, rows: int
) -> Kernel | None:
    """For `function(static, (arrays, more), draw)`, of a model's arrays.

    What gives the model its shape is compiled in: the slots, the years, and the zeros and ones that stand for "none"
    and "all". An exposure of 0 then costs nothing.
    """
    known = {
        name: _is_switch(each) if name.startswith("slot_") else _is_switch(each).all() for name, each in arrays.items()
    }
    return kernel_of(function, static, (arrays, more), rows, (known | {"calendar": True}, False))


def _is_switch(values: np.ndarray) -> np.ndarray:
    return (values == 0) | (values == 1) | np.isinf(values)


def _of_one_draw(static: tuple[Callable[..., Any], Hashable, int], fixed: Any, vector: Array) -> Array:
    """`vector` holds the draw, and then the switch."""
    (function, inner_static, _), (arrays, more) = static, fixed
    results = function(inner_static, arrays, table_of(arrays, vector[:-1, None]), vector[-1] > 0, *more)
    return jnp.concatenate(results, dtype=float)


def _over_batches(
    static: tuple[Callable[..., Any], Hashable, int], fixed: tuple[Mapping[str, Array], Any], vector: Array
) -> Array:
    """`vector` holds the number of batches, the switch, and the draws."""
    (function, inner_static, rows), (arrays, more) = static, fixed
    draws = vector[2:].reshape(rows, _CALL)

    @jax.jit
    def of_batch(first: Array) -> Array:
        table = table_of(arrays, jax.lax.dynamic_slice_in_dim(draws, first, _WIDTH, 1))
        return jnp.stack(function(inner_static, arrays, table, vector[1] > 0, *more), dtype=float)

    def advance(index: Array, results: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(results, of_batch(index * _WIDTH), index * _WIDTH, 1)

    count = vector[0].astype(int)
    return jax.lax.fori_loop(0 * count, count, advance, jnp.zeros((len(of_batch.eval_shape(count)), _CALL))).ravel()


def in_pieces(function: Callable[[Any, np.ndarray], np.ndarray], shared: Any, draws: np.ndarray) -> np.ndarray:
    """`function(shared, draws)` [result, draw], shared among the workers if there are draws enough."""
    pieces = np.array_split(draws, np.clip(draws.shape[1] // _SMALLEST_PIECE // 2 * 2, 1, 256), 1)
    return function(shared, draws) if len(pieces) == 1 else np.concatenate(list(map_tasks(function, shared, pieces)), 1)
