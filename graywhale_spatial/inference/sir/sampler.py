"""Sampling/importance resampling: from the prior, as the papers do, or from a learnt proposal."""

import xarray as xr

from graywhale_spatial.inference import prior_edges
from graywhale_spatial.inference.estimate import Posterior
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir import drawing, evidence
from graywhale_spatial.inference.sir import health as sir_health
from graywhale_spatial.inference.sir.learning import Learner, Learnt, conditional_of
from graywhale_spatial.inference.sir.missed_mass import UNREACHED, MissedMass
from graywhale_spatial.inference.sir.weights import WeightAccumulator
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.checkpoints import stage
from graywhale_spatial.runtime.errors import FitError, InputError, require_count
from graywhale_spatial.runtime.progress import bar
from graywhale_spatial.runtime.randomness import stream

EFFECTIVE_SAMPLES = 2000
MOST_DRAWS = 50_000_000
_LEAST_RESAMPLED = 4000
_MOST_KEPT_DRAWS = 100_000
_MOST_KEPT_NUMBERS = 6_000_000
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
    """The posterior by SIR.

    It draws until there are `effective_samples`, or `draws` have been made; with `draws` alone, exactly that many.
    """
    if proposal not in ("adaptive", "prior"):
        raise InputError(f"no proposal '{proposal}'; choose 'adaptive' or 'prior'")
    wanted = EFFECTIVE_SAMPLES if effective_samples is None and draws is None else effective_samples
    require_count("effective_samples", 10 if wanted is None else wanted, 10, limits.EFFECTIVE_SAMPLES)
    require_count("draws", MOST_DRAWS if draws is None else draws, 100, limits.DRAWS)
    space = likelihood.space
    name = likelihood.model.hypothesis.name
    if not space.size:
        raise InputError(f"{name} has no free parameter to sample; give one a prior, or use the method 'ml'")

    pilot, possible = drawing.pilot(likelihood, seed, max(len(space.names), 1))
    learnt = None
    if proposal == "adaptive":
        with bar(f"{name}: learning a proposal", 100) as show:
            learner = Learner(likelihood, seed, lambda done: show(100 * done))
            learnt = stage(learner.learn, possible)
    missed = MissedMass(learnt) if learnt else None
    accumulator, made = _final_draws(likelihood, seed, learnt, missed, wanted, draws)
    if not accumulator.effective:
        raise FitError(f"none of {made:,} draws was possible: {sir_health.rejections(likelihood, accumulator)}")

    resampled = int(max(_LEAST_RESAMPLED, min(2 * accumulator.effective, 200_000)))
    z, copies = accumulator.resample(resampled, stream(seed, "resample"))
    from_prior = pilot if learnt else accumulator
    of_evidence, evidence_warnings = evidence.log_evidence(
        likelihood, evidence.of_weights(accumulator), from_prior, seed, same_draws=from_prior is accumulator
    )
    statistics = {
        "draws": made,
        "effective_samples": accumulator.effective,
        "largest_weight": accumulator.largest_share,
        "pareto_k": accumulator.pareto_k(),
        "distinct_draws": round((1 / copies).sum()),
        **(missed.statistics(accumulator) if missed else {}),
        **of_evidence,
    }
    groups = drawing.prior_groups(space, possible, seed)
    counts = {"prior": ("reason", from_prior.statuses), "proposal": ("reason", accumulator.statuses)}
    warnings = sir_health.warnings(likelihood, statistics, wanted, accumulator, from_prior)
    if missed:
        warnings += missed.warnings(accumulator, space.labels)
    warnings += prior_edges.warnings(likelihood.model, z)
    return Posterior(
        draws=space.from_z(z),
        warnings=warnings + evidence_warnings,
        statistics=statistics,
        copies=copies,
        groups=groups | {"rejections": xr.Dataset(counts, {"reason": likelihood.model.reasons})},
    )


def _source(
    likelihood: Likelihood, seed: int, learnt: Learnt | None, wanted: int | None
) -> tuple[drawing.Source, int, int]:
    """Where the final draws come from; the fewest to make; and the most, unless the user allows more."""
    if learnt is None:
        return drawing.Source(likelihood, seed, "final", redraw=True), 0, MOST_DRAWS
    conditional = conditional_of(likelihood, learnt.solved)
    # A short run can miss the rare large weights and overstate its worth, above all where learning was hard.
    fewest = learnt.spent // 10
    for_a_sample = _DRAWS_FOR_A_SAMPLE_BY_POSITION if conditional else _DRAWS_FOR_A_SAMPLE
    most = min(MOST_DRAWS, for_a_sample * max(wanted or 0, EFFECTIVE_SAMPLES))
    return drawing.Source(likelihood, seed, "final", learnt.proposal, conditional), fewest, most


def _final_draws(
    likelihood: Likelihood,
    seed: int,
    learnt: Learnt | None,
    missed: MissedMass | None,
    wanted: int | None,
    draws: int | None,
) -> tuple[WeightAccumulator, int]:
    """The final draws' weights and number. Unless `draws` is given, it stops once the target is out of reach."""
    size = likelihood.space.size
    room = min(_MOST_KEPT_DRAWS, _MOST_KEPT_NUMBERS // size)
    accumulator = WeightAccumulator(size, len(likelihood.model.reasons), max(room, 6 * (wanted or 0)))
    source, fewest, most = _source(likelihood, seed, learnt, wanted)
    most = draws or most
    made = 0
    enough = 0  # the draws at which there were first enough effective samples
    most_effective = 0.0
    is_done = False
    name = likelihood.model.hypothesis.name
    with (
        bar(f"{name}: {'effective samples' if wanted else 'draws'}", wanted or most) as show,
        drawing.batches_of(source, most) as batches,
    ):
        for batch in batches:
            accumulator.add(batch)
            made = min(made + drawing.TASK, most)
            most_effective = max(most_effective, accumulator.effective)
            show(accumulator.effective if wanted else made)
            if wanted and accumulator.effective >= wanted and made >= fewest:
                enough = enough or made
                is_done = _is_sound(accumulator, missed) or made >= _PATIENCE * enough
            elif wanted and not draws and made >= _TRIAL * most:
                is_done = bool(wanted * made > _HOPELESS * most * most_effective)
            if is_done:
                break
    return accumulator, made


def _is_sound(accumulator: WeightAccumulator, missed: MissedMass | None) -> bool:
    """Whether no draw holds too much of the weight, and little of the mass that learning found is unreached."""
    if missed and missed.unreached(accumulator) > UNREACHED:
        return False
    return accumulator.largest_share <= sir_health.HEAVY
