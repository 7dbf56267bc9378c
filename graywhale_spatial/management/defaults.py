"""What is run when the user declares no future: things go on as they have lately been."""

from typing import Any

from graywhale_spatial.management.operating import RECENT_YEARS, active_fleets, first_future_year, recorded_catches
from graywhale_spatial.management.surveys import absolute_estimates
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.trial_files import load_trial, shipped_trials
from graywhale_spatial.results.fit import Fit
from graywhale_spatial.results.pbr import recovery_factors

_SURVEY_INTERVAL = 5


def recent_catches(fit: Fit, first_year: int | None) -> dict[str, float]:
    """The mean recorded catch of each fleet that still hunts, over the ten years before the future begins."""
    hypothesis = fit.hypothesis
    first, recorded = first_future_year(hypothesis, first_year), recorded_catches(hypothesis)
    means = {}
    for name in active_fleets(hypothesis, first):
        # Years before a table's first row or after its last are not known to be without a catch.
        years = range(max(first - RECENT_YEARS, min(recorded[name])), min(first, max(recorded[name]) + 1))
        means[name] = sum(recorded[name].get(year, 0.0) for year in years) / max(len(years), 1)
    return means


def carrying_on(catches: dict[str, float], role: str) -> dict[str, str]:
    """The stand-in that says so."""
    listed = ", ".join(f"{catch:.4g} a year for '{name}'" for name, catch in catches.items())
    text = f"None was given, so each fleet keeps the mean recorded catch of its last ten years: {listed}."
    return {f"the future {role}": text} if catches else {}


def default_trials(fit: Fit) -> list[Trial]:
    """The shipped trials that were written for the fit's hypothesis; or else PBR, up to the recent catches."""
    shipped, name = map(load_trial, shipped_trials(defaults_only=True)), fit.name.partition(":")[0]
    return [trial for trial in shipped if name in trial.written_for and not trial.is_projection] or [_recent_need(fit)]


def _recent_need(fit: Fit) -> Trial:
    """Each fleet sees the surveyed area whose groups are most like those it hunts. Without one, it takes its need.

    Its recovery factor is the lowest among the groups that it hunts.
    """
    hypothesis, needs = fit.hypothesis, recent_catches(fit, None)
    areas = [*dict.fromkeys(absolute_estimates(fit)["area"])]
    groups = {area: {g for g in hypothesis.groups if hypothesis.is_exposed(g, area)} for area in hypothesis.areas}
    fleets: dict[str, dict[str, Any]] = {}
    surveys = {}
    for name, need in needs.items():
        hunted = groups[hypothesis.catch_records[name].area]
        likeness = {area: len(hunted & groups[area]) / len(hunted | groups[area]) for area in areas}
        fleets[name] = {"rule": "need", "need": need}
        if any(likeness.values()):
            area = max(areas, key=likeness.__getitem__)
            recovery = min(1, *(factor for group, factor in recovery_factors(hypothesis).items() if group in hunted))
            fleets[name] |= {"rule": "pbr", "survey": area, "recovery_factor": recovery}
            surveys[area] = {"area": area, "every": _SURVEY_INTERVAL}
    title = f"Recent catches as the need, and a survey every {_SURVEY_INTERVAL} years"
    declared = {"fleets": fleets, "surveys": surveys, "stand_ins": carrying_on(needs, "need")}
    return load_trial({"name": "recent-need", "title": title, **declared})
