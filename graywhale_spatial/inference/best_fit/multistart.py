"""A best fit from many starts: by maximum likelihood, as a posterior mode, or under the Laplace approximation.

Except for a mode, priors serve only as bounds and to draw the starts.
"""

from dataclasses import replace
from itertools import chain, product

import numpy as np
import xarray as xr

from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.best_fit import differential_evolution, random_effects
from graywhale_spatial.inference.best_fit.conditional_mode import with_sparsities
from graywhale_spatial.inference.best_fit.curvature import Curvature, bound_side, curvature
from graywhale_spatial.inference.best_fit.delta_method import JointCovariance
from graywhale_spatial.inference.best_fit.descent import Minimum, polish, preconditioned
from graywhale_spatial.inference.best_fit.laplace import Laplace, objective_of
from graywhale_spatial.inference.best_fit.penalised import Penalised
from graywhale_spatial.inference.estimate import BestFit, FitWarning, failure_if
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.inference.prior_edges import natural_limits
from graywhale_spatial.inference.profiles.region import Region, likelihood_region
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError, require_count
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream
from graywhale_spatial.runtime.words import listed

SAME_MINIMUM = 0.01
_CLOSE_FIT = 2.0  # log-likelihood units
_MOST_RESTARTS = 3
_CANDIDATES = 8
_JITTER = 0.15
_MOST_COMBINATIONS = 500


def best_fit(likelihood: Likelihood, *, seed: int, starts: int) -> BestFit:
    """The minimum of the objective that the likelihood's method gives, with its curvature and its profiles."""
    require_count("starts", starts, 1, limits.STARTS)
    space = likelihood.space
    objective = objective_of(likelihood)
    by_start = _search(objective, seed, starts)
    minima = sorted((min(each, key=_value) for each in by_start), key=_value)
    if not np.isfinite(minima[0].value):
        raise FitError("no start gave a possible population; sample the prior alone (method 'prior') to see why")

    shape = region = None
    if not likelihood.has_jumps:
        if space.yearly:
            objective = objective_of(with_sparsities(likelihood.starting_near(minima[0].draw)), box=objective.box)
        minima[0], shape, region = _explored(objective, minima[0], list(chain(*by_start)))
    values = np.array([objective.box.rounded_values(minimum.x) for minimum in minima])
    reached = sum(minimum.value < minima[0].value + SAME_MINIMUM for minimum in minima)
    side = bound_side(objective, minima[0].x)
    estimate = BestFit(
        draws=values[:1].T,
        warnings=[
            *_search_warnings(minima, reached, shape),
            *_parameter_warnings(likelihood.model, values[0], side, shape),
        ],
        statistics={"starts": starts, "starts_at_best": reached},
        covariance=None if shape is None else JointCovariance(shape.covariance),
        region=region,
        groups={"optimisation": _starts_table(space, minima, values, side, shape)},
    )
    if shape is None or not isinstance(objective, Penalised):
        return estimate
    return _with_priors_or_random_effects(estimate, objective, shape, seed)


def _search(objective: Objective, seed: int, starts: int) -> list[list[Minimum]]:
    """Each start's minima: one for each combination of the whole numbers, or one by differential evolution."""
    likelihood = objective.likelihood
    if likelihood.has_jumps:
        per_start = 1
        found = map_tasks(differential_evolution.evolve, (likelihood, objective.box, seed), range(starts))
    else:
        combinations = _whole_number_combinations(likelihood.space)
        per_start = len(combinations)
        found = map_tasks(_from_start, (objective, seed), product(range(starts), combinations))
    minima = list(tracked(found, f"{likelihood.model.hypothesis.name}: starts", starts * per_start))
    return [minima[start * per_start : (start + 1) * per_start] for start in range(starts)]


def _finished(objective: Objective, best: Minimum) -> tuple[Minimum, Curvature]:
    """The best fit, found closely, and its curvature. With deviations, the curvature guides the costly last steps."""
    moving = ~objective.likelihood.space.whole
    if not objective.likelihood.space.yearly:
        best = polish(objective, best, moving)
        return best, curvature(objective, best.x, moving)
    for _ in range(_MOST_RESTARTS):
        shape = curvature(objective, best.x, moving)
        before = best
        best = preconditioned(objective, best.x, shape.hessian, moving, 1e-9)._replace(converged=best.converged)
        if before.value - best.value < SAME_MINIMUM / 10:
            return best._replace(converged=True), shape
    return best._replace(converged=False), shape


