"""Looking up and changing the items of unrolled arrays, at places that may not be known until the program runs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jax.lax import GatherDimensionNumbers, GatherScatterMode

from graywhale_spatial.backend.kernels.graph import Graph, Node, Number, Unsupported
from graywhale_spatial.backend.kernels.rules import Context, Rule


class _Windows:
    """Blocks of an array that begin at given indices, as XLA's gather defines them. Scatter is its mirror image.

    The array is seen as a matrix: its rows run over the axes that are indexed, and its columns over the others.
    """

    def __init__(self, graph: Graph, array: np.ndarray, axes: GatherDimensionNumbers, sizes: Sequence[int]) -> None:
        self._graph, self._shape, self._axes, self._sizes = graph, array.shape, axes, sizes
        self._order = [*axes.start_index_map, *(at for at in range(array.ndim) if at not in axes.start_index_map)]
        self._indexed = [array.shape[axis] for axis in axes.start_index_map]
        self.columns = array.transpose(self._order).reshape(math.prod(self._indexed), -1).T.tolist()

    def array(self) -> np.ndarray:
        turned = np.array(self.columns, object).T.reshape([self._shape[axis] for axis in self._order])
        return turned.transpose(np.argsort(self._order))

    def cells(self, indices: np.ndarray) -> Iterator[tuple[int, Number, Number]]:
        """For each item of each block: its column, its row, and whether the block lay inside before it was moved in."""
        axes = self._axes
        batches = np.indices(indices.shape[:-1]).reshape(indices.ndim - 1, math.prod(indices.shape[:-1]))
        corners = np.zeros((len(self._shape), batches.shape[1], 1), int)
        corners[list(axes.operand_batching_dims), :, 0] = batches[list(axes.start_indices_batching_dims)]
        places = (np.indices(self._sizes).reshape(len(corners), 1, -1) + corners)[self._order]
        flat = np.ravel_multi_index(tuple(places), [self._shape[axis] for axis in self._order])
        further, columns = np.divmod(flat, len(self.columns))
        starts = indices.reshape(len(flat), indices.shape[-1]).tolist()
        for start, own_further, own_columns in zip(
            starts, further.astype(float).tolist(), columns.tolist(), strict=True
        ):
            row, inside = self._first_row(start)
            for step, column in zip(own_further, own_columns, strict=True):
                yield column, self._graph.apply("add", row, step) if isinstance(row, Node) else row + step, inside

    def _first_row(self, starts: list[Number]) -> tuple[Number, Number]:
        """The row at which a block begins, and whether it lay inside before it was moved in."""
        apply = self._graph.apply
        row: Number = 0.0
        inside: Number = 1.0
        for axis, start in zip(self._axes.start_index_map, starts, strict=True):
            last = float(self._shape[axis] - self._sizes[axis])
            if not isinstance(start, Node) and not isinstance(row, Node) and 0 <= start <= last:  # Most are known.
                row = row * self._shape[axis] + start
                continue
            at_most_last = apply("where", apply("lt", last, start), last, start)
            held = apply("where", apply("le", 0.0, start), at_most_last, 0.0)
            row = apply("add", apply("mul", row, float(self._shape[axis])), held)
            inside = apply("and", inside, apply("eq", held, start))
        return row, inside

    def axes_of_result(self, indices: np.ndarray) -> tuple[list[int], list[int]]:
        """The shape in which `cells` come, and where each of its axes stands in a gather's result."""
        axes = self._axes
        dropped = (*axes.collapsed_slice_dims, *axes.operand_batching_dims)
        shape = [*indices.shape[:-1], *(size for axis, size in enumerate(self._sizes) if axis not in dropped)]
        return shape, [*(axis for axis in range(len(shape)) if axis not in axes.offset_dims), *axes.offset_dims]


def _require_known(mode: GatherScatterMode) -> None:
    if mode not in (GatherScatterMode.CLIP, GatherScatterMode.FILL_OR_DROP, GatherScatterMode.PROMISE_IN_BOUNDS):
        raise Unsupported(f"it indexes in the mode {mode.name}")


