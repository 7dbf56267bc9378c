"""Learning a proposal: a cloud of particles is led from the prior to the posterior by tempering the likelihood.

Nothing here enters a result. It only shapes the proposal, from which the final draws are taken afresh.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graywhale_spatial.inference.proposal import Proposal, log_prior
from graywhale_spatial.inference.transport import effective_size
from graywhale_spatial.inference.weights import systematic

_KEPT_SHARE = 0.4
_MOST_STAGES = 200
_MOST_MOVES = 24
_FORGOTTEN = 0.45
_REFINEMENTS = 8
_USABLE, _HARD, _GOOD = 0.03, 0.1, 0.2  # effective samples for each draw
_SETTLING, _MOST_SETTLINGS = 12, 8
_GUIDE_COMPONENTS, _COMPONENTS = 3, 12

LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""Of scores [row, draw]; minus infinity for a failed draw."""


@dataclass
class Cloud:
    scores: np.ndarray  # [row, particle]
    log_likelihood: np.ndarray  # [particle]
    heat: float = 0.0  # the power of the likelihood that the particles follow


def particles_for(rows: int) -> int:
    return 2048 * max(1, round(rows / 12))


@dataclass
class Learner:
    """`bounded` [row] marks the parameters whose priors have two ends. `scouts` gives scores, if asked for help."""

    log_likelihood: LogLikelihood
    bounded: np.ndarray
    random: np.random.Generator
    scouts: Callable[[], np.ndarray] | None = None
    spent: int = 0  # draws weighed so far

    def learn(self, cloud: Cloud, show: Callable[[float], None]) -> Proposal:
        """From possible draws of the prior. `show` is told how far the tempering has come, from 0 to 1."""
        count = particles_for(len(cloud.scores))
        for _ in range(_MOST_STAGES):
            heat = _next_heat(cloud)
            weights = np.exp((heat - cloud.heat) * (cloud.log_likelihood - cloud.log_likelihood.max()))
            guide = Proposal.learn(cloud.scores, weights, self.bounded, _GUIDE_COMPONENTS, self.random)
            chosen = self.random.permutation(systematic(weights, count, self.random))
            cloud = Cloud(cloud.scores[:, chosen], cloud.log_likelihood[chosen], heat)
            self._move(cloud, guide)
            show(heat**0.2)
            if heat == 1:
                break
        proposal, efficiency = self._refine(cloud, give_up=_HARD if self.scouts else 0.0)
        if self.scouts and efficiency <= _HARD:
            self._admit(cloud, self.scouts())
            for _ in range(_MOST_SETTLINGS):
                self._settle(cloud)
                proposal, efficiency = self._refine(cloud, give_up=0.0)
                if efficiency > _USABLE:
                    break
        return proposal

    def _admit(self, cloud: Cloud, scouts: np.ndarray) -> None:
        """Give half the cloud's places to the scouts that fit as well as it does."""
        found, half = self.log_likelihood(scouts), len(cloud.log_likelihood) // 2
        if len(good := np.flatnonzero(found >= np.median(cloud.log_likelihood))):
            chosen = self.random.choice(good, half)
            cloud.scores[:, :half], cloud.log_likelihood[:half] = scouts[:, chosen], found[chosen]

    def _settle(self, cloud: Cloud) -> None:
        """Let the particles find their level along the ridges, with the guide learnt anew as they spread."""
        equal = np.ones(len(cloud.log_likelihood))
        for _ in range(_SETTLING):
            self._move(cloud, Proposal.learn(cloud.scores, equal, self.bounded, _GUIDE_COMPONENTS, self.random))

    def _move(self, cloud: Cloud, guide: Proposal) -> None:
        """Metropolis steps, until the particles have forgotten where resampling put them.

        Fresh draws from the guide do that at once where it fits. Local steps in a few coordinates at a time, of very
        mixed sizes, take turns with them where it does not: those find the narrow places that the guide has missed.
        """
        (rows, count), random, transport = cloud.scores.shape, self.random, guide.transport
        origin, fresh_rate = transport.forward(cloud.scores)[0], 1.0
        points, log_jacobian, memory = origin, np.zeros(count), np.ones(rows)
        for move in range(_MOST_MOVES):
            if fresh_rate > 0.35 or move % (2 if fresh_rate > 0.1 else 6) == 0:
                trial = guide.sample(count, random)
                fresh_rate = self._metropolis(cloud, trial, guide.log_density(cloud.scores) - guide.log_density(trial))
            else:
                chances = np.maximum(memory, 0.2) ** 3
                chosen = random.random((rows, count)) < np.outer(
                    chances / chances.sum(), random.choice([1.5, 4.0], count)
                )
                sizes = np.exp(random.standard_normal(count)).clip(max=2.5)
                trial = transport.back(points + chosen * sizes * random.standard_normal((rows, count)))
                self._metropolis(cloud, trial, log_jacobian - transport.forward(trial)[1])
            points, log_jacobian = transport.forward(cloud.scores)
            memory = np.array([np.corrcoef(before, now)[0, 1] for before, now in zip(origin, points, strict=True)])
            if memory.max() < _FORGOTTEN:
                return

    def _metropolis(self, cloud: Cloud, trial: np.ndarray, reverse: np.ndarray) -> float:
        """`reverse` is the log of the density of proposing the way back over that of the way there."""
        found = self._where(trial, reverse > -np.inf)
        ratio = cloud.heat * (found - cloud.log_likelihood) + log_prior(trial) - log_prior(cloud.scores) + reverse
        accepted = np.log1p(-self.random.random(len(found))) < ratio
        cloud.scores[:, accepted], cloud.log_likelihood[accepted] = trial[:, accepted], found[accepted]
        return float(accepted.mean())

    def _where(self, scores: np.ndarray, possible: np.ndarray) -> np.ndarray:
        found = np.full(len(possible), -np.inf)
        self.spent += int(possible.sum())
        if possible.any():
            found[possible] = self.log_likelihood(scores[:, possible])
        return found

    def _refine(self, cloud: Cloud, give_up: float) -> tuple[Proposal, float]:
        """Refit the proposal to its own weighted draws, pooled with the particles, for as long as that pays.

        Also returns the effective samples for each draw. At `give_up` of those or fewer, it stops at once.
        """
        count, random = len(cloud.log_likelihood), self.random
        scores, weights = cloud.scores, np.full(count, 0.5)
        size, last = 2 * count, 0.0
        for _ in range(_REFINEMENTS):
            proposal = Proposal.learn(scores, weights, self.bounded, _COMPONENTS, random)
            drawn = proposal.sample(size, random)
            ratio = log_prior(drawn) - proposal.log_density(drawn)
            log_weights = self._where(drawn, ratio > -np.inf) + ratio
            if not np.isfinite(log_weights).any():
                return proposal, 0.0
            new = np.exp(log_weights - log_weights.max())
            new = np.minimum(new, new.sum() / np.sqrt(size))
            efficiency = effective_size(new) / size
            scores = np.concatenate([scores, drawn], 1)
            weights = np.concatenate([weights, new * effective_size(new) / new.sum()])
            kept, copies = np.unique(systematic(weights, 8 * count, random), return_counts=True)
            scores, weights = scores[:, kept], copies * weights.sum() / copies.sum()
            if not give_up < efficiency < _GOOD or efficiency < 1.05 * last:
                break
            size, last = int(np.clip(count / efficiency, 2 * count, 32 * count)), efficiency
        return Proposal.learn(scores, weights, self.bounded, _COMPONENTS, random), efficiency


def _next_heat(cloud: Cloud) -> float:
    """The highest heat at which the reweighted particles keep a fixed share of their effective number."""
    relative = cloud.log_likelihood - cloud.log_likelihood.max()
    steps = (1 - cloud.heat) * np.geomspace(1, 1e-14, 200)
    step = next((s for s in steps if effective_size(np.exp(s * relative)) >= _KEPT_SHARE * len(relative)), steps[-1])
    return 1.0 if step == steps[0] else cloud.heat + step
