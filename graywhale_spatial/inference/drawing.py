"""Weighted draws in batches, from the prior or from a proposal."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.dynamics import outputs
from graywhale_spatial.inference import sir_health, tempering
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.proposal import Proposal, log_prior
from graywhale_spatial.inference.weights import Batch, Tally
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime.errors import FitError
from graywhale_spatial.runtime.parallel import spread
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

TASK = 2048
_PILOT_DRAWS = 4_000_000
_PRIOR_DRAWS = 2000

Job = tuple[Likelihood, Proposal | None, int, str, bool]
"""The likelihood, the proposal (None for the prior), the seed, the stage's name, and whether to screen."""


def prior_groups(space: ParameterSpace, possible: Batch, seed: int) -> dict[str, xr.Dataset]:
    """Samples for a saved fit: of the prior as declared, and of what the model's constraints leave of it."""
    declared = stream(seed, "prior").standard_normal((space.size, _PRIOR_DRAWS))
    return {
        name: space.to_dataset(space.from_scores(scores)).expand_dims(chain=[0])
        for name, scores in (("prior", declared), ("constrained_prior", possible.scores[:, :_PRIOR_DRAWS]))
    }


def pilot(likelihood: Likelihood, seed: int) -> tuple[Tally, Batch]:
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
    if tally.statuses[0] < 10:
        raise FitError(
            f"only {tally.statuses[0]} of {tally.drawn:,} draws of the prior were possible: "
            f"{sir_health.rejections(likelihood, tally)}. Check the priors against the catches and the bounds."
        )
    return tally, Batch(*(np.concatenate(parts, -1) for parts in zip(*kept, strict=True)))


def batches_of(job: Job, draws: int) -> Any:
    sizes = ((index, min(TASK, draws - index * TASK)) for index in range(-(-draws // TASK)))
    batches: Any = spread(_draw, job, sizes)
    return closing(batches)


def _draw(job: Job, task: tuple[int, int]) -> Batch:
    """The possible draws among one task's. With `screened`, a draw whose life history is invalid is drawn again."""
    (likelihood, proposal, seed, stage, screened), (index, size) = job, task
    space, random = likelihood.space, stream(seed, stage, index)
    statuses = np.zeros(len(likelihood.model.reasons), dtype=np.int64)
    if screened:
        scores = np.concatenate(list(_valid_life_histories(likelihood, size, random, statuses)), 1)
    else:
        scores = proposal.sample(size, random) if proposal else random.standard_normal((space.size, size))
    log_weights, codes = likelihood.weigh(space.from_scores(scores))
    statuses += np.bincount(codes, minlength=len(statuses))
    scores, log_weights = scores[:, np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    if proposal and len(log_weights):
        log_weights = log_weights + log_prior(scores) - proposal.log_density(scores)
    return Batch(scores, log_weights, log_weights + random.standard_exponential(len(log_weights)), statuses)


def _valid_life_histories(
    likelihood: Likelihood, size: int, random: np.random.Generator, statuses: np.ndarray
) -> Iterator[np.ndarray]:
    """Scores that pass the checks which need no run, `size` in all. Those that fail are counted in `statuses`."""
    model, space = likelihood.model, likelihood.space
    while size:
        scores = random.standard_normal((space.size, TASK // 2))
        codes = model.evaluate(outputs.screen, model.structure, space.from_scores(scores))
        valid = np.flatnonzero(codes == 0)[:size]
        size -= len(valid)
        seen = codes if size else codes[: valid[-1] + 1]
        statuses += np.bincount(seen[seen > 0], minlength=len(statuses))
        yield scores[:, valid]
