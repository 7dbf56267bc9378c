"""The nominal catch limit of one history, on a grid that is refined until it is accurate."""

from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.management.catch_limit.quadrature import CatchData, ControlLaw, GridSize, integrate
from graywhale_spatial.runtime.errors import FitError

_GRIDS = {(32, 48): 2, (64, 96): 4, (192, 384): 4}
"""The steps in μ and in K, and a factor on the errors below, which overstate those of a finer grid by more."""

# The coarser rule's errors may be these. Those of the finer, which gives the result, are several times smaller.
_RELATIVE_ERROR = 1e-3
_ERROR_IN_WHALES = 0.01
_ERROR_IN_ESTIMATES = 1e-6  # in place of that, for a stock so small that a hundredth of a whale matters
_ERROR_IN_CHANCE = 2e-3
_LARGEST_SENSITIVITY = 1e13  # Beyond this, float64 has too few values of K to cover the range of D.
_PADDED_YEARS, _PADDED_SURVEYS, _PADDED_LAGS = 1024, 64, 16


class Evidence(NamedTuple):
    """What one limit rests on. Survey years are positions in `catches`, and may be negative."""

    catches: np.ndarray  # [year], up to T − 1
    survey_years: np.ndarray  # [survey], rising
    estimates: np.ndarray  # [survey]; that of a zero estimate is not used
    covariance: np.ndarray  # of the positive estimates' logs: the matrix, or its diagonal
    multipliers: np.ndarray  # [survey]: that of a zero estimate, and otherwise NaN


class Nominal(NamedTuple):
    limit: float
    chance_below_protection: float


def nominal_limit(law: ControlLaw, evidence: Evidence) -> Nominal:
    """The limit under a control law. Without a positive estimate it is 0, and there is no posterior."""
    is_zero = ~np.isnan(evidence.multipliers)
    if is_zero.all():
        return Nominal(0.0, np.nan)
    data = _prepared(evidence, is_zero)
    least_error = min(_ERROR_IN_WHALES, _ERROR_IN_ESTIMATES * evidence.estimates[~is_zero].max())
    for steps, leeway in _GRIDS.items():
        found = compiled(integrate, GridSize(*steps, bool(is_zero.any())), data, law)(data, law)
        if not found.sensitivity < _LARGEST_SENSITIVITY:
            raise FitError(
                f"the catches begin {int(data.years)} years ago, which is too long for the catch limit "
                "algorithm's model to be followed in floating point; begin them within the last 400 years"
            )
        is_accurate = found.limit_error <= leeway * max(_RELATIVE_ERROR * found.limit, least_error)
        if is_accurate and found.chance_error <= leeway * _ERROR_IN_CHANCE:
            return Nominal(float(found.limit), float(found.chance_below_protection))
    raise FitError(
        f"the catch limit, about {found.limit:.3g}, could not be worked out accurately; "
        "check that no CV is far smaller than a survey's can be"
    )


def _prepared(evidence: Evidence, is_zero: np.ndarray) -> CatchData:
    """The stock is at K up to its first catch. One that was never hunted is given one whale, in its last year."""
    is_hunted = evidence.catches.any()
    first = int(np.argmax(evidence.catches > 0)) if is_hunted else len(evidence.catches) - 1
    catches = evidence.catches[first:] if is_hunted else np.ones(1)
    whitening = _whitening(evidence.covariance, is_zero)
    log_estimates = np.log(np.where(is_zero, evidence.estimates[~is_zero].max(), evidence.estimates))
    arrays: list[Any] = [
        _padded(catches, _PADDED_YEARS),
        np.int64(len(catches)),
        np.int64(len(is_zero)),
        _padded(np.maximum(evidence.survey_years - first, 0).astype(np.int64), _PADDED_SURVEYS),
        _padded(log_estimates, _PADDED_SURVEYS, log_estimates[0]),
        _padded(whitening, _PADDED_SURVEYS),
        _padded(np.where(is_zero, 1 / evidence.multipliers, 0.0), _PADDED_SURVEYS),
    ]
    return CatchData(*arrays)


def _whitening(covariance: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
    """[survey, lag]: see `CatchData`."""
    if covariance.ndim == 1:
        diagonal = np.zeros((len(is_zero), 1))
        diagonal[~is_zero, 0] = covariance**-0.5
        return diagonal
    inverse = np.zeros((len(is_zero), len(is_zero)))
    inverse[np.ix_(~is_zero, ~is_zero)] = np.linalg.inv(np.linalg.cholesky(covariance))
    rows, columns = np.tril_indices(len(inverse))
    by_lag = np.zeros_like(inverse)
    by_lag[rows, rows - columns] = inverse[rows, columns]
    return _padded(by_lag.T, _PADDED_LAGS).T


def _padded(array: np.ndarray, multiple: int, filling: float = 0) -> np.ndarray:
    """Along its first axis."""
    padded = np.full((len(array) + -len(array) % multiple, *array.shape[1:]), filling, array.dtype)
    padded[: len(array)] = array
    return padded
