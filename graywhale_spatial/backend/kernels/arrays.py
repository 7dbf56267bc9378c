"""The rules for operations on whole arrays: moving their items, reducing them and sorting them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from graywhale_spatial.backend.kernels import arithmetic, integers
from graywhale_spatial.backend.kernels.arithmetic import elementwise, sorts_before
from graywhale_spatial.backend.kernels.control_flow import folded
from graywhale_spatial.backend.kernels.graph import Apply, Number, Unsupported
from graywhale_spatial.backend.kernels.rules import Arrays, Context, Rule, constants

_LONG_ROW = 6


def _broadcast(_: Context, array: np.ndarray, *, shape: Sequence[int], broadcast_dimensions: Sequence[int]) -> Any:
    sizes = dict(zip(broadcast_dimensions, array.shape, strict=True))
    in_order = array.transpose(np.argsort(broadcast_dimensions).astype(int))
    return np.broadcast_to(in_order.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _pad(_: Context, array: np.ndarray, filler: np.ndarray, *, padding_config: Any) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        old = np.moveaxis(array, axis, 0)
        size = before + after + len(old) + between * max(len(old) - 1, 0)
        places = before + (between + 1) * np.arange(len(old))
        inside = (places >= 0) & (places < size)
        new = np.full((size, *old.shape[1:]), filler[()], object)
        new[places[inside]] = old[inside]
        array = np.moveaxis(new, 0, axis)
    return array


def _slice(_: Context, array: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _reshape(_: Context, array: np.ndarray, *, new_sizes: Sequence[int], dimensions: Any) -> np.ndarray:
    return (array if dimensions is None else array.transpose(dimensions)).reshape(new_sizes)


def _convert(context: Context, array: np.ndarray) -> np.ndarray:
    old = context.operands[0].dtype
    if old == context.dtype:
        return array
    convert = partial(integers.converted, context.graph, old, context.dtype)
    return np.asarray(np.frompyfunc(convert, 1, 1)(array), object)


def _rows(array: np.ndarray, axes: Sequence[int]) -> list[list[Number]]:
    """The items along these axes, for each place on the others."""
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    sizes = [math.prod(array.shape[axis] for axis in each) for each in (kept, axes)]
    return array.transpose(*kept, *axes).reshape(sizes).tolist()


def _reduce(name: str, empty: float, context: Context, array: np.ndarray, *, axes: Sequence[int]) -> np.ndarray:
    combine = partial(arithmetic.RULES[name], context.apply)

    def of_row(row: Sequence[Number]) -> Number:
        """A long row is taken in halves, which the processor can work on side by side."""
        if len(row) < _LONG_ROW:
            return reduce(combine, row) if row else empty
        return combine(of_row(row[: len(row) // 2]), of_row(row[len(row) // 2 :]))

    return np.array(list(map(of_row, _rows(array, axes))), object)


def _extreme(name: str, empty: float, context: Context, array: np.ndarray, *, axes: Sequence[int]) -> np.ndarray:
    """The highest or the lowest. In a kernel that is seldom called it is a loop, which is quicker to compile."""
    if context.graph.budget == math.inf or not array.size:
        return _reduce(name, empty, context, array, axes=axes)
    columns = np.array(_rows(array, axes), object).T
    return folded(context, lambda *pair: [elementwise(context.apply, name, *pair)], [columns[0]], [columns[1:]])[0]


def _accumulate(name: str, context: Context, array: np.ndarray, *, axis: int, reverse: bool) -> np.ndarray:
    combine = np.frompyfunc(partial(arithmetic.RULES[name], context.apply), 2, 1)
    if reverse:
        return np.flip(combine.accumulate(np.flip(array, axis), axis), axis)
    return combine.accumulate(array, axis)


def _dot(context: Context, one: np.ndarray, other: np.ndarray, *, dimension_numbers: Any, precision: Any) -> Any:
    if not isinstance(precision, tuple | None):  # A pair of levels changes nothing in double precision.
        raise Unsupported(f"it multiplies matrices by the algorithm {precision}")
    if not all(np.can_cast(each.dtype, context.dtype) for each in context.operands):
        raise Unsupported("it multiplies matrices in a narrower type than theirs")

    def arranged(array: np.ndarray, summed: Sequence[int], shared: Sequence[int]) -> np.ndarray:
        """[shared, own, summed]."""
        own = [axis for axis in range(array.ndim) if axis not in (*summed, *shared)]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (shared, own, summed)]
        return array.transpose(*shared, *own, *summed).reshape(sizes)

    left, right = map(arranged, (one, other), *dimension_numbers)
    return _sums_of_products(context, left[:, :, None], right[:, None])


def _sums_of_products(context: Context, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Along the last axis of two arrays that broadcast together."""
    graph, before = context.graph, len(context.graph)
    products = elementwise(context.apply, "mul", one, other)
    sums = _reduce("add", 0.0, context, products, axes=(products.ndim - 1,))
    if graph.loop is not graph.over_draws:
        graph.in_matrix_products += len(graph) - before
    return sums


