"""Estimates with their uncertainty, as arrays whose first axis is the statistic."""

from statistics import NormalDist

import numpy as np

QUANTILES = {"q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975}
STATISTICS = ("estimate", "sd", *QUANTILES, "mean_error", "median_error")
"""`estimate` is the best fit or the posterior mean. The last two are Monte Carlo standard errors."""
CONVENTIONAL_MSYL = 0.6  # the share of K that the IWC takes as MSYL unless it is estimated
MARK = "bound_decides"
"""A fit's further statistic: 1 if a bound sets the estimate or an end of its interval, 0 if not, NaN if not judged."""
Z_OF_QUANTILES = np.array([NormalDist().inv_cdf(share) for share in QUANTILES.values()])  # of a standard normal
_SMALL_RATIO = 0.01  # The log of an end that is nearly 0 would pull every value above it to the next end.
_IN_THE_CACHE = 200_000  # numbers
_FAR = 20.0  # times the outermost quantiles' distance from the median


def of_draws(values: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """The `STATISTICS` of a sample [..., draw]. A draw's copies add to the Monte Carlo errors."""
    rows = values.reshape(-1, values.shape[-1])
    blocks = np.array_split(rows, 1 + rows.size // _IN_THE_CACHE)
    return np.hstack([_of_rows(each, copies) for each in blocks]).reshape(len(STATISTICS), *values.shape[:-1])


def _of_rows(values: np.ndarray, copies: np.ndarray) -> np.ndarray:
    count = values.shape[-1]
    mean = values.mean(-1)
    squares = (values - mean[..., None]) ** 2
    shift = min(0.5 * np.sqrt(copies.sum()) / count, 0.16)
    levels = [0.5 - 3 * shift, 0.5 + 3 * shift, *QUANTILES.values()]
    ordered = np.sort(values)  # NumPy sorts several times as fast as it selects so many quantiles.
    shares, places = np.modf(np.array(levels) * (count - 1))
    lower, upper = (ordered[..., np.minimum(places.astype(int) + step, count - 1)] for step in (0, 1))
    found = np.where(np.isnan(ordered[..., -1:]), np.nan, lower + shares * (upper - lower))
    below, above, *quantiles = np.moveaxis(found, -1, 0)
    mean_error = np.sqrt(squares @ copies) / count
    return np.stack([mean, np.sqrt(squares.mean(-1)), *quantiles, mean_error, (above - below) / 6])


def of_point(estimate: np.ndarray) -> np.ndarray:
    """An estimate alone."""
    return np.stack([estimate, *[np.full(np.shape(estimate), np.nan)] * (len(STATISTICS) - 1)])


def corrected_aic(aic: float, parameters: float, observations: float) -> float:
    """AICc = AIC + 2k(k + 1)/(n − k − 1), for small samples (Hurvich & Tsai 1989). It needs n > k + 1."""
    spare = observations - parameters - 1
    return float(aic + 2 * parameters * (parameters + 1) / spare) if spare > 0 else np.nan


def first_alike(keys: np.ndarray) -> np.ndarray:
    """For each row of keys [number, key], the first row that is the same but for rounding."""
    order = np.argsort(keys.sum(1), kind="stable")
    differs = ~np.isclose(keys[order[1:]], keys[order[:-1]], rtol=1e-11, atol=0).all(1)
    starts = np.flatnonzero(np.append(True, differs))
    first = np.empty(len(keys), int)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys)))
    return first


def minimum_estimate(estimate: np.ndarray, cv: np.ndarray) -> np.ndarray:
    """N_min: the 20th percentile of a log-normal estimate."""
    return estimate / np.exp(0.842 * np.sqrt(np.log1p(cv**2)))


def twentieth_percentile(quantiles: np.ndarray) -> np.ndarray:
    """That of a positive number, between its `QUANTILES` [quantile, ...], as if it were log-normal there."""
    low, high = np.maximum(quantiles[1:3], 1e-300)
    share = (Z_OF_QUANTILES[2] - NormalDist().inv_cdf(0.2)) / (Z_OF_QUANTILES[2] - Z_OF_QUANTILES[1])
    return low**share * high ** (1 - share)


def z_of_one(quantiles: np.ndarray) -> np.ndarray:
    """The standard normal variate with the same quantile as 1 has in a ratio whose `QUANTILES` are [quantile, ...]."""
    logs = np.log(np.maximum(quantiles, _SMALL_RATIO)).round(10)  # A ratio that is fixed at 1 is not above it.
    median = logs[len(logs) // 2]
    far = median + _FAR * (logs[[0, -1]] - median)
    logs = np.concatenate([far[:1], logs, far[1:]])
    z = np.concatenate([_FAR * Z_OF_QUANTILES[:1], Z_OF_QUANTILES, _FAR * Z_OF_QUANTILES[-1:]])
    before = np.clip((logs <= 0).sum(0) - 1, 0, len(z) - 2)
    low, high = (np.take_along_axis(logs, index[None], 0)[0] for index in (before, before + 1))
    between = z[before] - low / np.maximum(high - low, 1e-12) * (z[before + 1] - z[before])
    return np.where(high <= 0, np.inf, between)
