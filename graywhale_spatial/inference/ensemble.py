"""The posterior, by differential-evolution Markov chains from given points (ter Braak & Vrugt 2008).

A chain steps along the difference between two points that the chains have visited, so steps take the posterior's own
sizes and need no gradient. They are taken in coordinates in which its ridges are straight, learnt anew for each round.
All chains move in one batch.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.transport import TriangularMap
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

CHAINS = 128
_ROUND = 100
_MOST_STEPS = 4000
_THINNING = 5
_FIRST_JITTER = 0.01
_JITTER = 1e-4
_REMEMBERED = 600
_LEAPS = 0.2  # their share of the steps
_LEAP = 0.3  # their size
_DRAWS_A_CHAIN = 8
_GOOD_R_HAT = 1.2


class Chains(NamedTuple):
    draws: np.ndarray  # [parameter, draw]
    steps: int
    r_hat: float  # the worst parameter's, over the second half of the steps

    @property
    def have_mixed(self) -> bool:
        return self.r_hat < _GOOD_R_HAT


class _Posterior:
    """The posterior, in coordinates that keep ridges straight: a bounded prior's quantile, and any other's z."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._space = likelihood.space
        self.bounded = ~self._space.is_normal[:, None]

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        z = self._space.to_z(values)
        return np.where(self.bounded, special.ndtr(z), z)

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._space.from_z(np.where(self.bounded, special.ndtri(points.clip(1e-15, 1 - 1e-15)), points))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        found = np.full(points.shape[1], -np.inf)
        if (inside := (~self.bounded | (np.abs(points - 0.5) < 0.5)).all(0)).any():
            found[inside] = self._likelihood.log_likelihood(self.values(points[:, inside]))[0]
        return found - (~self.bounded * points**2).sum(0) / 2


def sample(likelihood: Likelihood, starts: np.ndarray, seed: int) -> Chains | None:
    """Chains run until they have mixed, or have had their steps. None if no start [parameter, start] is possible."""
    target = _Posterior(likelihood)
    random = stream(seed, "ensemble")
    points = target.coordinates(starts)
    if not np.isfinite(densities := target.log_density(points)).any():
        return None
    points = points[:, random.choice(len(densities), CHAINS, p=special.softmax(densities))]
    visited = points[:, :, None]  # [parameter, chain, step]
    r_hat = np.full(len(points), np.inf)
    with bar(f"{likelihood.model.hypothesis.name}: sampling the parameters", None) as show:
        for steps in range(_ROUND, _MOST_STEPS + 1, _ROUND):
            past = random.choice(_second_half(visited).reshape(len(points), -1), _REMEMBERED, axis=1)
            jitter = _FIRST_JITTER if steps == _ROUND else 1e-9 + _JITTER * past.std(1, keepdims=True)
            attention = np.clip(r_hat - 1, 0.05, 0.5)  # The parameters that mix worst are moved most often.
            later = _round(target, points, past + jitter * random.standard_normal(past.shape), attention, random)
            points = later[..., -1]
            visited = np.concatenate([visited, later], -1)
            show(steps)
            if (r_hat := _r_hat(_second_half(visited))).max() < _GOOD_R_HAT:
                break
    kept = _second_half(visited)
    kept = kept[..., np.linspace(0, kept.shape[-1] - 1, _DRAWS_A_CHAIN).astype(int)]
    return Chains(target.values(kept.reshape(len(points), -1)), steps, float(r_hat.max()))


def _second_half(visited: np.ndarray) -> np.ndarray:
    return visited[..., visited.shape[-1] // 2 :]


def _round(
    target: _Posterior, points: np.ndarray, past: np.ndarray, attention: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Metropolis steps from points [parameter, chain], shaped by `past` ones. Every few is kept, on a last axis."""
    triangular = TriangularMap.learn(past, np.full(_REMEMBERED, 1 / _REMEMBERED))
    past = triangular.forward(past)
    straight = triangular.forward(points)
    densities = target.log_density(points)
    kept = []
    for step in range(1, _ROUND + 1):
        trial = straight + _steps(past, attention / attention.sum(), random)
        found = target.log_density(moved := triangular.inverse(trial))
        accepted = np.log1p(-random.random(CHAINS)) < found - densities
        straight = np.where(accepted, trial, straight)
        points = np.where(accepted, moved, points)
        densities = np.where(accepted, found, densities)
        if step % _THINNING == 0:
            kept.append(points)
    return np.stack(kept, -1)


def _steps(past: np.ndarray, probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Steps [parameter, chain], each in one parameter or a few. A leap is as wide as the prior, to find other peaks."""
    leaps = random.random(CHAINS) < _LEAPS
    uniform = random.random((len(past), CHAINS))
    changed = uniform < np.outer(probabilities, random.choice([0, 3], CHAINS) * ~leaps)
    changed[random.choice(len(past), CHAINS, p=probabilities), np.arange(CHAINS)] = True
    one = random.choice(past, CHAINS, axis=1)
    other = random.choice(past, CHAINS, axis=1)
    size = 2.38 / np.sqrt(2 * changed.sum(0)) * np.exp(-random.exponential(0.5, CHAINS))
    return changed * np.where(leaps, _LEAP * random.standard_normal(CHAINS), size * (one - other))


def _r_hat(points: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's R-hat of points [parameter, chain, step]. Chains that never move have not mixed."""
    within = points.var(-1).mean(-1)
    return np.where(within > 1e-28, np.sqrt(points.var((1, 2)) / np.maximum(within, 1e-28)), np.inf)
