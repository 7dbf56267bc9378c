"""Making a kernel of a function, and calling it."""

import ctypes
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from greenlet import greenlet

from graywhale_spatial.backend import compilation, hints
from graywhale_spatial.backend.kernels import emitting, machine
from graywhale_spatial.backend.kernels.graph import Graph, Node, Unsupported
from graywhale_spatial.backend.kernels.unrolling import constants, needed, unroll

LANES = 4  # One draw then takes no longer than alone, and more lanes gain less than they lose in the processor's cache.
_MOST_RESULTS = 60_000
_ALIGNMENT = 64  # bytes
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
        last = 0
        return [joined[last : (last := last + math.prod(shape))] for shape, _ in self.leaves]


class Fixed(NamedTuple):
    """A tree of arrays that are the same for all draws. Those of its `numbers` that are `known` are compiled in."""

    shapes: Shapes
    numbers: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, arrays: Any, known: Any = False) -> "Fixed":
        """Integers are always known. For the rest, `known` is the same tree, of truth values or arrays of them."""
        arrays = jax.tree.map(np.asarray, arrays)
        leaves, marks = jax.tree.leaves(arrays), jax.tree.leaves(jax.tree.broadcast(known, arrays))
        marks = [np.full(x.shape, mark | (x.dtype.kind == "i")).ravel() for x, mark in zip(leaves, marks, strict=True)]
        numbers = np.concatenate([np.zeros(0), *(leaf.ravel() for leaf in leaves)])
        return cls(Shapes.of(arrays), numbers, np.concatenate([np.zeros(0, bool), *marks]))

    @property
    def pattern(self) -> Hashable:
        """All that a compilation depends on."""
        return self.shapes, np.packbits(self.known).tobytes(), self.numbers[self.known].tobytes()


class _Code(NamedTuple):
    """What the disk cache keeps."""

    object_file: bytes
    results: Shapes
    work: int  # floats


