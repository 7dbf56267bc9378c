"""The interval of every number of a best fit, from the few that were profiled; and which numbers a bound decides."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.best_fit.delta_method import SCORE, DeltaMethod
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import ON_BOUND, WALL_MARGIN, Box
from graywhale_spatial.results import statistics
from graywhale_spatial.results.statistics import QUANTILES, STATISTICS
from graywhale_spatial.runtime.randomness import stream

if TYPE_CHECKING:  # SciPy's optimisers are slow to load, and a posterior needs none.
    from graywhale_spatial.inference.profiles import Region

_SCATTERED = 64
_STEP = 1e-5
_MOVES_THE_ESTIMATE = 0.5  # of the interval's width
_SETS_AN_END = 0.7  # of the way to that end
_SCORES = special.ndtri(list(QUANTILES.values()))[:, None] / SCORE


class Layout:
    """The numbers of named parameters and outputs, as the rows of one matrix."""

    def __init__(self, parameters: Sequence[str], shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.parameters, self.shapes = list(parameters), dict(shapes)
        ends = np.cumsum([len(parameters), *(np.prod(each, dtype=int) for each in shapes.values())]).tolist()
        self.rows = {name: slice(*pair) for name, *pair in zip(shapes, ends, ends[1:], strict=False)}
        self.size = ends[-1]

    def joined(self, parameters: Mapping[str, np.ndarray], outputs: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """[number, count], of arrays whose last axis has that length."""
        parts = [*(parameters[name] for name in self.parameters), *(outputs[name] for name in self.shapes)]
        return np.concatenate([np.reshape(each, (-1, count)) for each in parts], dtype=float)

    def row(self, output: str, index: tuple[int, ...]) -> int:
        return self.rows[output].start + int(np.ravel_multi_index(index, self.shapes[output]))

    def output(self, table: np.ndarray, name: str) -> np.ndarray:
        """An output's part of a table [..., number], in its own shape."""
        return table[..., self.rows[name]].reshape((*table.shape[:-1], *self.shapes[name]))


class Intervals(NamedTuple):
    """`table` is [statistic, number]. `decided` [number] says where each bound decides, under its name in words."""

    layout: Layout
    table: np.ndarray
    decided: dict[str, np.ndarray]
    described: Evaluation

    @property
    def marked(self) -> np.ndarray:
        """Whether any bound decides each number."""
        return np.any([np.zeros(self.layout.size, bool), *self.decided.values()], axis=0)


