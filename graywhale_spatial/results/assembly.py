"""Between a method's estimate and a `Fit`: building the tree, and getting the likelihood back out of it."""

import json
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from graywhale_spatial.declarations import kinds
from graywhale_spatial.engine.data import Observations
from graywhale_spatial.engine.model import Model
from graywhale_spatial.inference import one_step_ahead
from graywhale_spatial.inference.best_fit.conditional_mode import with_sparsities
from graywhale_spatial.inference.estimate import BestFit, FitWarning, Posterior, warnings_to_json
from graywhale_spatial.inference.likelihood import Evaluation, Likelihood
from graywhale_spatial.inference.methods import Method
from graywhale_spatial.results import backend, embedding, misfit, plausibility, pointwise, storage
from graywhale_spatial.results.derived_draws import derived_draws
from graywhale_spatial.results.fit import INFERENCE_VERSION, Fit
from graywhale_spatial.results.statistics import corrected_aic
from graywhale_spatial.results.summaries import Summary, summarise
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.randomness import stream

_BORDERLINE = 0.005  # of the draws
_PREDICTIVE_DRAWS = 1000
_CHECKED_DRAWS = 16


def assemble(likelihood: Likelihood, estimate: BestFit | Posterior, method: Method, seed: int, began: float) -> Fit:
    """The `Fit` of a method's result. `began` is the `time.perf_counter` at which the fit started."""
    model = likelihood.model
    observations = likelihood.observations
    is_best_fit = isinstance(estimate, BestFit)
    if is_best_fit:
        likelihood = with_sparsities(likelihood.starting_near(estimate.draws[:, 0]))
    summary = summarise(likelihood, estimate)
    if isinstance(estimate, Posterior) and method.draws_from_prior and not method.has_chains:
        estimate, summary = _without_borderline_draws(likelihood, estimate, summary)
    described = summary.described
    predictive = _predictive(observations, described, stream(seed, "predictive"))
    residuals = _residuals(observations, described, predictive, is_best_fit)
    if likelihood.space.yearly and observations.counted.any():
        residuals["residual"] = one_step_ahead.residuals(likelihood, estimate.draws)
    by_set = described.terms.by_data_set(integrated=not is_best_fit)
    warnings = [
        *estimate.warnings,
        *plausibility.warnings(model, summary),
        *misfit.warnings(residuals[observations.counted]),
    ]

    def by_chain(dataset: xr.Dataset) -> xr.Dataset:
        shape = (estimate.chains, estimate.draws.shape[1] // estimate.chains)
        variables = {
            name: (("chain", *each.dims), each.values.reshape(*shape, *each.shape[1:]))
            for name, each in dataset.data_vars.items()
        }
        return xr.Dataset(variables, {**dataset.coords, "chain": np.arange(shape[0]), "draw": np.arange(shape[1])})

    draw = {"draw": np.arange(by_set.shape[1])}
    sample_stats: dict[str, Any] = {
        "untaken_penalty": ("draw", described.terms.penalty),
        "total_log_likelihood": ("draw", described.terms.total(integrated=not is_best_fit)),
    }
    if penalties := list(model.hypothesis.all_penalties):
        sample_stats["penalties"] = (("draw", "penalty"), described.terms.declared_penalties.T)
        draw["penalty"] = np.array(penalties, dtype=str)
    log_likelihood = pointwise.log_likelihood(likelihood, estimate.draws, described, seed).assign(
        {name: ("draw", row) for name, row in zip(observations.names, by_set, strict=True)}
    )
    groups = {
        "posterior": by_chain(likelihood.space.to_dataset(estimate.draws)),
        "log_likelihood": by_chain(log_likelihood).set_coords(observations.names),  # ArviZ then finds one variable.
        "observed_data": pointwise.observed_data(observations, described),
        "hypothesis": embedding.dataset_of(model.hypothesis),
        "parameters": summary.parameters.to_dataset(name="value"),
        "trajectories": summary.trajectories,
        "residuals": _table(residuals, "observation"),
        "data_sets": _data_sets(likelihood, by_set, described),
        **estimate.groups,
    }
    groups["sample_stats"] = by_chain(xr.Dataset(sample_stats, draw)).merge(
        estimate.groups.get("sample_stats", xr.Dataset())
    )
    statistics = dict(estimate.statistics)
    if is_best_fit:
        statistics = _best_fit_statistics(likelihood, described, statistics)
    else:
        groups["posterior_predictive"] = by_chain(pointwise.posterior_predictive(observations, described, seed))
    statistics = _comparable(statistics, float(groups["data_sets"]["log_jacobian"].sum()))
    if method.draws_from_prior:
        groups["derived"] = derived_draws(likelihood, described.outputs, groups["constrained_prior"])
    attributes = {
        "hypothesis_name": model.hypothesis.name,
        "method": method.name,
        "seed": seed,
        "inference_version": INFERENCE_VERSION,
        "verdict": _verdict(warnings),
        "notices": warnings_to_json([*warnings, *backend.warnings(model)]),  # Speed has no bearing on the verdict.
        **backend.attributes(model),
        "statistics": json.dumps(
            {"seconds": time.perf_counter() - began, **statistics}, default=lambda number: number.item()
        ),
    }
    attributes |= storage.provenance() | {"outside_classes": json.dumps(model.hypothesis.outside_classes())}
    fit = Fit(xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups}))
    if model.hypothesis.outside_classes():  # It keeps to its own, whichever others of their kinds are defined later.
        vars(fit)["hypothesis"] = model.hypothesis
    return fit


