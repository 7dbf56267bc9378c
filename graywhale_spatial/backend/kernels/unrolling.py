"""From JAX's program to the graph. An array is a NumPy array of `Number`s, so NumPy does the slicing and stacking."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from jax.dtypes import float0
from jax.extend.core import Jaxpr, Literal, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from graywhale_spatial.backend.kernels import arithmetic, indexing
from graywhale_spatial.backend.kernels.graph import Graph, Loop, Node, Number, Unsupported

Arrays = list[np.ndarray]

_MOST_ITEMS = 12_000_000  # in all of a program's arrays
_TYPES = (float, np.int32, np.int64, bool, float0)  # The last is that of an integer's derivative, which is 0.
_CALLS = {
    **dict.fromkeys(("jit", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
}
_REDUCTIONS = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_and": ("and", 1.0),
    "reduce_or": ("or", 0.0),
    "reduce_max": ("max", -math.inf),
    "reduce_min": ("min", math.inf),
}
_ACCUMULATIONS = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}


def constants(values: Any) -> np.ndarray:
    values = np.asarray(values)
    return (np.zeros(values.shape) if values.dtype == float0 else values.astype(float)).astype(object)


def needed(program: Any) -> Any:
    """A closed jaxpr, without the steps that its results do not need."""
    steps, _ = dce_jaxpr(program.jaxpr, [True] * len(program.jaxpr.outvars), instantiate=True)
    if _items(steps) > _MOST_ITEMS:
        raise Unsupported("its arrays are too large")
    return program.replace(jaxpr=steps)


def _items(steps: Jaxpr) -> int:
    own = sum(getattr(each.aval, "size", 0) for step in steps.eqns for each in step.outvars)
    return own + sum(_items(inner) for step in steps.eqns for inner in jaxprs_in_params(step.params))


def unroll(graph: Graph, program: Any, arguments: Sequence[np.ndarray]) -> Arrays:
    """The results of a jaxpr, closed or not."""
    steps = getattr(program, "jaxpr", program)
    known = dict(zip(steps.constvars, map(constants, getattr(program, "consts", ())), strict=True))
    known.update(zip(steps.invars, arguments, strict=True))

    as_bits: dict[Any, np.ndarray] = {}

    def read(variable: Any) -> np.ndarray:
        if not isinstance(variable, Literal) and variable in as_bits:
            raise Unsupported("it computes with the bits of a float")
        return constants(variable.val) if isinstance(variable, Literal) else known[variable]

    for step in steps.eqns:
        if step.effects or any(getattr(x.aval, "dtype", "") not in _TYPES for x in (*step.invars, *step.outvars)):
            raise Unsupported(f"its {step.primitive.name} has a side effect, or an array of an unusual type")
        if _moves_bits(graph, step, known, as_bits):
            continue
        results = _results(graph, step, [read(each) for each in step.invars])
        for variable, result in zip(
            step.outvars, results if step.primitive.multiple_results else [results], strict=True
        ):
            known[variable] = np.asarray(result, object).reshape(variable.aval.shape)
    return [read(each) for each in steps.outvars]


def _moves_bits(graph: Graph, step: Any, known: dict[Any, np.ndarray], as_bits: dict[Any, np.ndarray]) -> bool:
    """Follow a float's bits as far as newer versions of JAX need for the normal distribution: to clear the last few."""
    if not step.invars or isinstance(step.invars[0], Literal):
        return False
    (source, *others), target = step.invars, step.outvars[0]
    if (
        step.primitive.name == "bitcast_convert_type"
        and source.aval.dtype.kind == "f"
        and target.aval.dtype == np.int64
    ):
        as_bits[target] = known[source]
    elif step.primitive.name == "bitcast_convert_type" and source in as_bits and target.aval.dtype.kind == "f":
        known[target] = as_bits[source]
    elif step.primitive.name == "and" and source in as_bits and abs(int(getattr(others[0], "val", 2**53))) < 2**53:
        as_bits[target] = np.asarray(_each(graph, "masked", 2)(as_bits[source], float(others[0].val)), object)
    else:
        return False
    return True


