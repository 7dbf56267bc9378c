"""Draws of the main derived numbers, from the prior and from the posterior, so that a report can compare them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from graywhale_spatial.inference.likelihood import Likelihood

_MOST_DRAWS = 2000
_PRIOR_DRAWS = 1000
_LARGEST = float(np.finfo(np.float32).max)  # Under a vague prior on growth, some draws are larger.
_OF_EACH_GROUP = ("abundance", "abundance_trend", "depletion", "carrying_capacity", "msyr", "msyl", "lambda_max")


def derived_draws(likelihood: Likelihood, posterior: Mapping[str, np.ndarray], prior: xr.Dataset) -> xr.Dataset:
    """The saved group `derived`, in which a quantity is labelled NAME, QUANTITY:GROUP or QUANTITY:GROUP:YEAR.

    `posterior` holds the model's outputs [..., draw], and `prior` the parameters' draws within the constraints.
    """
    hypothesis = likelihood.model.hypothesis
    before = likelihood.evaluate(likelihood.space.to_draws(prior)[0][:, :_PRIOR_DRAWS]).outputs
    places: dict[str, tuple[str, tuple[int, ...]]] = {name: (name, ()) for name in hypothesis.derived}
    for index, group in enumerate(hypothesis.groups):
        for name in _OF_EACH_GROUP:
            if name not in posterior:
                continue
            if posterior[name].ndim == 3 and np.isfinite(posterior[name][-1, index]).any():
                places[f"{name}:{group}:{hypothesis.years.to}"] = name, (-1, index)
            elif posterior[name].ndim == 2 and np.isfinite(posterior[name][index]).all():
                places[f"{name}:{group}"] = name, (index,)

    def table(outputs: Mapping[str, np.ndarray]) -> np.ndarray:
        values = np.array([outputs[name][place] for name, place in places.values()])
        thinned = values[:, :: -(-values.shape[1] // _MOST_DRAWS)]
        return np.clip(thinned, -_LARGEST, _LARGEST).astype(np.float32)

    variables = {"posterior": (("quantity", "sample"), table(posterior))}
    variables["constrained_prior"] = (("quantity", "prior_sample"), table(before))
    return xr.Dataset(variables, {"quantity": np.array(list(places), dtype=str)})
