"""Learning a proposal for a likelihood: in the standardised parameters, or along the posterior's ridges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.capacity_proposal import CapacityProposal
from graywhale_spatial.inference.sir.proposal import Proposal, ProposalMixture, log_prior
from graywhale_spatial.inference.sir.refining import refined
from graywhale_spatial.inference.sir.ridge import SAMPLE, Ridges, are_straight, find_ridges
from graywhale_spatial.inference.sir.ridge_proposal import RidgeProposal
from graywhale_spatial.inference.sir.subspace import Subspace, informed_subspace
from graywhale_spatial.inference.sir.tempering import Particles, SequentialMonteCarlo, particles_for
from graywhale_spatial.inference.sir.weights import WeightedDraws
from graywhale_spatial.inference.viability import limiting_capacity
from graywhale_spatial.runtime.randomness import stream

_FEWEST_POSSIBLE = 100
_SCANNED = 64
_MESHES = (32, 128, 512)  # cells
_CHECKED = 512  # draws, for which a mesh is set against a finer one
_MAPPED_ENOUGH = 0.01  # of the posterior, missed
_MANY_STAGES = 10
_POOR = 0.1  # effective samples for each draw, as is the next
_USABLE = 0.03
_MOST_ATTEMPTS = 8
_MOST_POINTS = 8192  # that are kept from earlier attempts
_FAR_BELOW = 10  # in log-likelihood; or one unit for each parameter, if that is more
_APART = 1.0  # in mean log-likelihood
_NOTABLE = 0.02  # of the posterior
_UNCOVERED = 10.0  # log weight, beyond the greatest of any particle

Conditional = CapacityProposal | RidgeProposal
"""The learnt proposal draws positions in place of some parameters, and this turns them into z."""


class MappedCapacity(NamedTuple):
    parameter: int
    cells: int


class Learnt(NamedTuple):
    """What learning leaves, as numbers that a checkpoint can keep."""

    proposal: ProposalMixture
    efficiency: float  # effective samples for each draw
    pairs: list[tuple[Particles, Particles]]  # two samples of each peak, in the proposal's own coordinates
    spent: int  # the draws that learning took
    solved: Ridges | MappedCapacity | None = None  # what is drawn by position
    lost: float = 0.0  # the share of the prior in which the ridges could not be followed
    unmapped: float = 0.0  # the share of the posterior that the map of a capacity misses


class _OtherPeak(NamedTuple):
    halves: tuple[Particles, Particles]
    z: np.ndarray  # [parameter, point]: of both, over a few rounds


def conditional_of(likelihood: Likelihood, solved: Ridges | MappedCapacity | None) -> Conditional | None:
    if solved is None:
        return None
    return RidgeProposal(likelihood, solved) if isinstance(solved, Ridges) else CapacityProposal(likelihood, *solved)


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
    """The learning of one proposal, from two samples of the posterior that check each other."""

    def __init__(self, likelihood: Likelihood, seed: int, show: Callable[[float], None]) -> None:
        self._likelihood = likelihood
        self._seed = seed
        self._show = show
        self._random = stream(seed, "learning")

    def learn(self, possible: WeightedDraws) -> Learnt:
        """Learn from the pilot's possible draws. If the first half of the particles ends on a ridge, begin again there.

        Inertia makes cycles, and so several ridges along K, which Newton's method cannot follow. They are mapped.
        """
        likelihood = self._likelihood
        has_cycles = likelihood.model.structure.any("inertia")
        viable = limiting_capacity(likelihood, self._seed) if has_cycles else None
        if viable and (learnt := self._along_a_capacity(viable.parameter)):
            return learnt
        sampler = self._sampler(None)
        first, second = Particles(possible.z, possible.log_weights).halves()
        first = sampler.temper(first, self._show_first)
        ridges = None if has_cycles else find_ridges(likelihood, first.z)
        has_gradients = not (likelihood.has_jumps or likelihood.space.yearly)
        if ridges and has_gradients and (learnt := self._if_straight(ridges, sampler, first, second)):
            return learnt
        if ridges and (learnt := self._by_position(ridges, first)):
            return learnt
        if not has_gradients:
            return self._with_tempered_half(sampler, first, second)
        easy = self._with_tempered_half(sampler, first, second) if first.stages < _MANY_STAGES else None
        if easy and easy.efficiency > _POOR and not _are_apart(*easy.pairs[0]):
            return easy
        return self._with_any_other_peak(sampler, first, second, self._other_peak(sampler, first), easy)

    def _if_straight(
        self, ridges: Ridges, sampler: SequentialMonteCarlo, first: Particles, untempered: Particles
    ) -> Learnt | None:
        """Learn without solving for the ridges, if they are straight.

        Tempering may have left only a short piece of a bent one, so they must be so about the optimised starts too.
        """
        if not are_straight(self._likelihood, ridges, first.z):
            return None
        other = self._other_peak(sampler, first)
        if other and not are_straight(self._likelihood, ridges, other.halves[0].z):
            return None
        return self._with_any_other_peak(sampler, first, untempered, other, None)

    def _by_position(self, ridges: Ridges, first: Particles) -> Learnt | None:
        mapped = RidgeProposal(self._likelihood, ridges).parameter_with_several_roots(first.z[:, :_SCANNED])
        is_mapped = mapped is not None and len(ridges.parameters) == 1
        return self._along_a_capacity(ridges.parameters[0]) if is_mapped else self._along_ridges(ridges)

    def _with_tempered_half(self, sampler: SequentialMonteCarlo, first: Particles, untempered: Particles) -> Learnt:
        second = sampler.temper(untempered, self._show_second)
        proposal, efficiency, _ = refined(sampler, [np.hstack([first.z, second.z])])
        return Learnt(proposal, efficiency, [(first, second)], sampler.spent)

    def _with_any_other_peak(
        self,
        sampler: SequentialMonteCarlo,
        first: Particles,
        untempered: Particles,
        elsewhere: _OtherPeak | None,
        easy: Learnt | None,
    ) -> Learnt:
        """Learn a hard posterior. `easy` is a first attempt, if one was made."""
        pairs = []
        samples = []
        if elsewhere:
            pairs.append(elsewhere.halves)
            samples.append(elsewhere.z)
            proposal, efficiency, masses = refined(sampler, [*samples, first.z])
        # The tempered sample is not worth a second half if it holds little, or is only a part of the other.
        if elsewhere and (masses[1] < _NOTABLE or _covers(proposal.proposals[0], elsewhere.halves[0], first)):
            pairs.append(first.halves())
            samples.append(first.z.copy())
        else:
            pairs.append(easy.pairs[0] if easy else (first, sampler.temper(untempered, self._show_second)))
            if elsewhere or _are_apart(*pairs[-1]):
                # One half may have strayed onto another peak. Moving them together gives each the same share of it.
                samples.append(sampler.continue_chains(*pairs[-1]))
            else:
                samples.append(np.hstack([half.z for half in pairs[-1]]))
            proposal, efficiency, masses = refined(sampler, samples)
        for _ in range(_MOST_ATTEMPTS):
            if efficiency > _USABLE:
                break
            for peak in np.flatnonzero(masses > _NOTABLE):
                samples[peak] = np.hstack([samples[peak][:, -_MOST_POINTS:], sampler.continue_chains(*pairs[peak])])
            proposal, efficiency, masses = refined(sampler, samples)
        return Learnt(proposal, efficiency, pairs, sampler.spent)

    def _other_peak(self, sampler: SequentialMonteCarlo, tempered: Particles) -> _OtherPeak | None:
        """A peak that optimised starts find and tempering passed by. Both halves would miss the same one."""
        from graywhale_spatial.inference.sir import optimised_starts  # SciPy's optimisers are slow to load.

        starts = optimised_starts.optimised_starts(self._likelihood, self._seed)
        if not (chosen := _on_another_peak(sampler, starts, tempered)).any():
            return None
        z = optimised_starts.scattered(self._likelihood, starts[:, chosen], 2 * tempered.z.shape[1], self._random)
        if not (particles := _possible(z, sampler.log_likelihood(z), inverse_temperature=1.0)):
            return None
        halves = particles.halves()
        return _OtherPeak(halves, sampler.continue_chains(*halves))

    def _along_ridges(self, ridges: Ridges) -> Learnt | None:
        """Learn with the ridges' parameters drawn by position. None if too few draws are possible to start from."""
        conditional = RidgeProposal(self._likelihood, ridges)
        sampler = self._sampler(conditional)
        z = self._prior_draws(4)
        if not (possible := _possible(z, sampler.log_likelihood(z))):
            return None
        first, second = possible.halves()
        first = sampler.temper(first, self._show_first)
        # These particles cover the posterior better than the last did, and may show ridges that those could not.
        more = find_ridges(self._likelihood, conditional.transform(first.z[:, :SAMPLE])[0])
        if more and len(more.parameters) > len(ridges.parameters) and (learnt := self._along_ridges(more)):
            return learnt
        lost = 1 - conditional.crossing(second.z[:, :SAMPLE]).found.all(1).mean()
        return self._with_tempered_half(sampler, first, second)._replace(solved=ridges, lost=float(lost))

    def _along_a_capacity(self, parameter: int) -> Learnt | None:
        """The same for a mapped capacity, on the coarsest mesh to which a much finer one adds next to nothing."""
        z = self._prior_draws(8)
        for cells in _MESHES:
            conditional = CapacityProposal(self._likelihood, parameter, cells)
            sampler = self._sampler(conditional)
            found = sampler.log_likelihood(z)
            unmapped = conditional.missed_mass(z[:, :_CHECKED], special.logsumexp(found) - np.log(len(found)))
            if unmapped < _MAPPED_ENOUGH:
                break
        if not (possible := _possible(z, found)):
            return None
        first, second = possible.halves()
        first = sampler.temper(first, self._show_first)
        learnt = self._with_tempered_half(sampler, first, second)
        return learnt._replace(solved=MappedCapacity(parameter, cells), unmapped=unmapped)

    def _prior_draws(self, for_each_particle: int) -> np.ndarray:
        space = self._likelihood.space
        return self._random.standard_normal((space.size, for_each_particle * particles_for(len(space.names))))

    def _sampler(self, conditional: Conditional | None) -> SequentialMonteCarlo:
        likelihood = self._likelihood

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            z, log_jacobian = conditional.transform(z) if conditional else (z, 0.0)
            return log_likelihood_at(likelihood, z)[0] + log_jacobian

        def subspace_of(z: np.ndarray, inverse_temperature: float) -> Subspace:
            if not likelihood.space.yearly:
                return Subspace(~likelihood.space.is_normal)
            return informed_subspace(likelihood, conditional.transform(z)[0] if conditional else z, inverse_temperature)

        return SequentialMonteCarlo(log_likelihood, subspace_of, self._random)

    def _show_first(self, done: float) -> None:
        self._show(done / 2)

    def _show_second(self, done: float) -> None:
        self._show((1 + done) / 2)


