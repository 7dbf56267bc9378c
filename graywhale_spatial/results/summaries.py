"""From a method's estimate to every parameter and derived quantity with its uncertainty."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from graywhale_spatial.engine.model import Model
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.inference.estimate import BestFit, Posterior
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import Box
from graywhale_spatial.results import intervals, statistics
from graywhale_spatial.results.intervals import Intervals
from graywhale_spatial.results.layout import Layout
from graywhale_spatial.results.meaning import without_meaningless
from graywhale_spatial.results.pbr import last_records, max_growth_rates, recent_removals, recovery_factors
from graywhale_spatial.results.statistics import CONVENTIONAL_MSYL, MARK, QUANTILES, STATISTICS

_MEMORY = 4e8


@dataclass(frozen=True)
class Summary:
    """The statistics of a fit's parameters and derived quantities.

    `described` is of the estimate's own draws; its outputs may be of only the first of them. `bounded_status` names
    each group's abundance or depletion in the last year that bounds decide, with those bounds.
    """

    parameters: xr.DataArray  # [statistic, parameter]
    trajectories: xr.Dataset
    described: Evaluation
    bounded_status: dict[str, list[str]]


def summarise(likelihood: Likelihood, estimate: BestFit | Posterior) -> Summary:
    model, space = likelihood.model, likelihood.space
    is_best_fit = isinstance(estimate, BestFit)
    if isinstance(estimate, BestFit):
        found = intervals.of_best_fit(
            likelihood, Box(space, random_effects=True), estimate.draws[:, 0], estimate.covariance, estimate.region
        )
    else:
        found = _of_posterior(likelihood, estimate)
    layout, table, labels = found.layout, found.table, list(STATISTICS)
    if isinstance(estimate, BestFit):
        unmarked = np.where(np.arange(layout.size) < len(space.names), 0.0, 0.0 if estimate.region else np.nan)
        table, labels = np.vstack([table, np.where(found.marked, 1.0, unmarked)]), [*labels, MARK]
    variables = {
        name: (("statistic", *output.dims), layout.output(table, name), {"long_name": meaning})
        for name in model.reported
        for output, meaning in [model.outputs[name]]
    }
    coords = {dim: model.dataset[dim] for dims, _, _ in variables.values() for dim in dims[1:]}
    steady = [each.label for each in model.structure.processes if each.is_steady and each.stages]
    trajectories = xr.Dataset(variables, coords | {"statistic": labels}, {"steady_processes": json.dumps(steady)})
    if "process_removals" in trajectories:
        ends = last_records(model.hypothesis)
        trajectories.coords["last_record"] = ("process", [ends[label] for label in trajectories["process"].values])
    if model.hypothesis.reporting.reference_year is None:
        _within_the_highest(trajectories)
    status = xr.Dataset(
        _status(model, trajectories, None if is_best_fit else found.described), {"statistic": list(STATISTICS)}
    ).reindex(statistic=labels)
    if is_best_fit:
        marks = trajectories.sel(statistic=MARK)
        status["above_msyl"].loc[MARK] = marks["msyl_ratio"].values
        status["above_conventional_msyl"].loc[MARK] = marks["depletion"].values
        status["pbr"].loc[MARK] = marks["abundance"].values[-1]
    names = [name for name in space.declared if name not in space.fixed]
    parameters = table[:, [layout.parameters.index(name) for name in names]]
    return Summary(
        xr.DataArray(parameters, {"statistic": labels, "parameter": np.array(names, dtype=str)}),
        without_meaningless(trajectories.assign(status), model.hypothesis),
        found.described,
        _bounded_status(model, found),
    )


def _bounded_status(model: Model, found: Intervals) -> dict[str, list[str]]:
    last = len(model.hypothesis.year_range) - 1
    rows = {
        f"the {name} of {group}": found.layout.row(name, (last, index))
        for name in model.hypothesis.status_quantities
        for index, group in enumerate(model.hypothesis.groups)
    }
    bounds = {label: [bound for bound, which in found.decided.items() if which[row]] for label, row in rows.items()}
    return {label: each for label, each in bounds.items() if each}


def _of_posterior(likelihood: Likelihood, estimate: Posterior) -> Intervals:
    """The statistics of every number, from the draws.

    Where all the draws' trajectories would not fit in memory, it uses as many as do, and the errors allow for that. A
    yearly number that is the same as a parameter or a constant still gets the statistics of all the draws.
    """
    model, space, draws = likelihood.model, likelihood.space, estimate.draws
    copies, named = np.asarray(estimate.copies, dtype=float), space.named(draws)
    stride = int(np.ceil(draws.shape[1] * model.bytes_per_draw(model.reported) / _MEMORY))
    described = likelihood.evaluate(draws[:, ::stride])
    constants = [name for name in model.reported if "year" not in model.outputs[name][0].dims]
    layout = Layout(space.order, {name: described.outputs[name].shape[:-1] for name in [*constants, *model.reported]})

    def summarised(values: Mapping[str, np.ndarray], worth: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.moveaxis(statistics.of_draws(each, worth), 0, -1) for name, each in values.items()}

    thinned = 1 + (copies[::stride] - 1) / stride
    found = summarised(described.outputs, thinned)
    table = layout.joined(
        summarised({name: named[name][::stride] for name in space.order}, thinned), found, len(STATISTICS)
    )
    same = statistics.first_alike(
        np.delete(table, [STATISTICS.index(name) for name in ("sd", "mean_error", "median_error")], 1)
    )
    if stride > 1:
        whole = likelihood.evaluate(draws, constants)
        found |= summarised(whole.outputs, copies)
        table = layout.joined(summarised({name: named[name] for name in space.order}, copies), found, len(STATISTICS))
        described = whole._replace(outputs=described.outputs)
    return Intervals(layout, table[same].T, {}, described)


def _probability_above_one(ratio: xr.DataArray) -> np.ndarray:
    return special.ndtr(-statistics.z_of_one(ratio.sel(statistic=list(QUANTILES)).values))


def _status(model: Model, trajectories: xr.Dataset, posterior: Evaluation | None) -> dict[str, tuple]:
    """The probabilities of being above MSYL and of having declined, and the potential biological removal."""

    def above(name: str, level: float) -> np.ndarray:
        if posterior:
            return (posterior.outputs[name] > level).mean(-1)
        return _probability_above_one(trajectories[name] / level)

    found = {
        "above_msyl": _point(above("msyl_ratio", 1), ("year", "group"), "the chance of being above MSYL"),
        "above_conventional_msyl": _point(
            above("depletion", CONVENTIONAL_MSYL), ("year", "group"), f"the chance of being above {CONVENTIONAL_MSYL} K"
        ),
    }
    for prefix, unit in (("", "group"), ("stock_", "stock")):
        if (name := f"{prefix}abundance_trend") in trajectories:
            if posterior:
                declined = (posterior.outputs[name] < 0).mean(-1)
            else:
                declined = 1 - _probability_above_one(1 + trajectories[name])
            declined[0] = np.nan
            found[f"{prefix}declined"] = _point(declined, ("year", unit), "the chance that the trend is below 0")
    return found | _potential_removal(model.hypothesis, trajectories, posterior)


def _potential_removal(
    hypothesis: Hypothesis, trajectories: xr.Dataset, posterior: Evaluation | None
) -> dict[str, tuple]:
    """PBR = N_min·R_max/2·F_r (Wade 1998) in the last year, with its parts. N_min is abundance's 20th percentile."""
    if posterior:
        minimum = np.quantile(posterior.outputs["abundance"][-1], 0.2, axis=-1)
    else:
        now = trajectories["abundance"].isel(year=-1)
        minimum = statistics.twentieth_percentile(now.sel(statistic=list(QUANTILES)).values)
    growth = max_growth_rates(hypothesis, trajectories)
    recovery = np.array(list(recovery_factors(hypothesis).values()))
    removals = recent_removals(hypothesis, trajectories).sum("process").values
    deaths = "the yearly deaths that people cause, as a mean of the last five years with records"
    parts = {
        "pbr": (minimum * growth / 2 * recovery, "potential biological removal in the last year"),
        "pbr_removals": (removals, deaths),
        "pbr_minimum_abundance": (minimum, "N_min"),
        "pbr_recovery_factor": (recovery, "F_r"),
        "pbr_max_growth_rate": (growth, "R_max"),
    }
    return {name: _point(values, ("group",), meaning) for name, (values, meaning) in parts.items()}


def _point(estimate: np.ndarray, dims: tuple[str, ...], meaning: str) -> tuple:
    return ("statistic", *dims), statistics.of_point(estimate), {"long_name": meaning}


def _within_the_highest(trajectories: xr.Dataset) -> None:
    """No abundance exceeds the highest so far, though a best fit's interval for their ratio may."""
    quantiles = {"statistic": list(QUANTILES)}
    for name, ratio in trajectories.data_vars.items():
        if str(name).endswith("abundance_ratio") and "year" in ratio.dims:
            ratio.loc[quantiles] = ratio.loc[quantiles].clip(max=1.0)
