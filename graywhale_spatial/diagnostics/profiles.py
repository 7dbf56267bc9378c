"""Likelihood profiles over parameters and derived quantities, split by data set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.refitting import refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded
from graywhale_spatial.diagnostics.search import Search
from graywhale_spatial.diagnostics.tracing import ProfilePoint, ProfilesJob, Target, has_rest, point_at, trace
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.words import some

LEVEL = 0.9
TOTAL = "all data"
PENALTY = "untaken catch"
REST = "priors, penalties and deviations"
_FALSE_ALARMS = 0.05
_CREDIBLE_RISE = 12.0
_NOTABLE = 0.05
_MOST_BY_DEFAULT = 12


@dataclass(frozen=True)
class Curve:
    """One profile's points, in order of position. An end is open if the profile stays below the cut-off there."""

    target: Target
    best: ProfilePoint
    points: list[ProfilePoint]
    outcomes: list[str | None]
    ends: tuple[float, float]  # positions
    open_ends: tuple[bool, bool]


def profile(fit: Fit, quantities: str | Sequence[str] | None = None, *, level: float = LEVEL) -> Diagnostic:
    """Fix each quantity at a range of values, and refit everything else by maximum likelihood, or as the fit was made.

    It is flagged if data sets pull a quantity apart, or if a better fit turns up. An interval with an open end is
    named in the reading: it shows what the data cannot tell, which is no fault of the model.

    Parameters
    ----------
    fit : Fit
        The fit to start from. Except for a posterior mode, priors serve only as bounds.
    quantities : str or sequence of str, optional
        Each is a free parameter, a declared derived number, or QUANTITY:GROUP:YEAR, such as "depletion:north:2000",
        where the year defaults to the last. The default is each group's carrying capacity and last abundance.
    level : float, default 0.9
        The confidence level of the intervals, from 0.5 to 0.999.

    Returns
    -------
    Diagnostic
        Its `table` has each interval, from `low` to `high`. `tables["profiles"]` has the curves, by data set.

    Examples
    --------
    >>> interval = gw.profile(fit, "K").table.iloc[0]
    >>> bool(interval["low"] < 2000), bool(interval["open_above"])
    (True, True)
    """
    if not 0.5 <= level <= 0.999:
        raise InputError(f"level must be from 0.5 to 0.999, not {level!r}")
    search = search_of(fit)
    asked = [quantities] if isinstance(quantities, str) else list(quantities or _usual(fit, search))
    if not asked:
        raise NotApplicableError("it has no capacity or abundance to profile by default; name the quantities")
    traced = curves(fit, list(dict.fromkeys(target_of(fit, each) for each in asked)), level)
    names = [*search.likelihood.observations.names, PENALTY]
    if has_rest(search.likelihood):
        names.append(REST)
    intervals = pd.DataFrame([_summary(search, each, names) | {"level": level} for each in traced])
    opposed = (intervals[["pulls_lower", "pulls_higher"]] != "").all(axis=1)
    intervals["conflict"] = opposed & (intervals["conflict_p"] < _FALSE_ALARMS / len(intervals))
    warnings = [
        f"The data sets conflict over {some(rows['quantity'], 3)}: {lower} would have it lower, and {higher} higher."
        for (lower, higher), rows in intervals[intervals["conflict"]].groupby(["pulls_lower", "pulls_higher"])
    ]
    gain = max(each.best.total - min(point.total for point in each.points) for each in traced)
    if gain > _NOTABLE:
        warnings.append(f"A fit better by {gain:.2g} log-likelihood units turned up: fit again with more starts.")
    remarks = _open_ends(intervals)
    closed = (
        "No data sets" if remarks else f"Each {level:.0%} profile interval is closed at both ends, and no data sets"
    )
    if not fit._is_best:
        remarks.append("Profiles use the likelihood alone: the priors serve only as bounds.")
    if search.likelihood.has_jumps:
        remarks.append("The likelihood has jumps: a search that misses a narrow ridge makes an interval too short.")
    return concluded(
        "profile",
        warnings,
        f"{closed} pull against each other.",
        {
            "profile_intervals": intervals,
            "profiles": pd.concat([_long(each, names) for each in traced], ignore_index=True),
        },
        [each for curve in traced for each in curve.outcomes],
        remarks=remarks,
    )


