"""Sampling/importance resampling: from the prior, as the papers do, or from a learnt proposal."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
import xarray as xr

from graywhale_spatial.dynamics import outputs
from graywhale_spatial.inference import sir_health, tempering
from graywhale_spatial.inference.estimate import Estimate, require_count
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.proposal import Proposal, log_prior
from graywhale_spatial.inference.weights import Batch, Tally
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import FitError, InputError
from graywhale_spatial.runtime.parallel import spread
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

EFFECTIVE_SAMPLES = 2000
MOST_DRAWS = 50_000_000
_PILOT_DRAWS = 4_000_000
_TASK = 2048
_PRIOR_DRAWS = 2000
_LEAST_RESAMPLED = 4000

Job = tuple[Likelihood, Proposal | None, int, str, bool]


def sir(
    likelihood: Likelihood,
    *,
    seed: int,
    effective_samples: int | None = None,
    draws: int | None = None,
    proposal: str = "adaptive",
) -> Estimate:
    """Draw until there are `effective_samples`, or `draws` have been made. With `draws` alone, exactly that many."""
    if proposal not in ("adaptive", "prior"):
        raise InputError(f"no proposal '{proposal}'; choose 'adaptive' or 'prior'")
    wanted = EFFECTIVE_SAMPLES if effective_samples is None and draws is None else effective_samples
    require_count("effective_samples", 10 if wanted is None else wanted, 10, limits.EFFECTIVE_SAMPLES)
    require_count("draws", MOST_DRAWS if draws is None else draws, 100, limits.DRAWS)
    space, name = likelihood.space, likelihood.model.hypothesis.name
    if not space.size:
        raise InputError(f"{name} has no free parameter to sample; give one a prior, or use the method 'ml'")

    pilot, possible = _pilot(likelihood, seed)
    learnt = None
    if proposal == "adaptive":
        with bar(f"{name}: learning a proposal", 100) as show:
            cloud = tempering.Cloud(possible.scores, possible.log_weights)
            weigh = lambda scores: likelihood.weigh(space.from_scores(scores))[0]  # noqa: E731
            learnt = tempering.learn(weigh, cloud, stream(seed, "learning"), lambda done: show(100 * done))

    tally = Tally(space.size, len(likelihood.model.reasons), max(100_000, 6 * (wanted or 0)))
    made, most = 0, draws or MOST_DRAWS
    job: Job = (likelihood, learnt, seed, "final", learnt is None)
    with (
        bar(f"{name}: {'effective samples' if wanted else 'draws'}", wanted or most) as show,
        _batches(job, most) as batches,
    ):
        for batch in batches:
            tally.add(batch)
            made = min(made + _TASK, most)
            show(tally.effective if wanted else made)
            if wanted and tally.effective >= wanted:
                break
    if not tally.effective:
        raise FitError(f"none of {made:,} draws was possible: {sir_health.rejections(likelihood, tally)}")

    scores, copies = tally.resample(
        int(max(_LEAST_RESAMPLED, min(2 * tally.effective, 200_000))), stream(seed, "resample")
    )
    from_prior = tally if learnt is None else pilot
    statistics = {
        "draws": made,
        "effective_samples": tally.effective,
        "largest_weight": tally.largest_share,
        "pareto_k": tally.pareto_k(),
        "distinct_draws": round((1 / copies).sum()),
        **sir_health.evidence(likelihood, tally, from_prior),
    }
    declared = stream(seed, "prior").standard_normal((space.size, _PRIOR_DRAWS))
    groups = {
        name: space.to_dataset(space.from_scores(each)).expand_dims(chain=[0])
        for name, each in (("prior", declared), ("constrained_prior", possible.scores[:, :_PRIOR_DRAWS]))
    }
    counts = {"prior": ("reason", from_prior.statuses), "proposal": ("reason", tally.statuses)}
    return Estimate(
        draws=space.from_scores(scores),
        notices=sir_health.notices(likelihood, statistics, wanted, from_prior)
        + sir_health.piled_on_edges(space, scores),
        statistics=statistics,
        copies=copies,
        groups=groups | {"rejections": xr.Dataset(counts, {"reason": likelihood.model.reasons})},
    )


def _pilot(likelihood: Likelihood, seed: int) -> tuple[Tally, Batch]:
    """Draws of the prior, until enough are possible to start from: their tally, and the possible ones."""
    wanted = 2 * tempering.particles_for(likelihood.space.size)
    tally, kept = Tally(likelihood.space.size, len(likelihood.model.reasons), 1), []
    with bar(f"{likelihood.model.hypothesis.name}: sampling the prior", wanted) as show:
        with _batches((likelihood, None, seed, "pilot", False), _PILOT_DRAWS) as batches:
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


def _batches(job: Job, draws: int) -> Any:
    sizes = ((index, min(_TASK, draws - index * _TASK)) for index in range(-(-draws // _TASK)))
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
        scores = random.standard_normal((space.size, _TASK // 2))
        codes = model.evaluate(outputs.screen, model.structure, space.from_scores(scores))
        valid = np.flatnonzero(codes == 0)[:size]
        size -= len(valid)
        seen = codes if size else codes[: valid[-1] + 1]
        statuses += np.bincount(seen[seen > 0], minlength=len(statuses))
        yield scores[:, valid]
