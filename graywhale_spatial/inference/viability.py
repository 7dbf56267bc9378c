"""The smallest viable K: the lowest capacity at which a group outlasts its catches.

A group that was hunted almost to nothing fits the data only on a narrow ridge just above that capacity, which moves
with every other parameter. No search can follow such a ridge. But the smallest viable K is easy to find, by bisection
on the status, and measured on a log scale from there the ridge is wide and nearly flat.

A capacity's *share* is its place in its range, from 0 to 1. Its *position* is the new coordinate, also from 0 to 1.
This follows one ridge, which is enough to search for a best fit. For a posterior, see `sir/learning.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.engine.constraints import SHORTFALL
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime.randomness import stream

_BISECTIONS = 22
_FOLDS = 14.0  # the log scale reaches down to exp(−14) of the range, a little above what the bisection resolves
_BELOW = 0.05  # the positions kept for lower shares, in case a group survives there too
_PROBES = 256
_STEPS = 32
_NEAR = 0.02
_CLOSE_FIT = 2.0  # log-likelihood units
_INSIDE = 1e-15

ValuesAt = Callable[[np.ndarray], np.ndarray]
"""Parameter values [parameter, draw] with the capacity at these shares [draw]."""


@dataclass(frozen=True)
class SmallestViableCapacity:
    """Coordinates for the capacity with the index `parameter`, measured from its smallest viable value."""

    likelihood: Likelihood
    parameter: int

    def locate(self, values_at: ValuesAt, count: int) -> np.ndarray:
        """The share at which the catches can just be taken [draw]."""
        shortfall = self.likelihood.model.reasons.index(SHORTFALL)
        low = np.zeros(count)
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            low = low + step * (self.likelihood.log_likelihood(values_at(low + step))[1] == shortfall)
        return low + 0.5 ** (_BISECTIONS + 1)

    def shares(self, values_at: ValuesAt, positions: np.ndarray) -> np.ndarray:
        """The shares at these positions [draw]."""
        smallest = self.locate(values_at, len(positions))
        folds = _FOLDS * (positions - _BELOW) / (1 - _BELOW)
        above = smallest + (1 - smallest) * np.expm1(folds) / np.expm1(_FOLDS)
        return np.where(positions < _BELOW, smallest * positions / _BELOW, above)

    def along_prior(self, z: np.ndarray) -> ValuesAt:
        """The `ValuesAt` whose shares are quantiles of the capacity's prior, with the other parameters held at `z`."""
        return lambda shares: self.likelihood.space.from_z(with_share(z, self.parameter, shares))


def with_share(z: np.ndarray, parameter: int, shares: np.ndarray) -> np.ndarray:
    """Standardised parameters [parameter, draw], with one moved to these quantiles of its prior."""
    changed = z.copy()
    changed[parameter] = special.ndtri(np.clip(shares, _INSIDE, 1 - _INSIDE))
    return changed


def limiting_capacity(likelihood: Likelihood, seed: int) -> SmallestViableCapacity | None:
    """The capacity, if any, that fits the data about as well just above its smallest viable value as anywhere else."""
    hypothesis = likelihood.model.hypothesis
    space = likelihood.space
    if hypothesis.untaken_catch == "smooth":
        return None
    capacities = {group.capacity for group in hypothesis.groups.values()}
    candidates = [
        SmallestViableCapacity(likelihood, parameter)
        for parameter, name in enumerate(space.names)
        if name in capacities
    ]
    z = stream(seed, "edges").standard_normal((space.size, _PROBES))
    gains = [_gain_near(viable, z) for viable in candidates]
    return candidates[int(np.argmax(gains))] if max(gains, default=-np.inf) > -_CLOSE_FIT else None


def _gain_near(viable: SmallestViableCapacity, z: np.ndarray) -> float:
    """The best log-likelihood of these draws just above the smallest viable K, less their best further off."""
    found = viable.locate(viable.along_prior(z), z.shape[1])
    inside = (found > 0.5**_BISECTIONS) & (found < 1 - _NEAR)
    if not inside.any():
        return -np.inf

    def best(draws: np.ndarray, shares: np.ndarray) -> float:
        values = viable.along_prior(np.tile(draws, _STEPS))(shares.ravel())
        return float(viable.likelihood.log_likelihood(values)[0].max())

    near = best(z[:, inside], found[inside] + np.geomspace(np.exp(-_FOLDS), _NEAR, _STEPS)[:, None])
    far = best(z, found + (1 - found) * np.linspace(_NEAR, 1, _STEPS, endpoint=False)[:, None])
    return near - far if np.isfinite(near) else -np.inf
