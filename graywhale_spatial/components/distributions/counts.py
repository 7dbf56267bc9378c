"""Distributions of whole numbers. An impossible parameter gives a density that is not a number."""

from typing import Any, ClassVar

import numpy as np

from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.runtime.namespaces import TINY, namespaces

_ROUNDING = 1e-9


class Poisson(Distribution):
    """Counts whose variance equals their mean.

    Parameters
    ----------
    mean : array
        The expected count.

    Examples
    --------
    >>> float(gw.Poisson(9.0).total_sd)
    3.0
    """

    discrete: ClassVar[bool] = True

    def __init__(self, mean: Any) -> None:
        self.mean = mean

    @property
    def centre(self) -> Any:
        return self.mean

    @property
    def total_sd(self) -> Any:
        return self.mean**0.5

    def log_density(self, observed: Any) -> Any:
        xp, special = namespaces(observed, self.mean)
        mean = positive(self.mean)
        return observed * xp.log(mean) - mean - special.gammaln(observed + 1.0)

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        return np.asarray(random.poisson(positive(self.mean)), float)

    def cdf(self, observed: Any) -> np.ndarray:
        return np.where(observed > -1, namespaces()[1].gammaincc(np.maximum(observed + 1, 1), self.mean), 0.0)


class NegativeBinomial(Distribution):
    """Counts with variance mean + mean²/dispersion.

    Parameters
    ----------
    mean : array
        The expected count.
    dispersion : array
        k. As it grows, the counts become Poisson.

    Examples
    --------
    >>> float(gw.NegativeBinomial(4.0, 0.5).total_sd)
    6.0
    """

    discrete: ClassVar[bool] = True

    def __init__(self, mean: Any, dispersion: Any) -> None:
        self.mean, self.dispersion = mean, dispersion

    @property
    def centre(self) -> Any:
        return self.mean

    @property
    def total_sd(self) -> Any:
        return (self.mean + self.mean**2 / self.dispersion) ** 0.5

    def log_density(self, observed: Any) -> Any:
        xp, special = namespaces(observed, self.mean, self.dispersion)
        mean, k = positive(self.mean), self.dispersion
        ways = special.gammaln(observed + k) - special.gammaln(k) - special.gammaln(observed + 1.0)
        return ways - k * xp.log1p(mean / k) + observed * xp.log(mean / (mean + k))

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        rate = random.gamma(self.dispersion, positive(self.mean) / self.dispersion)
        return np.asarray(random.poisson(rate), float)

    def cdf(self, observed: Any) -> np.ndarray:
        chance = self.dispersion / (self.dispersion + positive(self.mean))
        return np.where(observed > -1, namespaces()[1].betainc(self.dispersion, np.maximum(observed + 1, 1), chance), 0)


class Binomial(Distribution):
    """The number of animals of one sort in a sample.

    Parameters
    ----------
    trials : array
        The size of the sample.
    probability : array
        The chance that one animal is of that sort.

    Examples
    --------
    >>> round(float(gw.Binomial(2, 0.5).cdf(1)), 2)
    0.75
    """

    discrete: ClassVar[bool] = True

    def __init__(self, trials: Any, probability: Any) -> None:
        self.trials, self.probability = trials, probability

    @property
    def centre(self) -> Any:
        return self.trials * self.probability

    @property
    def total_sd(self) -> Any:
        return (self.centre * positive(1 - self.probability)) ** 0.5

    def log_density(self, observed: Any) -> Any:
        xp, special = namespaces(observed, self.trials, self.probability)
        others = self.trials - observed
        ways = special.gammaln(self.trials + 1.0) - special.gammaln(observed + 1.0) - special.gammaln(others + 1.0)
        return ways + observed * xp.log(positive(self.probability)) + others * xp.log(positive(1 - self.probability))

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        return np.asarray(random.binomial(np.rint(self.trials).astype(int), np.clip(self.probability, 0, 1)), float)

    def cdf(self, observed: Any) -> np.ndarray:
        others, chance = np.maximum(self.trials - observed, TINY), np.clip(1 - self.probability, 0, 1)
        inside = namespaces()[1].betainc(others, np.maximum(observed + 1, TINY), chance)
        return np.where(observed >= self.trials, 1.0, np.where(observed > -1, inside, 0.0))


def positive(value: Any) -> Any:
    """Zero is raised to where it has a logarithm. What is clearly below zero is not a number."""
    xp = namespaces(value)[0]
    return xp.where(value < -_ROUNDING, np.nan, xp.maximum(value, TINY))
