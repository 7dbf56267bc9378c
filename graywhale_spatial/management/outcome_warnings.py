"""What needs attention in a projection or a trial, besides the warnings of its fit."""

from collections.abc import Iterator

import xarray as xr

from graywhale_spatial.hypothesis.input_warnings import input_warnings
from graywhale_spatial.management.loop import TrialPlan
from graywhale_spatial.management.standard import Listed
from graywhale_spatial.management.trial_checks import trial_warnings
from graywhale_spatial.results.fit import Fit, remembered
from graywhale_spatial.runtime.words import some

_SMALL_GROUP = 100  # animals; chance then moves a group by a few percent a year


def outcome_warnings(
    fit: Fit, plan: TrialPlan, listed: dict[str, Listed], replicates: xr.Dataset, paths: xr.Dataset
) -> Iterator[str]:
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
            "This is a single draw, which leaves out all uncertainty about the parameters, so no probability is given. "
            + _way_to_more_draws(fit, plan)
        ).strip()
    if not fit._method.uses_data:
        yield "The draws are from the prior alone: no data have informed these results."
    could_draw = fit.hypothesis.model_form.has_ages and not trial.demographic_chance
    if could_draw and (small := _small_groups(plan, paths)):
        yield (
            f"Births and deaths are at their expected values, which understates the risk to {some(small)}, with under "
            f"{_SMALL_GROUP} animals. Set demographic_chance to true to draw them at random."
        )
    for name, each in listed.items():
        if name in replicates:
            yield from each.statistic.warnings(replicates[name])
    yield from (f"Stand-in for {name}: {text}" for name, text in trial.stand_ins.items())
    yield from trial_warnings(trial, plan.operating.hypothesis)
    yield from (each.text for each in remembered(fit, "input warnings", lambda: input_warnings(fit.hypothesis)))


def _small_groups(plan: TrialPlan, paths: xr.Dataset) -> list[str]:
    first = paths["abundance"].sel(year=plan.years[0]).to_pandas().median()
    return first.index[first < _SMALL_GROUP].tolist()


def _way_to_more_draws(fit: Fit, plan: TrialPlan) -> str:
    if not len(plan.operating.draws):
        return "Give the uncertain numbers priors, and fit again."
    if plan.operating.draws.shape[1] > 1:
        return "Ask for more replicates."
    if fit._is_best and not plan.sample:
        return "For probabilities, leave out --best-fit-only, or in Python uncertainty=False."
    return ""
