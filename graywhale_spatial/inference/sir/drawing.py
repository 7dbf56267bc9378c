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
from graywhale_spatial.inference.sir.learning import Conditional, log_likelihood_at
from graywhale_spatial.inference.sir.proposal import ProposalMixture
from graywhale_spatial.inference.sir.weights import WeightAccumulator, WeightedDraws
from graywhale_spatial.runtime.errors import FitError
from graywhale_spatial.runtime.parallel import map_tasks
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

TASK = 2048
_POSSIBLE = 4096  # draws in a pilot, for each dozen dimensions
_PILOT_DRAWS = 4_000_000
_HOPELESS_DRAWS = 200_000
_PRIOR_DRAWS = 2000


class Source(NamedTuple):
    """Where draws come from: the prior, unless there is a `proposal`."""

    likelihood: Likelihood
    seed: int
    stage: str  # the key of its random streams
    proposal: ProposalMixture | None = None
    conditional: Conditional | None = None
    redraw: bool = False  # whether a draw whose life history is invalid is drawn again


def prior_groups(space: ParameterSpace, possible: WeightedDraws, seed: int) -> dict[str, xr.Dataset]:
    """Samples for a saved fit: of the prior as declared, and of what the model's constraints leave of it."""
    declared = stream(seed, "prior").standard_normal((space.size, _PRIOR_DRAWS))
    return {
        name: space.to_dataset(space.from_z(z)).expand_dims(chain=[0])
        for name, z in (("prior", declared), ("constrained_prior", possible.z[:, :_PRIOR_DRAWS]))
    }


def pilot(likelihood: Likelihood, seed: int, dimensions: int = 0) -> tuple[WeightAccumulator, WeightedDraws]:
    """Draws of the prior: the weights of all, and the possible ones.

    Enough are possible to start from in so many `dimensions`; by default, in those of all the unknowns.
    """
    wanted = _POSSIBLE * max(1, round((dimensions or likelihood.space.size) / 12))
    accumulator = WeightAccumulator(likelihood.space.size, len(likelihood.model.reasons), 1)
    kept = []
    source = Source(likelihood, seed, "pilot")
    with bar("sampling the prior", wanted) as show, batches_of(source, _PILOT_DRAWS) as batches:
        for batch in batches:
            accumulator.add(batch)
            kept.append(batch)
            show(accumulator.statuses[0])
            if accumulator.statuses[0] >= wanted or (accumulator.statuses[0] >= wanted / 8 and len(kept) >= 50):
                break
            if not accumulator.statuses[0] and accumulator.drawn >= _HOPELESS_DRAWS:
                break
    if accumulator.statuses[0] < 10:
        raise FitError(
            f"only {accumulator.statuses[0]} of {accumulator.drawn:,} draws of the prior were possible: "
            f"{sir_health.rejections(likelihood, accumulator)}. Check the priors against the catches and the bounds."
        )
    return accumulator, WeightedDraws(*(np.concatenate(parts, -1) for parts in zip(*kept, strict=True)))


def batches_of(source: Source, draws: int) -> Any:
    """A context that gives the batches, of `draws` in all."""
    sizes = ((index, min(TASK, draws - index * TASK)) for index in range(-(-draws // TASK)))
    batches: Any = map_tasks(_draw, source, sizes)
    return closing(batches)


def _draw(source: Source, task: tuple[int, int]) -> WeightedDraws:
    """The possible draws among one task's."""
    likelihood, seed, stage, proposal, conditional, redraw = source
    index, size = task
    space = likelihood.space
    random = stream(seed, stage, index)
    statuses = np.zeros(len(likelihood.model.reasons), dtype=np.int64)
    if redraw:
        parts = zip(*_valid_life_histories(likelihood, size, random, statuses), strict=True)
        z, values = (np.concatenate(each, 1) for each in parts)
        log_likelihood, codes = likelihood.log_likelihood(values)
        return _weighted(z, log_likelihood, statuses + np.bincount(codes, minlength=len(statuses)), random)
    if proposal:
        z, log_ratio = proposal.sample(size, random)
    else:
        z = random.standard_normal((space.size, size))
        log_ratio = np.zeros(size)
    inside = log_ratio > -np.inf
    statuses[OUT_OF_RANGE] += size - inside.sum()
    z = z[:, inside]
    log_weights = log_ratio[inside]
    if inside.any():
        z, log_jacobian = conditional.transform(z) if conditional else (z, 0.0)
        log_likelihood, codes = log_likelihood_at(likelihood, z)
        statuses += np.bincount(codes, minlength=len(statuses))
        log_weights = log_weights + log_likelihood + log_jacobian
    return _weighted(z, log_weights, statuses, random)


def _weighted(
    z: np.ndarray, log_weights: np.ndarray, statuses: np.ndarray, random: np.random.Generator
) -> WeightedDraws:
    z = z[:, np.isfinite(log_weights)]
    log_weights = log_weights[np.isfinite(log_weights)]
    return WeightedDraws(z, log_weights, log_weights + random.standard_exponential(len(log_weights)), statuses)


def _valid_life_histories(
    likelihood: Likelihood, size: int, random: np.random.Generator, statuses: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of z and values that pass the checks which need no run, `size` in all. `statuses` counts the rest."""
    space = likelihood.space
    while size:
        z = random.standard_normal((space.size, min(2 * size + 64, TASK)))
        values = space.from_z(z)
        codes = likelihood.check_constraints(values)
        valid = np.flatnonzero(codes == 0)[:size]
        size -= len(valid)
        seen = codes if size else codes[: valid[-1] + 1]
        statuses += np.bincount(seen[seen > 0], minlength=len(statuses))
        yield z[:, valid], values[:, valid]
