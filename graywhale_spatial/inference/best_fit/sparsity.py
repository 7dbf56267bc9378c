"""Which random effects and states interact, found by moving each series and each state in turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graywhale_spatial.engine.shooting import Shooting
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.runtime.randomness import stream

ABSENT = -1
"""Stands in a `Sparsity` where a segment or a block has fewer rows than the others. Arrays keep a last row for it."""
_STEP = 1e-3
_ROUNDING = 1e-10


class Sparsity(NamedTuple):
    """The rows [segment, block, place] of each segment's first state, and of its random effects.

    Blocks do not interact, and segments do so only through the states.
    """

    states: np.ndarray
    effects: np.ndarray

    @classmethod
    def dense(cls, space: ParameterSpace) -> "Sparsity":
        effects = np.arange(len(space.names), space.size)[None, None]
        return cls(effects[..., :0], effects)

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([self.states, self.effects], -1)

    @property
    def is_cut(self) -> bool:
        return len(self.effects) > 1


def sparsities(
    space: ParameterSpace, shooting: Shooting, gradients: Callable[[np.ndarray], np.ndarray], point: np.ndarray
) -> list[Sparsity]:
    """Those that may hold, the sparsest first: with the years cut, with blocks alone, and dense.

    `gradients` gives the Lagrangian's gradients [row, draw], and `point` [row] has its nodes given. Interactions that
    do not show there are missed, and data may tie years together, so each Hessian has to be checked.
    """
    from scipy.sparse.csgraph import connected_components  # It is slow to load, and a posterior does not need it.

    series = [np.arange(space.size)[each] for each in space.yearly.values()]
    states = list(shooting.states.T) if shooting.cuts else []
    parts = [*series, *states]
    touches, moves = _interactions(parts, len(series), shooting, gradients, point)
    is_random = np.arange(len(parts)) < len(series)
    for _ in states:
        is_random = is_random | moves[is_random].any(0)
    is_live = is_random & (touches | moves).any(1)
    is_live[: len(series)] = True
    live = np.flatnonzero(is_live)
    labels = connected_components((touches | moves)[np.ix_(live, live)], directed=False)[1]
    blocks = _packed([live[labels == label] for label in np.unique(labels)], [len(each) for each in parts])

    years = np.concatenate([*space.years_of.values()]) - space.years[0]
    segment_of = np.searchsorted(shooting.cuts, years, side="right")
    effects = [np.concatenate([parts[at] for at in block if at < len(series)]) for block in blocks]
    found = [Sparsity.dense(space)]
    if len(blocks) > 1:
        found.insert(0, Sparsity(np.zeros((1, len(blocks), 0), int), _padded([effects])))
    if shooting.cuts:
        own = [block[block >= len(series)] - len(series) for block in blocks]
        by_cut = [[rows[each] for each in own] for rows in shooting.states]
        segments = range(len(shooting.cuts) + 1)
        by_segment = [[each[segment_of[each - len(space.names)] == at] for each in effects] for at in segments]
        found.insert(0, Sparsity(_padded([[each[:0] for each in own], *by_cut]), _padded(by_segment)))
    return found


def units(shooting: Shooting, point: np.ndarray) -> np.ndarray:
    """The size by which each row is measured: a large state's own, and otherwise 1."""
    found = np.ones(len(point))
    found[shooting.states] = np.maximum(np.abs(point[shooting.states]), 1.0)
    found[shooting.multipliers] = 1 / found[shooting.values]
    return found


def _interactions(
    parts: list[np.ndarray],
    series: int,
    shooting: Shooting,
    gradients: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each part [part, other] changes the other's gradient, and whether it changes the other's next value."""
    unit = units(shooting, point)
    steps = _STEP * unit * stream(0, "sparsity").uniform(1, 2, len(point))
    points = np.repeat(point[:, None], len(parts) + 1, 1)
    for column, rows in enumerate(parts, 1):
        points[rows, column] += steps[rows]
    found = gradients(points) * unit[:, None]
    has_changed = ~(np.abs(found[:, 1:] - found[:, :1]) < _ROUNDING)
    touches = np.array([has_changed[rows].any(0) for rows in parts]).T
    moves = np.zeros_like(touches)
    for other, rows in enumerate(parts[series:], series):
        moves[:, other] = has_changed[rows + shooting.nodes].any(0)
    return touches, moves


def _packed(sets: list[np.ndarray], sizes: list[int]) -> list[np.ndarray]:
    """Sets of parts, with small ones joined up to the size of the largest, since all are padded to that."""

    def size(parts: np.ndarray) -> int:
        return sum(sizes[at] for at in parts)

    largest, *others = sorted(sets, key=size, reverse=True)
    blocks = [largest]
    for each in others:
        if size(blocks[-1]) + size(each) <= size(largest):
            blocks[-1] = np.append(blocks[-1], each)
        else:
            blocks.append(each)
    return blocks


def _padded(rows: list[list[np.ndarray]]) -> np.ndarray:
    """Lists of rows by segment and block, as one array."""
    found = np.full((len(rows), len(rows[0]), max(len(each) for blocks in rows for each in blocks)), ABSENT)
    for segment, blocks in enumerate(rows):
        for block, each in enumerate(blocks):
            found[segment, block, : len(each)] = each
    return found
