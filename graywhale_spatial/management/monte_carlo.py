"""Monte Carlo errors of a statistic's mean and quantiles over replicates.

Replicates of one parameter draw are not independent, and nor are those of neighbouring draws in a Markov chain. So they
are put into batches of draws, and the errors come from the scatter of the batches.
"""

from collections.abc import Sequence

import numpy as np

_MOST_BATCHES = 100


def batches_of(draws: np.ndarray, draw_of: np.ndarray) -> np.ndarray:
    """Each replicate's batch, for draws [row, draw]. If all have the same parameters, each is a batch of its own."""
    if not len(draws):
        return np.arange(len(draw_of))
    _, first_column, distinct = np.unique(draws, axis=1, return_index=True, return_inverse=True)
    first_with_same_values = first_column[distinct.ravel()][draw_of]
    rank = np.unique(first_with_same_values, return_inverse=True)[1]
    count = rank.max() + 1
    if count == 1:
        return np.arange(len(draw_of))
    return rank * min(_MOST_BATCHES, count) // count


def mean_with_error(values: np.ndarray, weights: np.ndarray, batches: np.ndarray) -> tuple[float, float]:
    """A weighted mean is a ratio, whose error is that of its linear part."""
    mean = float(np.average(values, weights=weights))
    return mean, error_of_mean(weights / weights.mean() * (values - mean), batches)


def error_of_mean(values: np.ndarray, batches: np.ndarray) -> float:
    count = np.count_nonzero(np.bincount(batches))
    squares = (np.bincount(batches, values - values.mean()) ** 2).sum()
    return float(np.sqrt(squares * count / (count - 1)) / len(values)) if count > 1 else np.nan


def errors_of_quantiles(values: np.ndarray, batches: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Each is the error of the share of replicates below it, times the quantile function's slope (Woodruff 1952)."""
    order, count = np.argsort(values, kind="stable"), len(values)
    below = [np.arange(count) < np.clip(round(share * count), 1, max(count - 1, 1)) for share in shares]
    errors = np.array([error_of_mean(each.astype(float), batches[order]) for each in below])
    ends = np.clip(np.array(shares) + np.outer([-2, 2], np.fmax(errors, 1 / count)), 0, 1)
    quantiles_at_ends = np.interp(ends * (count - 1), np.arange(count), values[order])
    return errors * np.ptp(quantiles_at_ends, axis=0) / np.ptp(ends, axis=0)
