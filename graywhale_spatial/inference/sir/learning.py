"""Learning a proposal for a likelihood: in the standardised parameters, or along the posterior's ridges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.capacity_proposal import CapacityProposal
from graywhale_spatial.inference.sir.proposal import Proposal
from graywhale_spatial.inference.sir.ridge import SAMPLE, Ridges, find_ridges
from graywhale_spatial.inference.sir.ridge_proposal import RidgeProposal
from graywhale_spatial.inference.sir.tempering import LogLikelihood, Particles, SequentialMonteCarlo, particles_for
from graywhale_spatial.inference.sir.weights import WeightedDraws
from graywhale_spatial.inference.viability import limiting_capacity
from graywhale_spatial.runtime.randomness import stream

_FEWEST_ON_A_RIDGE = 100
_SCANNED = 64

Conditional = CapacityProposal | RidgeProposal
"""The learnt proposal draws positions in place of some parameters, and this turns them into z."""


class Learnt(NamedTuple):
    """What learning leaves, as numbers that a checkpoint can keep."""

    proposal: Proposal
    solved: Ridges | int | None  # what is drawn by position: the ridges' parameters, or one mapped capacity
    particles: Particles  # in the proposal's own coordinates. Their two halves were tempered independently.
    spent: int  # the draws that learning took
    lost: float = 0.0  # the share of the prior in which the ridges could not be followed


def conditional_of(likelihood: Likelihood, solved: Ridges | int | None) -> Conditional | None:
    if solved is None:
        return None
    return RidgeProposal(likelihood, solved) if isinstance(solved, Ridges) else CapacityProposal(likelihood, solved)


def log_likelihood_at(likelihood: Likelihood, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and status at z. Solving for a capacity takes many runs, so invalid life histories skip it."""
    model = likelihood.model
    values = likelihood.space.from_z(z)
    if not model.structure.any("search_steps"):
        return likelihood.log_likelihood(values)
    codes = likelihood.check_constraints(values)
    log_likelihood = np.full(len(codes), -np.inf)
    valid = codes == 0
    if valid.any():
        log_likelihood[valid], codes[valid] = likelihood.log_likelihood(values[:, valid])
    return log_likelihood, codes


class Learner:
    """The learning of one proposal."""

    def __init__(self, likelihood: Likelihood, seed: int, show: Callable[[float], None]) -> None:
        self._likelihood = likelihood
        self._seed = seed
        self._show = show
        space = likelihood.space
        self._bounded = np.zeros(space.size, bool)
        self._bounded[: len(space.names)] = ~space.is_normal

    def learn(self, possible: WeightedDraws) -> Learnt:
        """Learn from the pilot's possible draws. If the first half of the particles ends on a ridge, begin again there.

        Inertia makes cycles, and so several ridges along K, which Newton's method cannot follow. They are mapped.
        """
        likelihood = self._likelihood
        has_cycles = likelihood.model.structure.any("inertia")
        viable = limiting_capacity(likelihood, self._seed) if has_cycles else None
        if viable and (learnt := self._by_position(viable.parameter)):
            return learnt
        seeds = None if likelihood.has_jumps or likelihood.space.yearly else self._optimised_particles
        sampler = SequentialMonteCarlo(self._target(None), self._bounded, stream(self._seed, "learning"), seeds)
        first, second = Particles(possible.z, possible.log_weights).halves()
        first = sampler.temper(first, lambda done: self._show(done / 2))
        if not has_cycles and (ridges := find_ridges(likelihood, first.z)):
            mapped = RidgeProposal(likelihood, ridges).parameter_with_several_roots(first.z[:, :_SCANNED])
            if learnt := self._by_position(mapped if mapped is not None and len(ridges.parameters) == 1 else ridges):
                return learnt
        return self._finish(sampler, None, first, second)

    def _by_position(self, solved: Ridges | int) -> Learnt | None:
        """Learn with the `solved` parameters drawn by position. None if too few draws are possible to start from."""
        space = self._likelihood.space
        random = stream(self._seed, "learning by position")
        conditional = conditional_of(self._likelihood, solved)
        count = (2 if isinstance(solved, Ridges) else 4) * particles_for(space.size)
        target = self._target(conditional)
        z = random.standard_normal((space.size, count))
        if (finite := np.isfinite(found := target(z))).sum() < _FEWEST_ON_A_RIDGE:
            return None
        sampler = SequentialMonteCarlo(target, self._bounded, random)
        first, second = Particles(z[:, finite], found[finite]).halves()
        first = sampler.temper(first, lambda done: self._show(done / 2))
        if not isinstance(conditional, RidgeProposal):
            return self._finish(sampler, solved, first, second)
        # These particles cover the posterior better than the last did, and may show ridges that those could not.
        ridges = find_ridges(self._likelihood, conditional.transform(first.z[:, :SAMPLE])[0])
        if (
            ridges
            and len(ridges.parameters) > len(conditional.ridges.parameters)
            and (learnt := self._by_position(ridges))
        ):
            return learnt
        lost = 1 - conditional.crossing(second.z[:, :SAMPLE]).found.all(1).mean()
        return self._finish(sampler, solved, first, second)._replace(lost=float(lost))

    def _finish(
        self, sampler: SequentialMonteCarlo, solved: Ridges | int | None, first: Particles, second: Particles
    ) -> Learnt:
        second = sampler.temper(second, lambda done: self._show((1 + done) / 2))
        proposal, particles = sampler.proposal_from(Particles.joined(first, second))
        return Learnt(proposal, solved, particles, sampler.spent)

    def _optimised_particles(self) -> np.ndarray:
        from graywhale_spatial.inference.sir import seeding  # SciPy's optimisers are slow to load, and rarely needed.

        return seeding.optimised_particles(self._likelihood, self._seed)

    def _target(self, conditional: Conditional | None) -> LogLikelihood:
        def log_likelihood(z: np.ndarray) -> np.ndarray:
            z, log_jacobian = conditional.transform(z) if conditional else (z, 0.0)
            return log_likelihood_at(self._likelihood, z)[0] + log_jacobian

        return log_likelihood
