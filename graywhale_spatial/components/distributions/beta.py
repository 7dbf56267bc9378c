"""The beta distribution, for proportions and indices that lie between 0 and 1."""

from typing import Any

import numpy as np

from graywhale_spatial.components.distributions.counts import positive
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.runtime.namespaces import TINY, namespaces

_BELOW_ONE = 1 - 2**-53


class Beta(Distribution):
    """Values strictly between 0 and 1, with variance mean·(1 − mean)/(1 + concentration).

    Its usual shapes are a = mean·concentration and b = (1 − mean)·concentration.

    Parameters
    ----------
    mean : array
        The prediction.
    concentration : array
        a + b. The larger it is, the less the values scatter.

    Examples
    --------
    >>> float(gw.Beta(0.5, 24.0).total_sd)
    0.1
    """

    def __init__(self, mean: Any, concentration: Any) -> None:
        self.mean = mean
        self.concentration = concentration

    @property
    def centre(self) -> Any:
        return self.mean

    @property
    def total_sd(self) -> Any:
        return (self.mean * (1 - self.mean) / (1 + self.concentration)) ** 0.5

    @property
    def _shapes(self) -> tuple[Any, Any]:
        return positive(self.mean) * self.concentration, positive(1 - self.mean) * self.concentration

    def log_density(self, observed: Any) -> Any:
        xp, special = namespaces(observed, self.mean, self.concentration)
        a, b = self._shapes
        normaliser = special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b)
        return normaliser + (a - 1) * xp.log(positive(observed)) + (b - 1) * xp.log(positive(1 - observed))

    def sample(self, random: "np.random.Generator") -> np.ndarray:
        return np.clip(random.beta(*self._shapes), TINY, _BELOW_ONE)

    def cdf(self, observed: Any) -> np.ndarray:
        return namespaces()[1].betainc(*self._shapes, np.clip(observed, 0, 1))
