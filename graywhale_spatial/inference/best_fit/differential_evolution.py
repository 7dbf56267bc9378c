"""The best fit where gradients mislead: cliffs where a group dies out, steps, and narrow ridges.

Each start is a run of differential evolution (Storn & Price 1997), whose steps take the shape of whatever ridge its
population lies on. One large population drifts to the broadest minimum, not the deepest. So a start has several small
islands, which begin in different regions and never mix, and are evaluated together in one batch. SciPy's
version has one population. Run once for each island, it takes twice as long, and misses the deepest minimum more often.

If good fits lie just above the smallest viable K, the capacity is measured from there (see `viability.py`).
"""

from dataclasses import dataclass

import numpy as np

from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box
from graywhale_spatial.inference.viability import SmallestViableCapacity, limiting_capacity
from graywhale_spatial.runtime.randomness import stream

_BATCH = 256
_MEMBERS_FOR_A_PARAMETER = 5
_CROSSOVER = 0.95
_GIVEN_UP = 0.05
_CANDIDATES = 8192
_CANDIDATES_ON_A_RIDGE = 2048
_GENERATIONS = 600
_IMPOSSIBLE = 1e30
_AGREED = 1e-3


@dataclass(frozen=True)
class _CostFunction:
    """The objective at points [parameter, member] of the box. The capacity of `viable` is given as a position."""

    likelihood: Likelihood
    box: Box
    viable: SmallestViableCapacity | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(-self.likelihood.log_likelihood(self.values(points), profiled=True)[0], _IMPOSSIBLE)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Parameter values [parameter, member]."""
        if self.viable is None:
            return self.box.rounded_values(points.T).T
        parameter = self.viable.parameter
        low = self.box.low[parameter]
        width = self.box.high[parameter] - self.box.low[parameter]

        def values_at(shares: np.ndarray) -> np.ndarray:
            moved = points.copy()
            moved[parameter] = low + width * shares
            return self.box.rounded_values(moved.T).T

        return values_at(self.viable.shares(values_at, (points[parameter] - low) / width))


def evolve(job: tuple[Likelihood, Box, int], start: int) -> Minimum:
    """One run of differential evolution. It has converged when the better half of its best island agrees."""
    likelihood, box, seed = job
    space = likelihood.space
    random = stream(seed, "evolution", start)
    plain = _CostFunction(likelihood, box)
    declared = box.coordinates(space.start)[:, None]
    at_declared = _minimum(plain, declared, converged=not space.size)
    if not space.size:
        return at_declared

    viable = limiting_capacity(likelihood, seed)
    if viable and box.low[viable.parameter] == box.high[viable.parameter]:  # A profile has fixed that capacity.
        viable = None
    z = random.standard_normal((space.size, _CANDIDATES_ON_A_RIDGE if viable else _CANDIDATES))
    cost_function = _CostFunction(likelihood, box, viable)
    points = box.coordinates(space.from_z(z).T).T
    if viable:
        points[viable.parameter] = random.uniform(
            box.low[viable.parameter], box.high[viable.parameter], points.shape[1]
        )
    else:
        points[:, :1] = declared
    costs = cost_function(points)
    if costs.min() >= _IMPOSSIBLE:
        return at_declared

    chosen = _islands(points, costs)
    points = points[:, chosen]
    costs = costs[chosen]
    for _ in range(_GENERATIONS):
        behind = costs.min(1) - costs.min()
        if not (active := _disagreement(costs) >= np.maximum(_AGREED, _GIVEN_UP * behind)).any():
            break
        points[:, active], costs[active] = _generation(cost_function, points[:, active], costs[active], random)
    island, member = np.unravel_index(costs.argmin(), costs.shape)
    evolved = _minimum(cost_function, points[:, island, member, None], converged=_disagreement(costs)[island] < _AGREED)
    return at_declared if at_declared.value < evolved.value - _AGREED else evolved


def _islands(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Which points [island, member] found the islands: the best of each region.

    The regions come from halving the better points again and again, along the coordinate in which they vary most.
    """
    members = max(16, _MEMBERS_FOR_A_PARAMETER * len(points))
    halvings = max(1, int(np.log2(_BATCH / members)))
    regions = [np.argsort(costs, kind="stable")[: 4 * members * 2**halvings]]
    for _ in range(halvings):
        ordered = [each[np.argsort(points[points[:, each].std(1).argmax(), each])] for each in regions]
        regions = [half for each in ordered for half in np.array_split(each, 2)]
    members = min(max(members, _BATCH // len(regions)), *map(len, regions))
    return np.array([each[np.argsort(costs[each], kind="stable")[:members]] for each in regions])


def _generation(
    cost_function: _CostFunction, points: np.ndarray, costs: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The next generation: each point [parameter, island, member] gives way to its trial, if that is no worse.

    trial = a + F·(leader − a) + F·(b − c), for members a, b and c of the same island, and F between 0.5 and 1.
    """
    islands = np.arange(len(costs))[:, None]
    members = np.broadcast_to(np.arange(costs.shape[1]), costs.shape)
    a, b, c = (points[:, islands, random.permuted(members, axis=1)] for _ in range(3))
    leader = points[:, islands, costs.argmin(1)[:, None]]
    trials = a + random.uniform(0.5, 1.0, costs.shape) * (leader - a + b - c)
    trials = np.where(random.random(points.shape) < _CROSSOVER, trials, points)
    low, high = cost_function.box.low[:, None, None], cost_function.box.high[:, None, None]
    trials = np.where(trials < low, (points + low) / 2, np.where(trials > high, (points + high) / 2, trials))
    found = cost_function(trials.reshape(len(points), -1)).reshape(costs.shape)
    return np.where(found <= costs, trials, points), np.minimum(found, costs)


def _disagreement(costs: np.ndarray) -> np.ndarray:
    """How far each island's median lies above its best [island]."""
    return np.median(costs, 1) - costs.min(1)


def _minimum(cost_function: _CostFunction, point: np.ndarray, *, converged: bool) -> Minimum:
    """The `Minimum` at a point [parameter, 1]."""
    values = cost_function.values(point)
    cost = float(-cost_function.likelihood.log_likelihood(values, profiled=True)[0][0])
    return Minimum(cost_function.box.coordinates(values[:, 0]), cost, bool(converged and np.isfinite(cost)))