def _without_borderline_draws(
    likelihood: Likelihood, estimate: Posterior, summary: Summary
) -> tuple[Posterior, Summary]:
    """A resample with other draws in place of the very few that the sampler found possible, and the summary does not.

    Whether a very steep solution for a capacity lands on its target can depend on rounding, and so on the compilation.
    """
    has_failed = summary.described.status > 0
    if not 0 < has_failed.mean() < _BORDERLINE:
        return estimate, summary
    chosen = np.arange(len(has_failed))
    chosen[has_failed] = chosen[~has_failed][: has_failed.sum()]  # They are in random order.
    estimate = replace(estimate, draws=estimate.draws[:, chosen], copies=estimate.copies[chosen])
    return estimate, summarise(likelihood, estimate)


def _comparable(statistics: dict[str, float], log_jacobian: float) -> dict[str, float]:
    """The statistics that rank fits, as densities of the same numbers. The objective keeps its own constants."""
    factors = {"aic": -2, "aicc": -2, "log_evidence": 1}
    return statistics | {name: statistics[name] + factors[name] * log_jacobian for name in factors.keys() & statistics}


def _verdict(warnings: list[FitWarning]) -> str:
    if any(each.level == "failure" for each in warnings):
        return "not converged"
    return "converged with warnings" if warnings else "converged"


def likelihood_of(fit: Fit) -> Likelihood:
    """The likelihood that a fit was made from, with any observations that were changed or masked for it.

    A user-defined class may have been edited since. So where there is one, the fit's own numbers must come out again.
    """
    residuals = fit.residuals
    weights = fit.data_sets["weight"].to_dict()
    likelihood = Likelihood(Model(fit.hypothesis), method=fit._method)
    likelihood = likelihood.starting_near(likelihood.space.to_draws(fit.draws.isel(chain=[0], draw=[0]))[0][:, 0])
    user_defined = [each["class"] for each in likelihood.model.hypothesis.outside_classes()]
    same = likelihood.observations.frame["data_set"].tolist() == residuals["data_set"].tolist()
    if same:
        likelihood = likelihood.with_observations(
            observed=residuals["observed"], used=residuals["used"], weights=weights
        )
    if not same or (user_defined and not _gives_again(fit, likelihood)):
        changed = " or ".join(user_defined) or "the file"
        raise InputError(
            f"the model no longer gives the numbers of the fit {fit.name}, so {changed} has changed since, or this "
            "version corrects its results (see the changelog); load the code as it was, or fit the hypothesis again"
        )
    return likelihood


