"""Weighted draws in batches, from the prior or from a proposal."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from graywhale_spatial.engine.constraints import OUT_OF_RANGE
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir import health as sir_health
from graywhale_spatial.inference.sir import tempering
from graywhale_spatial.inference.sir.learning import Conditional, log_likelihood_at
from graywhale_spatial.inference.sir.proposal import Proposal
from graywhale_spatial.inference.sir.weights import Tally, WeightedDraws
from graywhale_spatial.runtime.errors import FitError
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

TASK = 2048
_PILOT_DRAWS = 4_000_000
_HOPELESS_DRAWS = 200_000
_PRIOR_DRAWS = 2000


class Source(NamedTuple):
    """Where draws come from: the prior, unless there is a `proposal`."""

    likelihood: Likelihood
    seed: int
    stage: str  # the key of its random streams
    proposal: Proposal | None = None
    conditional: Conditional | None = None
    redraw: bool = False  # whether a draw whose life history is invalid is drawn again


def prior_groups(space: ParameterSpace, possible: WeightedDraws, seed: int) -> dict[str, xr.Dataset]:
    """Samples for a saved fit: of the prior as declared, and of what the model's constraints leave of it."""
    declared = stream(seed, "prior").standard_normal((space.size, _PRIOR_DRAWS))
    return {
        name: space.to_dataset(space.from_z(scores)).expand_dims(chain=[0])
        for name, scores in (("prior", declared), ("constrained_prior", possible.scores[:, :_PRIOR_DRAWS]))
    }


def pilot(likelihood: Likelihood, seed: int) -> tuple[Tally, WeightedDraws]:
    """Draws of the prior, until enough are possible to start from: their tally, and the possible ones."""
    wanted = 2 * tempering.particles_for(likelihood.space.size)
    tally, kept = Tally(likelihood.space.size, len(likelihood.model.reasons), 1), []
    source = Source(likelihood, seed, "pilot")
    with bar("sampling the prior", wanted) as show, batches_of(source, _PILOT_DRAWS) as batches:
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


def batches_of(source: Source, draws: int, made: int = 0) -> Any:
    """Those that follow the first `made` draws."""
    sizes = ((index, min(TASK, draws - index * TASK)) for index in range(-(-made // TASK), -(-draws // TASK)))
    batches: Any = map_tasks(_draw, source, sizes)
    return closing(batches)


def _draw(source: Source, task: tuple[int, int]) -> WeightedDraws:
    """The possible draws among one task's."""
    (likelihood, seed, stage, proposal, conditional, redraw), (index, size) = source, task
    space, random = likelihood.space, stream(seed, stage, index)
    statuses = np.zeros(len(likelihood.model.reasons), dtype=np.int64)
    if redraw:
        parts = zip(*_valid_life_histories(likelihood, size, random, statuses), strict=True)
        scores, values = (np.concatenate(each, 1) for each in parts)
        log_likelihood, codes = likelihood.log_likelihood(values)
        return _weighted(scores, log_likelihood, statuses + np.bincount(codes, minlength=len(statuses)), random)
    if proposal:
        scores, log_ratio = proposal.sample(size, random)
    else:
        scores, log_ratio = random.standard_normal((space.size, size)), np.zeros(size)
    inside = log_ratio > -np.inf
    statuses[OUT_OF_RANGE] += size - inside.sum()
    scores, log_weights = scores[:, inside], log_ratio[inside]
    if inside.any():
        scores, log_jacobian = conditional.transform(scores) if conditional else (scores, 0.0)
        log_likelihood, codes = log_likelihood_at(likelihood, scores)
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
        values = space.from_z(scores)
        codes = likelihood.check_constraints(values)
        valid = np.flatnonzero(codes == 0)[:size]
        size -= len(valid)
        seen = codes if size else codes[: valid[-1] + 1]
        statuses += np.bincount(seen[seen > 0], minlength=len(statuses))
        yield scores[:, valid], values[:, valid]