def _results(graph: Graph, step: Any, arrays: Arrays) -> Any:
    name, given = step.primitive.name, step.params
    if name in _CALLS:
        return unroll(graph, given[_CALLS[name]], arrays)
    if name.startswith("empty") or not any(each.aval.size for each in step.outvars):
        empty = [np.full(each.aval.shape, 0.0, object) for each in step.outvars]
        return empty if step.primitive.multiple_results else empty[0]
    if name in _MOVES:
        return _MOVES[name](*arrays, **given)
    if name in _OTHERS:
        return _OTHERS[name](graph, *arrays, **given)
    if name in _REDUCTIONS:
        return _reduced(graph, *_REDUCTIONS[name], arrays[0], given["axes"])
    if name in _ACCUMULATIONS:
        turned = partial(np.flip, axis=given["axis"]) if given["reverse"] else np.asarray
        return turned(_each(graph, _ACCUMULATIONS[name], 2).accumulate(turned(arrays[0]), given["axis"]))
    kind = step.outvars[0].aval.dtype.kind
    if name == "convert_element_type":
        return _converted(graph, arrays[0], step.invars[0].aval.dtype.kind, step.outvars[0].aval.dtype)
    if name not in arithmetic.RULES or (name in ("and", "or", "not") and kind != "b"):
        raise Unsupported(f"it has the operation {name}")
    result = _each(graph, name, len(arrays), **{key: given[key] for key in ("y", "rounding_method") if key in given})(
        *arrays
    )
    return _each(graph, "trunc", 1)(result) if name == "div" and kind != "f" else result


def _each(graph: Graph, name: str, operands: int, **given: Any) -> Any:
    return np.frompyfunc(partial(arithmetic.RULES[name], graph.apply, **given), operands, 1)


def _converted(graph: Graph, array: np.ndarray, old: str, new: np.dtype) -> Any:
    if new.kind == "b" and old != "b":
        return _each(graph, "ne", 2)(array, 0.0)
    if new.kind == "i" and old == "f":
        low, high = float(np.iinfo(new).min), float(np.iinfo(new).max)
        return np.frompyfunc(partial(arithmetic.whole, graph.apply, low=low, high=high), 1, 1)(array)
    return array


def _reduced(graph: Graph, name: str, empty: float, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    kept = [axis for axis in range(array.ndim) if axis not in axes]
    rows = array.transpose(*kept, *axes).reshape(math.prod(array.shape[axis] for axis in kept), -1)
    combine = partial(arithmetic.RULES[name], graph.apply)
    return np.array([reduce(combine, row) if row else empty for row in rows.tolist()], object)


def _dot(graph: Graph, one: np.ndarray, other: np.ndarray, *, dimension_numbers: Any, **_: Any) -> np.ndarray:
    def turned(array: np.ndarray, summed: Sequence[int], shared: Sequence[int]) -> np.ndarray:
        """[shared, own, summed]."""
        own = [axis for axis in range(array.ndim) if axis not in (*summed, *shared)]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (shared, own, summed)]
        return array.transpose(*shared, *own, *summed).reshape(sizes)

    left, right = map(turned, (one, other), *dimension_numbers)
    return _reduced(graph, "add", 0.0, _each(graph, "mul", 2)(left[:, :, None], right[:, None]), (3,))


def _place_of_best(name: str, graph: Graph, array: np.ndarray, *, axes: Sequence[int], **_: Any) -> np.ndarray:
    """The first place of the highest or the lowest, or of what is not a number."""
    apply, array = graph.apply, np.moveaxis(array, axes[0], -1)
    best, found = _reduced(graph, name, 0.0, array, (array.ndim - 1,)), []
    for row, wanted in zip(array.reshape(len(best), -1).tolist(), best, strict=True):
        place: Number = 0.0
        for at, each in reversed(list(enumerate(row))):
            place = apply("where", apply("or", apply("eq", each, wanted), apply("ne", each, each)), float(at), place)
        found.append(place)
    return np.array(found, object)


def _cond(graph: Graph, which: np.ndarray, *arrays: np.ndarray, branches: Sequence[Any], **given: Any) -> Arrays:
    """Draws may take different branches, so all are worked out. Those for other processors than a CPU are not."""
    if platforms := given.get("branches_platforms"):
        return unroll(
            graph, next(b for b, on in zip(branches, platforms, strict=True) if not on or "cpu" in on), arrays
        )
    cases = zip(*(unroll(graph, branch, arrays) for branch in branches), strict=True)
    return [_each(graph, "select_n", 1 + len(branches))(which, *each) for each in cases]


