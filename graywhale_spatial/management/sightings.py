"""The IWC's survey generator. An estimate is β²·K·(Poisson sightings)·(a log-normal error), and its CV is random.

With R = K/N where the CVs hold, θ² = CV²/(a + bR) and η = (additional CV)²/(c + dR). Then α² = aθ² + cη is the part of
the variance that does not depend on density, and β² = bθ² + dη the coefficient of K/N.
"""

from typing import Any

import numpy as np
from scipy import special

from graywhale_spatial.management.survey_settings import SMALLEST_ESTIMATE, GeneratorConstants


class SightingsSurvey:
    """Its arrays are [replicate]."""

    def __init__(self, constants: GeneratorConstants, cv: float, additional_cv: np.ndarray, rarity: Any) -> None:
        self._constants = constants
        (a, b), (c, d) = constants.stated_variance, constants.additional_variance
        self._theta_squared = cv**2 / (a + b * rarity)
        eta = additional_cv**2 / (c + d * rarity)
        self._alpha_squared = a * self._theta_squared + c * eta
        self._beta_squared = b * self._theta_squared + d * eta

    def degrees_of_freedom(self) -> np.ndarray:
        declared, variance = self._constants.degrees_of_freedom, self._alpha_squared + self._beta_squared
        if declared == "by_variance":
            return np.maximum(np.round(2.9 / variance - 1), 5)
        return np.full(variance.shape, declared)

    def simulate(
        self, number: np.ndarray, capacity: np.ndarray, normal: np.ndarray, uniform: Any = None, cv_factor: Any = 1.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The estimate; its stated CV; and where nothing was seen, what one sighting would have given.

        Without a `uniform` variate, the sightings are their mean.
        """
        for_each_sighting = self._beta_squared * np.maximum(capacity, SMALLEST_ESTIMATE)
        expected = number / for_each_sighting
        sightings = expected.copy()
        if uniform is not None:
            few = expected < self._constants.many_sightings
            sightings[few] = np.nan_to_num(np.ceil(special.pdtrik(uniform[few], expected[few])))
        error = np.exp(np.sqrt(np.log1p(self._alpha_squared)) * normal)
        if self._constants.stated_cv == "expected":
            variance = self._stated_variance(expected)
        else:
            seen = sightings * error if self._constants.stated_cv == "by_estimate" else sightings
            variance = np.log1p(self._stated_variance(seen)) * cv_factor
        multiplier = np.where(sightings > 0, np.nan, for_each_sighting)
        return for_each_sighting * sightings * error, np.sqrt(variance), multiplier

    def _stated_variance(self, sightings: np.ndarray) -> np.ndarray:
        """Less than one sighting counts as one."""
        a, b = self._constants.stated_variance
        return self._theta_squared * (a + b / (self._beta_squared * np.fmax(sightings, 1)))
