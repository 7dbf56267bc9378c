"""From a method's estimate to every parameter and derived quantity with its uncertainty."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from graywhale_spatial.inference.delta_method import DeltaMethod
from graywhale_spatial.inference.estimate import Estimate
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.objective import Box
from graywhale_spatial.model.model import Model
from graywhale_spatial.results import statistics
from graywhale_spatial.results.pbr import max_growth_rates, recovery_factors
from graywhale_spatial.results.statistics import QUANTILES, STATISTICS

_MEMORY = 4e8


@dataclass(frozen=True)
class Summary:
    """`described` is of the estimate's own draws; its outputs may be of only the first of them."""

    parameters: xr.DataArray  # [statistic, parameter]
    trajectories: xr.Dataset
    described: Evaluation


def summarise(likelihood: Likelihood, estimate: Estimate) -> Summary:
    model, space = likelihood.model, likelihood.space
    names = [name for name in space.declared if name not in space.fixed]
    found, parameters, described = (_of_best_fit if estimate.copies is None else _of_posterior)(likelihood, estimate)
    variables = {
        name: (("statistic", *model.outputs[name][0].dims), values, {"long_name": model.outputs[name][1]})
        for name, values in found.items()
    }
    coords = {dim: model.dataset[dim] for dims, _, _ in variables.values() for dim in dims[1:]}
    trajectories = xr.Dataset(variables, coords | {"statistic": list(STATISTICS)})
    table = np.array([parameters[name] for name in names]).reshape(len(names), len(STATISTICS)).T
    return Summary(
        xr.DataArray(table, {"statistic": list(STATISTICS), "parameter": np.array(names, dtype=str)}),
        trajectories.assign(_status(model, trajectories, None if estimate.copies is None else described)),
        described,
    )


Found = tuple[dict[str, np.ndarray], dict[str, np.ndarray], Evaluation]


def _of_posterior(likelihood: Likelihood, estimate: Estimate) -> Found:
    """Where all the draws' trajectories would not fit in memory, those of as many as do; the errors allow for it."""
    model, draws, copies = likelihood.model, estimate.draws, np.asarray(estimate.copies, dtype=float)
    count = draws.shape[1]
    stride = int(np.ceil(count * model.bytes_per_draw(model.reported) / _MEMORY))
    described = likelihood.evaluate(draws[:, ::stride])
    thinned = 1 + (copies[::stride] - 1) / stride
    found = {name: statistics.of_draws(values, thinned) for name, values in described.outputs.items()}
    if stride > 1:
        whole = likelihood.evaluate(draws, [name for name in found if "year" not in model.outputs[name][0].dims])
        found |= {name: statistics.of_draws(values, copies) for name, values in whole.outputs.items()}
        described = whole._replace(outputs=described.outputs)
    named = likelihood.space.named(draws)
    return found, {name: statistics.of_draws(named[name], copies) for name in likelihood.space.order}, described


def _of_best_fit(likelihood: Likelihood, estimate: Estimate) -> Found:
    space, model, box = likelihood.space, likelihood.model, Box(likelihood.space)
    delta = DeltaMethod(box, estimate.draws[:, 0], estimate.covariance)
    described = likelihood.evaluate(delta.points)
    found = {}
    for name, values in described.outputs.items():
        output = model.outputs[name][0]
        found[name] = (
            statistics.of_point(values[..., 0]) if output.stepwise else of_derived(delta, values, not output.signed)
        )
    named, free = space.named(delta.points), of_parameters(delta, box)
    parameters = {name: of_derived(delta, named[name], False) for name in space.formulas}
    for name, values in described.outputs.items():
        if values.ndim == 2:  # A constant that is simply a parameter, as K often is, keeps its bounded interval.
            for unit, row in np.argwhere((values[:, None] == delta.points).all(-1) & (delta.x_sd > 0)):
                found[name][:, unit] = free[:, row]
    return found, parameters | dict(zip(space.names, free.T, strict=True)), described.first()


def of_derived(delta: DeltaMethod, values: np.ndarray, on_logs: bool) -> np.ndarray:
    """[statistic, ...], for values at the delta method's points."""
    return statistics.of_normal(values[..., 0], delta.sd(values), on_logs)


def of_parameters(delta: DeltaMethod, box: Box) -> np.ndarray:
    """[statistic, row]. Intervals are symmetric in the box's coordinates, and stop at the bounds."""
    best, quantiles = delta.points[:, 0], slice(2, 2 + len(QUANTILES))
    found = statistics.of_normal(best, delta.x_sd * box.slope(best))
    found[quantiles] = box.values(statistics.of_normal(delta.x, delta.x_sd)[quantiles])
    found[STATISTICS.index("q50")] = best
    return found


def _status(model: Model, trajectories: xr.Dataset, posterior: Evaluation | None) -> dict[str, tuple]:
    """The chance of being above MSYL, and the potential biological removal N_min·R_max/2·F_r in the last year."""
    if posterior:
        above = (posterior.outputs["msyl_ratio"] > 1).mean(-1)
    else:
        ratio, sd = (trajectories["msyl_ratio"].sel(statistic=name).values for name in ("estimate", "sd"))
        above = special.ndtr(np.log(np.maximum(ratio, 1e-300)) * ratio / np.maximum(sd, 1e-12))
    now = trajectories["abundance"].isel(year=-1)
    cv = now.sel(statistic="sd") / np.maximum(now.sel(statistic="estimate"), 1e-300)
    growth, recovery = (
        max_growth_rates(model.hypothesis, trajectories),
        list(recovery_factors(model.hypothesis).values()),
    )
    pbr = statistics.potential_removal(now.sel(statistic="q50").values, cv.values, growth, np.array(recovery))
    return {
        "above_msyl": (
            ("statistic", "year", "group"),
            statistics.of_point(above),
            {"long_name": "the chance of being above MSYL"},
        ),
        "pbr": (
            ("statistic", "group"),
            statistics.of_point(pbr),
            {"long_name": "potential biological removal in the last year"},
        ),
        "pbr_recovery_factor": (("statistic", "group"), statistics.of_point(np.array(recovery)), {"long_name": "F_r"}),
        "pbr_max_growth_rate": (("statistic", "group"), statistics.of_point(growth), {"long_name": "R_max"}),
    }