def _gather(
    context: Context,
    array: np.ndarray,
    indices: np.ndarray,
    *,
    dimension_numbers: Any,
    slice_sizes: Sequence[int],
    mode: GatherScatterMode = GatherScatterMode.CLIP,
    fill_value: Any = None,
) -> np.ndarray:
    _require_known(mode)
    graph = context.graph
    windows = _Windows(graph, array, GatherDimensionNumbers(*dimension_numbers), slice_sizes)
    found = []
    for column, row, inside in windows.cells(indices):
        item = graph.pick(windows.columns[column], row)
        if mode is GatherScatterMode.FILL_OR_DROP and inside != 1:
            item = graph.apply("where", inside, item, float(fill_value))
        found.append(item)
    shape, places = windows.axes_of_result(indices)
    return np.array(found, object).reshape(shape).transpose(np.argsort(places))


def _scatter(
    context: Context,
    array: np.ndarray,
    indices: np.ndarray,
    changes: np.ndarray,
    *,
    dimension_numbers: Any,
    mode: GatherScatterMode = GatherScatterMode.CLIP,
    update_jaxpr: Any = None,
) -> np.ndarray:
    """`update_jaxpr` makes an item's new value from its old one and the change. By default it is the change."""
    _require_known(mode)
    graph, axes = context.graph, GatherDimensionNumbers(*dimension_numbers)
    dropped, widths = (*axes.collapsed_slice_dims, *axes.operand_batching_dims), iter(axes.offset_dims)
    sizes = [1 if axis in dropped else changes.shape[next(widths)] for axis in range(array.ndim)]
    if not changes.size:
        return array
    windows, by_column = _Windows(graph, array, axes, sizes), defaultdict(list)
    in_order = changes.transpose(windows.axes_of_result(indices)[1]).flat
    for (column, row, inside), change in zip(windows.cells(indices), in_order, strict=True):
        if mode is not GatherScatterMode.CLIP and inside != 1:  # What lies outside goes to a spare row.
            row = graph.apply("where", inside, row, float(len(windows.columns[column])))
        by_column[column].append((row, change))
    for column, pairs in by_column.items():
        windows.columns[column] = _updated(context, [*windows.columns[column], 0.0], pairs, update_jaxpr)[:-1]
    return windows.array()


def _updated(
    context: Context, numbers: list[Number], changes: Sequence[tuple[Number, Number]], update: Any
) -> list[Number]:
    """The numbers after each change in turn, at its place. Setting and adding floats are done in one table."""
    graph = context.graph
    if update is None:
        return graph.changed(numbers, changes, "set")
    if context.primitive == "scatter-add" and context.dtype.kind == "f":
        return graph.changed(numbers, [(place, change) for place, change in changes if change != 0], "add")
    for place, change in changes:
        old = graph.pick(numbers, place)
        (new,) = context.unroll(update, [np.array(old, object), np.array(change, object)])
        numbers = graph.changed(numbers, [(place, new.item())], "set")
    return numbers


def _one_block(array: np.ndarray, starts: Sequence[Any], sizes: Sequence[int]) -> tuple[np.ndarray, tuple[Any, ...]]:
    """The indices and the axes of a gather that takes one block."""
    if len(starts) != array.ndim:
        raise Unsupported("it slices with an array of starts")
    moving = tuple(axis for axis in range(array.ndim) if sizes[axis] < array.shape[axis])
    return np.array([starts[axis][()] for axis in moving], object), (tuple(range(array.ndim)), (), moving)


def _dynamic_slice(context: Context, array: np.ndarray, *starts: Any, slice_sizes: Sequence[int]) -> np.ndarray:
    indices, axes = _one_block(array, starts, slice_sizes)
    return _gather(context, array, indices, dimension_numbers=axes, slice_sizes=slice_sizes)


def _dynamic_update_slice(context: Context, array: np.ndarray, block: np.ndarray, *starts: Any) -> np.ndarray:
    indices, axes = _one_block(array, starts, block.shape)
    return _scatter(context, array, indices, block, dimension_numbers=axes)


RULES: dict[str, Rule] = {
    "gather": _gather,
    **{f"scatter{how}": _scatter for how in ("", "-add", "-sub", "-mul", "-min", "-max")},
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
}
