"""Sequential Monte Carlo: particles go from prior to posterior as the likelihood is tempered (Del Moral et al. 2006).

Nothing here enters a result. It only shapes the proposal, from which the final draws are taken afresh.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from graywhale_spatial.inference.sir.proposal import Proposal, ProposalMixture, log_prior
from graywhale_spatial.inference.sir.subspace import Subspace
from graywhale_spatial.inference.sir.transport import effective_size
from graywhale_spatial.inference.sir.weights import systematic
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.randomness import stream

_KEPT_SHARE = 0.4
_MOST_STAGES = 200
_MOST_MOVES = 24
_DECORRELATED = 0.45
_DECORRELATED_ON_THE_WAY = 0.58
_FOR_A_SUBSPACE = 512  # particles
_MOST_ROUNDS = 40
_STEADY = 0.5  # the change in mean log-likelihood over three rounds that counts as none
_POOLED_ROUNDS = 4
_MOVE_COMPONENTS = 3

LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""The log-likelihood at z [parameter, draw]; minus infinity for a failed draw."""


@dataclass
class Particles:
    """An equally weighted sample of prior × likelihood^inverse_temperature, after so many `stages` of tempering."""

    z: np.ndarray  # [parameter, particle]
    log_likelihood: np.ndarray  # [particle]
    inverse_temperature: float = 0.0
    stages: int = 0

    def log_weights(self, proposal: Proposal | ProposalMixture) -> np.ndarray:
        """Those that they would have as draws of a proposal [particle]."""
        return self.log_likelihood + log_prior(self.z) - proposal.log_density(self.z)

    def halves(self) -> tuple["Particles", "Particles"]:
        parts = zip(np.array_split(self.z, 2, 1), np.array_split(self.log_likelihood, 2), strict=True)
        first, second = (Particles(*part, self.inverse_temperature) for part in parts)
        return first, second


def particles_for(dimensions: int) -> int:
    """The size of one sample."""
    return 1024 * max(1, round(dimensions / 20))