def _open_ends(intervals: pd.DataFrame) -> list[str]:
    sentences = []
    for column, word in (("open_below", "lower"), ("open_above", "upper")):
        spans = [
            f"{row.quantity} ({row.low:.4g} to {row.high:.4g})" for row in intervals[intervals[column]].itertuples()
        ]
        if spans:
            sentences.append(f"The data put no {word} limit on {some(spans)}.")
    return sentences


def search_of(fit: Fit) -> Search:
    refitter = refitter_of(fit)
    if refitter.likelihood.space.yearly and not fit._is_best:
        raise NotApplicableError("its yearly deviations are random effects; to profile it, fit it by 'laplace'")
    if not refitter.likelihood.space.names:
        raise NotApplicableError("it has no free parameter")
    return refitter.search


def curves(fit: Fit, targets: list[Target], level: float) -> list[Curve]:
    search = search_of(fit)
    limit = float(special.ndtri(0.5 + level / 2))
    known: dict[Target, Curve] = remembered(fit, ("profiles", level), dict)
    new = [each for each in targets if each not in known]
    tasks = [(target, side) for target in new for side in (-1, 1)]
    job = ProfilesJob(search, limit, {target: point_at(search, target, search.best) for target in new})
    traced = map_tasks(trace, job, tasks)
    sides = list(tracked(traced, f"{fit.name}: profiles", len(tasks)))
    for target, (below, left), (above, right) in zip(new, sides[::2], sides[1::2], strict=True):
        best = job.best[target]
        local_minima = [point_at(search, target, Minimum(start.x, np.nan, True)) for start in search.starts[1:]]
        points = _in_order([best, *below, *above])
        at, totals = np.array([(each.position, min(each.total, 1e300)) for each in points]).T
        lower = [
            each
            for each in local_minima
            if each.total < np.interp(each.position, at, totals, np.inf, np.inf) - _NOTABLE
        ]
        points = _in_order(points + lower)
        known[target] = Curve(target, best, points, left + right, *_interval(points, limit))
    return [known[each] for each in targets]


def _in_order(points: list[ProfilePoint]) -> list[ProfilePoint]:
    return sorted(points, key=lambda point: point.position)


def _interval(points: list[ProfilePoint], limit: float) -> tuple[tuple[float, float], tuple[bool, bool]]:
    """The interval's ends, and whether each is open. It interpolates √(2·rise), which is nearly linear."""
    totals = np.array([each.total for each in points])
    roots = np.sqrt(2 * (totals - totals.min()))
    inside = np.flatnonzero(roots <= limit)

    def end(inner: int, outer: int) -> float:
        if not 0 <= outer < len(points):
            return points[inner].position
        share = (limit - roots[inner]) / (roots[outer] - roots[inner])
        return points[inner].position + share * (points[outer].position - points[inner].position)

    ends = (end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1))
    return ends, (bool(inside[0] == 0), bool(inside[-1] == len(points) - 1))


def interval_values(search: Search, curve: Curve) -> list[float]:
    parameter = curve.target.parameter
    if parameter is None:
        return [float(np.exp(end) if curve.target.on_logs else end) for end in curve.ends]
    low, high = (search.box.values(np.full(len(search.whole), end))[parameter] for end in curve.ends)
    return [np.ceil(low - 1e-9), np.floor(high + 1e-9)] if search.whole[parameter] else [low, high]


def _summary(search: Search, curve: Curve, names: list[str]) -> dict[str, object]:
    """One profile's row: its interval, and the data sets that pull it apart.

    Twice what k data sets would gain, each at its own best value, is at most χ² with k − 1 degrees of freedom.
    """
    points = [each for each in curve.points if each.total <= curve.best.total + _CREDIBLE_RISE]
    parts = np.array([each.parts - curve.best.parts for each in points])
    gains = -parts.min(0)
    informative = np.ptp(parts, axis=0) > 2 * _NOTABLE
    p_value = special.chdtrc(informative.sum() - 1, 2 * gains.sum()) if informative.sum() > 1 else np.nan
    sides = np.sign(np.array([each.position for each in points])[parts.argmin(0)] - curve.best.position)
    pulls = [gains * (sides == side) for side in (-1, 1)]
    lower, higher = (names[pull.argmax()] if pull.max() > _NOTABLE else "" for pull in pulls)
    low, high = interval_values(search, curve)
    return {
        "quantity": curve.target.label,
        "estimate": curve.best.value,
        "low": low,
        "high": high,
        "open_below": curve.open_ends[0],
        "open_above": curve.open_ends[1],
        "pulls_lower": lower,
        "pulls_higher": higher,
        "conflict_p": p_value,
    }