def _on_another_peak(sampler: SequentialMonteCarlo, starts: np.ndarray, tempered: Particles) -> np.ndarray:
    """Which starts fit as well as the median particle, and lie where a proposal for the particles hardly goes.

    One far below the highest is left out. Its peak has little mass unless it is wide, and tempering finds those.
    """
    proposal = sampler.proposal_for(tempered)
    heights = sampler.log_likelihood(starts)
    greatest = tempered.log_weights(proposal).max()
    is_uncovered = heights + log_prior(starts) - proposal.log_density(starts) > greatest + _UNCOVERED
    chosen = is_uncovered & (heights >= np.median(tempered.log_likelihood))
    return chosen & (heights >= np.max(heights, where=chosen, initial=-np.inf) - max(len(starts), _FAR_BELOW))


def _are_apart(first: Particles, second: Particles) -> bool:
    """Whether two halves fit so differently that they must have different shares of some peak."""
    return bool(abs(first.log_likelihood.mean() - second.log_likelihood.mean()) > _APART)


def _covers(proposal: Proposal, own: Particles, others: Particles) -> bool:
    """Whether a proposal gives nearly all the other particles no more weight than it does one of its own."""
    return bool(np.mean(others.log_weights(proposal) > own.log_weights(proposal).max()) < _NOTABLE)


def _possible(z: np.ndarray, log_likelihood: np.ndarray, inverse_temperature: float = 0.0) -> Particles | None:
    if (finite := np.isfinite(log_likelihood)).sum() < _FEWEST_POSSIBLE:
        return None
    return Particles(z[:, finite], log_likelihood[finite], inverse_temperature)