def of_best_fit(
    likelihood: Likelihood,
    box: Box,
    best: np.ndarray,
    covariance: np.ndarray | None,
    region: "Region | None",
    outputs: Sequence[str] | None = None,
) -> Intervals:
    """Of the free parameters, the formulas and the outputs (by default, all). Without a region there are none,
    unless the fit has deviations: its intervals are then the delta method's. `box` must hold the scores.

    A number follows the profile of the aim that it is most correlated with, and the rest of its variance is added by
    the delta method. Its interval then holds every known point of the region, and stops at the furthest value that it
    takes at possible points far outside. Quantiles other than the 5% and 95% are scaled from those two.
    """
    space, delta, named = likelihood.space, DeltaMethod(box, best, covariance), len(likelihood.space.names)
    x, aims, beyond = delta.x, region.aims if region else [], region.beyond if region else {}
    ends = region.ends.reshape(2 * len(aims), len(x)) if region and aims else np.zeros((0, len(x)))
    inside = np.vstack([ends, region.rivals]) if region else ends
    inward = [x - _STEP * step / max(np.abs(step).max(), 1e-300) for step in beyond.values()]
    moved = np.vstack([inside, *inward, x + 1.25 * (ends - x), _scattered(x, covariance, ~box.whole)])
    values = box.values(np.clip(moved, box.low, box.high))
    values = np.where(box.whole, np.round(values), values).T
    points = np.hstack([delta.points, values])
    described = likelihood.evaluate(points, outputs)
    shapes = {name: described.outputs[name].shape[:-1] for name in outputs or described.outputs}
    layout = Layout([*space.names, *space.formulas], shapes)
    numbers = layout.joined(space.named(points), described.outputs, points.shape[1])
    first, estimate = delta.points.shape[1], numbers[:, 0].copy()
    possible = (described.status == 0) & np.isfinite(described.terms.total(integrated=False))
    possible[:first] = True
    numbers[:, ~possible] = estimate[:, None]

    on_logs, stepwise = np.zeros(layout.size, bool), np.zeros(layout.size, bool)
    on_logs[:named], stepwise[:named] = space.on_logs, space.whole
    formulas = slice(named, len(layout.parameters))
    on_logs[formulas] = numbers[formulas].min(1) > 0
    for name, rows in layout.rows.items():
        output = likelihood.model.outputs[name][0]
        on_logs[rows], stepwise[rows] = not output.signed, output.stepwise
    on_logs &= estimate > 0
    unit = np.where(on_logs, estimate, 1.0)

    def gaps(found: np.ndarray) -> np.ndarray:
        """From the estimate [number, point], on logs where they apply."""
        ratios = np.clip(found / unit[:, None], np.exp(-30), np.exp(30))
        return np.where(on_logs[:, None], np.log(ratios), found - estimate[:, None])

    table = statistics.of_point(estimate)
    table[STATISTICS.index("q50")] = estimate
    on_bound = (x > box.high - ON_BOUND).astype(int) - (x < box.low + ON_BOUND)
    decided = {
        _bound_name(space.names[row], on_bound[row]): np.arange(layout.size) == row
        for row in np.flatnonzero(on_bound[:named])
    }
    loadings = delta.loadings(numbers[:, :first]) / unit[:, None]
    if covariance is not None:
        table[1] = np.linalg.norm(loadings, axis=1) * unit
        table[1, :named] = (delta.x_sd * box.slope(best))[:named]
    if covariance is not None and space.yearly:
        away = SCORE * _SCORES * np.linalg.norm(loadings, axis=1)
        quantiles = np.where(on_logs, estimate * np.exp(np.clip(away, -30, 30)), estimate + away)
        quantiles[:, :named] = np.clip(quantiles[:, :named], space.low, space.high)
        table[2 : 2 + len(QUANTILES)] = quantiles
    if region:
        known = gaps(numbers[:, first : first + len(inside) + len(inward)])
        own = [layout.row(aim.output, aim.place) if aim.row is None else aim.row for aim in aims]
        reach = _reach(loadings, known[:, : len(inside)], own)
        away = np.where(_SCORES < 0, reach[0], reach[1]) * _SCORES
        quantiles = np.where(on_logs, estimate * np.exp(np.clip(away, -30, 30)), estimate + away)
        table[2 : 2 + len(QUANTILES)] = np.clip(quantiles, numbers.min(1), numbers.max(1))
        reach = np.abs(gaps(table[[STATISTICS.index("q05"), STATISTICS.index("q95")]].T)).T

        def mark(bound: str, which: np.ndarray) -> None:
            decided[bound] = decided.get(bound, False) | (which & (reach.sum(0) * unit > 1e-9 * np.abs(estimate)))

        walls = described.excess > -WALL_MARGIN
        for column, (row, step) in enumerate(beyond.items(), len(inside)):
            shift = np.abs(known[:, column]) / _STEP * np.abs(step).max()
            name = _wall_name(likelihood, walls[:, 0]) if row is None else _bound_name(space.names[row], on_bound[row])
            mark(name, shift > _MOVES_THE_ESTIMATE * reach.sum(0))
        for column, end in enumerate(ends):
            row, side, gap = aims[column // 2].row, 2 * (column % 2) - 1, known[:, column]
            follows = np.abs(gap) > _SETS_AN_END * np.where(gap < 0, *reach)
            if row is not None and abs(end[row] - (box.low, box.high)[column % 2][row]) < ON_BOUND:
                mark(_bound_name(space.names[row], side), follows | (np.arange(layout.size) == row))
            elif (met := walls[:, first + column] & ~walls[:, 0]).any():
                mark(_wall_name(likelihood, met), follows)
    table[:, stepwise] = statistics.of_point(estimate[stepwise])
    table[STATISTICS.index("q50"), :named] = best[:named]
    same = statistics.first_alike(numbers @ stream(0, "alike").random((points.shape[1], 4)))
    same = np.where((np.ptp(numbers, axis=1) > 0) & ~stepwise & ~stepwise[same], same, np.arange(layout.size))
    decided = {name: which[same] for name, which in decided.items()}
    return Intervals(layout, table[:, same], decided, described.first())


def _scattered(x: np.ndarray, covariance: np.ndarray | None, moving: np.ndarray) -> np.ndarray:
    """Points [point, row] far round the best fit. They show what values a number can take, and which are the same."""
    random = stream(0, "scattered")
    scores = random.standard_normal((_SCATTERED // 2, len(x))) * random.uniform(1.5, 4, (_SCATTERED // 2, 1))
    if covariance is None:
        return x + 0.01 * moving * scores[:8]
    variances, directions = np.linalg.eigh(covariance)
    steps = moving * (scores * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return np.vstack([x + steps, x - steps])


def _reach(loadings: np.ndarray, known: np.ndarray, own: list[int]) -> np.ndarray:
    """How far the interval reaches [below or above, number].

    `loadings` [number, score] are the delta method's, `known` [number, point] the gaps at the aims' ends and then at
    other points of the region, and `own` the aims' rows.
    """
    variances, reach = (loadings**2).sum(1), np.zeros((2, len(loadings)))
    if own:
        shared = (loadings @ loadings[own].T) ** 2 / np.maximum(variances[own], 1e-300)
        guide, rows = shared.argmax(1), np.arange(len(loadings))
        guide[own] = np.arange(len(own))
        rest = SCORE**2 * np.maximum(variances - shared[rows, guide], 0)
        along = np.stack([known[rows, 2 * guide], known[rows, 2 * guide + 1]])
        guided = np.stack([along.min(0, initial=0.0), along.max(0, initial=0.0)]) ** 2 + rest
        trust = np.minimum(2 * shared[rows, guide] / np.maximum(variances, 1e-300), 1.0)  # A weak guide tells little.
        reach = np.sqrt(trust * guided + (1 - trust) * SCORE**2 * variances)
    return np.maximum(reach, [-known.min(1, initial=0.0), known.max(1, initial=0.0)])


def _bound_name(parameter: str, side: int) -> str:
    return f"the {'upper' if side > 0 else 'lower'} bound of {parameter}"


def _wall_name(likelihood: Likelihood, walls: np.ndarray) -> str:
    return f"the limit beyond which {likelihood.model.checks[int(walls.argmax())].reason}"
