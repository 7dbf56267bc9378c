"""Weighted draws in batches, from the prior or from a proposal."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from graywhale_spatial.dynamics.constraints import OUT_OF_RANGE
from graywhale_spatial.inference import sir_health, tempering
from graywhale_spatial.inference.capacity_proposal import CapacityProposal
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.proposal import Proposal, log_prior
from graywhale_spatial.inference.viability import limiting_capacity
from graywhale_spatial.inference.weights import Tally, WeightedDraws
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime.checkpoints import Checkpoint
from graywhale_spatial.runtime.errors import FitError
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

TASK = 2048
_PILOT_DRAWS = 4_000_000
_HOPELESS_DRAWS = 200_000
_PRIOR_DRAWS = 2000
_FEWEST_ON_A_RIDGE = 100


class Learnt(NamedTuple):
    """With a `conditional`, the proposal draws a position in place of one capacity, which `conditional` transforms."""

    proposal: Proposal
    conditional: CapacityProposal | None
    spent: int  # the draws that learning it took


Job = tuple[Likelihood, Learnt | None, int, str, bool]
"""The likelihood, the proposal (None for the prior), the seed, the stage's name, and `redraw` (see `_draw`)."""


def prior_groups(space: ParameterSpace, possible: WeightedDraws, seed: int) -> dict[str, xr.Dataset]:
    """Samples for a saved fit: of the prior as declared, and of what the model's constraints leave of it."""
    declared = stream(seed, "prior").standard_normal((space.size, _PRIOR_DRAWS))
    return {
        name: space.to_dataset(space.from_scores(scores)).expand_dims(chain=[0])
        for name, scores in (("prior", declared), ("constrained_prior", possible.scores[:, :_PRIOR_DRAWS]))
    }


def pilot(likelihood: Likelihood, seed: int) -> tuple[Tally, WeightedDraws]:
    """Draws of the prior, until enough are possible to start from: their tally, and the possible ones."""
    wanted = 2 * tempering.particles_for(likelihood.space.size)
    tally, kept = Tally(likelihood.space.size, len(likelihood.model.reasons), 1), []
    job: Job = (likelihood, None, seed, "pilot", False)
    with bar("sampling the prior", wanted) as show, batches_of(job, _PILOT_DRAWS) as batches:
        for batch in batches:
            tally.add(batch)
            kept.append(batch)
            show(tally.statuses[0])
            if tally.statuses[0] >= wanted or (tally.statuses[0] >= wanted / 8 and len(kept) >= 50):
                break
            if not tally.statuses[0] and tally.drawn >= _HOPELESS_DRAWS:
                break
    if tally.statuses[0] < 10:
        raise FitError(
            f"only {tally.statuses[0]} of {tally.drawn:,} draws of the prior were possible: "
            f"{sir_health.rejections(likelihood, tally)}. Check the priors against the catches and the bounds."
        )
    return tally, WeightedDraws(*(np.concatenate(parts, -1) for parts in zip(*kept, strict=True)))


def learn(
    likelihood: Likelihood,
    possible: WeightedDraws,
    seed: int,
    show: Callable[[float], None],
    checkpoint: Checkpoint | None = None,
) -> Learnt:
    """A proposal, from the pilot's possible draws. If good fits lie just above the smallest viable K, K has its own.

    The checkpoint keeps the proposal. Until there is one it keeps the particles, and the likelihoods too, since one
    stage of learning can be long.
    """
    checkpoint = checkpoint or Checkpoint()
    if not (found := checkpoint.get("proposal")):
        proposal, conditional, spent = _learn(likelihood, possible, seed, show, checkpoint)
        checkpoint.put("proposal", found := (proposal, conditional.row if conditional else None, spent))
    proposal, row, spent = found
    return Learnt(proposal, None if row is None else CapacityProposal(likelihood, row), spent)


