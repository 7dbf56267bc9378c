"""What needs attention in a projection or a trial, besides the warnings of its fit."""

from collections.abc import Iterator

import xarray as xr

from graywhale_spatial.hypothesis.doubts import doubts
from graywhale_spatial.management.hunts import NO_ANIMALS
from graywhale_spatial.management.loop import TrialPlan
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.management.trial_doubts import trial_doubts
from graywhale_spatial.results.fit import Fit, remembered


def outcome_warnings(fit: Fit, plan: TrialPlan, replicates: xr.Dataset) -> Iterator[str]:
    count, trial = replicates.sizes["replicate"], plan.operating.trial
    if failures := [status for status in replicates["status"].values if status != "ok"]:
        yield (
            f"{len(failures):,} of {count:,} replicates failed. The statistics leave them out, and may be too "
            f"hopeful if they were the worst. The first: {failures[0]}"
        )
    if fit.verdict == "not converged":
        yield f"The fit of {fit.name} did not converge, so these results may be wrong. Fit it again first."
    yield from plan.sample.warnings if plan.sample else []
    if plan.operating.is_single_draw:
        yield (
            "This is a single draw, which leaves out all uncertainty about the parameters, so no chance is given. "
            + _way_to_more_draws(fit, plan)
        ).strip()
    if fit.method == "prior":
        yield "The draws are from the prior alone: no data have informed these results."
    if "fell_short" in replicates:
        for fleet, short in replicates["fell_short"].sum("replicate").to_series().items():
            if short:
                among = f" in {int(short):,} of {count:,} replicates" * (count > 1)
                yield f"The fleet '{fleet}' could not take all its catch{among}."
    for reason in (each for each in plan.seasons.reasons if each.endswith(NO_ANIMALS)):
        if emptied := int((replicates["closed_by"].sel(reason=reason) > 0).sum()):
            fleet = reason.removesuffix(f": {NO_ANIMALS}")
            yield f"In {emptied:,} of {count:,} replicates, a season of '{fleet}' ended because no animal was left."
    yield from _bold_recovery_factors(plan.operating)
    yield from (f"Stand-in for {name}: {text}" for name, text in trial.stand_ins.items())
    yield from trial_doubts(trial)
    yield from (each.text for each in remembered(fit, "doubts", lambda: doubts(fit.hypothesis)))


def _way_to_more_draws(fit: Fit, plan: TrialPlan) -> str:
    if not len(plan.operating.draws):
        return "Give the uncertain numbers priors, and fit again."
    if plan.operating.draws.shape[1] > 1:
        return "Ask for more replicates."
    if fit._is_best and not plan.sample:
        return "For chances, leave out --best-fit-only, or in Python give uncertainty=True."
    return ""


def _bold_recovery_factors(operating: OperatingModel) -> Iterator[str]:
    """A pbr rule has one recovery factor, and may hunt a group that declares a lower one."""
    hypothesis = operating.hypothesis
    for fleet, hunt in operating.trial.fleets.items():
        for name, group in hypothesis.groups.items() if hunt.rule == "pbr" else ():
            own = hypothesis.number(group.recovery_factor or 1.0)
            if own < hunt.recovery_factor and hypothesis.is_exposed(name, hypothesis.fleets[fleet].area):
                yield (
                    f"The pbr rule of '{fleet}' has a recovery factor of {hunt.recovery_factor:g}, but it hunts "
                    f"'{name}', which declares {own:g}. To follow that, set fleets.{fleet}.recovery_factor."
                )
