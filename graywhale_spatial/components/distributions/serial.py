"""Errors that follow a first-order autoregression over the years, with gaps allowed."""

from typing import Any

import numpy as np

from graywhale_spatial.components.distributions.normal import LogNormal, Normal
from graywhale_spatial.runtime.namespaces import namespaces


class SerialNormal(Normal):
    """The whole errors of two rows that lie d years apart have the correlation ρ^d. No two rows share a year.

    Each row's density and residual are conditional on the latest used row before it, which is all that matters of the
    past. So nothing is factorised, and the cost grows only with the rows.
    """

    def __init__(self, mean: Any, sd: Any, additional_sd: Any, correlation: Any, years: Any) -> None:
        super().__init__(mean, sd, additional_sd)
        self.correlation = correlation
        self.years = years

    def _links(self, used: Any) -> tuple[Any, Any]:
        """Each row's latest used row before it [row], and its correlation with that: 0 if there is none [row, draw]."""
        xp, years = namespaces(self.years, self.correlation, used)[0], self.years[:, :1]
        gaps = xp.where((years > years.T) & xp.broadcast_to(used, years.shape).T, years - years.T, np.inf)
        gap = gaps.min(1, keepdims=True)
        return gaps.argmin(1), xp.where(gap < np.inf, self.correlation ** xp.where(gap < np.inf, gap, 1.0), 0.0)

    def _independent(self, observed: Any, used: Any) -> tuple[Any, Any, Any]:
        xp = namespaces(observed, self.location, self.correlation)[0]
        error, sd = xp.broadcast_arrays(self._error(observed), self.total_sd)
        before, link = self._links(used)
        slope = link * sd / sd[before]
        return error - slope * error[before], 1 - slope, sd**2 * (1 - link**2)

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        before, link = self._links(True)
        link, z = np.broadcast_arrays(link, self.location * self.total_sd)
        z = random.standard_normal(z.shape) * np.sqrt(1 - link**2)
        for row in np.argsort(self.years[:, 0]):
            z[row] += link[row] * z[before[row]]
        return self._off_by(self.total_sd * z)

    def _given_the_others(self, observed: np.ndarray, used: np.ndarray, *, relative: bool = False) -> Normal:
        given = super()._given_the_others(observed, used, relative=relative)
        return (LogNormal if self.on_logs else Normal)(given.location, given.sd)

    def _precision(self, error: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """P = LᵀD⁻¹L, where L takes from each error its regression on the one before, and D holds what is left."""
        before, link = self._links(rows[:, None])
        before, link, sd = (np.cumsum(rows) - 1)[before[rows]], link[rows], np.sqrt(variance)
        slope, weight = link * sd / sd[before], 1 / (variance * (1 - link**2))
        own = [weight, weight * (error - slope * error[before]), weight * (1 - slope)]
        for each, passed in zip(own, [slope**2 * own[0], -slope * own[1], -slope * own[2]], strict=True):
            np.add.at(each, before, passed)
        return tuple(own)


class SerialLogNormal(SerialNormal, LogNormal):
    """Errors on logs. Those of two rows that lie d years apart have the correlation ρ^d. No two rows share a year.

    Examples
    --------
    >>> def predict(self, population, rows):
    ...     return gw.SerialLogNormal(population.in_area("bay", rows.year).total, rows.cv, 0.0, self.rho, rows.year)
    """

    def __init__(self, median: Any, sd: Any, additional_sd: Any, correlation: Any, years: Any) -> None:
        super().__init__(median, sd, additional_sd, correlation, years)
