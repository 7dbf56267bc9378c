"""Sampling/importance resampling: from the prior, as the papers do, or from a learnt proposal."""

from copy import copy

import xarray as xr

from graywhale_spatial.inference import drawing, sir_health
from graywhale_spatial.inference.estimate import Estimate
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.weights import Tally
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.checkpoints import samplers_checkpoint
from graywhale_spatial.runtime.errors import FitError, InputError, require_count
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

EFFECTIVE_SAMPLES = 2000
MOST_DRAWS = 50_000_000
_LEAST_RESAMPLED = 4000
_PATIENCE = 5  # times the draws that were enough, while one draw still holds too much of the weight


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

    pilot, possible = drawing.pilot(likelihood, seed)
    learnt, checkpoint = None, samplers_checkpoint()
    if proposal == "adaptive":
        with bar(f"{name}: learning a proposal", 100) as show:
            learnt = drawing.learn(likelihood, possible, seed, lambda done: show(100 * done), checkpoint)

    tally = Tally(space.size, len(likelihood.model.reasons), max(100_000, 6 * (wanted or 0)))
    made, enough, is_done, sums = checkpoint.get("draws") or (0, 0, False, {})
    vars(tally).update(sums)
    most = draws or MOST_DRAWS
    # A short run can miss the rare large weights and overstate its worth, above all where learning was hard.
    least = learnt.spent // 10 if learnt else 0
    job: drawing.Job = (likelihood, learnt, seed, "final", learnt is None)
    with (
        bar(f"{name}: {'effective samples' if wanted else 'draws'}", wanted or most) as show,
        drawing.batches_of(job, made if is_done else most, made) as batches,
    ):
        for batch in batches:
            tally.add(batch)
            made = min(made + drawing.TASK, most)
            show(tally.effective if wanted else made)
            if wanted and tally.effective >= wanted and made >= least:
                enough = enough or made
                is_done = bool(tally.largest_share <= sir_health.HEAVY or made >= _PATIENCE * enough)
            checkpoint.put("draws", (made, enough, is_done, {key: copy(each) for key, each in vars(tally).items()}))
            if is_done:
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
    groups = drawing.prior_groups(space, possible, seed)
    counts = {"prior": ("reason", from_prior.statuses), "proposal": ("reason", tally.statuses)}
    return Estimate(
        draws=space.from_scores(scores),
        notices=sir_health.notices(likelihood, statistics, wanted, from_prior)
        + sir_health.piled_at_prior_bounds(space, scores),
        statistics=statistics,
        copies=copies,
        groups=groups | {"rejections": xr.Dataset(counts, {"reason": likelihood.model.reasons})},
    )
