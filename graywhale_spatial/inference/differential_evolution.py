"""The best fit where gradients mislead: cliffs where a group dies out, steps, and narrow ridges.

Each start is a run of differential evolution (Storn & Price 1997), whose steps take the shape of whatever ridge its
population lies on. One large population drifts to the broadest minimum, not the deepest. So a start has several small
islands, which begin in different regions and never mix, and are weighed together in one batch.

If good fits lie just above the edge of extinction, the capacity is measured from that edge (see `edges.py`).
"""

from dataclasses import dataclass

import numpy as np

from graywhale_spatial.inference.descent import Minimum
from graywhale_spatial.inference.edges import Edge, edge_that_matters
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box
from graywhale_spatial.runtime.randomness import stream

_BATCH = 256
_MEMBERS_FOR_A_ROW = 5
_CROSSOVER = 0.95
_GIVEN_UP = 0.05
_SCREENED = 8192
_SCREENED_ON_AN_EDGE = 2048
_GENERATIONS = 600
_IMPOSSIBLE = 1e30
_AGREED = 1e-3


@dataclass(frozen=True)
class _Landscape:
    """The objective at points [row, member]: the box's coordinates, with a position in place of an edge's capacity."""

    likelihood: Likelihood
    box: Box
    edge: Edge | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(-self.likelihood.log_likelihood(self.values(points), profiled=True)[0], _IMPOSSIBLE)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Parameter values [row, member]."""
        if self.edge is None:
            return self._rounded(points)
        row = self.edge.row
        low, width = self.box.low[row], self.box.high[row] - self.box.low[row]

        def values_at(shares: np.ndarray) -> np.ndarray:
            moved = points.copy()
            moved[row] = low + width * shares
            return self._rounded(moved)

        return values_at(self.edge.shares(values_at, (points[row] - low) / width))

    def _rounded(self, points: np.ndarray) -> np.ndarray:
        values = self.box.values(points.T)
        return np.where(self.likelihood.space.whole, np.round(values), values).T


def evolve(job: tuple[Likelihood, Box, int], start: int) -> Minimum:
    """One start. It has settled when the better half of its best island agrees on the objective."""
    likelihood, box, seed = job
    space, random = likelihood.space, stream(seed, "evolution", start)
    plain, declared = _Landscape(likelihood, box), box.coordinates(space.start)[:, None]
    at_declared = _minimum(plain, declared, settled=not space.size)
    if not space.size:
        return at_declared

    edge = edge_that_matters(likelihood, seed)
    if edge and box.low[edge.row] == box.high[edge.row]:  # A profile has pinned that capacity.
        edge = None
    scores = random.standard_normal((space.size, _SCREENED_ON_AN_EDGE if edge else _SCREENED))
    landscape, points = _Landscape(likelihood, box, edge), box.coordinates(space.from_scores(scores).T).T
    if edge:
        points[edge.row] = random.uniform(box.low[edge.row], box.high[edge.row], points.shape[1])
    else:
        points[:, :1] = declared
    heights = landscape(points)
    if heights.min() >= _IMPOSSIBLE:
        return at_declared

    chosen = _islands(points, heights)
    points, heights = points[:, chosen], heights[chosen]
    for _ in range(_GENERATIONS):
        behind = heights.min(1) - heights.min()
        if not (active := _disagreement(heights) >= np.maximum(_AGREED, _GIVEN_UP * behind)).any():
            break
        points[:, active], heights[active] = _generation(landscape, points[:, active], heights[active], random)
    island, member = np.unravel_index(heights.argmin(), heights.shape)
    evolved = _minimum(landscape, points[:, island, member, None], settled=_disagreement(heights)[island] < _AGREED)
    return at_declared if at_declared.value < evolved.value - _AGREED else evolved


def _islands(points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Which points [island, member] found the islands: the best of each region.

    The regions come from halving the better points again and again, along the coordinate in which they spread most.
    """
    members = max(16, _MEMBERS_FOR_A_ROW * len(points))
    halvings = max(1, int(np.log2(_BATCH / members)))
    regions = [np.argsort(heights, kind="stable")[: 4 * members * 2**halvings]]
    for _ in range(halvings):
        ordered = [each[np.argsort(points[points[:, each].std(1).argmax(), each])] for each in regions]
        regions = [half for each in ordered for half in np.array_split(each, 2)]
    members = min(max(members, _BATCH // len(regions)), *map(len, regions))
    return np.array([each[np.argsort(heights[each], kind="stable")[:members]] for each in regions])


def _generation(
    landscape: _Landscape, points: np.ndarray, heights: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each of the points [row, island, member] gives way to its trial, if that is no worse.

    trial = a + F·(leader − a) + F·(b − c), for members a, b and c of the same island, and F between 0.5 and 1.
    """
    islands, members = np.arange(len(heights))[:, None], np.broadcast_to(np.arange(heights.shape[1]), heights.shape)
    a, b, c = (points[:, islands, random.permuted(members, axis=1)] for _ in range(3))
    leader = points[:, islands, heights.argmin(1)[:, None]]
    trials = a + random.uniform(0.5, 1.0, heights.shape) * (leader - a + b - c)
    trials = np.where(random.random(points.shape) < _CROSSOVER, trials, points)
    low, high = landscape.box.low[:, None, None], landscape.box.high[:, None, None]
    trials = np.where(trials < low, (points + low) / 2, np.where(trials > high, (points + high) / 2, trials))
    found = landscape(trials.reshape(len(points), -1)).reshape(heights.shape)
    return np.where(found <= heights, trials, points), np.minimum(found, heights)


def _disagreement(heights: np.ndarray) -> np.ndarray:
    """How far each island's median lies above its best [island]."""
    return np.median(heights, 1) - heights.min(1)


def _minimum(landscape: _Landscape, point: np.ndarray, *, settled: bool) -> Minimum:
    """At a point [row, 1]."""
    values = landscape.values(point)
    height = float(-landscape.likelihood.log_likelihood(values, profiled=True)[0][0])
    return Minimum(landscape.box.coordinates(values[:, 0]), height, bool(settled and np.isfinite(height)))
