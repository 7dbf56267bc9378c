"""The catch limit algorithm by brute force: many small cells of μ and K, each weighted by its range of D."""

import numpy as np
from scipy import stats


def numbers(catches, mu, capacity):
    """[year, ...]. A path that has died out stays at 0."""
    path = [capacity]
    for catch in catches:
        now = path[-1]
        path.append(np.where(now > 0, np.maximum(now - catch + 1.4184 * mu * now * (1 - (now / capacity) ** 2), 0), 0))
    return np.array(path)


def limit(catches, years, estimates, cvs, probability=0.402, mu_cells=200, k_cells=3000):
    """`years` are positions in `catches`. Returns the limit and the chance of being below the protection level."""
    mus = 0.05 * (np.arange(mu_cells) + 0.5) / mu_cells
    extinct, alive = np.full(mu_cells, max(catches) / 2.0), np.full(mu_cells, 2.0 * sum(catches))
    for _ in range(70):
        middle = (extinct + alive) / 2
        survives = numbers(catches, mus, middle)[-1] > 0
        extinct, alive = np.where(survives, extinct, middle), np.where(survives, middle, alive)
    precisions = 1 / np.array(cvs)[:, None] ** 2
    limits, weights = [], []
    for mu, least in zip(mus, alive, strict=True):
        capacity = least * (1 + np.exp(np.linspace(-30, 16, 2 * k_cells + 1)))  # the cells' edges and middles
        path = numbers(catches, mu, capacity)
        depletion, final = path[-1] / capacity, path[-1, 1::2]
        residuals = np.log(np.array(estimates)[:, None] / np.maximum(path[np.maximum(years, 0), 1::2], 1e-100))
        mean, variance = (precisions * residuals).sum(0) / precisions.sum(), 16 / precisions.sum()
        over_bias = mean + stats.norm.logcdf(np.log(1.6667), mean + variance, np.sqrt(variance))
        weights.append(np.diff(depletion[::2]) * np.exp(over_bias - (precisions * (residuals - mean) ** 2).sum(0) / 32))
        limits.append(3 * mu * (depletion[1::2] - 0.54) * final)
    limits, weights = np.ravel(limits), np.ravel(weights) / np.sum(weights)
    order = np.argsort(limits)
    quantile = np.interp(probability, np.cumsum(weights[order]) - weights[order] / 2, limits[order])
    return max(quantile, 0.0), weights[limits <= 0].sum()