def _learn(
    likelihood: Likelihood, possible: WeightedDraws, seed: int, show: Callable[[float], None], checkpoint: Checkpoint
) -> Learnt:
    space, random = likelihood.space, stream(seed, "learning")
    bounded = np.zeros(space.size, bool)
    bounded[: len(space.names)] = [space.declared[name].kind not in ("normal", "log_normal") for name in space.names]

    def optimised_particles() -> np.ndarray:
        from graywhale_spatial.inference import seeding  # SciPy's optimisers are slow to load, and rarely needed.

        return checkpoint.once("seeds", lambda: seeding.optimised_particles(likelihood, seed)).copy()

    def target(conditional: CapacityProposal | None) -> tempering.LogLikelihood:
        def log_likelihood(scores: np.ndarray) -> np.ndarray:
            scores, log_jacobian = conditional.transform(scores) if conditional else (scores, 0.0)
            return _log_likelihood(likelihood, scores)[0] + log_jacobian

        def kept(scores: np.ndarray) -> np.ndarray:
            key = f"likelihoods {scores.shape} {scores[0, 0]} {zlib.crc32(scores.tobytes('A'))}"
            return checkpoint.once(key, lambda: log_likelihood(scores)).copy()

        return kept if checkpoint.keeps else log_likelihood

    if viable := limiting_capacity(likelihood, seed):
        conditional = CapacityProposal(likelihood, viable.row)
        scores = random.standard_normal((space.size, 4 * tempering.particles_for(space.size)))
        found = target(conditional)(scores)
        if (finite := np.isfinite(found)).sum() >= _FEWEST_ON_A_RIDGE:
            particles = tempering.Particles(scores[:, finite], found[finite])
            sampler = tempering.SequentialMonteCarlo(target(conditional), bounded, random, checkpoint=checkpoint)
            return Learnt(sampler.learn(particles, show), conditional, sampler.spent)
    particles = tempering.Particles(possible.scores, possible.log_weights)
    seeds = None if likelihood.has_jumps or space.yearly else optimised_particles
    sampler = tempering.SequentialMonteCarlo(target(None), bounded, random, seeds, checkpoint=checkpoint)
    return Learnt(sampler.learn(particles, show), None, sampler.spent)


def _log_likelihood(likelihood: Likelihood, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood at scores. Solving for a capacity takes many runs, so invalid life histories skip it."""
    model, values = likelihood.model, likelihood.space.from_scores(scores)
    if not model.structure.any("search_steps"):
        return likelihood.log_likelihood(values)
    codes = likelihood.check_constraints(values)
    log_likelihood, valid = np.full(len(codes), -np.inf), codes == 0
    if valid.any():
        log_likelihood[valid], codes[valid] = likelihood.log_likelihood(values[:, valid])
    return log_likelihood, codes


def batches_of(job: Job, draws: int, made: int = 0) -> Any:
    """Those that follow the first `made` draws."""
    sizes = ((index, min(TASK, draws - index * TASK)) for index in range(-(-made // TASK), -(-draws // TASK)))
    batches: Any = map_tasks(_draw, job, sizes)
    return closing(batches)


def _draw(job: Job, task: tuple[int, int]) -> WeightedDraws:
    """The possible draws among one task's. With `redraw`, a draw whose life history is invalid is drawn again."""
    (likelihood, learnt, seed, stage, redraw), (index, size) = job, task
    space, random = likelihood.space, stream(seed, stage, index)
    statuses = np.zeros(len(likelihood.model.reasons), dtype=np.int64)
    if redraw:
        parts = zip(*_valid_life_histories(likelihood, size, random, statuses), strict=True)
        scores, values = (np.concatenate(each, 1) for each in parts)
        log_likelihood, codes = likelihood.log_likelihood(values)
        return _weighted(scores, log_likelihood, statuses + np.bincount(codes, minlength=len(statuses)), random)
    scores = learnt.proposal.sample(size, random) if learnt else random.standard_normal((space.size, size))
    log_ratio = log_prior(scores) - learnt.proposal.log_density(scores) if learnt else np.zeros(size)
    inside = log_ratio > -np.inf
    statuses[OUT_OF_RANGE] += size - inside.sum()
    scores, log_weights = scores[:, inside], log_ratio[inside]
    if inside.any():
        scores, log_jacobian = learnt.conditional.transform(scores) if learnt and learnt.conditional else (scores, 0.0)
        log_likelihood, codes = _log_likelihood(likelihood, scores)
        statuses += np.bincount(codes, minlength=len(statuses))
        log_weights = log_weights + log_likelihood + log_jacobian
    return _weighted(scores, log_weights, statuses, random)


def _weighted(
    scores: np.ndarray, log_weights: np.ndarray, statuses: np.ndarray, random: np.random.Generator
) -> WeightedDraws:
    scores, log_weights = scores[:, np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    return WeightedDraws(scores, log_weights, log_weights + random.standard_exponential(len(log_weights)), statuses)


def _valid_life_histories(
    likelihood: Likelihood, size: int, random: np.random.Generator, statuses: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Scores and values that pass the checks which need no run, `size` in all. `statuses` counts those that fail."""
    space = likelihood.space
    while size:
        scores = random.standard_normal((space.size, min(2 * size + 64, TASK)))
        values = space.from_scores(scores)
        codes = likelihood.check_constraints(values)
        valid = np.flatnonzero(codes == 0)[:size]
        size -= len(valid)
        seen = codes if size else codes[: valid[-1] + 1]
        statuses += np.bincount(seen[seen > 0], minlength=len(statuses))
        yield scores[:, valid], values[:, valid]
