"""A program as operations on single numbers. Whole numbers and truth values are floats too.

An operation on constants is done at once, and one that has been seen before is not repeated. Each belongs to the
outermost loop in which its operands are known.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

MOST_OPERATIONS = 1_500_000  # Half as many take 40 s to compile, and 1 GB.


class Unsupported(Exception):
    """The program is too large to unroll, or has an operation with no exact rule here. XLA then compiles it."""


class Unprofitable(Unsupported):
    """The program could be a kernel, but XLA would finish the job sooner."""


class Loop:
    """A loop of the kernel. Its body runs if `entering` holds for any draw, and again while `going` does."""

    def __init__(self, outer: "Loop | None" = None) -> None:
        self.outer = outer
        self.depth: int = outer.depth + 1 if outer else 0
        self.carried: dict[Node, tuple[Number, Number]] = {}  # each one's first value, and its next
        self.entering: Number = 1.0
        self.going: Number = 0.0


class Node:
    """A number that is not known until the program runs. It is `varying` if it may differ between draws.

    Besides the arithmetic in `ARITHMETIC`, `operation` is one of these:

        carried  what the loop carries from one turn to the next
        last     the next value of the carried operand, after the last turn of its loop
        item     of a table: at `start + step · index` for the operands (table, index) and the detail (start, step)

    and for a node that is a table of numbers:

        draws    the rows of a draw
        fixed    the kernel's numbers that are the same for all the draws of a lane
        listed   its operands; with `detail` (length, "add" or "set"), further pairs of a place and a change follow
        stacked  the first operand in each turn of a loop, at the place that the second gives; `detail` is their number
    """

    __slots__ = ("detail", "loop", "operands", "operation", "varying")

    def __init__(self, operation: str, operands: tuple[Any, ...], loop: Loop, varying: bool, detail: Any = None):
        self.operation, self.operands, self.loop, self.varying, self.detail = operation, operands, loop, varying, detail


Number = Node | float
Apply = Callable[..., Number]
"""`Graph.apply`, or its like for integers or truth values."""

_IN_NUMPY = "log1p expm1 exp2 pow cbrt fmod sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
FROM_C = {name: getattr(np, name) for name in _IN_NUMPY.split()}
FROM_C |= {"lgamma": special.gammaln, "erf": special.erf, "erfc": special.erfc}
"""The functions for which a kernel calls the C library, each with what works it out for constants."""

ARITHMETIC: dict[str, Callable[..., Any]] = {
    # NumPy is slow on single numbers.
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "lt", "le", "eq", "ne")},
    "where": lambda truth, yes, no: yes if truth else no,
    "div": np.divide,
    "neg": np.negative,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "masked": lambda value, mask: (np.float64(value).view(np.int64) & int(mask)).view(float),
    "fabs": np.abs,
    **{name: getattr(np, name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "exp", "log")},
    **FROM_C,
}
TRUTHS = frozenset(("lt", "le", "eq", "ne", "and", "or", "not"))
_COMMUTING = frozenset(("add", "mul", "eq", "ne", "and", "or"))


class Graph:
    """The nodes of one program. With `structural_zeros`, its floats are worked out by `apply_sparsely`."""

    def __init__(self, rows: int, *, structural_zeros: bool, budget: float = math.inf) -> None:
        self.rows = rows  # of the draws
        self.structural_zeros = structural_zeros
        self.budget = budget  # the most operations that it would pay to compile
        self.in_matrix_products = 0  # operations, counting only those inside loops
        self.outermost = Loop()
        self.over_draws = Loop(self.outermost)
        self.loop = self.over_draws  # the one whose body is being built
        self.active: Number = 1.0  # whether a draw has any use for what is being built
        self.magnitudes: dict[Node, float] = {}  # upper bounds on the nodes that are integers: see `integers.py`
        self.fixed = Node("fixed", (), self.outermost, True)
        self.draws = Node("draws", (), self.over_draws, True)
        self._seen: dict[tuple[Any, ...], Node] = {}

    def __len__(self) -> int:
        return len(self._seen)

    def node(self, operation: str, operands: tuple[Any, ...], detail: Any = None) -> Node:
        key = (operation, operands, detail)
        if found := self._seen.get(key):
            return found
        if len(self._seen) >= MOST_OPERATIONS:
            raise Unsupported(f"it has over {MOST_OPERATIONS:,} operations")
        if len(self._seen) >= self.budget:
            raise Unprofitable("a kernel would take longer to compile than it saves")
        loop, varying = self.outermost, False
        for each in operands:
            if type(each) is Node:
                varying = varying or each.varying
                if each.loop.depth > loop.depth:
                    loop = each.loop
        made = self._seen[key] = Node(operation, operands, loop, varying, detail)
        return made

    def apply(self, operation: str, *operands: Any) -> Number:
        """One of `ARITHMETIC`."""
        if Node not in map(type, operands):
            return float(ARITHMETIC[operation](*operands))
        if operation in _COMMUTING and type(operands[0]) is not Node:
            operands = operands[::-1]
        simpler = _simpler(operation, *operands)
        if simpler is not None:
            return simpler
        # Python takes 0 and −0 for equal, so the signs are the detail that keeps their nodes apart.
        return self.node(operation, operands, _signs(operands) if 0.0 in operands else None)

    def apply_sparsely(self, operation: str, *operands: Any) -> Number:
        """As in a sparse matrix, a known 0 stands for an absent term: even times infinity or NaN, it gives 0."""
        is_absent = (operation == "mul" and 0.0 in operands) or (operation == "div" and operands[0] == 0)
        if is_absent and Node in map(type, operands):
            return 0.0
        return self.apply(operation, *operands)

    def item(self, table: Node, start: int, step: int = 0, index: Number = 0.0) -> Node:
        return self.node("item", (table, index), (start, step))

    def pick(self, numbers: Sequence[Number], index: Number) -> Number:
        """numbers[index]. If they are evenly spaced in some table they are read there, and otherwise listed anew."""
        first = numbers[0]
        if not isinstance(index, Node):
            return numbers[int(index)]
        if all(each == first for each in numbers):
            return first
        places = [_place(each) for each in numbers]
        if places[0] and places[1]:
            (table, start), step = places[0], places[1][1] - places[0][1]
            if all(place == (table, start + step * at) for at, place in enumerate(places)):
                return self.item(table, start, step, index)
        return self.item(self.node("listed", tuple(numbers), (len(numbers), "set")), 0, 1, index)

    def changed(self, numbers: Sequence[Number], changes: Sequence[tuple[Number, Number]], how: str) -> list[Number]:
        """The numbers, after each change has been added or set at its place."""
        if any(isinstance(place, Node) for place, _ in changes):
            table = self.node("listed", (*numbers, *(each for pair in changes for each in pair)), (len(numbers), how))
            return [self.item(table, place) for place in range(len(numbers))]
        result = list(numbers)
        for place, change in changes:
            assert not isinstance(place, Node)
            at = int(place)
            result[at] = self.apply("add", result[at], change) if how == "add" else change
        return result


def _place(number: Number) -> tuple[Node, int] | None:
    if isinstance(number, Node) and number.operation == "item" and not number.detail[1]:
        return number.operands[0], number.detail[0]
    return None


def _signs(operands: Sequence[Number]) -> tuple[float, ...]:
    return tuple(math.copysign(1.0, each) for each in operands if not isinstance(each, Node))


def _simpler(operation: str, one: Any, other: Any = None, third: Any = None) -> Number | None:
    """An operand or a constant that equals the result, whatever the other operands are."""
    match operation:
        case "add" | "sub" if other == 0:
            return one
        case "and" if other == 0:
            return 0.0
        case "mul" | "div" | "and" if other == 1:
            return one
        case "or" if type(other) is not Node:
            return 1.0 if other else one
        case "where" if type(one) is not Node:
            return other if one else third
        case "where" if other == third and _signs([other]) == _signs([third]):
            return other
        case "neg" | "not" if one.operation == operation:
            return one.operands[0]
        case "lt" if other == -math.inf or one == math.inf:
            return 0.0
    return None