class _Turns:
    """A loop while its body is being built."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.outer = graph, graph.loop
        self.loop = graph.loop = Loop(graph.loop)

    def carry(self, first: np.ndarray, varying: bool = True) -> np.ndarray:
        nodes = [Node("carried", (), self.loop, varying) for _ in range(first.size)]
        self.loop.carried.update((node, (each, node)) for node, each in zip(nodes, first.flat, strict=True))
        return np.array(nodes, object).reshape(first.shape)

    def follow(self, carried: np.ndarray, following: Any) -> np.ndarray:
        """Say what the next turn is given, and get what the last leaves."""
        for node, each in zip(carried.flat, np.asarray(following, object).flat, strict=True):
            self.loop.carried[node] = (self.loop.carried[node][0], each)
        return np.array([Node("last", (n,), self.outer, n.varying) for n in carried.flat], object).reshape(
            carried.shape
        )

    def end(self, going: Number) -> None:
        self.loop.going, self._graph.loop = going, self.outer


def _while(graph: Graph, *arrays: np.ndarray, cond_jaxpr: Any, body_jaxpr: Any, **given: Any) -> Arrays:
    """A draw that is done stays as it is while the others go on."""
    one, two = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]
    (begins,) = unroll(graph, cond_jaxpr, [*arrays[:one], *arrays[two:]])
    turns = _Turns(graph)
    going, now = turns.carry(begins), [turns.carry(each) for each in arrays[two:]]
    after = unroll(graph, body_jaxpr, [*arrays[one:two], *now])
    after = [np.asarray(_each(graph, "where", 3)(going, *pair), object) for pair in zip(after, now, strict=True)]
    (goes_on,) = unroll(graph, cond_jaxpr, [*arrays[:one], *after])
    turns.follow(going, goes_on)
    turns.end(goes_on.item())
    return list(map(turns.follow, now, after))


def _scan(graph: Graph, *arrays: np.ndarray, jaxpr: Any, length: int, reverse: bool, **given: Any) -> Arrays:
    if "ft_in" in given:  # as from JAX 0.11
        one, two, _ = accumulate(len(list(each)) for each in given["ft_in"].update(arrays).unpack())
    else:
        one, two = given["num_consts"], given["num_consts"] + given["num_carry"]
    if length <= max(1, given["unroll"]):  # JAX's polynomials ask for this.
        now, kept = list(arrays[one:two]), np.empty((len(jaxpr.out_avals) - two + one, length), object)
        for at in range(length)[:: -1 if reverse else 1]:
            after = unroll(graph, jaxpr, [*arrays[:one], *now, *(each[at, ...] for each in arrays[two:])])
            now = after[: len(now)]
            for place, each in enumerate(after[len(now) :]):
                kept[place, at] = each.tolist()
        return [*now, *(np.array(each.tolist(), object) for each in kept)]
    turns = _Turns(graph)
    counter = turns.carry(constants(length - 1 if reverse else 0), varying=False)
    turn, now = counter.item(), [turns.carry(each) for each in arrays[one:two]]
    given_now = [
        np.array([graph.pick(column, turn) for column in each.reshape(length, -1).T.tolist()], object)
        for each in arrays[two:]
    ]
    given_now = [each.reshape(whole.shape[1:]) for each, whole in zip(given_now, arrays[two:], strict=True)]
    after = unroll(graph, jaxpr, [*arrays[:one], *now, *given_now])
    turns.follow(counter, graph.apply("add", turn, -1.0 if reverse else 1.0))
    turns.end(graph.apply("ne", turn, 0.0 if reverse else length - 1.0))
    columns: dict[Number, list[Number]] = {}

    def stacked(value: Number) -> list[Number]:
        if not isinstance(value, Node) or value.loop is not turns.loop:
            return [value] * length
        if value not in columns:
            table = Node("stacked", (value, turn), turns.outer, value.varying, length)
            columns[value] = [Node("item", (table, 0.0), turns.outer, value.varying, (at, 0)) for at in range(length)]
        return columns[value]

    stacks = [np.array([stacked(value) for value in each.flat], object).T for each in after[len(now) :]]
    return [*map(turns.follow, now, after), *stacks]


def _broadcast(array: np.ndarray, *, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, array.shape, strict=True))
    return np.broadcast_to(array.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _pad(array: np.ndarray, filler: np.ndarray, *, padding_config: Sequence[tuple[int, int, int]]) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + (between + 1) * np.arange(count := array.shape[axis])
        size = before + after + count + between * max(count - 1, 0)
        old = np.moveaxis(array, axis, 0)
        new, inside = np.full((size, *old.shape[1:]), filler[()], object), (places >= 0) & (places < size)
        new[places[inside]] = old[inside]
        array = np.moveaxis(new, 0, axis)
    return array


def _slice(array: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


_MOVES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("copy", "stop_gradient", "squeeze"), lambda array, **_: array),
    "reshape": lambda array, *, dimensions, **_: array if dimensions is None else array.transpose(dimensions),
    "transpose": lambda array, *, permutation: array.transpose(permutation),
    "rev": lambda array, *, dimensions: np.flip(array, dimensions),
    "tile": lambda array, *, reps: np.tile(array, reps),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "split": lambda array, *, sizes, axis: np.split(array, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda array, *, axis: list(np.moveaxis(array, axis, 0)),
    "iota": lambda *, shape, dimension, **_: constants(np.indices(shape)[dimension]),
    "optimization_barrier": lambda *arrays: arrays,
    "platform_index": lambda **_: 0.0,
    "broadcast_in_dim": _broadcast,
    "pad": _pad,
    "slice": _slice,
}
_OTHERS: dict[str, Callable[..., Any]] = {
    **indexing.RULES,  # type: ignore[dict-item]
    "dot_general": _dot,
    "argmax": partial(_place_of_best, "max"),
    "argmin": partial(_place_of_best, "min"),
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
