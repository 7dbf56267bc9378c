"""Learning a proposal by sequential Monte Carlo: particles go from prior to posterior as the likelihood is tempered.

The particles are tempered as two halves that never meet, so that each is a check on the other. Nothing here enters a
result. It only shapes the proposal, from which the final draws are taken afresh.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graywhale_spatial.inference.sir.proposal import Proposal, log_prior
from graywhale_spatial.inference.sir.transport import effective_size
from graywhale_spatial.inference.sir.weights import systematic

_KEPT_SHARE = 0.4
_MOST_STAGES = 200
_MOST_MOVES = 24
_DECORRELATED = 0.45
_DECORRELATED_ON_THE_WAY = 0.58
_REFINEMENTS = 8
_USABLE = 0.03  # effective samples for each draw, as are the next two
_HARD = 0.1
_GOOD = 0.2
_BURN_IN_ROUNDS = 12
_MOST_BURN_INS = 8
_MOST_SPREADING = 40  # rounds
_SPREAD = 0.25  # the fall in mean log-likelihood over three rounds that counts as none
_JUMPS = 24
_MOVE_COMPONENTS = 3
_COMPONENTS = 12

LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""The log-likelihood at z [parameter, draw]; minus infinity for a failed draw."""


@dataclass
class Particles:
    """An equally weighted sample of prior × likelihood^inverse_temperature."""

    z: np.ndarray  # [parameter, particle]
    log_likelihood: np.ndarray  # [particle]
    inverse_temperature: float = 0.0

    def halves(self) -> tuple["Particles", "Particles"]:
        parts = zip(np.array_split(self.z, 2, 1), np.array_split(self.log_likelihood, 2), strict=True)
        first, second = (Particles(*part, self.inverse_temperature) for part in parts)
        return first, second

    @classmethod
    def joined(cls, first: "Particles", second: "Particles") -> "Particles":
        return cls(
            np.concatenate([first.z, second.z], 1),
            np.concatenate([first.log_likelihood, second.log_likelihood]),
            min(first.inverse_temperature, second.inverse_temperature),
        )


def particles_for(dimensions: int) -> int:
    return 2048 * max(1, round(dimensions / 12))


