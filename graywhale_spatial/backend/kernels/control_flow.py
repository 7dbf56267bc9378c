"""The rules for branches and loops. The draws in a kernel's lanes may each go their own way.

A body runs while any draw needs it. The others keep their values, and are not `Graph.active` inside it, so that no
inner loop waits for them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np

from graywhale_spatial.backend.kernels import integers
from graywhale_spatial.backend.kernels.arithmetic import elementwise
from graywhale_spatial.backend.kernels.graph import Graph, Loop, Node, Number
from graywhale_spatial.backend.kernels.rules import Arrays, Context, Rule, constants

_SHORT_FOLD = 24  # turns


@contextmanager
def _inside_loop(graph: Graph) -> Iterator[Loop]:
    """A new loop, whose body is built in the block."""
    outer, active = graph.loop, graph.active
    graph.loop = Loop(outer)
    yield graph.loop
    graph.loop, graph.active = outer, active


def _carry(loop: Loop, first: np.ndarray, varying: bool = True) -> np.ndarray:
    """Numbers that the loop carries from turn to turn. They keep their first values unless `_follow` says otherwise."""
    nodes = [Node("carried", (), loop, varying) for _ in range(first.size)]
    loop.carried.update((node, (each, node)) for node, each in zip(nodes, first.flat, strict=True))
    return np.array(nodes, object).reshape(first.shape)


def _follow(loop: Loop, carried: np.ndarray, following: Any) -> np.ndarray:
    """Say what the next turn is given, and get what the last leaves."""
    assert loop.outer is not None
    for node, each in zip(carried.flat, np.asarray(following, object).flat, strict=True):
        loop.carried[node] = (loop.carried[node][0], each)
    last = [Node("last", (node,), loop.outer, node.varying) for node in carried.flat]
    return np.array(last, object).reshape(carried.shape)


def _require_slow_growth(graph: Graph, arrays: Arrays) -> None:
    for array in arrays:
        for each in array.flat:
            integers.require_slow_growth(graph, each)


def _cond(
    context: Context, which: np.ndarray, *arrays: np.ndarray, branches: Any, branches_platforms: Any = None
) -> Any:
    if branches_platforms:
        for_cpu = [platforms is None or "cpu" in platforms for platforms in branches_platforms]
        return context.unroll(branches[for_cpu.index(True)], arrays)
    apply, index = context.graph.apply, which.item()
    if not isinstance(index, Node):
        return context.unroll(branches[int(index)], arrays)
    taken = [apply("eq", index, float(at)) for at in range(len(branches))]
    cases = [_branch(context, *each, arrays) for each in zip(branches, taken, strict=True)]
    return [elementwise(apply, "select_n", index, *each) for each in zip(*cases, strict=True)]


def _branch(context: Context, branch: Any, taken: Number, arrays: Sequence[np.ndarray]) -> Arrays:
    """Its results, from a loop that runs once if any draw takes the branch, and otherwise not at all."""
    graph = context.graph
    with _inside_loop(graph) as loop:
        loop.entering = graph.active = graph.apply("and", graph.active, taken)

        def passed_in(number: Number) -> Number:
            """Work belongs to the loop of its operands, so the branch reads copies of its own."""
            if not isinstance(number, Node):
                return number
            copy = _carry(loop, np.array(number, object), number.varying).item()
            if number in graph.magnitudes:
                graph.magnitudes[copy] = graph.magnitudes[number]
            return copy

        copies = [np.asarray(np.frompyfunc(passed_in, 1, 1)(each), object) for each in arrays]
        results = context.unroll(branch, copies)
    _require_slow_growth(graph, results)
    return [_follow(loop, _carry(loop, constants(np.zeros(each.shape))), each) for each in results]


def _while(
    context: Context, *arrays: np.ndarray, cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> Arrays:
    """Under `vmap` the condition is an array, whose axes are the first of everything that the loop carries."""
    graph = context.graph
    apply: Any = graph.apply
    for_condition = arrays[:cond_nconsts]
    for_body = arrays[cond_nconsts : cond_nconsts + body_nconsts]
    first = arrays[cond_nconsts + body_nconsts :]

    def any_of(truths: np.ndarray) -> Number:
        return reduce(partial(apply, "or"), truths.ravel().tolist(), 0.0)

    (begins,) = context.unroll(cond_jaxpr, [*for_condition, *first])
    begins = elementwise(apply, "and", begins, graph.active)
    with _inside_loop(graph) as loop:
        going = _carry(loop, begins)
        graph.active = any_of(going)
        now = [_carry(loop, each) for each in first]
        proposed = context.unroll(body_jaxpr, [*for_body, *now])
        _require_slow_growth(graph, proposed)
        after = []
        for new, old in zip(proposed, now, strict=True):
            moves = going.reshape(going.shape + (1,) * (new.ndim - going.ndim))
            after.append(elementwise(apply, "where", moves, new, old))
        (goes_on,) = context.unroll(cond_jaxpr, [*for_condition, *after])
        goes_on = elementwise(apply, "and", goes_on, going)
        _follow(loop, going, goes_on)
        loop.entering, loop.going = any_of(begins), any_of(goes_on)
    return [_follow(loop, *each) for each in zip(now, after, strict=True)]


def _scan(
    context: Context,
    *arrays: np.ndarray,
    jaxpr: Any,
    length: int,
    reverse: bool,
    unroll: int,
    num_consts: int = 0,
    num_carry: int = 0,
    ft_in: Any = None,
    ft_out: Any = None,
) -> Arrays:
    if ft_in is not None:  # From JAX 0.11, trees take the place of the two counts.
        num_consts, num_carry, _ = (len(list(each)) for each in ft_in.update(arrays).unpack())
    fixed = list(arrays[:num_consts])
    first = list(arrays[num_consts : num_consts + num_carry])
    scanned = list(arrays[num_consts + num_carry :])
    run = _scan_in_line if length <= max(1, unroll) else _scan_in_a_loop  # JAX's polynomials ask for the first.
    return run(context, jaxpr, fixed, first, scanned, range(length)[:: -1 if reverse else 1])


def folded(context: Context, step: Callable[..., Arrays], first: Arrays, scanned: Arrays) -> Arrays:
    """What a scan leaves, if its body is `step(*carried, *scanned)`. It is a loop, unless it is short or constant."""
    length = len(scanned[0])
    if length > _SHORT_FOLD and any(isinstance(number, Node) for each in scanned for number in each.flat):
        context = context._replace(unroll=lambda body, arrays: body(*arrays))
        return _scan_in_a_loop(context, step, [], first, scanned, range(length))
    for at in range(length):
        first = step(*first, *(each[at, ...] for each in scanned))
    return first


def _scan_in_line(context: Context, body: Any, fixed: Arrays, now: Arrays, scanned: Arrays, turns: range) -> Arrays:
    stacks = [np.empty((len(turns), *each.shape), object) for each in body.out_avals[len(now) :]]
    for at in turns:
        after = context.unroll(body, [*fixed, *now, *(each[at, ...] for each in scanned)])
        now = after[: len(now)]
        for stack, each in zip(stacks, after[len(now) :], strict=True):
            stack[at, ...] = each
    return [*now, *stacks]


def _scan_in_a_loop(context: Context, body: Any, fixed: Arrays, first: Arrays, scanned: Arrays, turns: range) -> Arrays:
    graph, outer, length = context.graph, context.graph.loop, len(turns)
    with _inside_loop(graph) as loop:
        counter = _carry(loop, constants(turns[0]), varying=False)
        turn = counter.item()
        now = [_carry(loop, each) for each in first]
        this_turn = []
        for each in scanned:
            columns = each.reshape(length, each.size // length).T.tolist()
            this_turn.append(np.array([graph.pick(column, turn) for column in columns], object).reshape(each.shape[1:]))
        results = context.unroll(body, [*fixed, *now, *this_turn])
        _follow(loop, counter, graph.apply("add", turn, float(turns.step)))
        loop.going = graph.apply("ne", turn, float(turns[-1]))
    _require_slow_growth(graph, results[: len(now)])
    by_turn: dict[Number, list[Number]] = {}

    def stacked(value: Number) -> list[Number]:
        if not isinstance(value, Node) or value.loop is not loop:
            return [value] * length
        if value not in by_turn:
            table = Node("stacked", (value, turn), outer, value.varying, length)
            by_turn[value] = [Node("item", (table, 0.0), outer, value.varying, (at, 0)) for at in range(length)]
        return by_turn[value]

    last = [_follow(loop, *each) for each in zip(now, results[: len(now)], strict=True)]
    stacks = [np.array([stacked(value) for value in each.flat], object).T for each in results[len(now) :]]
    return [*last, *stacks]


RULES: dict[str, Rule] = {
    "jit": lambda context, *arrays, jaxpr: context.unroll(jaxpr, arrays),
    "remat2": lambda context, *arrays, jaxpr: context.unroll(jaxpr, arrays),
    **dict.fromkeys(
        ("closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call"),
        lambda context, *arrays, call_jaxpr: context.unroll(call_jaxpr, arrays),
    ),
    "platform_index": lambda _, *, platforms: 0.0,  # `_cond` finds the branch for a CPU itself.
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
