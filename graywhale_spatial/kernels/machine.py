"""Compiling a kernel with LLVM, loading it into this process, and calling it."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from graywhale_spatial.kernels import emitting
from graywhale_spatial.kernels.elementary import FROM_C
from graywhale_spatial.kernels.graph import Graph, Node, Unsupported
from graywhale_spatial.kernels.unrolling import constants, needed, unroll
from graywhale_spatial.runtime import compilation, hints

LANES = 4  # One draw then takes no longer than alone. With eight, a rangewide gradient leaves the processor's cache.
_ALIGNMENT = 64  # bytes
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_int64)

_own = threading.local()


class _Code(NamedTuple):
    """What the disk cache keeps."""

    object_file: bytes
    results: int
    work: int  # floats


class _Loaded(NamedTuple):
    engine: Any  # It owns the memory that the code lies in.
    address: int
    results: int
    work: int


class Kernel:
    """A function from draws [row, draw] to results [result, draw]. Several threads may call it at once."""

    def __init__(self, loaded: _Loaded, fixed: np.ndarray, rows: int) -> None:
        self._loaded, self._fixed, self._rows = loaded, fixed, rows
        self._call, self._fixed_address = _SIGNATURE(loaded.address), fixed.ctypes.data

    def addresses(self) -> tuple[int, int, int]:
        """Of its code, of its fixed numbers, and of memory in which this thread may have it work."""
        return self._loaded.address, self._fixed_address, _work(self._loaded.work)

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        rows, count = draws.shape
        if rows != self._rows:
            raise ValueError(f"a kernel for {self._rows} rows was given {rows}")
        width = -(-count // LANES) * LANES
        both = np.empty((rows + self._loaded.results, width))
        both[:rows, :count], both[:rows, count:] = draws, draws[:, -1:]
        if count:
            first = both.ctypes.data
            self._call(self._fixed_address, first, first + 8 * rows * width, _work(self._loaded.work), width)
        return both[rows:, :count]


def _work(floats: int) -> int:
    """The address of so much memory, which is this thread's own."""
    if getattr(_own, "floats", -1) < floats:
        _own.memory, _own.floats = np.empty(8 * floats + _ALIGNMENT, np.uint8), floats
        _own.address = -(-_own.memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
    return _own.address


def kernel_of(
    function: Callable[..., Any], static: Hashable, fixed: Any, rows: int, known: Any = False
) -> Kernel | None:
    """For `function(static, fixed, draw)`, from a vector [row] to a vector. None if XLA must compile it.

    `fixed` is a tree of arrays. Their integers are compiled in, and so are the items that `known` marks: it is the same
    tree, of truth values or arrays of them. Calls that differ only in the other numbers share one compilation.
    """
    if hints.KERNELS not in hints.in_force():
        return None
    leaves, tree = jax.tree.flatten(fixed)
    leaves = [np.asarray(leaf) for leaf in leaves]
    marks = zip(leaves, jax.tree.leaves(jax.tree.broadcast(known, fixed)), strict=True)
    is_known = np.concatenate([[True], *(np.full(x.shape, mark | (x.dtype.kind == "i")).ravel() for x, mark in marks)])
    numbers = np.concatenate([[0.0], *(leaf.ravel() for leaf in leaves)], dtype=float)
    shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
    call = (function, static, tree, shapes, rows, np.packbits(is_known).tobytes(), numbers[is_known].tobytes())

    def compiled(is_optimised: bool) -> _Code | str:
        try:
            return _compiled(*_graph(function, static, fixed, rows, numbers, is_known), is_optimised)
        except Unsupported as reason:
            return str(reason)

    def loaded(is_optimised: bool) -> _Loaded | None:
        code = compilation.kept_on_disk((call, is_optimised, _processor()), lambda: compiled(is_optimised))
        if isinstance(code, str):
            return compilation.note_fallback(f"{function.__name__} is no kernel, because {code}")
        return _loaded(code)

    is_optimised = compilation.is_optimising()
    found = compilation.once((call, is_optimised), function.__name__, lambda: loaded(is_optimised))
    return found and Kernel(found, numbers, rows)


def _graph(
    function: Callable[..., Any], static: Hashable, fixed: Any, rows: int, numbers: np.ndarray, is_known: np.ndarray
) -> tuple[Graph, list[Any]]:
    """With its results."""
    with jax.enable_x64(True):
        traced = jax.jit(function, static_argnums=0).trace(static, fixed, np.zeros(rows))
        # `lojax` spells out what newer versions of JAX trace as one operation, such as finding a root.
        program = needed(getattr(traced, "lojax", traced).jaxpr)
    graph, given = Graph(), constants(numbers)
    given[~is_known] = [graph.item(graph.fixed, place) for place in np.flatnonzero(~is_known).tolist()]
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(fixed)]
    parts = np.split(given, np.cumsum([1, *(np.prod(shape, dtype=int) for shape in shapes)]))[1:-1]
    draw = np.array([Node("draw", (), graph.over_draws, True, row) for row in range(rows)], object)
    (results,) = unroll(graph, program, [*map(np.reshape, parts, shapes), draw])
    return graph, results.tolist()


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@functools.cache
def _processor() -> tuple[str, str, str]:
    llvm = _llvm()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target(level: int) -> Any:
    triple, name, features = _processor()
    target = _llvm().Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=level, reloc="pic", codemodel="small", jit=True)


def _compiled(graph: Graph, results: list[Any], is_optimised: bool) -> _Code:
    text, work = emitting.module(graph, results, LANES, is_x86=_processor()[0].startswith("x86_64"))
    return _Code(object_file(text, is_optimised), len(results), work)


def object_file(text: str, is_optimised: bool = True) -> bytes:
    """The graph has done what LLVM's optimiser would, so only its code generator runs."""
    llvm = _llvm()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.verify()
        return _target(int(is_optimised)).emit_object(module)


def load(code: bytes, name: str) -> tuple[Any, int]:
    """The engine that must outlive all calls, and the address of a function."""
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(0), use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    for each in FROM_C:  # LLVM's own linking would end the process if it failed.
        if place := engine.get_global_value_address(f"address_of_{each}"):
            ctypes.c_void_p.from_address(place).value = ctypes.cast(library[each], ctypes.c_void_p).value
    return engine, engine.get_function_address(name)


def _loaded(code: _Code) -> _Loaded:
    return _Loaded(*load(code.object_file, "kernel"), code.results, code.work)