@dataclass
class SequentialMonteCarlo:
    """Reweight, resample and move, at rising inverse temperatures.

    `bounded` [parameter] marks the parameters whose priors have two ends. `optimised_particles` gives z found by
    optimisation, and is called only if tempering alone ends in a poor proposal.
    """

    log_likelihood: LogLikelihood
    bounded: np.ndarray
    random: np.random.Generator
    optimised_particles: Callable[[], np.ndarray] | None = None
    spent: int = 0  # evaluations of the likelihood so far

    def temper(self, particles: Particles, show: Callable[[float], None]) -> Particles:
        """Temper one half, from possible draws of the prior. `show` is told how far it has come, from 0 to 1."""
        count = particles_for(len(particles.z)) // 2
        stages = 0
        while stages < _MOST_STAGES and particles.inverse_temperature != 1:
            inverse_temperature = _next_inverse_temperature(particles)
            relative = particles.log_likelihood - particles.log_likelihood.max()
            weights = np.exp((inverse_temperature - particles.inverse_temperature) * relative)
            proposal = Proposal.learn(particles.z, weights, self.bounded, _MOVE_COMPONENTS, self.random)
            chosen = self.random.permutation(systematic(weights, count, self.random))
            particles = Particles(particles.z[:, chosen], particles.log_likelihood[chosen], inverse_temperature)
            self._move(particles, proposal)
            show(inverse_temperature**0.2)
            stages += 1
        return particles

    def proposal_from(self, particles: Particles) -> tuple[Proposal, Particles]:
        """The proposal for both tempered halves; and the particles, which may have been moved further."""
        proposal, efficiency = self._refine(particles, give_up=_HARD if self.optimised_particles else 0.0)
        if not self.optimised_particles or efficiency > _HARD:
            return proposal, particles
        self._seed(particles, self.optimised_particles())
        for done in range(_MOST_BURN_INS * _BURN_IN_ROUNDS):
            self._burn_in(particles)
            if (done + 1) % _BURN_IN_ROUNDS == 0:
                proposal, efficiency = self._refine(particles, give_up=0.0)
                if efficiency > _USABLE:
                    break
        return proposal, particles

    def _seed(self, particles: Particles, optimised: np.ndarray) -> None:
        """Replace every other particle by those optimised ones that fit at least as well as the median.

        They may lie on another peak than the rest, and no one proposal fits two peaks well. So they first spread over
        their own. Then all may jump between the peaks, until each has its share.
        """
        found = self.log_likelihood(optimised)
        half = len(particles.log_likelihood) // 2
        if not len(good := np.flatnonzero(found >= np.median(particles.log_likelihood))):
            return
        chosen = np.sort(self.random.choice(good, half))  # In order, so that the halves have different seeds.
        seeded = Particles(optimised[:, chosen], found[chosen], particles.inverse_temperature)
        levels = list[float]()
        if len(good) <= optimised.shape[0]:  # With too few seeds, a proposal must borrow its shape.
            self._move(seeded, self._proposal_for(particles))
        while len(levels) < _MOST_SPREADING and (len(levels) < 4 or levels[-4] - levels[-1] > _SPREAD):
            self._burn_in(seeded)
            levels.append(seeded.log_likelihood.mean())
        proposals = [self._proposal_for(each) for each in (particles, seeded)]
        particles.z[:, ::2] = seeded.z
        particles.log_likelihood[::2] = seeded.log_likelihood
        self._jump(particles, proposals)

    def _jump(self, particles: Particles, proposals: list[Proposal]) -> None:
        """Metropolis steps to fresh draws, each from any one of the proposals."""
        count = len(particles.log_likelihood)
        random = self.random

        def log_density(z: np.ndarray) -> np.ndarray:
            return np.logaddexp.reduce([each.log_density(z) for each in proposals])

        here = log_density(particles.z)
        for _ in range(_JUMPS):
            sizes = random.multinomial(count, [1 / len(proposals)] * len(proposals))
            drawn = np.hstack([each.draw(size, random).z for each, size in zip(proposals, sizes, strict=True)])
            trial = drawn[:, random.permutation(count)]
            there = log_density(trial)
            here = np.where(self._metropolis(particles, trial, here - there), there, here)

    def _proposal_for(self, particles: Particles) -> Proposal:
        """A proposal fitted to the particles. Copies count once, or it would follow them too closely."""
        distinct = np.unique(particles.z, axis=1)
        return Proposal.learn(distinct, np.ones(distinct.shape[1]), self.bounded, _MOVE_COMPONENTS, self.random)

    def _burn_in(self, particles: Particles) -> None:
        """One round of moves along the ridges. The proposal is learnt anew for each, as the particles disperse."""
        self._move(particles, self._proposal_for(particles))

    def _move(self, particles: Particles, proposal: Proposal) -> None:
        """Metropolis steps, until the particles have forgotten where resampling put them.

        Fresh draws from the proposal do that at once where it fits. Local steps in a few coordinates at a time, of very
        mixed sizes, take turns with them where it does not: those find the narrow places that it has missed.
        """
        dimensions, count = particles.z.shape
        random = self.random
        transport = proposal.transport
        enough = _DECORRELATED if particles.inverse_temperature == 1 else _DECORRELATED_ON_THE_WAY
        now = transport.forward(particles.z)
        acceptance = 1.0
        autocorrelation = np.ones(dimensions)
        origin = _standardised(now.points)
        for move in range(_MOST_MOVES):
            is_fresh = acceptance > 0.35 or move % (2 if acceptance > 0.1 else 6) == 0
            if is_fresh:
                trial = proposal.draw(count, random)
                reverse = proposal.log_density_at(now) - proposal.log_density_at(trial)
            else:
                trial = transport.back(now.points + _local_steps(autocorrelation, count, random))
                reverse = now.log_jacobian - trial.log_jacobian
            accepted = self._metropolis(particles, trial.z, reverse)
            now.take_over(accepted, trial)
            acceptance = accepted.mean() if is_fresh else acceptance
            autocorrelation = np.einsum("ij,ij->i", origin, now.points) / count / (now.points.std(1) + 1e-300)
            if autocorrelation.max() < enough:
                return

    def _metropolis(self, particles: Particles, trial: np.ndarray, reverse: np.ndarray) -> np.ndarray:
        """Which particles move. `reverse` is ln(density of proposing the way back / that of the way there)."""
        found = self._log_likelihood_where(trial, reverse > -np.inf)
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

    def _log_likelihood_where(self, z: np.ndarray, possible: np.ndarray) -> np.ndarray:
        found = np.full(len(possible), -np.inf)
        self.spent += int(possible.sum())
        if possible.any():
            found[possible] = self.log_likelihood(z[:, possible])
        return found

    def _refine(self, particles: Particles, give_up: float) -> tuple[Proposal, float]:
        """Refit the proposal to its own weighted draws, pooled with the particles, for as long as that pays.

        Also returns the effective samples for each draw. At `give_up` of those or fewer, it stops at once.
        """
        count = len(particles.log_likelihood)
        random = self.random
        z = particles.z
        weights = np.full(count, 0.5)
        size = 2 * count
        last = 0.0
        for _ in range(_REFINEMENTS):
            proposal = Proposal.learn(z, weights, self.bounded, _COMPONENTS, random)
            drawn, ratio = proposal.sample(size, random)
            log_weights = self._log_likelihood_where(drawn, ratio > -np.inf) + ratio
            if not np.isfinite(log_weights).any():
                return proposal, 0.0
            new = np.exp(log_weights - log_weights.max())
            new = np.minimum(new, new.sum() / np.sqrt(size))
            efficiency = effective_size(new) / size
            z = np.concatenate([z, drawn], 1)
            weights = np.concatenate([weights, new * effective_size(new) / new.sum()])
            kept, copies = np.unique(systematic(weights, 8 * count, random), return_counts=True)
            z = z[:, kept]
            weights = copies * weights.sum() / copies.sum()
            if not give_up < efficiency < _GOOD or efficiency < 1.05 * last:
                break
            size = int(np.clip(count / efficiency, 2 * count, 32 * count))
            last = efficiency
        return Proposal.learn(z, weights, self.bounded, _COMPONENTS, random), efficiency


def _local_steps(autocorrelation: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Random steps [parameter, particle], each in a few parameters. Those that moved least are chosen most often."""
    probabilities = np.maximum(autocorrelation, 0.2) ** 3
    steps = np.zeros((len(autocorrelation), count))
    chosen = random.random(steps.shape) < np.outer(
        probabilities / probabilities.sum(), random.choice([1.5, 4.0], count)
    )
    steps[chosen] = random.standard_normal(chosen.sum())
    return steps * np.exp(random.standard_normal(count)).clip(max=2.5)


def _standardised(points: np.ndarray) -> np.ndarray:
    return (points - points.mean(1, keepdims=True)) / (points.std(1, keepdims=True) + 1e-300)


def _next_inverse_temperature(particles: Particles) -> float:
    """The highest inverse temperature at which the reweighted particles keep a fixed share of their effective size."""
    relative = particles.log_likelihood - particles.log_likelihood.max()
    steps = (1 - particles.inverse_temperature) * np.geomspace(1, 1e-14, 200)
    step = next((s for s in steps if effective_size(np.exp(s * relative)) >= _KEPT_SHARE * len(relative)), steps[-1])
    return 1.0 if step == steps[0] else particles.inverse_temperature + step
