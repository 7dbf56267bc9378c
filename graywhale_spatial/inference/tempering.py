"""Learning a proposal: a cloud of particles is led from the prior to the posterior by tempering the likelihood.

Nothing here enters a result. It only shapes the proposal, from which the final draws are taken afresh.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graywhale_spatial.inference.proposal import Proposal, effective_size, log_prior
from graywhale_spatial.inference.weights import systematic

_KEPT_SHARE = 0.4
_MOST_STAGES = 200
_MOST_MOVES = 40
_REFINEMENTS = 6

LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""Of scores [row, draw]; minus infinity for a failed draw."""


@dataclass
class Cloud:
    scores: np.ndarray  # [row, particle]
    log_likelihood: np.ndarray  # [particle]
    heat: float = 0.0  # the power of the likelihood that the particles follow


def particles_for(rows: int) -> int:
    return 2048 * max(1, round(rows / 8))


def learn(
    log_likelihood: LogLikelihood, cloud: Cloud, random: np.random.Generator, show: Callable[[float], None]
) -> Proposal:
    """From possible draws of the prior. `show` is told how far the tempering has come, from 0 to 1."""
    count = particles_for(len(cloud.scores))
    for _ in range(_MOST_STAGES):
        heat = _next_heat(cloud)
        weights = np.exp((heat - cloud.heat) * (cloud.log_likelihood - cloud.log_likelihood.max()))
        guide = Proposal.learn(cloud.scores, weights, 6, random)
        chosen = random.permutation(systematic(weights, count, random))
        cloud = Cloud(cloud.scores[:, chosen], cloud.log_likelihood[chosen], heat)
        _move(log_likelihood, cloud, guide, random)
        show(heat**0.2)
        if heat == 1:
            break
    return _refine(log_likelihood, cloud, random)


def _next_heat(cloud: Cloud) -> float:
    """The highest heat at which the reweighted particles keep a fixed share of their effective number."""
    relative = cloud.log_likelihood - cloud.log_likelihood.max()
    steps = (1 - cloud.heat) * np.geomspace(1, 1e-14, 200)
    step = next((s for s in steps if effective_size(np.exp(s * relative)) >= _KEPT_SHARE * len(relative)), steps[-1])
    return 1.0 if step == steps[0] else cloud.heat + step


def _move(log_likelihood: LogLikelihood, cloud: Cloud, guide: Proposal, random: np.random.Generator) -> None:
    """Metropolis steps, until the copies that resampling made have gone their own ways.

    Fresh draws from the guide do that at once where it fits. Where few are accepted, local steps along the
    differences between particles take turns with them; those also find what the guide has missed.
    """
    count, renewed, step, fresh_rate = len(cloud.log_likelihood), 0.0, 0.5, 1.0
    for move in range(_MOST_MOVES):
        if move == 0 or fresh_rate > 0.15 or (move % 2 == 0 and fresh_rate > 0.02):
            trial = guide.sample(count, random)
            fresh_rate = _metropolis(
                log_likelihood, cloud, trial, guide.log_density(cloud.scores) - guide.log_density(trial), random
            )
            renewed += fresh_rate
        else:
            straight = guide.shear.straighten(cloud.scores)
            sizes = step * np.exp(random.standard_normal(count))
            jumps = straight[:, random.permutation(count)] - straight[:, random.permutation(count)]
            rate = _metropolis(log_likelihood, cloud, guide.shear.bend(straight + sizes * jumps), 0.0, random)
            renewed += rate * min(step**2, 1.0)
            step *= np.exp(2 * (rate - 0.3))
        if renewed > 0.8:
            return


def _metropolis(
    log_likelihood: LogLikelihood,
    cloud: Cloud,
    trial: np.ndarray,
    reverse: np.ndarray | float,
    random: np.random.Generator,
) -> float:
    found = log_likelihood(trial)
    ratio = cloud.heat * (found - cloud.log_likelihood) + log_prior(trial) - log_prior(cloud.scores) + reverse
    accepted = np.log1p(-random.random(len(found))) < ratio
    cloud.scores[:, accepted], cloud.log_likelihood[accepted] = trial[:, accepted], found[accepted]
    return float(accepted.mean())


def _refine(log_likelihood: LogLikelihood, cloud: Cloud, random: np.random.Generator) -> Proposal:
    """Refit the proposal to its own weighted draws, pooled with the particles, for as long as that pays."""
    count = len(cloud.log_likelihood)
    scores, weights = cloud.scores, np.full(count, 0.5)
    size, last = 2 * count, 0.0
    for _ in range(_REFINEMENTS):
        proposal = Proposal.learn(scores, weights, 32, random)
        drawn = proposal.sample(size, random)
        log_weights = log_likelihood(drawn) + log_prior(drawn) - proposal.log_density(drawn)
        if not np.isfinite(log_weights).any():
            return proposal
        new = np.exp(log_weights - log_weights.max())
        new = np.minimum(new, new.sum() / np.sqrt(size))
        efficiency = effective_size(new) / size
        scores = np.concatenate([scores, drawn], 1)
        weights = np.concatenate([weights, new * effective_size(new) / new.sum()])
        scores, weights = _thinned(scores, weights, 8 * count, random)
        if efficiency > 0.3 or efficiency < 1.1 * last:
            break
        size, last = int(np.clip(count / efficiency, 2 * count, 32 * count)), efficiency
    return Proposal.learn(scores, weights, 32, random)


def _thinned(
    scores: np.ndarray, weights: np.ndarray, most: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    kept, copies = np.unique(systematic(weights, most, random), return_counts=True)
    return scores[:, kept], copies * weights.sum() / most
