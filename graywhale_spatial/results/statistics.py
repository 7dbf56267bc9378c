"""Estimates with their uncertainty, as arrays whose first axis is the statistic."""

from typing import Any

import numpy as np
from scipy import special

QUANTILES = {"q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975}
STATISTICS = ("estimate", "sd", *QUANTILES, "mean_error", "median_error")
"""`estimate` is the best fit or the posterior mean. The last two are Monte Carlo standard errors."""


def of_draws(values: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """From a posterior sample [..., draw]. A draw that has copies adds that much more to the Monte Carlo errors."""
    count = values.shape[-1]
    mean = values.mean(-1)
    squares = (values - mean[..., None]) ** 2
    shift = min(0.5 * np.sqrt(copies.sum()) / count, 0.16)
    ordered = np.sort(values, -1)

    def quantile(share: float) -> np.ndarray:
        below, part = divmod(share * (count - 1), 1)
        low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, count - 1)]
        return low + part * (high - low)

    errors = np.sqrt(squares @ copies) / count, (quantile(0.5 + 3 * shift) - quantile(0.5 - 3 * shift)) / 6
    return np.stack([mean, np.sqrt(squares.mean(-1)), *map(quantile, QUANTILES.values()), *errors])


def of_normal(estimate: np.ndarray, sd: np.ndarray, on_logs: bool = False) -> np.ndarray:
    """From an estimate and its standard error, with intervals that are symmetric on logs if asked."""
    scores = special.ndtri(list(QUANTILES.values())).reshape(-1, *[1] * np.ndim(estimate))
    quantiles = estimate + scores * sd
    if on_logs:
        relative = sd / np.where(estimate > 0, estimate, np.inf)
        quantiles = estimate * np.exp(np.clip(scores * relative, -30, 30))
    quantiles[list(QUANTILES).index("q50")] = estimate
    blank = np.full(np.shape(estimate), np.nan)
    return np.stack([estimate, sd + 0 * estimate, *quantiles, blank, blank])


def of_point(estimate: np.ndarray) -> np.ndarray:
    """An estimate alone."""
    return np.stack([estimate, *[np.full(np.shape(estimate), np.nan)] * (len(STATISTICS) - 1)])


def potential_removal(estimate: np.ndarray, cv: np.ndarray, growth_rate: Any, recovery_factor: Any) -> np.ndarray:
    """PBR = N_min·R_max/2·F_r, where N_min is the 20th percentile of a log-normal estimate (Wade 1998)."""
    return estimate / np.exp(0.842 * np.sqrt(np.log1p(cv**2))) * growth_rate / 2 * recovery_factor