def _with_priors_or_random_effects(estimate: BestFit, objective: Penalised, shape: Curvature, seed: int) -> BestFit:
    """The same, with its random effects, their covariance, and what its method adds to the statistics and warnings."""
    likelihood = objective.likelihood
    values = estimate.draws[:, 0]
    draw = objective.draw_at(values)
    covariance = random_effects.joint_covariance(objective, draw, shape.covariance)
    value = objective_of(likelihood, constraint_weight=0.0).at_draw(draw)
    if isinstance(objective, Laplace):
        assert estimate.region is not None
        cut_short = [likelihood.space.names[each.parameter or 0] for each in estimate.region.cut_short]
        statistics, warnings = random_effects.laplace_check(objective, values, cut_short, seed)
        if not likelihood.holds_scales:
            holding = Laplace(likelihood.holding_scales(), constraint_weight=0.0)
            statistics["objective_with_scales_held"] = holding.at_draw(draw)
    else:
        statistics = {"effective_parameters": random_effects.effective_parameters(likelihood, draw, covariance)}
        warnings = random_effects.mode_warnings(likelihood)
    groups = dict(estimate.groups)
    if likelihood.space.yearly:
        groups["scores"] = random_effects.random_effects_table(likelihood, draw, covariance)
    return replace(
        estimate,
        draws=draw[:, None],
        warnings=estimate.warnings + warnings,
        statistics=estimate.statistics | statistics | {"objective": value},
        covariance=covariance,
        groups=groups,
    )


def _explored(objective: Objective, best: Minimum, others: list[Minimum]) -> tuple[Minimum, Curvature, Region]:
    """The best fit, with its curvature and its profiles. If those come upon a better fit, it takes over."""
    moving = ~objective.likelihood.space.whole
    for _ in range(_MOST_RESTARTS):
        best, shape = _finished(objective, best)
        region = likelihood_region(objective, best, shape, others)
        if region.lowest.value > best.value - 5 * SAME_MINIMUM:
            return best, shape, region
        last = best
        best = random_effects.descent(objective, region.lowest.x, moving)
    return last._replace(converged=False), shape, region


def _value(minimum: Minimum) -> float:
    return minimum.value


def _whole_number_combinations(space: ParameterSpace) -> list[tuple[int, ...]]:
    ranges = [
        range(int(low), int(high) + 1)
        for low, high in zip(space.low[space.whole], space.high[space.whole], strict=True)
    ]
    if (count := np.prod([len(each) for each in ranges], dtype=float)) > _MOST_COMBINATIONS:
        raise InputError(
            f"maximum likelihood tries every combination of whole numbers, and {count:,.0f} are too many; "
            "fix some of those parameters, or use the method 'sir'"
        )
    return list(product(*ranges))


def _from_start(job: tuple[Objective, int], task: tuple[int, tuple[int, ...]]) -> Minimum:
    """The minimum from one start, with the whole numbers held at given values.

    Start 0 is the declared one. Odd starts come from the whole prior, and even ones scatter round the declared. Each is
    the best of a few candidates, which keeps it off the plateaus where a group is hunted out.
    """
    objective, seed = job
    start, whole_numbers = task
    space = objective.likelihood.space
    box = objective.box
    random = stream(seed, "start", start)
    objective = objective.roughly()
    named = len(space.names)
    candidates = box.coordinates(space.start[None, :named])
    if start % 2:
        candidates = box.coordinates(space.from_z(random.standard_normal((named, _CANDIDATES))).T)
    elif start:
        scattered = candidates + _JITTER * random.standard_normal((_CANDIDATES, named))
        candidates = np.clip(scattered, box.low + 0.01, box.high - 0.01)
    candidates[:, space.whole] = (np.array(whole_numbers) - box.origin[space.whole]) / box.width[space.whole]
    first = min(candidates, key=lambda x: np.nan_to_num(objective.rough_value(x), nan=np.inf))
    found = random_effects.descent(objective, first, ~space.whole)
    found = random_effects.with_lowest_spreads(objective, found, ~space.whole)
    return found._replace(draw=objective.draw_at(box.values(found.x)))