@dataclass
class SequentialMonteCarlo:
    """Reweight, resample and move, at rising inverse temperatures.

    `subspace_of` gives the coordinates that suit some particles' z at an inverse temperature.
    """

    log_likelihood: LogLikelihood
    subspace_of: Callable[[np.ndarray, float], Subspace]
    random: np.random.Generator
    spent: int = 0  # evaluations of the likelihood so far

    def temper(self, particles: Particles, show: Callable[[float], None]) -> Particles:
        """A sample of the posterior, from possible draws of the prior. `show` is told how far it is, from 0 to 1."""
        while particles.stages < _MOST_STAGES and particles.inverse_temperature != 1:
            inverse_temperature = _next_inverse_temperature(particles)
            relative = particles.log_likelihood - particles.log_likelihood.max()
            weights = np.exp((inverse_temperature - particles.inverse_temperature) * relative)
            subspace = self.subspace_for(particles.z, weights, inverse_temperature)
            proposal = Proposal.learn(particles.z, weights, subspace, _MOVE_COMPONENTS, self.random)
            chosen = self.random.permutation(systematic(weights, particles_for(len(subspace.bounded)), self.random))
            particles = Particles(
                particles.z[:, chosen], particles.log_likelihood[chosen], inverse_temperature, particles.stages + 1
            )
            self._move(particles, proposal)
            show(inverse_temperature**0.2)
        return particles

    def continue_chains(self, first: Particles, second: Particles) -> np.ndarray:
        """Move two samples of one peak until their likelihood is steady, and give their z in the next few rounds."""
        levels = list[float]()
        while len(levels) < _MOST_ROUNDS and (len(levels) < 4 or abs(levels[-4] - levels[-1]) > _STEADY):
            levels.append(np.mean([first.log_likelihood.mean(), second.log_likelihood.mean()]))
            self._move_crosswise(first, second)
        rounds = [np.hstack([first.z, second.z])]
        while len(rounds) < _POOLED_ROUNDS:
            self._move_crosswise(first, second)
            rounds.append(np.hstack([first.z, second.z]))
        return np.hstack(rounds)

    def subspace_for(self, z: np.ndarray, weights: np.ndarray, inverse_temperature: float = 1.0) -> Subspace:
        return self.subspace_of(z[:, systematic(weights, _FOR_A_SUBSPACE, self.random)], inverse_temperature)

    def proposal_for(self, particles: Particles) -> Proposal:
        """A rough proposal, fitted to the particles. Copies count once, or it would follow them too closely."""
        distinct = np.unique(particles.z, axis=1)
        weights = np.ones(distinct.shape[1])
        subspace = self.subspace_for(distinct, weights, particles.inverse_temperature)
        return Proposal.learn(distinct, weights, subspace, _MOVE_COMPONENTS, self.random)

    def _move_crosswise(self, first: Particles, second: Particles) -> None:
        """Move each sample by a proposal fitted to the other. Its own would favour where it is, and narrow it."""
        tasks = zip((first, second), (second, first), self.random.integers(2**62, size=2).tolist(), strict=True)
        results = list(map_tasks(SequentialMonteCarlo._moved, self, tasks))
        for particles, (moved, spent) in zip((first, second), results, strict=True):
            particles.z, particles.log_likelihood = moved.z, moved.log_likelihood
            self.spent += spent

    def _moved(self, task: tuple[Particles, Particles, int]) -> tuple[Particles, int]:
        """A copy of some particles, moved by a proposal for others; and the evaluations that this took."""
        particles, others, seed = task
        sampler = replace(self, random=stream(seed), spent=0)
        moved = copy.deepcopy(particles)
        sampler._move(moved, sampler.proposal_for(others))
        return moved, sampler.spent

    def _move(self, particles: Particles, proposal: Proposal) -> None:
        """Metropolis steps, until the particles have forgotten where resampling put them.

        Fresh draws from the proposal do that at once where it fits. Steps in some coordinates at a time, of very mixed
        sizes, take turns with them where it does not: those find the narrow places that it has missed.
        """
        random = self.random
        transport = proposal.transport
        enough = _DECORRELATED if particles.inverse_temperature == 1 else _DECORRELATED_ON_THE_WAY
        now = transport.forward(particles.z)
        dimensions, count = now.points.shape
        acceptance = 1.0
        autocorrelation = np.ones(dimensions)
        origin = _standardised(now.points)
        for move in range(_MOST_MOVES):
            is_fresh = acceptance > 0.35 or move % (2 if acceptance > 0.1 else 6) == 0
            if is_fresh:
                trial = proposal.draw(count, random)
                reverse = proposal.log_density_at(now) - proposal.log_density_at(trial)
            else:
                trial = transport.back(_crank_nicolson(now.points, autocorrelation, random), random)
                reverse = log_prior(now.points) - log_prior(trial.points) + now.log_jacobian - trial.log_jacobian
            accepted = self._metropolis(particles, trial.z, reverse)
            now.take_over(accepted, trial)
            acceptance = accepted.mean() if is_fresh else acceptance
            autocorrelation = np.einsum("ij,ij->i", origin, now.points) / count / (now.points.std(1) + 1e-300)
            if autocorrelation.max() < enough:
                return

    def _metropolis(self, particles: Particles, trial: np.ndarray, reverse: np.ndarray) -> np.ndarray:
        """Which particles move. `reverse` is ln(density of proposing the way back / that of the way there)."""
        found = self.log_likelihood_where(trial, reverse > -np.inf)
        ratio = (
            particles.inverse_temperature * (found - particles.log_likelihood)
            + log_prior(trial)
            - log_prior(particles.z)
            + reverse
        )
        accepted = np.log1p(-self.random.random(len(found))) < ratio
        particles.z[:, accepted] = trial[:, accepted]
        particles.log_likelihood[accepted] = found[accepted]
        return accepted

    def log_likelihood_where(self, z: np.ndarray, possible: np.ndarray) -> np.ndarray:
        found = np.full(len(possible), -np.inf)
        self.spent += int(possible.sum())
        if possible.any():
            found[possible] = self.log_likelihood(z[:, possible])
        return found


def _crank_nicolson(points: np.ndarray, autocorrelation: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Trial points [coordinate, particle] by steps that leave a standard normal as it is (Cotter et al. 2013).

    Each particle steps in a random block of coordinates. Those that have moved least are chosen most often. Most steps
    redraw their block whole, and the rest are shorter.
    """
    count = points.shape[1]
    attention = np.maximum(autocorrelation, 0.2) ** 2
    block_share = np.maximum(random.uniform(0.05, 0.5, count), 1.5 / len(points))
    chosen = random.random(points.shape) < np.outer(attention / attention.mean(), block_share)
    angle = np.pi / 2 * np.minimum(random.lognormal(0.3, 1.5, count), 1.0)
    return np.where(chosen, np.cos(angle) * points + np.sin(angle) * random.standard_normal(points.shape), points)


def _standardised(points: np.ndarray) -> np.ndarray:
    return (points - points.mean(1, keepdims=True)) / (points.std(1, keepdims=True) + 1e-300)


def _next_inverse_temperature(particles: Particles) -> float:
    """The highest inverse temperature at which the reweighted particles keep a fixed share of their effective size."""
    relative = particles.log_likelihood - particles.log_likelihood.max()
    steps = (1 - particles.inverse_temperature) * np.geomspace(1, 1e-14, 200)
    step = next((s for s in steps if effective_size(np.exp(s * relative)) >= _KEPT_SHARE * len(relative)), steps[-1])
    return 1.0 if step == steps[0] else particles.inverse_temperature + step
