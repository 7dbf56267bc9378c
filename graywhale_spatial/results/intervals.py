"""The interval of every number of a best fit, from the few that were profiled; and which numbers a bound decides."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from graywhale_spatial.inference.best_fit.delta_method import DeltaMethod, JointCovariance
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import CONSTRAINT_MARGIN, ON_BOUND, Box
from graywhale_spatial.results import statistics
from graywhale_spatial.results.layout import Layout
from graywhale_spatial.results.statistics import QUANTILES, STATISTICS, Z_OF_QUANTILES
from graywhale_spatial.runtime.randomness import stream

if TYPE_CHECKING:  # SciPy's optimisers are slow to load, and a posterior needs none.
    from graywhale_spatial.inference.profiles.region import Region

_SCATTERED = 64
_STEP = 1e-5
_JUST_INSIDE = 1e-4  # of the way from a point to the best fit
_MOVES_THE_ESTIMATE = 0.5  # of the interval's width
_SETS_AN_END = 0.7  # of the way to that end
_SHARES = np.array(list(QUANTILES.values()))
_SD = STATISTICS.index("sd")
_MEDIAN = STATISTICS.index("q50")
_ENDS = [STATISTICS.index("q05"), STATISTICS.index("q95")]
_QUANTILES = slice(_SD + 1, _SD + 1 + len(QUANTILES))


class Intervals(NamedTuple):
    """The statistics of every number, as a `table` [statistic, number].

    `decided` has, for each bound in words, the numbers that it decides [number].
    """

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
    covariance: JointCovariance | None,
    region: "Region | None",
    outputs: Sequence[str] | None = None,
) -> Intervals:
    """The intervals of the free parameters, the formulas and the outputs (by default, all).

    Without a region there are only standard errors. `box` must hold the random effects.

    At each level, a number follows the profile of the target that it is most correlated with, and the rest of its
    variance is added by the delta method. Its interval then holds every known point of the region, and stops at the
    furthest value that it takes at possible points far outside. With deviations, it also holds the interval that comes
    of integrating over each spread.
    """
    space = likelihood.space
    named = len(space.names)
    around = _Neighbourhood(likelihood, box, best, covariance, region, outputs)
    table = statistics.of_point(around.estimate)
    table[_MEDIAN] = around.estimate
    if covariance is not None:
        sd = np.linalg.norm(around.loadings, axis=1)
        table[_SD] = sd * around.unit
        table[_SD, :named] = around.delta.x_sd * box.slope(best)[:named]
    if region:
        quantiles = around.profile_quantiles(region)
        is_integrated = np.ones(around.layout.size, bool)
        is_integrated[around.own(region)] = False
        for parameter in region.spreads:
            integrated = around.integrated_quantiles(region, parameter)
            is_lower = Z_OF_QUANTILES[:, None] < 0
            wider = np.where(is_lower, np.fmin(quantiles, integrated), np.fmax(quantiles, integrated))
            quantiles = np.where(is_integrated & (Z_OF_QUANTILES != 0)[:, None], wider, quantiles)
        table[_QUANTILES] = quantiles
    decided = around.decided_by_bounds(region, table[_ENDS])
    table[:, around.stepwise] = statistics.of_point(around.estimate[around.stepwise])
    table[_MEDIAN, :named] = best[:named]
    same = around.first_alike
    decided = {name: which[same] for name, which in decided.items()}
    return Intervals(around.layout, table[:, same], decided, around.described.first())


class _Neighbourhood:
    """Every number of a best fit, evaluated in one batch at the points around it that its intervals need.

    The points are, in order: the delta method's, of which the first is the best fit; the ends of the profiles at each
    limit; the region's other minima; a small step inward from each bound that holds the fit; and points far outside.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        box: Box,
        best: np.ndarray,
        covariance: JointCovariance | None,
        region: "Region | None",
        outputs: Sequence[str] | None,
    ) -> None:
        space = likelihood.space
        self._likelihood = likelihood
        self._box = box
        self._outputs = outputs
        self.delta = DeltaMethod(box, best, covariance)
        x = self.delta.x
        self._ends = np.zeros((0, len(x)))
        inside = self._ends
        inward = []
        if region:
            self._ends = region.ends[0].reshape(2 * len(region.targets), len(x))
            ends = region.ends.reshape(np.prod(region.ends.shape[:-1]), len(x))  # There may be no free parameter.
            inside = np.vstack([ends, *(each.x for each in region.local_minima)])
            inward = [x - _STEP * step / max(np.abs(step).max(), 1e-300) for step in region.beyond.values()]
        self._first = self.delta.points.shape[1]  # the first point that is not the delta method's
        self._inside = len(inside)

        moved = np.vstack([inside, *inward, x + 1.5 * (self._ends - x), _scattered(box, x, covariance)])
        points = np.hstack([self.delta.points, self._values(moved)])
        self.described = likelihood.evaluate(points, outputs)
        shapes = {name: self.described.outputs[name].shape[:-1] for name in outputs or self.described.outputs}
        self.layout = Layout([*space.names, *space.formulas], shapes)
        self._numbers = self._where_possible(points, self.described, self._first)
        self.estimate = self._numbers[:, 0].copy()

        self._on_logs, self.stepwise = self._scales()
        self.unit = np.where(self._on_logs, self.estimate, 1.0)
        self.loadings = self.delta.loadings(self._numbers[:, : self._first], self._at) / self.unit[:, None]
        self._known = self._gaps(self._numbers[:, self._first : self._first + len(inside) + len(inward)])

    def _values(self, coordinates: np.ndarray) -> np.ndarray:
        """The points [parameter, point] at coordinates [point, parameter], held within the box."""
        box = self._box
        return box.rounded_values(np.clip(coordinates, box.low, box.high)).T

    def _at(self, points: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        """The numbers [number, point] at further points."""
        likelihood = self._likelihood
        parts = []
        for first in range(0, points.shape[1], likelihood.model.batch):  # All at once, they would be slow to allocate.
            some = points[:, first : first + likelihood.model.batch]
            outputs = likelihood.evaluate(some, self._outputs).outputs
            parts.append(self.layout.joined(likelihood.space.named(some), outputs, some.shape[1], kept))
        return np.hstack(parts)

    def _where_possible(self, points: np.ndarray, described: Evaluation, sure: int) -> np.ndarray:
        """The numbers [number, point]. Beyond the first few, which are `sure`, an impossible point has the first's."""
        numbers = self.layout.joined(self._likelihood.space.named(points), described.outputs, points.shape[1])
        first = numbers[:, :1].copy()
        possible = (described.status == 0) & np.isfinite(described.terms.total(integrated=False))
        possible[:sure] = True
        numbers[:, ~possible] = first
        if (lost := np.isnan(numbers) & ~np.isnan(first)).any():
            # On a bound such as a resilience of 0 there is no MSY, so an interval ends at its limit from just inside.
            inner = np.where(self._box.whole[:, None], points, points + _JUST_INSIDE * (points[:, :1] - points))
            limits = self._at(inner)
            numbers[lost] = np.where(np.isnan(limits), first, limits)[lost]
        return numbers

    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Which numbers have their intervals on logs, and which move in steps and so have none [number]."""
        space = self._likelihood.space
        named = len(space.names)
        on_logs = np.zeros(self.layout.size, bool)
        stepwise = np.zeros(self.layout.size, bool)
        on_logs[:named] = space.on_logs
        stepwise[:named] = space.whole
        formulas = slice(named, len(self.layout.parameters))
        on_logs[formulas] = self._numbers[formulas].min(1) > 0
        for name, rows in self.layout.rows.items():
            output = self._likelihood.model.outputs[name][0]
            on_logs[rows] = not output.signed
            stepwise[rows] = output.stepwise
        return on_logs & (self.estimate > 0), stepwise

    def _gaps(self, found: np.ndarray) -> np.ndarray:
        """The distances of values [number, point] from the estimates, on logs where those apply."""
        on_logs = self._on_logs[:, None]
        gaps = found / self.unit[:, None]  # There can be millions, so the rest is done in place.
        np.clip(gaps, np.exp(-30), np.exp(30), out=gaps)
        np.log(gaps, out=gaps, where=on_logs)
        np.subtract(found, self.estimate[:, None], out=gaps, where=~on_logs)
        return gaps

    def moved(self, gaps: np.ndarray) -> np.ndarray:
        """The values at these distances [quantile, number] from the estimates."""
        return np.where(self._on_logs, self.estimate * np.exp(np.clip(gaps, -30, 30)), self.estimate + gaps)

    def own(self, region: "Region") -> list[int]:
        """The targets' places among the numbers."""
        return [
            self.layout.row(target.output, target.place) if target.parameter is None else target.parameter
            for target in region.targets
        ]

    def profile_quantiles(self, region: "Region") -> np.ndarray:
        """The quantiles [quantile, number] that follow from the profiles."""
        own = self.own(region)
        count = len(region.limits) * len(self._ends)
        at_ends = np.split(self._known[:, :count], len(region.limits), axis=1)
        at_minima = self._known[:, count : self._inside]
        rises = np.array([each.value for each in region.local_minima])
        gaps = np.zeros((len(Z_OF_QUANTILES), self.layout.size))
        reach = np.zeros((2, self.layout.size))
        for index in np.argsort(region.limits):
            limit = region.limits[index]
            known = np.hstack([at_ends[index], at_minima[:, rises < limit**2 / 2]])
            reach = np.maximum(reach, _reach(self.loadings, known, own, limit))
            gaps[np.isclose(Z_OF_QUANTILES, -limit)] = -reach[0]
            gaps[np.isclose(Z_OF_QUANTILES, limit)] = reach[1]
        return np.clip(self.moved(gaps), *self._range)

    def integrated_quantiles(self, region: "Region", parameter: int) -> np.ndarray:
        """The quantiles [quantile, number] with one spread integrated out, and all else by the delta method."""
        from graywhale_spatial.inference.best_fit import spread  # It loads SciPy's optimisers.

        nodes = list(spread.nodes(self._likelihood, self._box, parameter, region.spreads[parameter], [*region.spreads]))
        draws = np.column_stack([node.draw for node in nodes])
        log_weights = np.array([node.log_weight for node in nodes])
        ends = (nodes[0], nodes[-1])
        far = [self._values(_scattered(self._box, self._box.coordinates(end.draw), end.covariance)) for end in ends]
        points = np.hstack([self.delta.points[:, :1], draws, *far])
        numbers = self._where_possible(points, self._likelihood.evaluate(points, self._outputs), 1 + len(nodes))[:, 1:]
        lowest, highest = np.minimum(self._range[0], numbers.min(1)), np.maximum(self._range[1], numbers.max(1))
        kept = (self.first_alike == np.arange(self.layout.size)) & (lowest < highest)
        chosen, weights = spread.interpolation(draws[parameter], log_weights)
        sds = np.maximum(weights @ [self._errors(nodes[at].draw, nodes[at].covariance, kept) for at in chosen], 0.0)
        gaps = np.zeros((len(Z_OF_QUANTILES), self.layout.size))
        gaps[np.ix_(Z_OF_QUANTILES != 0, kept)] = spread.mixture_quantiles(
            log_weights, self._gaps(numbers[:, : len(nodes)])[kept].T, sds, _SHARES[Z_OF_QUANTILES != 0]
        )
        return np.clip(self.moved(gaps), lowest, highest)

    def _errors(self, draw: np.ndarray, covariance: JointCovariance, kept: np.ndarray) -> np.ndarray:
        """The standard errors of some numbers at another draw [parameter], on logs where those apply."""
        delta = DeltaMethod(self._box, draw, covariance)
        numbers = self._at(delta.points, kept)
        loadings = np.nan_to_num(delta.loadings(numbers, partial(self._at, kept=kept)))
        return np.linalg.norm(loadings, axis=1) / np.where(self._on_logs[kept], np.fmax(numbers[:, 0], 1e-300), 1.0)

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """Each number's lowest and highest value at any of the points."""
        return self._numbers.min(1), self._numbers.max(1)

    def decided_by_bounds(self, region: "Region | None", interval: np.ndarray) -> dict[str, np.ndarray]:
        """`Intervals.decided`, given each number's 90% interval [end, number].

        A bound decides a number if lifting it would move the estimate far, or if it sets an end of the interval.
        """
        box = self._box
        names = self._likelihood.space.names
        indices = np.arange(self.layout.size)
        x = self.delta.x
        on_bound = (x > box.high - ON_BOUND).astype(int) - (x < box.low + ON_BOUND)
        decided = {
            _bound_name(names[parameter], on_bound[parameter]): indices == parameter
            for parameter in np.flatnonzero(on_bound[: len(names)])
        }
        if not region:
            return decided
        reach = np.abs(self._gaps(interval.T)).T
        width = reach.sum(0)
        varies = width * self.unit > 1e-9 * np.abs(self.estimate)
        at_limit = self.described.excess > -CONSTRAINT_MARGIN

        def mark(bound: str, which: np.ndarray) -> None:
            decided[bound] = decided.get(bound, False) | (which & varies)

        for column, (parameter, step) in enumerate(region.beyond.items(), self._inside):
            shift = np.abs(self._known[:, column]) / _STEP * np.abs(step).max()
            if parameter is None:
                bound = _limit_name(self._likelihood, at_limit[:, 0])
            else:
                bound = _bound_name(names[parameter], on_bound[parameter])
            mark(bound, shift > _MOVES_THE_ESTIMATE * width)
        for column, end in enumerate(self._ends):
            target, is_upper = divmod(column, 2)
            parameter = region.targets[target].parameter
            if parameter in region.spreads:
                continue
            gap = self._known[:, column]
            follows = np.abs(gap) > _SETS_AN_END * np.where(gap < 0, *reach)
            edge = box.high if is_upper else box.low
            newly_at_limit = at_limit[:, self._first + column] & ~at_limit[:, 0]
            if parameter is not None and abs(end[parameter] - edge[parameter]) < ON_BOUND:
                mark(_bound_name(names[parameter], 1 if is_upper else -1), follows | (indices == parameter))
            elif newly_at_limit.any():
                mark(_limit_name(self._likelihood, newly_at_limit), follows)
        return decided

    @cached_property
    def first_alike(self) -> np.ndarray:
        """For each number, the first that is the same at every point, so that one quantity has one interval."""
        random_sums = self._numbers @ stream(0, "alike").random((self._numbers.shape[1], 4))
        same = statistics.first_alike(random_sums)
        is_smooth = np.less(*self._range) & ~self.stepwise & ~self.stepwise[same]
        return np.where(is_smooth, same, np.arange(self.layout.size))


def _scattered(box: Box, x: np.ndarray, covariance: JointCovariance | None) -> np.ndarray:
    """Points [point, parameter] far round the best fit. They show what values each number can take."""
    random = stream(0, "scattered")
    z = random.standard_normal((_SCATTERED // 2, len(x) if covariance is None else covariance.factors))
    z *= random.uniform(1.5, 4, (_SCATTERED // 2, 1))
    if covariance is None:
        return x + 0.01 * ~box.whole * z[:8]
    steps = ~box.whole * covariance.root_times(box, z.T).T
    return np.vstack([x + steps, x - steps])


def _reach(loadings: np.ndarray, known: np.ndarray, own: list[int], limit: float) -> np.ndarray:
    """How far each interval reaches [below or above, number]. If all is linear, that is `limit` standard errors.

    `loadings` [number, factor] are the delta method's. `known` [number, point] are the gaps at the ends of the targets'
    profiles, and then at other points of the region. `own` are the targets' own places among the numbers.
    """
    variances = (loadings**2).sum(1)
    reach = np.tile(limit * np.sqrt(variances), (2, 1))
    if own:
        shared = (loadings @ loadings[own].T) ** 2 / np.maximum(variances[own], 1e-300)
        guide = shared.argmax(1)
        rows = np.arange(len(loadings))
        guide[own] = np.arange(len(own))
        rest = limit**2 * np.maximum(variances - shared[rows, guide], 0)
        along = np.stack([known[rows, 2 * guide], known[rows, 2 * guide + 1]])
        guided = np.stack([along.min(0, initial=0.0), along.max(0, initial=0.0)]) ** 2 + rest
        trust = np.minimum(2 * shared[rows, guide] / np.maximum(variances, 1e-300), 1.0)  # A weak guide tells little.
        reach = np.sqrt(trust * guided + (1 - trust) * limit**2 * variances)
    return np.maximum(reach, [-known.min(1, initial=0.0), known.max(1, initial=0.0)])


def _bound_name(parameter: str, side: int) -> str:
    return f"the {'upper' if side > 0 else 'lower'} bound of {parameter}"


def _limit_name(likelihood: Likelihood, at_limit: np.ndarray) -> str:
    return f"the limit beyond which {likelihood.model.checks[int(at_limit.argmax())].reason}"
