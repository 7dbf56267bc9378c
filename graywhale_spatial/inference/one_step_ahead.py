"""One-step-ahead residuals of a model with yearly deviations (Thygesen et al. 2017).

Fitted deviations follow the data, so the residuals r about them are too small, and alternate in sign. Here each
observation is set against its forecast from the earlier ones alone. The residuals are taken as linear in the standard
normal random effects, and a Kalman filter turns them into independent standard normal innovations. It is exact for a
linear Gaussian model. Where a best fit's Hessian is sparse, the filter holds only one segment of the years at a time.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from graywhale_spatial.engine.data import Observations
from graywhale_spatial.engine.prediction import Prediction
from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode
from graywhale_spatial.inference.best_fit.hessian import Function, Hessian, StateSpace
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime import blas

_STEP = 1e-6
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-4  # scales an observation that was not fitted, so that it is forecast but informs no other
_CHUNK = 256
_PANEL = 16  # columns that LAPACK works on at once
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
def innovations(
    likelihood: Likelihood, draw: np.ndarray, outputs: Sequence[str] | None = None, hessian: Hessian | None = None
) -> Innovations:
    """The filter's results, linearised at a draw [parameter]. Observations that were not fitted inform no others.

    `outputs` only chooses which compilation of the model is used. The `hessian` at the draw may be known already.
    """
    observations = likelihood.observations
    function = partial(residuals_at, likelihood, outputs=outputs)
    conditional, model = _linearised(likelihood, draw, function, hessian)
    weights = np.where(observations.counted, 1.0, _NEGLIGIBLE)
    errors = weights * np.nan_to_num(conditional)
    slopes = weights[:, None] * model.slopes

    order = np.lexsort((observations.counted, observations.frame["year"]))
    innovations, variances = np.zeros((2, len(order)))
    segments, blocks, states, _ = model.transition.shape
    for block in range(blocks):
        own = order[model.blocks[order] == block]
        mean, root = np.zeros(states), np.zeros((states, states))
        for segment in range(segments):
            effects = model.effects[segment, block]
            with_effects = np.eye(states + len(effects))
            with_effects[:states, :states] = root
            filtered = _Filter(np.append(mean, -effects), with_effects)
            here = own[model.segments[own] == segment]
            for first in range(0, len(here), _CHUNK):
                rows = here[first : first + _CHUNK]
                innovations[rows], variances[rows] = filtered.update(errors[rows], slopes[rows])
            step = model.transition[segment, block]
            mean, root = step @ filtered.mean, _triangular(step @ filtered.root)
    inflation = 1 + (variances - 1) / weights**2
    standardised = innovations / weights / np.sqrt(inflation)
    return Innovations(np.where(np.isnan(conditional), np.nan, standardised), conditional, inflation)


def _linearised(
    likelihood: Likelihood, draw: np.ndarray, function: Function, hessian: Hessian | None
) -> tuple[np.ndarray, StateSpace]:
    """The residuals, and their linear model: a sparse one if it can be, and otherwise in all the effects at once."""
    objective = AtConditionalMode(likelihood)
    if likelihood.estimates_deviations and len(objective.sparsities(draw)) > 1:
        sparse = (hessian or objective.effects_hessian(draw)).state_space(function, _ROUNDING)
        if sparse:
            return function(draw[:, None])[:, 0], sparse
    named = len(likelihood.space.names)
    count = len(draw) - named
    found = function(draw[:, None] + _STEP * np.pad(np.eye(count), ((named, 0), (1, 0))))
    slopes = np.nan_to_num((found[:, 1:] - found[:, :1]) / _STEP, posinf=0.0, neginf=0.0)
    first = np.zeros(len(slopes), int)
    return found[:, 0], StateSpace(slopes, first, first, draw[None, None, named:], np.zeros((1, 1, 0, count)))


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
    """The normal distribution of some unknowns, given the observations so far. An error is noise − slopes·unknowns.

    It keeps a root of their covariance. After a bottleneck, slopes can be so steep that their squares would lose the
    noise to rounding.
    """

    def __init__(self, mean: np.ndarray, root: np.ndarray) -> None:
        self.mean = mean
        self.root = root

    def update(self, errors: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's innovation and its variance, given those before it too. The distribution then takes them in."""
        count = len(errors)
        size = len(self.root)
        # The QR factorisation of [[I, 0], [(slopes·root)ᵀ, rootᵀ]], as far as the end of its first block of columns.
        of_errors, *reflections, _ = lapack.dtpqrt(0, min(count, _PANEL), np.eye(count), (slopes @ self.root).T)
        gains, left, _ = lapack.dtpmqrt(0, *reflections, np.zeros((count, size)), self.root.T, trans="T")
        standardised = linalg.solve_triangular(of_errors, errors + slopes @ self.mean, trans="T")
        self.mean = self.mean - standardised @ gains
        self.root = left.T
        return standardised * np.diag(of_errors), np.diag(of_errors) ** 2


def _triangular(root: np.ndarray) -> np.ndarray:
    """The lower triangular root of the same covariance."""
    return np.transpose(np.linalg.qr(root.T, mode="r"))
