"""One-step-ahead residuals of a model with yearly deviations (Thygesen et al. 2017).

Fitted deviations follow the data, so the residuals r about them are too small, and alternate in sign. Here each
observation is set against its forecast from the earlier ones alone. The residuals are taken as linear in the standard
normal random effects u, with slopes G. Then r − G·u has the covariance I + G·Gᵀ, whatever u is, and a Kalman filter
turns it into independent standard normal innovations. It is exact for a linear Gaussian model.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import linalg

from graywhale_spatial.engine.data import Observations
from graywhale_spatial.engine.prediction import Prediction
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime import blas

_STEP = 1e-6
_CHUNK = 256
_MOST_DRAWS = 16


class Innovations(NamedTuple):
    """Each observation's residuals [observation]: one step ahead, and given all the deviations.

    `inflation` is the variance of its forecast error, over that of its observation error alone.
    """

    residuals: np.ndarray
    conditional: np.ndarray
    inflation: np.ndarray


def residuals(likelihood: Likelihood, draws: np.ndarray) -> np.ndarray:
    """The one-step-ahead residuals [observation] of a best fit, or their mean over a few of a posterior's draws."""
    count = min(draws.shape[1], _MOST_DRAWS)
    chosen = draws[:, np.arange(count) * draws.shape[1] // count]
    return np.mean([innovations(likelihood, draw).residuals for draw in chosen.T], 0)


@blas.one_thread()
def innovations(likelihood: Likelihood, draw: np.ndarray, outputs: Sequence[str] | None = None) -> Innovations:
    """The filter's results, linearised at a draw [parameter]. Observations that were not fitted inform no others.

    `outputs` only chooses which compilation of the model is used.
    """
    observations = likelihood.observations
    named = len(likelihood.space.names)
    points = draw[:, None] + _STEP * np.eye(len(draw), len(draw) - named + 1, 1 - named)
    points[:, 0] = draw
    found = residuals_at(likelihood, points, outputs)
    conditional = found[:, 0]
    slopes = np.nan_to_num((found[:, 1:] - found[:, :1]) / _STEP, posinf=0.0, neginf=0.0)
    errors = np.nan_to_num(conditional) - slopes @ draw[named:]

    years = observations.frame["year"].to_numpy()
    counted = observations.counted
    filtered = _Filter(slopes.shape[1])
    standardised = np.zeros(len(years))
    inflation = np.ones(len(years))
    for year in np.unique(years):
        rows = (years == year) & ~counted
        standardised[rows], inflation[rows] = filtered.forecast(errors[rows], slopes[rows])
        rows = (years == year) & counted
        standardised[rows], inflation[rows] = filtered.update(errors[rows], slopes[rows])
    return Innovations(np.where(np.isnan(conditional), np.nan, standardised), conditional, inflation)


def residuals_at(likelihood: Likelihood, points: np.ndarray, outputs: Sequence[str] | None = None) -> np.ndarray:
    """The residuals [observation, point] at points [parameter, point]. Relative series keep the first point's scale."""
    observations = likelihood.observations
    parts = []
    for first in range(0, points.shape[1], _CHUNK):
        part = likelihood.evaluate(points[:, first : first + _CHUNK], outputs)
        parts.append((part.predictions, part.terms.log_scale))
    predictions, log_scales = jax.tree.map(lambda *columns: np.concatenate(columns, -1), *parts)
    return residuals_of(observations, predictions, np.exp(log_scales - log_scales[:, :1]))


def residuals_of(observations: Observations, predictions: Sequence[Prediction], factors: Any = 1.0) -> np.ndarray:
    """Each draw's residuals [observation, draw], as if the predictions were divided by `factors` [data set, draw]."""
    observed = observations.frame["observed"].to_numpy()[:, None]
    used = observations.frame["used"].to_numpy()[:, None]
    factors = np.broadcast_to(factors, (len(observations.names), *np.shape(factors)[1:]))
    found = [
        distribution.residuals(observed[rows] * factor if (factor != 1).any() else observed[rows], used[rows])
        for (rows, distribution), factor in zip(observations.distributions(predictions), factors, strict=True)
    ]
    return np.concatenate(found)


class _Filter:
    """The normal distribution of the random effects, given the observations so far. An error is noise − slopes·u."""

    def __init__(self, size: int) -> None:
        self._mean = np.zeros(size)
        self._covariance = np.eye(size)

    def forecast(self, errors: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's standardised innovation and its variance, learning nothing from them."""
        variances = 1 + (slopes @ self._covariance * slopes).sum(1)
        return (errors + slopes @ self._mean) / np.sqrt(variances), variances

    def update(self, errors: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, with each row given those before it too. The distribution then takes them all in."""
        if not len(errors):
            return errors, errors
        shared = slopes @ self._covariance
        root = linalg.cholesky(np.eye(len(errors)) + shared @ slopes.T, lower=True)
        standardised = linalg.solve_triangular(root, errors + slopes @ self._mean, lower=True)
        gain = linalg.solve_triangular(root, shared, lower=True)
        self._mean = self._mean - standardised @ gain
        self._covariance = self._covariance - gain.T @ gain
        return standardised, np.diag(root) ** 2
