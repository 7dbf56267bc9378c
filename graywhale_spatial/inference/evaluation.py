"""The likelihood at values that a user chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import gradients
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
    found = likelihood.evaluate(draws, [])
    variables: dict[str, Any] = {
        "total": ("draw", np.where(found.status, -np.inf, found.terms.total(integrated=False))),
        "by_data_set": (("draw", "data_set"), found.terms.by_data_set(integrated=False).T),
        "untaken_penalty": ("draw", found.terms.penalty),
        "status": ("draw", np.array(model.reasons, dtype=object)[found.status]),
    }
    coords = {"data_set": likelihood.observations.names}
    if penalties := list(model.hypothesis.penalties):
        variables["penalties"], coords["penalty"] = (("draw", "penalty"), found.terms.declared_penalties.T), penalties
    if gradient:
        variables["gradient"] = (("draw", "parameter"), gradients(likelihood, draws).T)
        coords["parameter"] = model.space.row_names
    result = xr.Dataset(variables, coords)
    return result if is_batch else result.isel(draw=0)
