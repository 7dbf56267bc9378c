"""Running a function of a model's arrays for any number of draws. This is the innermost loop of every method."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Protocol

import jax
import numpy as np

from graywhale_spatial.backend.compilation import compiled, on_device
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Fixed, Kernel
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.runtime.parallel import map_tasks

_SMALLEST_PIECE = 512


class HasArrays(Protocol):
    @property
    def space(self) -> ParameterSpace: ...
    @property
    def batch(self) -> int: ...
    @property
    def device_arrays(self) -> Any: ...
    @property
    def fixed(self) -> Fixed: ...


def fixed_of(arrays: Mapping[str, np.ndarray]) -> Fixed:
    """What gives a model its shape is compiled in: its slots and years, and the 0s and 1s that mean "none" and "all".

    An exposure of 0 then costs nothing, and what is the same for several groups is worked out once.
    """
    switches = {name: (each == 0) | (each == 1) | np.isinf(each) for name, each in arrays.items()}
    known = {name: each if name.startswith("slot_") else each.all() for name, each in switches.items()}
    return Fixed.of(arrays, known | {"calendar": True})


class BatchedEvaluator:
    """`function(static, draws, arrays, *more)`, from draws [row, draw] to a tree of arrays [..., draw].

    It runs as a kernel if it can. If not, XLA compiles it for `width` draws at a time: by default, the model's batch.
    """

    def __init__(
        self, model: HasArrays, function: Callable[..., Any], static: Hashable, *more: Any, width: int | None = None
    ) -> None:
        self._model, self._function, self._static, self._more, self._width = model, function, static, more, width

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernels"}

    @cached_property
    def _kernels(self) -> dict[int, Kernel | None]:
        return {}

    def kernel(self, rows: int) -> Kernel | None:
        if rows not in self._kernels:
            fixed = (self._model.fixed, *map(Fixed.of, self._more))
            found = kernel_of(self._function, self._static, rows, *fixed, examples=self._examples)
            self._kernels[rows] = found if isinstance(found, Kernel) else None
        return self._kernels[rows]

    def _examples(self, scores: np.ndarray) -> np.ndarray:
        """Draws on which to check a kernel: the starts, and some from the priors. Other rows take the scores."""
        space = self._model.space
        if len(scores) != space.size:
            return scores
        return np.column_stack([space.start, space.from_z(scores[:, 1:])])

    def __call__(self, draws: np.ndarray) -> Any:
        """In this thread."""
        if kernel := self.kernel(len(draws)):
            return kernel(draws)
        count, width = draws.shape[1], self._width or self._model.batch
        batches = [draws.take(np.arange(first, first + width), 1, mode="clip") for first in range(0, count, width)]
        fixed = (self._model.device_arrays, *on_device(self._more))
        call = compiled(self._function, self._static, batches[0], *fixed)
        return _joined((call(each, *fixed) for each in batches), count)

    def shared_out(self, draws: np.ndarray) -> Any:
        """Among the workers, if there are draws enough."""
        return in_pieces(BatchedEvaluator.__call__, self, draws)


def in_pieces(function: Callable[[Any, np.ndarray], Any], shared: Any, draws: np.ndarray) -> Any:
    """`function(shared, draws)`, a tree of arrays [..., draw], shared among the workers if there are draws enough."""
    pieces = np.array_split(draws, np.clip(draws.shape[1] // _SMALLEST_PIECE // 2 * 2, 1, 256), 1)
    if len(pieces) == 1:
        return function(shared, draws)
    return _joined(map_tasks(function, shared, pieces), draws.shape[1])


def _joined(parts: Iterable[Any], count: int) -> Any:
    """The first `count` draws of them all. Only one part is held at a time."""
    whole, first = None, 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda each: np.empty((*each.shape[:-1], count), each.dtype), part)
        for target, each in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[..., first : first + each.shape[-1]] = each[..., : count - first]
        first += each.shape[-1]
    return whole
