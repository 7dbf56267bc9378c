"""The posterior near given points, by differential-evolution Markov chains (ter Braak 2006).

A chain steps along the difference between two others, in all parameters or in a few. The steps thus take the size and
the direction of the posterior's ridges, and need no gradient. Half of the chains move at a time, in one batch.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

CHAINS = 256
_ROUND = 100
_MOST_ROUNDS = 30
_THINNING = 5
_DRAWS_A_CHAIN = 4
_GOOD_R_HAT = 1.2


class Chains(NamedTuple):
    draws: np.ndarray  # [row, draw]
    steps: int
    r_hat: float  # the worst parameter's, over the second half of the steps

    @property
    def have_mixed(self) -> bool:
        return self.r_hat < _GOOD_R_HAT


class _Target:
    """The posterior, in coordinates that keep ridges straight: a bounded prior's quantile, and any other's score."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        kinds = [self._space.declared[name].kind for name in self._space.names]
        self.bounded = np.array([kind not in ("normal", "log_normal") for kind in kinds])[:, None]

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        scores = self._space.to_scores(values)
        return np.where(self.bounded, special.ndtr(scores), scores)

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._space.from_scores(np.where(self.bounded, special.ndtri(points.clip(1e-15, 1 - 1e-15)), points))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        found = np.full(points.shape[1], -np.inf)
        if (inside := (~self.bounded | (np.abs(points - 0.5) < 0.5)).all(0)).any():
            found[inside] = self._likelihood.log_likelihood(self.values(points[:, inside]))[0]
        return found - (~self.bounded * points**2).sum(0) / 2


def sample(likelihood: Likelihood, starts: np.ndarray, seed: int) -> Chains | None:
    """Until the chains have mixed, or have had their steps. None if no start [row, start] is a possible population."""
    target, random = _Target(likelihood), stream(seed, "ensemble")
    points = target.coordinates(starts)
    if not np.isfinite(densities := target.log_density(points)).any():
        return None
    chosen = random.choice(len(densities), CHAINS, p=special.softmax(densities))
    points, densities, kept = points[:, chosen], densities[chosen], []
    with bar(f"{likelihood.model.hypothesis.name}: sampling the parameters", None) as show:
        for step in range(1, _MOST_ROUNDS * _ROUND + 1):
            _step(target, points, densities, random)
            if step % _THINNING == 0:
                kept.append(points.copy())
                show(step)
            if step % _ROUND == 0 and (r_hat := _r_hat(np.array(kept[len(kept) // 2 :]))) < _GOOD_R_HAT:
                break
    drawn = np.linspace(len(kept) // 2, len(kept) - 1, _DRAWS_A_CHAIN + 1)[1:].astype(int)
    return Chains(target.values(np.concatenate([kept[each] for each in drawn], 1)), step, r_hat)


def _step(target: _Target, points: np.ndarray, densities: np.ndarray, random: np.random.Generator) -> None:
    """One Metropolis step of every chain, in place."""
    rows, count = len(points), CHAINS // 2
    halves = random.permutation(CHAINS).reshape(2, count)
    for moving, others in (halves, halves[::-1]):
        difference = points[:, random.permutation(others)] - points[:, random.permutation(others)]
        changed = random.random((rows, count)) < random.choice([0, 2 / rows, 1], count)
        changed[random.integers(rows, size=count), np.arange(count)] = True
        size = 2.38 / np.sqrt(2 * changed.sum(0)) * np.exp(-random.exponential(0.7, count))
        noise = 10 ** random.uniform(-6, -2, count) * random.standard_normal((rows, count))
        trial = points[:, moving] + changed * (size * difference + noise)
        found = target.log_density(trial)
        accepted = np.log1p(-random.random(count)) < found - densities[moving]
        points[:, moving[accepted]], densities[moving[accepted]] = trial[:, accepted], found[accepted]


def _r_hat(points: np.ndarray) -> float:
    within = points.var(0).mean(-1)
    return float(np.sqrt(points.var((0, 2)) / within).max())
