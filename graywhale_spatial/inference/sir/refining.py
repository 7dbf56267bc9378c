"""Adaptive importance sampling: a proposal is refitted to its own weighted draws, for as long as that pays."""

from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.sir.proposal import Proposal, ProposalMixture
from graywhale_spatial.inference.sir.tempering import Particles, SequentialMonteCarlo, particles_for
from graywhale_spatial.inference.sir.transport import effective_size
from graywhale_spatial.inference.sir.weights import systematic

_ROUNDS = 8
_GOOD = 0.1  # effective samples for each draw
_LEAST_GAIN = 1.05
_COMPONENTS = 12
_PARTICLE_WORTH = 0.5  # of an independent draw
_FEWEST_NEW = 20  # effective draws
_TAIL = 0.25  # of the main peak
_EXTRA_SHARE = 0.1  # of the draws, for every peak however small it seems


class Refined(NamedTuple):
    proposal: ProposalMixture
    efficiency: float  # effective samples for each draw
    masses: np.ndarray  # [peak]: each one's share of the posterior


class _Peak:
    """The weighted points z [parameter, point] of one peak or a part of it, and the proposal that is fitted to them."""

    def __init__(
        self, sampler: SequentialMonteCarlo, z: np.ndarray, weights: np.ndarray, *, is_robust: bool = False
    ) -> None:
        self.is_robust = is_robust
        self._sampler = sampler
        self._random = sampler.random
        self._z = z
        self._weights = weights
        self._subspace = sampler.subspace_for(z, self._weights)
        self.count = 2 * particles_for(len(self._subspace.bounded))
        self.proposal = self._fitted()

    def _fitted(self) -> Proposal:
        z, weights = self._z, self._weights
        return Proposal.learn(z, weights, self._subspace, _COMPONENTS, self._random, robustly=self.is_robust)

    def tail(self) -> "_Peak":
        """The part of the points that its proposal covers worst. They often lie along a ridge of another shape."""
        z = self._z
        log_weights = Particles(z, self._sampler.log_likelihood(z)).log_weights(self.proposal)
        chosen = log_weights >= np.quantile(log_weights, 1 - _TAIL, weights=self._weights, method="inverted_cdf")
        return _Peak(self._sampler, z[:, chosen], self._weights[chosen], is_robust=True)

    def add(self, z: np.ndarray, weights: np.ndarray) -> None:
        """Pool some weighted draws with the points, for what they are worth, and fit the proposal again."""
        z = np.hstack([self._z, z])
        weights = np.concatenate([self._weights, weights * effective_size(weights) / weights.sum()])
        kept, copies = np.unique(systematic(weights, 8 * self.count, self._random), return_counts=True)
        self._z = z[:, kept]
        self._weights = copies * weights.sum() / copies.sum()
        self.proposal = self._fitted()


def refined(sampler: SequentialMonteCarlo, samples: list[np.ndarray]) -> Refined:
    """The proposal for a sample of z [parameter, particle] from each peak.

    If the first is not good, the main peak is split: a robust proposal for its bulk, and a last one for its tail.
    """
    peaks = [_Peak(sampler, z, np.full(z.shape[1], _PARTICLE_WORTH)) for z in samples]
    owners = list(range(len(peaks)))
    count = peaks[0].count
    masses = np.full(len(peaks), 1 / len(peaks))
    size = 2 * max(z.shape[1] for z in samples)
    last = 0.0
    for _ in range(_ROUNDS):
        proposal = _mixture(peaks, masses)
        drawn, ratio = proposal.sample(size, sampler.random)
        log_weights = sampler.log_likelihood_where(drawn, ratio > -np.inf) + ratio
        if not (possible := np.isfinite(log_weights)).any():
            return Refined(proposal, 0.0, np.bincount(owners, masses))
        drawn = drawn[:, possible]
        weights = np.minimum(special.softmax(log_weights[possible]), 1 / np.sqrt(size))  # truncated (Ionides 2008)
        efficiency = effective_size(weights) / size
        by_peak = weights * special.softmax(proposal.log_terms(drawn), 0) if len(peaks) > 1 else weights[None]
        masses = by_peak.sum(1) / weights.sum()
        if last and efficiency > _GOOD:  # The peaks have been refitted already, and only the tail has much to gain.
            peaks[-1].add(drawn, by_peak[-1])
            break
        main = int(masses.argmax())
        is_split = not last and efficiency <= _GOOD
        peaks[main].is_robust |= is_split
        for peak, own, mass in zip(peaks, by_peak, masses, strict=True):
            if mass == masses.max() or mass * effective_size(weights) > _FEWEST_NEW:
                peak.add(drawn, own)
        if efficiency > _GOOD or efficiency < _LEAST_GAIN * last:
            break
        if is_split:
            peaks.append(peaks[main].tail())
            owners.append(main)
            masses = np.append(masses, _TAIL * masses[main])
            masses[main] -= masses[-1]
        size = int(np.clip(count / efficiency, 2 * count, 32 * count))
        last = efficiency
    return Refined(_mixture(peaks, masses), efficiency, np.bincount(owners, masses))


def _mixture(peaks: list[_Peak], masses: np.ndarray) -> ProposalMixture:
    shares = masses + _EXTRA_SHARE
    return ProposalMixture([peak.proposal for peak in peaks], shares / shares.sum())