def _long(curve: Curve, names: list[str]) -> pd.DataFrame:
    """One profile as a long table. `change` is in the negative log-likelihood, from its value at the best fit."""
    rows = [
        (curve.target.label, point.value, name, change)
        for point in curve.points
        if np.isfinite(point.total)
        for name, change in [
            (TOTAL, point.total - curve.best.total),
            *zip(names, point.parts - curve.best.parts, strict=True),
        ]
    ]
    return pd.DataFrame(rows, columns=["quantity", "value", "data_set", "change"])


def _usual(fit: Fit, search: Search) -> list[str]:
    groups = fit.hypothesis.groups
    free = search.likelihood.space.names
    capacities = [str(group.capacity) for group in groups.values() if group.capacity in free]
    sd = fit.trajectories["abundance"].isel(year=-1).sel(statistic="sd").values
    uncertain = [name for name, each in zip(groups, sd, strict=True) if each != 0]
    abundances = [] if search.likelihood.has_jumps else [f"abundance:{name}" for name in uncertain]
    return [*capacities, *abundances][:_MOST_BY_DEFAULT]


def target_of(fit: Fit, quantity: str) -> Target:
    """What a user's words stand for."""
    search = search_of(fit)
    space = search.likelihood.space
    model = search.likelihood.model
    if quantity in space.names:
        parameter = space.names.index(quantity)
        best = search.box.rounded_values(search.starts[0].x)
        sd = fit.parameters.loc[quantity, "sd"] / search.box.slope(best)[parameter]
        step = float(np.clip(0.6 * np.nan_to_num(sd, nan=0.03), 1e-4, 0.08))
        if space.whole[parameter]:
            step = np.ceil(search.box.width[parameter] / 20) / search.box.width[parameter]
        return Target(quantity, step, bool(space.on_logs[parameter]), parameter)
    name, *place = quantity.split(":")
    if name in space.declared:
        raise InputError(f"cannot profile {name}: it is fixed, or a formula; profile a parameter that has a prior")
    usable = [each for each, (output, _) in model.outputs.items() if output.source in ("quantity", "derived")]
    if name not in usable or model.outputs[name][0].stepwise:
        raise InputError(f"cannot profile '{name}'; {suggest(name, [*space.names, *usable])}")
    if search.likelihood.has_jumps:
        raise NotApplicableError("its likelihood has jumps, so only parameters can be profiled, not derived quantities")
    output = model.outputs[name][0]
    chosen = _element(quantity, place, {dim: model.dataset[dim].values.tolist() for dim in output.dims})
    index = tuple(model.dataset[dim].values.tolist().index(chosen[dim]) for dim in output.dims)
    label = name + "".join(f" {'in' if dim == 'year' else 'of'} {chosen[dim]}" for dim in reversed(output.dims))
    value = point_at(search, Target(label, 1.0, False, None, name, index), search.best).value
    if value == 0:
        raise InputError(f"cannot profile {label}: it is 0 at the best fit; choose another quantity")
    saved = fit.trajectories[name].sel(statistic="sd").values[index] if name in fit.trajectories else 0.1 * value
    on_logs = not output.signed and value > 0
    step = float(np.clip(0.6 * abs(saved / value), 0.002, 0.3)) * (1 if on_logs else abs(value))
    return Target(label, step, on_logs, None, name, index)


def _element(quantity: str, place: list[str], labels: dict[str, list]) -> dict[str, object]:
    chosen: dict[str, object] = {}
    if "year" in labels:
        years = labels["year"]
        chosen["year"] = int(place.pop()) if place and place[-1].isdecimal() else years[-1]
        if chosen["year"] not in years:
            raise InputError(f"cannot profile {quantity}: the model runs from {years[0]} to {years[-1]}")
    for dim in labels.keys() - {"year"}:
        chosen[dim] = ":".join(place) or (labels[dim][0] if len(labels[dim]) == 1 else "")
        if chosen[dim] not in labels[dim]:
            raise InputError(
                f"cannot profile {quantity}: name a {dim} after a colon; {suggest(':'.join(place), labels[dim])}"
            )
    if place and not labels:
        raise InputError(f"cannot profile {quantity}: it is a single number; remove what follows the colon")
    return chosen
