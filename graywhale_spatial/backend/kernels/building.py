"""Making a kernel of a function, or finding the reason why XLA must compile it.

A function of the package's own is held to XLA's results by the tests, and may treat known zeros as structural. One that
holds a user's code may not, and its kernel is checked against XLA before it is used.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from graywhale_spatial.backend import compilation, compiler_options
from graywhale_spatial.backend.kernels import emitting, machine
from graywhale_spatial.backend.kernels.graph import Graph, Unprofitable, Unsupported
from graywhale_spatial.backend.kernels.kernel import LANES, Code, Fixed, Kernel, Loaded, Shapes
from graywhale_spatial.backend.kernels.unrolling import exact_constants, items, needed, unroll
from graywhale_spatial.runtime.pickling import holds_users_code
from graywhale_spatial.runtime.randomness import stream

# XLA takes about 3 ms to compile each operation on arrays. A kernel takes 60 µs for each operation on numbers, and 6 µs
# for each item of an array. A function that is seldom called has no kernel unless that is about as soon compiled.
_BUDGET_PER_STEP = 50
_ITEMS_PER_OPERATION = 10
_SMALL_KERNEL = 20_000  # operations, which take about a second
_MOST_RESULTS = 60_000
_CHECKED_DRAWS = 8
_RELATIVE_TOLERANCE = 1e-6
_TOLERANCE_OF_LARGEST = 1e-9  # Terms that cancel leave an error that follows the size of the result's neighbours.


class Refusal(NamedTuple):
    """Why a function has no kernel."""

    reason: str
    is_by_choice: bool = False  # whether XLA is the quicker way, so that nothing is lost


def kernel_of(
    function: Callable[..., Any],
    static: Hashable,
    rows: int,
    *fixed: Fixed,
    examples: Callable[[np.ndarray], np.ndarray] = np.asarray,
    is_seldom_called: bool = False,
    lanes: int | None = LANES,
) -> Kernel | Refusal:
    """The kernel of `function(static, draws, *fixed arrays)`, which treats each draw by itself; or why there is none.

    Calls that differ only in numbers that are not known share one compilation. `examples` turns standard normal
    numbers [row, draw] into the draws on which a user's code is checked. With None for its `lanes`, it works on eight
    draws at once if the processor's vectors hold so many.
    """
    if compiler_options.KERNELS in compiler_options.withheld.value:
        return Refusal("its caller asked for XLA", is_by_choice=True)
    if compiler_options.KERNELS not in compiler_options.in_force():
        return Refusal("kernels do not work on this machine")
    lanes = lanes or (8 if machine.has_avx512() else LANES)
    patterns = tuple(each.pattern for each in fixed)
    call = (function, static, rows, patterns, is_seldom_called, lanes, compilation.is_optimising())

    def build() -> Code | Refusal:
        is_users = holds_users_code(call)
        with jax.enable_x64(True):
            arguments = (np.zeros((rows, 1)), *(each.arrays for each in fixed))
            traced = jax.jit(function, static_argnums=0).trace(static, *arguments)
        try:
            code = _compiled(
                traced, rows, lanes, fixed, structural_zeros=not is_users, is_seldom_called=is_seldom_called
            )
        except Unsupported as reason:
            return Refusal(str(reason), isinstance(reason, Unprofitable))
        except Exception as error:  # A fault of this compiler must not stop a model that JAX can run.
            return Refusal(f"the kernel compiler failed with {type(error).__name__}: {error}")
        if is_users:
            draws = examples(stream(0, "kernel check").standard_normal((rows, _CHECKED_DRAWS)))
            if not _agrees_with_xla(Kernel(Loaded(code, rows), fixed), traced, draws, arguments[1:]):
                return Refusal("its kernel did not give the same numbers as JAX")
        return code

    def load() -> Loaded | Refusal:
        found = compilation.kept_on_disk((call, machine.processor()), build)
        if isinstance(found, Code):
            return Loaded(found, rows)
        compilation.note_fallback(f"no kernel, because {found.reason}")
        return found

    loaded = compilation.once(call, "kernel", load)
    return Kernel(loaded, fixed) if isinstance(loaded, Loaded) else loaded


def _compiled(
    traced: Any, rows: int, lanes: int, fixed: Sequence[Fixed], *, structural_zeros: bool, is_seldom_called: bool
) -> Code:
    with jax.enable_x64(True):
        # `lojax` spells out what newer versions of JAX trace as one operation, such as finding a root.
        program = needed(getattr(traced, "lojax", traced).jaxpr)
        shapes = Shapes.of(traced.out_info)
    budget = _budget(program.jaxpr) if is_seldom_called else math.inf
    if shapes.size > _MOST_RESULTS and (not is_seldom_called or shapes.size > budget / 2):
        raise Unprofitable(f"it has over {_MOST_RESULTS:,} results")
    graph = Graph(rows, structural_zeros=structural_zeros, budget=budget)
    with np.errstate(all="ignore"):  # Constants are worked out even where they will not be chosen.
        arrays = unroll(graph, program, _arguments(graph, fixed))
    if graph.in_matrix_products > max(_SMALL_KERNEL, len(graph) / 2):
        raise Unprofitable("most of its work is products of large matrices, at which XLA is faster")
    results = [number for array in arrays for number in array.flat]
    text, work = emitting.module(graph, results, lanes, is_x86=machine.processor()[0].startswith("x86_64"))
    is_optimised = compilation.is_optimising() and not is_seldom_called  # Optimising takes over twice as long.
    return Code(machine.object_file(text, is_optimised), shapes, work, lanes)


def _budget(steps: Any) -> float:
    """The operations on numbers that a kernel can compile in the time that XLA would take. It may be negative."""
    by_step = items(steps)
    return _SMALL_KERNEL + _BUDGET_PER_STEP * len(by_step) - sum(by_step) / _ITEMS_PER_OPERATION


def _arguments(graph: Graph, fixed: Sequence[Fixed]) -> list[np.ndarray]:
    """One draw, and then each fixed array, as numbers of the graph."""
    draw = [graph.item(graph.draws, row) for row in range(graph.rows)]
    arguments = [np.array(draw, object)[:, None]]
    first = 1  # The table of fixed numbers begins with a spare one.
    for each in fixed:
        given = exact_constants(each.numbers)
        given[~each.known] = [graph.item(graph.fixed, first + at) for at in np.flatnonzero(~each.known).tolist()]
        arguments += map(np.reshape, each.shapes.parts(given), (shape for shape, _ in each.shapes.leaves))
        first += len(given)
    return arguments


def _agrees_with_xla(kernel: Kernel, traced: Any, draws: np.ndarray, arrays: Sequence[Any]) -> bool:
    """XLA's code is run for only these few draws, so it is not optimised."""
    found = jax.tree.leaves(kernel(draws))
    with jax.enable_x64(True):
        reference = traced.lower().compile(compiler_options.xla_flags() | {"xla_backend_optimization_level": 0})
        for at in range(draws.shape[1]):
            wanted = jax.tree.leaves(reference(draws[:, at : at + 1], *arrays))
            if not all(_is_close(one[..., at : at + 1], other) for one, other in zip(found, wanted, strict=True)):
                return False
    return True


def _is_close(found: np.ndarray, wanted: Any) -> bool:
    wanted = np.asarray(wanted).reshape(found.shape)
    if wanted.dtype.kind != "f":
        return np.array_equal(found, wanted)
    largest = np.abs(wanted[np.isfinite(wanted)]).max(initial=1.0)
    return np.allclose(found, wanted, _RELATIVE_TOLERANCE, _TOLERANCE_OF_LARGEST * largest, equal_nan=True)