def _convolve(
    context: Context,
    signal: np.ndarray,
    weights: np.ndarray,
    *,
    window_strides: Sequence[int],
    padding: Any,
    lhs_dilation: Sequence[int],
    rhs_dilation: Sequence[int],
    dimension_numbers: Any,
    feature_group_count: int,
    batch_group_count: int,
) -> np.ndarray:
    """A convolution along one axis, such as a moving average."""
    if len(window_strides) != 1 or feature_group_count != 1 or batch_group_count != 1:
        raise Unsupported("it convolves along several axes, or in groups")
    signal = signal.transpose(dimension_numbers.lhs_spec)  # [batch, channel, place]
    weights = weights.transpose(dimension_numbers.rhs_spec)  # [result's channel, channel, place]
    before, after = padding[0]
    widths = [(0, 0, 0), (0, 0, 0), (before, after, lhs_dilation[0] - 1)]
    padded = _pad(context, signal, constants(0.0), padding_config=widths)
    span = (weights.shape[2] - 1) * rhs_dilation[0] + 1
    windows = sliding_window_view(padded, span, 2)[:, :, :: window_strides[0], :: rhs_dilation[0]]
    batches, _, places, _ = windows.shape
    windows = windows.transpose(0, 2, 1, 3).reshape(batches, 1, places, -1)
    sums = _sums_of_products(context, windows, weights.reshape(len(weights), 1, -1))
    return sums.reshape(batches, len(weights), places).transpose(np.argsort(dimension_numbers.out_spec))


def _place_of_best(no_better: str, context: Context, array: np.ndarray, *, axes: Sequence[int]) -> np.ndarray:
    """The first place of the highest or the lowest, or of what is not a number."""
    apply = partial(elementwise, context.graph.apply)

    def step(best: np.ndarray, place: np.ndarray, each: np.ndarray, at: np.ndarray) -> Arrays:
        is_better = apply("and", apply("not", apply(no_better, each, best)), apply("eq", best, best))
        return [apply("where", is_better, each, best), apply("where", is_better, at, place)]

    columns = np.array(_rows(array, axes), object).T
    first = [columns[0], constants(np.zeros(columns.shape[1]))]
    return folded(context, step, first, [columns[1:], constants(range(1, len(columns)))])[1]


def _sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """The pairs of places that Batcher's merge exchange compares (Knuth's algorithm 5.2.2M, with its letters)."""
    p = top = 2 ** (count - 1).bit_length() // 2
    while p > 0:
        q, r, d = top, 0, p
        while d > 0:
            yield from ((at, at + d) for at in range(count - d) if at & p == r)
            q, r, d = q // 2, p, q - p
        p //= 2


def _comes_first(apply: Apply, one: np.ndarray, other: np.ndarray) -> Number:
    """Whether one list of keys sorts before the other: the first keys decide, unless they tie."""
    is_first: Number = 0.0
    for own, others in reversed(list(zip(one, other, strict=True))):
        by_later_keys = apply("and", is_first, apply("not", sorts_before(apply, others, own)))
        is_first = apply("or", sorts_before(apply, own, others), by_later_keys)
    return is_first


def _sort(context: Context, *arrays: np.ndarray, dimension: int, num_keys: int) -> Arrays:
    """A stable sort. Arrays that move with the keys would show the order of ties, so their places are a last key."""
    apply, count = context.graph.apply, arrays[0].shape[dimension]
    records = np.stack([np.moveaxis(each, dimension, -1) for each in arrays], -1)  # [..., place, array]
    if len(arrays) > num_keys:
        records = np.insert(records, num_keys, constants(np.arange(count)), -1)
    keys = num_keys + (len(arrays) > num_keys)
    for row in (records[at] for at in np.ndindex(records.shape[:-2])):
        for low, high in _sorting_network(count):
            swaps = _comes_first(apply, row[high, :keys], row[low, :keys])
            row[[low, high]] = elementwise(apply, "where", swaps, row[[high, low]], row[[low, high]])
    records = np.delete(records, slice(num_keys, keys), -1)
    return [np.moveaxis(records[..., at], -1, dimension) for at in range(len(arrays))]


RULES: dict[str, Rule] = {
    **dict.fromkeys(("copy", "stop_gradient"), lambda _, array: array),
    "optimization_barrier": lambda _, *arrays: arrays,
    "convert_element_type": _convert,
    "squeeze": lambda _, array, *, dimensions: array.squeeze(tuple(dimensions)),
    "transpose": lambda _, array, *, permutation: array.transpose(permutation),
    "rev": lambda _, array, *, dimensions: np.flip(array, dimensions),
    "tile": lambda _, array, *, reps: np.tile(array, reps),
    "concatenate": lambda _, *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda _, *arrays, axis: np.stack(arrays, axis),
    "split": lambda _, array, *, sizes, axis: np.split(array, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda _, array, *, axis: list(np.moveaxis(array, axis, 0)),
    "iota": lambda _, *, shape, dimension: constants(np.indices(shape)[dimension]),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "pad": _pad,
    "slice": _slice,
    "reduce_sum": partial(_reduce, "add", 0.0),
    "reduce_prod": partial(_reduce, "mul", 1.0),
    "reduce_and": partial(_reduce, "and", 1.0),
    "reduce_or": partial(_reduce, "or", 0.0),
    "reduce_max": partial(_extreme, "max", -math.inf),
    "reduce_min": partial(_extreme, "min", math.inf),
    "cumsum": partial(_accumulate, "add"),
    "cumprod": partial(_accumulate, "mul"),
    "cummax": partial(_accumulate, "max"),
    "cummin": partial(_accumulate, "min"),
    "argmax": partial(_place_of_best, "le"),
    "argmin": partial(_place_of_best, "ge"),
    "dot_general": _dot,
    "conv_general_dilated": _convolve,
    "sort": _sort,
}