class _Loaded:
    def __init__(self, code: _Code, rows: int) -> None:
        self._engine, self.address = machine.load(code.object_file, "kernel")
        self._call, self._results, self.work = _SIGNATURE(self.address), code.results, code.work
        self._is_matrix = code.results == Shapes.of(np.zeros((sum(shape[0] for shape, _ in code.results.leaves), 1)))
        self.rows, self._all_rows = rows, rows + sum(math.prod(shape) for shape, _ in code.results.leaves)

    def run(self, fixed: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """[result, draw], for fixed numbers [number, lane]. The last draw fills any lanes that are left."""
        rows, count = self.rows, draws.shape[1]
        width = -(-count // LANES) * LANES
        both = np.empty((self._all_rows, width))
        both[:rows, :count], both[:rows, count:] = draws, draws[:, -1:]
        if count:
            first = both.ctypes.data
            self._call(fixed.ctypes.data, first, first + 8 * rows * width, _work(self.work), width)
        return both[rows:, :count]

    def as_tree(self, results: np.ndarray) -> Any:
        if self._is_matrix:  # An optimiser's many calls feel the rest.
            return results
        tree, leaves = self._results
        return tree.unflatten(
            part.reshape(*shape[:-1], results.shape[1]).astype(kind, copy=False)
            for part, (shape, kind) in zip(self._results.parts(results), leaves, strict=True)
        )


class Lane(greenlet):
    """Code that runs in one of these hands its calls for a single draw to its parent: see `lanes.py`."""


class Kernel:
    """A function from draws [row, draw] to a tree of arrays [..., draw]. Several threads may call it at once."""

    def __init__(self, loaded: _Loaded, fixed: np.ndarray) -> None:
        self._loaded, self._numbers, self._fixed = loaded, fixed, np.repeat(fixed[:, None], LANES, 1)

    def addresses(self) -> tuple[int, int, int]:
        """Of its code, of its fixed numbers, and of memory in which this thread may have it work."""
        return self._loaded.address, self._fixed.ctypes.data, _work(self._loaded.work)

    def __call__(self, draws: np.ndarray) -> Any:
        if len(draws) != self._loaded.rows:
            raise ValueError(f"a kernel for {self._loaded.rows} rows was given {len(draws)}")
        if draws.shape[1] == 1 and isinstance(lane := greenlet.getcurrent(), Lane):
            return self._loaded.as_tree(lane.parent.switch((self, draws)))
        return self._loaded.as_tree(self._loaded.run(self._fixed, draws))

    @staticmethod
    def together(calls: Sequence[tuple["Kernel", np.ndarray] | None]) -> list[np.ndarray | None]:
        """The results [result, 1] of a call for each lane. Calls of one code are one run, each on its own numbers."""
        found: list[np.ndarray | None] = [None] * len(calls)
        for loaded in {call[0]._loaded for call in calls if call}:
            own = {lane: call for lane, call in enumerate(calls) if call and call[0]._loaded is loaded}
            kernels, draws = zip(*own.values(), strict=True)
            fixed = kernels[0]._fixed
            if kernels.count(kernels[0]) < len(kernels):
                fixed = fixed.copy()
                for place, kernel in enumerate(kernels[1:], 1):
                    fixed[:, place] = kernel._numbers
            results = loaded.run(fixed, np.concatenate(draws, 1))
            for place, lane in enumerate(own):
                found[lane] = results[:, place : place + 1]
        return found


def _work(floats: int) -> int:
    """The address of so much memory, which is this thread's own."""
    if getattr(_own, "floats", -1) < floats:
        _own.memory, _own.floats = np.empty(8 * floats + _ALIGNMENT, np.uint8), floats
        _own.address = -(-_own.memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
    return _own.address


def kernel_of(function: Callable[..., Any], static: Hashable, rows: int, *fixed: Fixed) -> Kernel | None:
    """For `function(static, draws, *fixed arrays)`, which treats each draw by itself. None if XLA must compile it.

    Calls that differ only in numbers that are not known share one compilation.
    """
    if hints.KERNELS not in hints.in_force():
        return None
    is_optimised = compilation.is_optimising()
    call = (function, static, rows, tuple(each.pattern for each in fixed), is_optimised)

    def code() -> _Code | str:
        try:
            return _compiled(function, static, rows, fixed, is_optimised)
        except Unsupported as reason:
            return str(reason)

    def load() -> _Loaded | None:
        if isinstance(found := compilation.kept_on_disk((call, machine.processor()), code), _Code):
            return _Loaded(found, rows)
        compilation.note_fallback(f"no kernel, because {found}")
        return None

    loaded = compilation.once(call, "kernel", load)
    return loaded and Kernel(loaded, np.concatenate([[0.0], *(each.numbers for each in fixed)]))


def _compiled(
    function: Callable[..., Any], static: Hashable, rows: int, fixed: Sequence[Fixed], is_optimised: bool
) -> _Code:
    with jax.enable_x64(True):
        examples = [x.shapes.tree.unflatten(jax.ShapeDtypeStruct(*each) for each in x.shapes.leaves) for x in fixed]
        traced = jax.jit(function, static_argnums=0).trace(static, np.zeros((rows, 1)), *examples)
        # `lojax` spells out what newer versions of JAX trace as one operation, such as finding a root.
        program, shapes = needed(getattr(traced, "lojax", traced).jaxpr), Shapes.of(traced.out_info)
    if sum(math.prod(shape) for shape, _ in shapes.leaves) > _MOST_RESULTS:
        raise Unsupported(f"it has over {_MOST_RESULTS:,} results")
    graph, first = Graph(), 1
    arguments = [np.array([Node("draw", (), graph.over_draws, True, row) for row in range(rows)], object)[:, None]]
    for each in fixed:
        given = constants(each.numbers)
        given[~each.known] = [graph.item(graph.fixed, first + at) for at in np.flatnonzero(~each.known).tolist()]
        arguments += map(np.reshape, each.shapes.parts(given), (shape for shape, _ in each.shapes.leaves))
        first += len(given)
    with np.errstate(all="ignore"):  # Constants are worked out even where they will not be chosen.
        results = [number for array in unroll(graph, program, arguments) for number in array.flat]
    text, work = emitting.module(graph, results, LANES, is_x86=machine.processor()[0].startswith("x86_64"))
    return _Code(machine.object_file(text, is_optimised), shapes, work)