def other_minima(values: np.ndarray, converged: np.ndarray) -> list[tuple[float, int]]:
    """The other local minima among starts sorted by objective: how far each lies above the best, and its starts."""
    found: list[tuple[float, int]] = []
    for gap in (values - values[0])[converged & np.isfinite(values)]:
        if found and gap - found[-1][0] < 5 * SAME_MINIMUM:
            found[-1] = (found[-1][0], found[-1][1] + 1)
        elif gap >= 5 * SAME_MINIMUM:
            found.append((float(gap), 1))
    return found


def _search_warnings(minima: list[Minimum], reached: int, shape: Curvature | None) -> list[FitWarning]:
    warnings = []
    if not minima[0].converged or (shape and (shape.gain > SAME_MINIMUM or shape.saddle)):
        text = (
            "The search stopped short of a clear minimum, so the estimates and their intervals may be wrong. "
            "Try more starts, or better declared starts."
        )
        warnings.append(FitWarning("unsettled", text, level="failure"))
    if reached == 1:
        text = f"Only 1 of {len(minima)} starts reached the best value, so a better fit may exist. Use more starts."
        warnings.append(FitWarning("lone_best", text, level=failure_if(len(minima) > 1)))
    if others := other_minima(np.array([each.value for each in minima]), np.array([each.converged for each in minima])):
        gaps = [f"{gap:.3g}" for gap, _ in others[:4]]
        if len(others) > 4:
            gaps.append("more")
        text = (
            f"The likelihood has local minima: {reached} of {len(minima)} starts reached the best value, and "
            f"{sum(count for _, count in others)} ended at other minima, worse by {listed(gaps)} log-likelihood units. "
            "A fit from one start could mislead. Any minimum within about 2 units fits the data about as well."
        )
        warnings.append(FitWarning("local_minima", text, level="caution" if others[0][0] < _CLOSE_FIT else "note"))
    return warnings


def _parameter_warnings(
    model: Model, values: np.ndarray, side: np.ndarray, shape: Curvature | None
) -> list[FitWarning]:
    space = model.space
    warnings = []
    ends = [
        f"{space.names[index]} ({'upper' if side[index] > 0 else 'lower'}, {values[index]:.4g})"
        for index in np.flatnonzero(side)
    ]
    if ends:
        bounds = zip(space.names, side, np.where(side > 0, space.high, space.low), strict=True)
        if all(bound in natural_limits(model, name) for name, is_on_it, bound in bounds if is_on_it):
            advice = (
                "No value lies beyond it, and the data give no sign of any other. Their intervals say what else fits."
            )
        else:
            advice = "The bound sets their values, not the data. Check that each bound is meant, or widen it."
        text = f"These parameters end on a bound: {listed(ends)}. {advice}"
        warnings.append(FitWarning("on_bounds", text))
    if shape is None:
        text = (
            "This likelihood has jumps, so its curvature gives no standard errors or intervals. "
            "Use the method 'sir' for those."
        )
        return [*warnings, FitWarning("no_intervals", text)]
    if shape.undetermined:
        names = [[space.names[index] for index in indices] for indices in shape.undetermined]
        parts = [each[0] if len(each) == 1 else f"{listed(each)} apart from each other" for each in names]
        text = (
            f"The data do not determine {'; '.join(parts)}. Quite different values fit almost equally well, so results "
            "that depend on them rest on the bounds. Profile them, fix them, or add data."
        )
        warnings.append(FitWarning("undetermined", text))
    return warnings


def _starts_table(
    space: ParameterSpace, minima: list[Minimum], values: np.ndarray, side: np.ndarray, shape: Curvature | None
) -> xr.Dataset:
    """Where each start ended, best first, and how each parameter stands at the best."""
    flat_set = np.zeros(len(space.names), int)
    for number, indices in enumerate(shape.undetermined if shape else [], 1):
        flat_set[indices] = number
    variables = {
        "objective": ("start", [minimum.value for minimum in minima]),
        "settled": ("start", [minimum.converged for minimum in minima]),
        "value": (("start", "parameter"), values),
        "bound": ("parameter", side, {"long_name": "-1 on the lower bound, 1 on the upper"}),
        "undetermined": ("parameter", flat_set, {"long_name": "0, or the number of its undetermined combination"}),
    }
    if shape:
        sd = np.sqrt(np.diag(shape.covariance))
        sd[sd == 0] = np.nan
        variables["correlation"] = (("parameter", "other"), shape.covariance / np.outer(sd, sd))
    names = np.array(space.names, dtype=str)
    return xr.Dataset(variables, {"parameter": names} | ({"other": names} if shape else {}))
