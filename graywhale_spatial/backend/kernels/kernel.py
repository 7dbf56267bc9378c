"""A kernel's arguments and results, and calling it from Python."""

import ctypes
import math
import threading
from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from graywhale_spatial.backend.kernels import machine

LANES = 4  # One draw then takes no longer than alone. With eight it takes up to half as long again.
_ALIGNMENT = 128  # bytes
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_int64)

_own = threading.local()


class Shapes(NamedTuple):
    """A tree of arrays: its structure, and each leaf's shape and type."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, arrays: Any) -> "Shapes":
        leaves, tree = jax.tree.flatten(arrays)
        return cls(tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    def parts(self, joined: np.ndarray) -> list[np.ndarray]:
        """The leaves' rows of an array that holds them end to end."""
        ends = accumulate((math.prod(shape) for shape, _ in self.leaves), initial=0)
        return [joined[first:last] for first, last in pairwise(ends)]

    def filled(self, numbers: Any) -> Any:
        """The tree whose leaves hold these numbers, end to end."""
        pairs = zip(self.parts(numbers), self.leaves, strict=True)
        return self.tree.unflatten(part.reshape(shape).astype(dtype) for part, (shape, dtype) in pairs)

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)


class Fixed(NamedTuple):
    """A tree of arrays that are the same for all draws. Those of its `numbers` that are `known` are compiled in."""

    shapes: Shapes
    numbers: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, arrays: Any, known: Any = False) -> "Fixed":
        """Arrays laid end to end. `known` is a like tree of truth values or arrays; integers are always known."""
        arrays = jax.tree.map(np.asarray, arrays)
        leaves, marks = jax.tree.leaves(arrays), jax.tree.leaves(jax.tree.broadcast(known, arrays))
        marks = [np.full(x.shape, mark | (x.dtype.kind == "i")).ravel() for x, mark in zip(leaves, marks, strict=True)]
        numbers = np.concatenate([np.zeros(0), *(leaf.ravel() for leaf in leaves)])
        return cls(Shapes.of(arrays), numbers, np.concatenate([np.zeros(0, bool), *marks]))

    @property
    def arrays(self) -> Any:
        return self.shapes.filled(self.numbers)

    @property
    def pattern(self) -> Hashable:
        """All that a compilation depends on."""
        return self.shapes, np.packbits(self.known).tobytes(), self.numbers[self.known].tobytes()


class Code(NamedTuple):
    """A compiled kernel, as the disk cache keeps it."""

    object_file: bytes
    results: Shapes
    work: int  # floats
    lanes: int


class Loaded:
    """A compiled kernel in this process's memory. It serves any fixed numbers that have its pattern."""

    def __init__(self, code: Code, rows: int) -> None:
        self._engine, self.address = machine.load(code.object_file, "kernel")
        self._call = _SIGNATURE(self.address)
        self._results = code.results
        self._is_matrix = code.results == Shapes.of(np.zeros((code.results.size, 1)))
        self._size = code.results.size
        self.rows = rows
        self.lanes = code.lanes
        self.work = code.work

    def run(self, fixed: int, draws: np.ndarray) -> np.ndarray:
        """The results [result, draw], given the address of the fixed numbers. The last draw fills any spare lanes."""
        count = draws.shape[1]
        width = -(-count // self.lanes) * self.lanes
        if width > count:
            draws = draws.repeat(width, 1) if count == 1 else draws.take(np.arange(width), 1, mode="clip")
        draws = np.ascontiguousarray(draws, float)
        results = np.empty((self._size, width))
        if count:
            self._call(fixed, draws.ctypes.data, results.ctypes.data, _work(self.work), width)
        return results[:, :count]

    def overwrite(self, fixed: int, table: np.ndarray) -> None:
        """Put the results in the last rows of the draws, whose number must be a multiple of the lanes."""
        assert table.flags.c_contiguous and table.dtype == float and table.shape[1] % self.lanes == 0
        assert len(table) >= max(self.rows, self._size)
        self._call(fixed, table.ctypes.data, table[-self._size :].ctypes.data, _work(self.work), table.shape[1])

    def as_tree(self, results: np.ndarray) -> Any:
        if self._is_matrix:  # This is a gradient's shape, and unpacking a tree would slow each call.
            return results
        tree, leaves = self._results
        return tree.unflatten(
            _typed(part.reshape(*shape[:-1], results.shape[1]), kind)
            for part, (shape, kind) in zip(self._results.parts(results), leaves, strict=True)
        )


def _typed(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Floats in the type for which they stand. The highest 64-bit integer has been rounded up to 2⁶³."""
    if dtype != np.int64:
        return numbers.astype(dtype, copy=False)
    is_highest = numbers == 2.0**63
    return np.where(is_highest, np.iinfo(dtype).max, np.where(is_highest, 0, numbers).astype(dtype))


class Kernel:
    """A function from draws [row, draw] to a tree of arrays [..., draw]. Several threads may call it at once."""

    def __init__(self, loaded: Loaded, fixed: Sequence[Fixed]) -> None:
        self._loaded = loaded
        numbers = np.concatenate([[0.0], *(each.numbers for each in fixed)])  # never empty, so it has an address
        self._fixed = np.repeat(numbers[:, None], loaded.lanes, 1)
        self._address = self._fixed.ctypes.data

    def addresses(self) -> tuple[int, int, int]:
        """The addresses of its code, of its fixed numbers, and of this thread's working memory."""
        return self._loaded.address, self._address, _work(self._loaded.work)

    def __call__(self, draws: np.ndarray) -> Any:
        if len(draws) != self._loaded.rows:
            raise ValueError(f"a kernel for {self._loaded.rows} rows was given {len(draws)}")
        return self._loaded.as_tree(self._loaded.run(self._address, draws))

    def overwrite(self, table: np.ndarray) -> None:
        """`Loaded.overwrite`. The draws are the table's first rows."""
        self._loaded.overwrite(self._address, table)


def _work(floats: int) -> int:
    """The address of so much memory, which is this thread's own."""
    if getattr(_own, "floats", -1) < floats:
        _own.floats = floats
        _own.memory = np.empty(8 * floats + _ALIGNMENT, np.uint8)
        _own.address = -(-_own.memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
    return _own.address
