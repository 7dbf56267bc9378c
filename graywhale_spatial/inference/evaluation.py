"""The likelihood at values that a user chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from graywhale_spatial.dynamics.constraints import first_failure
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.model.batches import BatchedEvaluator, in_pieces
from graywhale_spatial.model.model import Model, build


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
    likelihood, (draws, is_batch) = Likelihood(model), model.space.to_draws(parameters)
    model.slots.require_possible(draws)
    evaluator = BatchedEvaluator(model, _parts, likelihood.plan(), likelihood.observations.arrays)
    total, untaken, status, *rest = in_pieces(BatchedEvaluator.__call__, evaluator, draws)
    by_data_set, declared = np.split(np.reshape(rest, (-1, len(total))), [len(likelihood.observations.names)])
    variables: dict[str, Any] = {
        "total": ("draw", np.where(status, -np.inf, total)),
        "by_data_set": (("draw", "data_set"), by_data_set.T),
        "untaken_penalty": ("draw", untaken),
        "status": ("draw", np.array(model.reasons, dtype=object)[status.astype(int)]),
    }
    coords = {"data_set": likelihood.observations.names}
    if penalties := list(model.hypothesis.penalties):
        variables["penalties"], coords["penalty"] = (("draw", "penalty"), declared.T), penalties
    if gradient:
        slopes = in_pieces(Objective.at_draws, Objective(likelihood, walls=0.0), draws)[1:]
        variables["gradient"] = (("draw", "parameter"), -slopes.T)
        coords["parameter"] = model.space.row_names
    result = xr.Dataset(variables, coords)
    return result if is_batch else result.isel(draw=0)


def _parts(plan: Plan, arrays: Mapping[str, Array], table: Array, _: Array, data: Any) -> list[Array]:
    *_, terms, excess = compared(plan, arrays, table, data)
    totals = [terms.total(integrated=False), terms.penalty, first_failure(excess)]
    return [*totals, *terms.by_data_set(integrated=False), *terms.declared_penalties]
