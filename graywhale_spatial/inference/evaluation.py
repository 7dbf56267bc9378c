"""The likelihood at values that a user chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from graywhale_spatial.engine.batches import BatchedEvaluator, in_pieces
from graywhale_spatial.engine.constraints import first_failure
from graywhale_spatial.engine.model import Model, build
from graywhale_spatial.engine.terms import Terms
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.objective import Objective


def log_likelihood(
    hypothesis: Source | Model, parameters: Mapping[Any, Any] | None = None, *, gradient: bool = False
) -> xr.Dataset:
    """The log-likelihood at one set of parameter values, or at a batch. Each relative series' scale is at its best.

    Parameters
    ----------
    hypothesis : str, path, dict, Hypothesis or Model
        Given as for `load`.
    parameters : dict or xarray.Dataset, optional
        Given as for `Model.simulate`.
    gradient : bool
        Adds the total's exact `gradient` by parameter.

    Returns
    -------
    xarray.Dataset
        `by_data_set`, the `untaken_penalty`, any declared `penalties`, and the `total` less those penalties. That is
        minus infinity unless the `status` is "ok".

    Examples
    --------
    >>> total = gw.log_likelihood(fit.hypothesis, fit.draws)["total"].item()
    >>> abs(total + fit.statistics["objective"]) < 1e-6
    True
    """
    model = build(hypothesis)
    likelihood = Likelihood(model)
    draws, is_batch = model.space.to_draws(parameters)
    model.slots.require_possible(draws)
    evaluator = BatchedEvaluator(model, _terms_and_status, likelihood.plan(), likelihood.observations.fixed)
    terms, status = evaluator.shared_out(draws)
    variables: dict[str, Any] = {
        "total": ("draw", np.where(status, -np.inf, terms.total(integrated=False))),
        "by_data_set": (("draw", "data_set"), terms.by_data_set(integrated=False).T),
        "untaken_penalty": ("draw", terms.penalty),
        "status": ("draw", np.array(model.reasons, dtype=object)[status]),
    }
    coords = {"data_set": likelihood.observations.names}
    if penalties := list(model.hypothesis.all_penalties):
        variables["penalties"] = (("draw", "penalty"), terms.declared_penalties.T)
        coords["penalty"] = penalties
    if gradient:
        slopes = in_pieces(Objective.at_draws, Objective(likelihood, constraint_weight=0.0), draws)[1:]
        variables["gradient"] = (("draw", "parameter"), -slopes.T)
        coords["parameter"] = model.space.labels
    result = xr.Dataset(variables, coords)
    return result if is_batch else result.isel(draw=0)


def _terms_and_status(plan: Plan, draws: Array, arrays: Mapping[str, Array], data: Any) -> tuple[Terms, Array]:
    *_, terms, excess = compared(plan, arrays, draws, data)
    return terms, first_failure(excess)