def _gives_again(fit: Fit, likelihood: Likelihood) -> bool:
    """Whether its draws have their saved likelihood."""
    draws = likelihood.space.to_draws(fit.draws)[0]
    found = likelihood.evaluate(draws[:, :_CHECKED_DRAWS])
    saved = np.ravel(fit.tree["sample_stats"]["total_log_likelihood"])[:_CHECKED_DRAWS]
    return np.allclose(found.terms.total(integrated=not fit._is_best), saved, rtol=1e-7, atol=1e-6, equal_nan=True)


def _best_fit_statistics(likelihood: Likelihood, described: Evaluation, own: dict[str, float]) -> dict[str, float]:
    """A best fit's statistics: its objective, AIC and AICc, and then the method's `own`.

    AIC leaves out the declared penalties, and at a mode the priors. Each relative series' scale is a parameter. The
    method's objective, if it gives one, is more than the data's and the penalties' part.
    """
    observations = likelihood.observations
    scales = observations.scales(observations.counted)
    parameters = len(likelihood.space.names) + scales
    charged = float(parameters)
    if "effective_parameters" in own:
        charged = own["effective_parameters"] + scales
        own = own | {"effective_parameters": charged}
    plain = -float(described.terms.total(integrated=False)[0])
    objective = own.get("objective", plain)
    with_penalties = plain if likelihood.penalises_by_priors else own.get("objective_with_scales_held", objective)
    aic = 2 * (with_penalties - float(described.terms.declared_penalties.sum())) + 2 * charged
    statistics = {"objective": objective, "parameters": int(parameters), "aic": aic}
    aicc = corrected_aic(aic, charged, observations.counted.sum())
    if not np.isnan(aicc):
        statistics["aicc"] = aicc
    return statistics | own


def _predictive(observations: Observations, described: Evaluation, random: np.random.Generator) -> np.ndarray:
    """New observations [observation, draw], from draws spaced evenly through the sample."""
    chosen = np.arange(_PREDICTIVE_DRAWS) * len(described.status) // _PREDICTIVE_DRAWS
    return observations.simulate(described.predictions, chosen, random)


def _residuals(
    observations: Observations, described: Evaluation, predictive: np.ndarray, is_best_fit: bool
) -> pd.DataFrame:
    """The residuals about the best fit's predictions, or the posterior medians.

    `low` and `high` hold 90% of new observations.
    """
    low, high = np.quantile(predictive, [0.05, 0.95], axis=1).reshape(2, -1)
    below = (predictive < observations.frame["observed"].to_numpy()[:, None]).mean(1)
    return observations.frame.assign(
        **observations.misfit(described.predictions).drop(columns="on_logs"),
        low=low,
        high=high,
        predictive_quantile=np.nan if is_best_fit else below,
    )


def _data_sets(likelihood: Likelihood, by_set: np.ndarray, described: Evaluation) -> xr.Dataset:
    observations = likelihood.observations
    declared = likelihood.model.hypothesis.observations
    used = observations.frame["used"].to_numpy()
    log_jacobians = pointwise.log_jacobians(likelihood, observations.misfit(described.predictions)["on_logs"])
    columns = {
        "kind": np.array([kinds.kind_of(type(declared[name])) for name in observations.names], dtype=str),
        "observations": np.array([used[each.rows].sum() for each in observations.data_sets], dtype=int),
        "weight": observations.weights,
        "log_likelihood": by_set.mean(1),
        "scale": np.where(
            [each.relative for each in observations.data_sets], np.exp(np.median(described.terms.log_scale, 1)), np.nan
        ),
        "compared_on_logs": np.array([declared[name].is_compared_on_logs for name in observations.names], dtype=bool),
        "log_jacobian": np.array([log_jacobians[each.rows].sum() for each in observations.data_sets]),
    }
    return xr.Dataset(
        {name: ("data_set", column) for name, column in columns.items()},
        {"data_set": np.array(observations.names, dtype=str)},
    )


def _table(frame: pd.DataFrame, dim: str) -> xr.Dataset:
    arrays = {name: column.to_numpy() for name, column in frame.items()}
    return xr.Dataset(
        {name: (dim, array.astype(str) if array.dtype == object else array) for name, array in arrays.items()}
    )
