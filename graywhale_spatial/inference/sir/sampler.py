"""Sampling/importance resampling: from the prior, as the papers do, or from a learnt proposal."""

from copy import copy

import xarray as xr

from graywhale_spatial.inference.estimate import Posterior
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir import drawing, evidence, many_deviations
from graywhale_spatial.inference.sir import health as sir_health
from graywhale_spatial.inference.sir.learning import Learner, Learnt, conditional_of
from graywhale_spatial.inference.sir.missed_mass import UNREACHED, MissedMass
from graywhale_spatial.inference.sir.weights import Tally
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.checkpoints import Checkpoint, samplers_checkpoint
from graywhale_spatial.runtime.errors import FitError, InputError, require_count
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

EFFECTIVE_SAMPLES = 2000
MOST_DRAWS = 50_000_000
_LEAST_RESAMPLED = 4000
_PATIENCE = 5  # times the draws that were enough, while one draw holds too much of the weight or mass is unreached
_DRAWS_FOR_A_SAMPLE = 2500  # the most that are allowed from a learnt proposal, unless the user allows more
_DRAWS_FOR_A_SAMPLE_BY_POSITION = 250  # each takes tens of runs
_TRIAL = 0.04  # the share of the allowed draws after which a run's pace is judged
_HOPELESS = 3.0  # times the allowed draws, at that pace


def sir(
    likelihood: Likelihood,
    *,
    seed: int,
    effective_samples: int | None = None,
    draws: int | None = None,
    proposal: str = "adaptive",
) -> Posterior:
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
    learnt, named, checkpoint = None, None, samplers_checkpoint()
    if proposal == "adaptive" and space.size > many_deviations.MOST_LEARNT_ROWS:
        named = checkpoint.once("proposal", lambda: many_deviations.learnt_for_the_named(likelihood, seed, possible))
    elif proposal == "adaptive":
        with bar(f"{name}: learning a proposal", 100) as show:
            learner = Learner(likelihood, seed, lambda done: show(100 * done), checkpoint)
            learnt = checkpoint.once("proposal", lambda: learner.learn(possible))
    missed = MissedMass(learnt) if learnt else None
    tally, made = _final_draws(likelihood, seed, learnt or named, missed, wanted, draws, checkpoint)
    if not tally.effective:
        raise FitError(f"none of {made:,} draws was possible: {sir_health.rejections(likelihood, tally)}")

    scores, copies = tally.resample(
        int(max(_LEAST_RESAMPLED, min(2 * tally.effective, 200_000))), stream(seed, "resample")
    )
    from_prior = pilot if learnt or named else tally
    figures, doubts = evidence.figures(
        likelihood, evidence.of_weights(tally), from_prior, seed, same_draws=from_prior is tally
    )
    statistics = {
        "draws": made,
        "effective_samples": tally.effective,
        "largest_weight": tally.largest_share,
        "pareto_k": tally.pareto_k(),
        "distinct_draws": round((1 / copies).sum()),
        **(missed.statistics(tally) if missed else {}),
        **figures,
    }
    groups = drawing.prior_groups(space, possible, seed)
    counts = {"prior": ("reason", from_prior.statuses), "proposal": ("reason", tally.statuses)}
    return Posterior(
        draws=space.from_z(scores),
        notices=sir_health.notices(likelihood, statistics, wanted, tally, from_prior)
        + (missed.notices(tally, space.row_names) if missed else [])
        + sir_health.piled_at_prior_bounds(space, scores)
        + doubts,
        statistics=statistics,
        copies=copies,
        groups=groups | {"rejections": xr.Dataset(counts, {"reason": likelihood.model.reasons})},
    )


def _final_draws(
    likelihood: Likelihood,
    seed: int,
    learnt: Learnt | many_deviations.NamedOnly | None,
    missed: MissedMass | None,
    wanted: int | None,
    draws: int | None,
    checkpoint: Checkpoint,
) -> tuple[Tally, int]:
    """Their tally and their number. Unless `draws` is given, a run stops once its target is plainly out of reach."""
    room = min(100_000, 100_000 * many_deviations.MOST_LEARNT_ROWS // likelihood.space.size)
    tally = Tally(likelihood.space.size, len(likelihood.model.reasons), max(room, 6 * (wanted or 0)))
    made, enough, best, is_done, sums = checkpoint.get("draws") or (0, 0, 0.0, False, {})
    vars(tally).update(sums)
    source, least, most = drawing.Source(likelihood, seed, "final", redraw=True), 0, draws or MOST_DRAWS
    if isinstance(learnt, many_deviations.NamedOnly):
        source = drawing.Source(likelihood, seed, "final", learnt)  # type: ignore[arg-type]
    elif learnt:
        conditional = conditional_of(likelihood, learnt.pinned)
        source = drawing.Source(likelihood, seed, "final", learnt.proposal, conditional)
        # A short run can miss the rare large weights and overstate its worth, above all where learning was hard.
        least, each = learnt.spent // 10, _DRAWS_FOR_A_SAMPLE_BY_POSITION if conditional else _DRAWS_FOR_A_SAMPLE
        most = draws or min(MOST_DRAWS, each * max(wanted or 0, EFFECTIVE_SAMPLES))
    name = likelihood.model.hypothesis.name
    with (
        bar(f"{name}: {'effective samples' if wanted else 'draws'}", wanted or most) as show,
        drawing.batches_of(source, made if is_done else most, made) as batches,
    ):
        for batch in batches:
            tally.add(batch)
            made, best = min(made + drawing.TASK, most), max(best, tally.effective)
            show(tally.effective if wanted else made)
            if wanted and tally.effective >= wanted and made >= least:
                enough = enough or made
                is_sound = tally.largest_share <= sir_health.HEAVY and not (
                    missed and missed.unreached(tally) > UNREACHED
                )
                is_done = bool(is_sound or made >= _PATIENCE * enough)
            elif wanted and not draws and made >= _TRIAL * most:
                is_done = bool(wanted * made > _HOPELESS * most * best)
            sums = {key: copy(each) for key, each in vars(tally).items()}
            checkpoint.put("draws", (made, enough, best, is_done, sums))
            if is_done:
                break
    return tally, made
