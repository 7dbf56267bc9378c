"""The likelihood at values that a user chooses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.dynamics.model import Model
from graywhale_spatial.hypothesis.loading import Source
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective


def log_likelihood(
    hypothesis: Source | Model, parameters: Mapping[Any, Any] | None = None, *, gradient: bool = False
) -> xr.Dataset:
    """The log-likelihood at one set of parameter values or a batch, given as for `Model.simulate`.

    The result has `by_data_set`, the `untaken_penalty`, their `total` (minus infinity unless the `status` is "ok"),
    and on request the total's exact `gradient` by parameter. Each relative series' scale is at its best value.
    """
    model = hypothesis if isinstance(hypothesis, Model) else Model(hypothesis)
    likelihood, (draws, is_batch) = Likelihood(model), model.space.to_draws(parameters)
    model.slots.require_possible(draws)
    described = likelihood.evaluate(draws, [])
    variables: dict[str, Any] = {
        "total": ("draw", np.where(described.status, -np.inf, described.profiled.sum(0) - described.penalty)),
        "by_data_set": (("draw", "data_set"), described.profiled.T),
        "untaken_penalty": ("draw", described.penalty),
        "status": ("draw", np.array(model.reasons, dtype=object)[described.status]),
    }
    coords = {"data_set": likelihood.observations.names}
    if gradient:
        objective = Objective(likelihood, walls=False)
        variables["gradient"] = (("draw", "parameter"), -np.array([objective.at_values(each)[1] for each in draws.T]))
        coords["parameter"] = model.space.row_names
    result = xr.Dataset(variables, coords)
    return result if is_batch else result.isel(draw=0)
