"""Running a function of a model's arrays for any number of draws. This is the innermost loop of every method."""

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from graywhale_spatial.backend.fallback import joined, xla_function
from graywhale_spatial.backend.kernels.building import Refusal, kernel_of
from graywhale_spatial.backend.kernels.kernel import LANES, Fixed, Kernel
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.runtime.parallel import map_tasks

_SMALLEST_PIECE = 256


class HasArrays(Protocol):
    @property
    def space(self) -> ParameterSpace: ...
    @property
    def batch(self) -> int: ...
    @property
    def fixed(self) -> Fixed: ...


_refusals: WeakKeyDictionary[HasArrays, set[Refusal]] = WeakKeyDictionary()


def fixed_of(arrays: Mapping[str, np.ndarray]) -> Fixed:
    """What gives a model its shape is compiled in: its slots and years, and the 0s and 1s that mean "none" and "all".

    An exposure of 0 then costs nothing, and what is the same for several groups is worked out once.
    """
    switches = {name: (each == 0) | (each == 1) | np.isinf(each) for name, each in arrays.items()}
    known = {name: each if name.startswith("slot_") else each.all() for name, each in switches.items()}
    return Fixed.of(arrays, known | {"calendar": True})


def refusals_of(model: HasArrays) -> list[Refusal]:
    """Why this process has run any of a model's functions on XLA, and not as a kernel. The weightiest come first."""
    return sorted(_refusals.get(model, ()), key=lambda each: (each.is_by_choice, each.reason))


class BatchedEvaluator:
    """`function(static, draws, arrays, *more)`, from draws [row, draw] to a tree of arrays [..., draw].

    It runs as a kernel if it can. If not, XLA compiles it for `width` draws at a time: by default, the model's batch.
    A function that `is_seldom_called` is also left to XLA if its kernel would be slow to compile. The kernel of one
    that `is_called_singly` is quickest for one draw, and any other for many.
    """

    def __init__(
        self,
        model: HasArrays,
        function: Callable[..., Any],
        static: Hashable,
        *more: Any,
        width: int | None = None,
        is_seldom_called: bool = False,
        is_called_singly: bool = False,
    ) -> None:
        self._model = model
        self._function = function
        self._static = static
        self._more = more
        self._width = width
        self._is_seldom_called = is_seldom_called
        self._lanes = LANES if is_called_singly else None
        self._compiled: dict[int, Callable[[np.ndarray], Any]] = {}  # for each number of rows

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def __call__(self, draws: np.ndarray) -> Any:
        """The results, worked out in this thread."""
        rows = len(draws)
        if rows not in self._compiled:
            self._compiled[rows] = self.kernel(rows) or self._on_xla(rows)
        return self._compiled[rows](draws)

    def of_width(self, width: int) -> "BatchedEvaluator":
        """The same, with so many draws at a time on XLA."""
        other = copy.copy(self)
        other._width = width
        other._compiled = {rows: each for rows, each in self._compiled.items() if isinstance(each, Kernel)}
        return other

    def kernel(self, rows: int) -> Kernel | None:
        found = kernel_of(
            self._function,
            self._static,
            rows,
            *self._fixed(),
            examples=self._examples,
            is_seldom_called=self._is_seldom_called,
            lanes=self._lanes,
        )
        if isinstance(found, Kernel):
            return found
        if not (found.is_by_choice and self._is_seldom_called):
            _refusals.setdefault(self._model, set()).add(found)
        return None

    def _on_xla(self, rows: int) -> Callable[[np.ndarray], Any]:
        shape = (rows, self._width or self._model.batch)
        return xla_function(self._function, self._static, shape, *self._fixed())

    def _fixed(self) -> list[Fixed]:
        return [self._model.fixed, *(each if isinstance(each, Fixed) else Fixed.of(each) for each in self._more)]

    def _examples(self, z: np.ndarray) -> np.ndarray:
        """Draws on which to check a kernel: the starts, and some from the priors. Any further rows are 0."""
        space = self._model.space
        draws = np.zeros(z.shape)
        draws[: space.size] = np.column_stack([space.start, space.from_z(z[: space.size, 1:])])
        return draws

    def shared_out(self, draws: np.ndarray) -> Any:
        """The results, shared among the workers if there are draws enough."""
        return in_pieces(BatchedEvaluator.__call__, self, draws)


def in_pieces(function: Callable[[Any, np.ndarray], Any], shared: Any, draws: np.ndarray) -> Any:
    """`function(shared, draws)`, a tree of arrays [..., draw], shared among the workers if there are draws enough."""
    pieces = np.array_split(draws, np.clip(draws.shape[1] // _SMALLEST_PIECE // 2 * 2, 1, 256), 1)
    if len(pieces) == 1:
        return function(shared, draws)
    return joined(map_tasks(function, shared, pieces), draws.shape[1])
