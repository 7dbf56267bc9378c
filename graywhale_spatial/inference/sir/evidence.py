"""The evidence, or marginal likelihood: of the prior within the model's constraints, and under any penalties.

Importance sampling gives it as its mean weight, and Markov chains by bridge sampling (Meng & Wong 1996).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.proposal import log_prior
from graywhale_spatial.inference.sir.weights import WeightAccumulator
from graywhale_spatial.runtime.randomness import stream

_BATCH = 8192
_MOST_BATCHES = 16
_ENOUGH = 1000  # effective draws of the prior, under the penalties
_FEWEST = 30
_BRIDGE_DRAWS = 8192
_ROUGH = 0.5


class LogMean(NamedTuple):
    """The log of a Monte Carlo estimate, and the variance of that log."""

    log: float
    variance: float


def of_weights(accumulator: WeightAccumulator) -> LogMean:
    return LogMean(
        float(accumulator.log_sum - np.log(accumulator.drawn)), 1 / accumulator.effective - 1 / accumulator.drawn
    )


def log_evidence(
    likelihood: Likelihood, whole: LogMean, from_prior: WeightAccumulator, seed: int, *, same_draws: bool = False
) -> tuple[dict[str, float], list[FitWarning]]:
    """The log evidence and its error, as a fit's statistics, with any warning.

    `whole` is the integral over the declared prior. With `same_draws`, that came from the draws `from_prior`, so the
    two errors partly cancel.
    """
    inside = from_prior.statuses[~_outside(likelihood)].sum()
    variance = 1 / inside - 1 / from_prior.drawn
    share = LogMean(np.log(inside / from_prior.drawn), -variance if same_draws else variance)
    if (penalties := _under_penalties(likelihood, seed)) is None:
        text = (
            "There is no evidence for this fit: its penalties leave too little of the declared priors to be measured. "
            "Declare those constraints as priors, or narrow the priors to what the penalties allow."
        )
        return {}, [FitWarning("rough_evidence", text, level="note")]
    error = float(np.sqrt(max(whole.variance + share.variance + penalties.variance, 0.0)))
    found = {"log_evidence": float(whole.log - share.log - penalties.log), "log_evidence_error": error}
    text = f"The log evidence is rough: its error is {error:.1f}, or more. Use more draws before comparing fits by it."
    return found, [FitWarning("rough_evidence", text, level="note")] if error > _ROUGH else []


def _outside(likelihood: Likelihood) -> np.ndarray:
    """Which statuses are outside the prior."""
    return np.array([False, *(check.outside_prior for check in likelihood.model.checks)])


def _under_penalties(likelihood: Likelihood, seed: int) -> LogMean | None:
    """The mean of exp(−penalties) over the prior, by which they must be divided to be part of it."""
    space = likelihood.space
    logs = np.zeros(0)
    effective = 0.0
    if not likelihood.model.hypothesis.all_penalties:
        return LogMean(0.0, 0.0)
    for batch in range(_MOST_BATCHES):
        z = stream(seed, "penalties", batch).standard_normal((space.size, _BATCH))
        penalties, codes = likelihood.declared_penalty(space.from_z(z))
        logs = np.append(logs, -np.nan_to_num(penalties[~_outside(likelihood)[codes]], nan=np.inf))
        if len(logs) and (effective := 1 / (special.softmax(logs) ** 2).sum()) >= _ENOUGH:
            break
    if not effective >= _FEWEST:
        return None
    return LogMean(float(special.logsumexp(logs) - np.log(len(logs))), 1 / effective - 1 / len(logs))


def bridged(
    likelihood: Likelihood,
    z: np.ndarray,
    normal_of: Callable[[slice], tuple[np.ndarray, np.ndarray]],
    effective_of: Callable[[np.ndarray], float],
    seed: int,
) -> LogMean:
    """The integral over the prior by bridge sampling, from chains [chain, draw, parameter].

    Each half of them is bridged to a normal that was fitted to the other. `normal_of` gives the mean and covariance of
    some of the draws, and `effective_of` the effective number of values [chain, draw]. Halves that disagree raise the
    variance.
    """
    halves = (slice(z.shape[1] // 2), slice(z.shape[1] // 2, None))
    found = []
    for number, (own, other) in enumerate((halves, halves[::-1])):
        mean, covariance = normal_of(other)
        variances, directions = np.linalg.eigh(covariance)
        sd = np.sqrt(np.maximum(variances, 1e-14))[:, None]
        chains = z[:, own].reshape(-1, len(mean)).T
        fresh = stream(seed, "bridge", number).standard_normal((len(mean), _BRIDGE_DRAWS))
        standard = np.hstack([directions.T @ (chains - mean[:, None]) / sd, fresh])
        points = mean[:, None] + directions @ (sd * standard)
        ratios = likelihood.log_likelihood(likelihood.space.from_z(points))[0] + log_prior(points)
        ratios += np.log(sd).sum() - log_prior(standard)
        found.append(_bridge(ratios[:-_BRIDGE_DRAWS].reshape(len(z), -1), ratios[-_BRIDGE_DRAWS:], effective_of))
    one, other_half = found
    variance = max((one.variance + other_half.variance) / 4, (one.log - other_half.log) ** 2 / 4)
    return LogMean((one.log + other_half.log) / 2, variance)


def _bridge(posterior: np.ndarray, normal: np.ndarray, effective_of: Callable[[np.ndarray], float]) -> LogMean:
    """Meng and Wong's iteration, on the log ratios of the two densities at draws of each.

    The variance is Frühwirth-Schnatter's (2004).
    """
    posterior = np.maximum(posterior, np.min(posterior, where=np.isfinite(posterior), initial=np.inf))
    odds = np.log(effective_of(posterior) / len(normal))
    log = float(np.median(posterior))
    for _ in range(200):
        above, below = special.log_expit(normal - log + odds), special.log_expit(log - odds - posterior)
        change = special.logsumexp(above) - special.logsumexp(below) + np.log(below.size / above.size) - odds
        if not abs(change) > 1e-8:
            break
        log += change
    above, below = (special.softmax(each) * each.size for each in (above, below))
    return LogMean(float(log), float(above.var() / above.size + below.var() / effective_of(below)))
