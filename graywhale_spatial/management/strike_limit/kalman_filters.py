"""The 1,044 extended Kalman filters of component D (Dereksdóttir and Magnússon).

Arrays are [replicate, filter], the filters in order of ρ and then m. This is NumPy, not JAX, because its vectorised
log and exp are several times faster; the yearly step works in place for the same reason.
"""

from dataclasses import dataclass

import numpy as np

from graywhale_spatial.management.strike_limit.history import EXPONENT, FIRST_YEAR, CatchHistory, Floats

YIELD_RATE = np.repeat(np.arange(1, 7) / 100, 174)  # ρ
YIELD_SCALE = np.tile(100.0 + 12 * np.arange(174), 6)  # m
CAPACITY = YIELD_SCALE / YIELD_RATE  # K
GROWTH_RATE = YIELD_RATE * (EXPONENT + 1) / EXPONENT  # a
SURVIVAL = 0.97  # s
START_DEPLETION = 0.25
PROCESS_VARIANCE = 0.001
ADDITIONAL_CV = 0.11

_LOG_CROWDING_SCALE = np.log(GROWTH_RATE) - EXPONENT * np.log(CAPACITY)


def crowding(abundance: Floats) -> Floats:
    """a·(N/K)^z, the growth rate lost to density. The floor on N only keeps the logarithm finite."""
    result = np.maximum(abundance, 1e-30)
    np.log(result, out=result)
    result *= EXPONENT
    result += _LOG_CROWDING_SCALE
    return np.exp(result, out=result)


def production(abundance: Floats) -> Floats:
    """g(N) = a·N·[1 − (N/K)^z]."""
    result = crowding(abundance)
    np.subtract(GROWTH_RATE, result, out=result)
    return np.multiply(result, abundance, out=result)


@dataclass
class Filters:
    """The filters' state in one year, after that year's survey."""

    year: int
    abundance: Floats  # N
    variance: Floats  # P, of ln N
    log_weight: Floats  # ln w, less its largest value

    @classmethod
    def start(cls) -> "Filters":
        """One replicate's filters in 1930."""
        abundance = START_DEPLETION * CAPACITY[None]
        return cls(FIRST_YEAR, abundance, np.zeros_like(abundance), np.zeros_like(abundance))

    def repeated(self, replicates: int) -> "Filters":
        """Copies of one replicate's filters."""
        state = (self.abundance, self.variance, self.log_weight)
        return Filters(self.year, *(np.repeat(each, replicates, axis=0) for each in state))

    def weights(self) -> Floats:
        """w, summing to one. The floor, far below what a sum can register, avoids slow underflow."""
        weights = np.exp(np.maximum(self.log_weight, -300.0))
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def advance(self, history: CatchHistory) -> None:
        """Filter on to the year before the block."""
        surveys = {int(year): survey for survey, year in enumerate(history.survey_years)}
        while self.year < history.year - 1:
            self._predict(history.catches[self.year - FIRST_YEAR, :, None])
            self.year += 1
            if (survey := surveys.get(self.year)) is not None:
                self._update(history.log_estimates[survey, :, None], history.cvs[survey, :, None])

    def _predict(self, catch: Floats) -> None:
        """N′ = N + s·[g(N) − c] and P ← F²P + 0.001, where F = (N/N′)·dN′/dN, or 0 if N ≤ 1."""
        loss = crowding(self.abundance)
        loss *= self.abundance
        loss *= SURVIVAL  # s·a·N·(N/K)^z
        predicted = self.abundance * (1 + SURVIVAL * GROWTH_RATE)
        predicted -= loss
        slope = np.multiply(loss, -EXPONENT, out=loss)
        slope += predicted  # N·dN′/dN
        predicted -= SURVIVAL * catch
        with np.errstate(divide="ignore", invalid="ignore"):
            slope /= predicted
        slope[self.abundance <= 1] = 0.0
        slope *= slope
        self.variance *= slope
        self.variance += PROCESS_VARIANCE
        np.maximum(predicted, 0.0, out=self.abundance)

    def _update(self, log_estimate: Floats, cv: Floats) -> None:
        """The Kalman update of ln N, and w ← w·exp(−δ²/2v)/√v."""
        log_abundance = np.log(np.maximum(self.abundance, 1.0))
        innovation = log_estimate - log_abundance  # δ
        innovation_variance = self.variance + np.log1p(cv**2 + ADDITIONAL_CV**2)  # v
        gain = self.variance / innovation_variance
        np.exp(log_abundance + gain * innovation, out=self.abundance)
        self.variance *= 1 - gain
        self.log_weight -= 0.5 * (innovation**2 / innovation_variance + np.log(innovation_variance))
        self.log_weight -= self.log_weight.max(axis=1, keepdims=True)
