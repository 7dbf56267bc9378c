"""The statistics of a run: the standard ones and those that its trial declares, with their places in reports."""

from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from typing import Literal, NamedTuple

from graywhale_spatial.declarations.base import Span
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management import catch_statistics, statistics
from graywhale_spatial.management.loop import TrialPlan
from graywhale_spatial.management.statistic import Statistic

_OF_ALL_AGES = {
    "final": statistics.FinalNumber,
    "highest_past": statistics.HighestPast,
    "final_over_highest": statistics.FinalOverHighest,
}


class ReportPart(StrEnum):
    """The tables of a report, in order. Each value begins the table's caption."""

    DECLARED = "The trial's own statistics."
    REVIEWED = "The review's statistics."
    TREND = "Each group's abundance and trend."
    GROUPS = "Each group's future."
    RISKS = "Being below a level in any future year (the first included), ending below it, and dying out."
    FLEETS = "Each fleet's catch. It falls short in a replicate that has too few animals for it."
    SEASONS = "Whole animals a year, over all years, whether or not the hunt was open."
    REASONS = "Why the seasons close."
    CAUGHT = "The animals that the hunts take from each group, over the whole future."
    DEATHS = "Deaths by fleet and group, with any incidental deaths."
    REMOVALS = "Deaths by group from bycatch and other processes."
    FEMALES = "Each group's mature females."
    FEMALE_RISKS = "The same levels, for mature females."
    NONE = ""


class Role(StrEnum):
    """What a statistic says in the summary that leads a report."""

    STATUS = "status"  # how a group fares
    RISK = "risk"  # a probability, which is shown unless it is certain
    YIELD = "yield"  # what a hunt gets; of several, the first that has a value
    DEATHS = "deaths"  # with SIZE, which pairs of a fleet and a group matter
    SIZE = "size"
    DECLARED = "declared"
    NONE = ""


class Listed(NamedTuple):
    """A statistic with its column's `heading`. `headline` is its name where it leads a report."""

    statistic: Statistic
    heading: str
    section: ReportPart
    role: Role = Role.NONE
    headline: str = ""
    is_explained: bool = False  # whether the caption gives its meaning, which the heading does not


def statistics_of(plan: TrialPlan) -> dict[str, Listed]:
    """By the names that the results give them. Those of a closed-loop trial have the IWC's codes."""
    operating = plan.operating
    found = _of_depletion(plan, "abundance")
    found["final_abundance"] = Listed(statistics.FinalNumber(), "final abundance", ReportPart.GROUPS, Role.SIZE)
    for level in operating.trial.abundance_levels:
        found |= _below(level, "animals", "abundance")
    found["died_out"] = Listed(statistics.DiedOut(), "dies out", ReportPart.RISKS)
    found["final_over_highest"] = Listed(statistics.FinalOverHighest(), "final over highest", ReportPart.NONE)
    found |= _of_catches(plan)
    if operating.hypothesis.model_form.has_ages:
        females = _of_depletion(plan, "mature_females")
        females["final"] = Listed(statistics.FinalNumber(of="mature_females"), "final number", ReportPart.FEMALES)
        females["lowest"] = Listed(statistics.LowestNumber(of="mature_females"), "lowest number", ReportPart.FEMALES)
        sections = {ReportPart.GROUPS: ReportPart.FEMALES, ReportPart.RISKS: ReportPart.FEMALE_RISKS}
        for name, each in females.items():
            section = sections.get(each.section, each.section)
            found[f"{name}_mature_females"] = Listed(each.statistic, each.heading, section)
        for name, cls in _OF_ALL_AGES.items():
            found[f"{name}_all_ages"] = Listed(cls(of="all_ages"), name.replace("_", " "), ReportPart.NONE)
    if operating.trial.review and plan.with_no_catch:
        found |= _of_a_review(plan)
    if operating.hypothesis.reports_trend:
        found = _led_by_trend(plan, found)
    operating.require(_statistic_faults(plan, found))
    for name, statistic in operating.trial.statistics.items():
        words = name.replace("_", " ")
        found[name] = Listed(statistic, words, ReportPart.DECLARED, Role.DECLARED, words, is_explained=True)
    return found


def judged_statistics(hypothesis: Hypothesis) -> list[str]:
    """The names of a group's first and final depletion, and of its lowest ratio to the baseline."""
    suffix = "_mature_females" if hypothesis.model_form.has_ages else ""
    return [f"{name}{suffix}" for name in ("first_depletion", "D1", "lowest_over_baseline")]


def _of_a_review(plan: TrialPlan) -> dict[str, Listed]:
    hypothesis, fleets = plan.operating.hypothesis, plan.operating.trial.judged_fleets
    of: Literal["abundance", "mature_females"] = "mature_females" if hypothesis.model_form.has_ages else "abundance"
    first, _, lowest = judged_statistics(hypothesis)
    yearly = partial(catch_statistics.SummedCatch, fleets=fleets, yearly=True)
    reviewed = {
        first: (statistics.FirstDepletion(of=of), "first depletion"),
        lowest: (catch_statistics.LowestOverBaseline(of=of), "lowest ratio"),
        "catch_in_all": (catch_statistics.SummedCatch(fleets=fleets), "total catch"),
        "catch_a_year": (yearly(), "catch a year"),
        "catch_first_10": (yearly(first=10), "a year, first 10"),
        "catch_last_10": (yearly(last=10), "a year, last 10"),
        "catch_variation": (catch_statistics.CatchVariation(fleets=fleets), "AAV"),
    }
    explained = (first, lowest, "catch_variation")
    return {name: Listed(*each, ReportPart.REVIEWED, is_explained=name in explained) for name, each in reviewed.items()}


def _led_by_trend(plan: TrialPlan, standard: dict[str, Listed]) -> dict[str, Listed]:
    """Abundance against its own past comes first. Where no group has a capacity, nothing that needs one is kept."""
    hypothesis, part = plan.operating.hypothesis, ReportPart.TREND
    year = hypothesis.reporting.reference_year
    is_past = year is not None and year < plan.operating.years[0]
    size = statistics.FinalOverHighest(reference_years=Span(from_=year, to=year) if is_past else None)
    name, words = (
        ("final_over_reference", f"final over {year}") if is_past else ("final_over_highest", "final over highest")
    )
    found = {
        "final_abundance": standard["final_abundance"]._replace(section=part),
        "mean_growth": Listed(statistics.MeanGrowth(), "growth a year", part, is_explained=True),
        name: Listed(size, words, part, Role.STATUS, words, is_explained=True),
        "declines": Listed(
            statistics.Declines(), "declines", part, Role.STATUS, "chance of decline", is_explained=True
        ),
    }
    for key, each in standard.items():
        if key not in found and (hypothesis.has_any_capacity or not statistics.needs_capacity(each.statistic)):
            found[key] = each
    return found


def _statistic_faults(plan: TrialPlan, standard: dict[str, Listed]) -> Iterator[Fault]:
    for name in plan.operating.trial.statistics:
        if name in standard:
            yield Fault(("statistics", name), "every run has a statistic of this name; choose another")
        elif (
            statistics.needs_capacity(plan.operating.trial.statistics[name])
            and not plan.operating.hypothesis.has_any_capacity
        ):
            yield Fault(
                ("statistics", name), "no group has a carrying capacity; set abundance against the highest past"
            )


def _of_depletion(plan: TrialPlan, of: Literal["abundance", "mature_females"]) -> dict[str, Listed]:
    final, increase = statistics.FinalDepletion(of=of), statistics.FinalOverFirst(of=of)
    if plan.with_no_catch:
        rescaled = statistics.FinalOverUnhunted(of=of, without="removals")
        rescaled_section = ReportPart.GROUPS if plan.has_other_removals else ReportPart.NONE  # Without them, it is D8.
        found = {
            "D1": Listed(final, "D1", ReportPart.GROUPS, Role.STATUS, "final depletion (D1)", is_explained=True),
            "D8": Listed(statistics.FinalOverUnhunted(of=of), "D8", ReportPart.GROUPS, is_explained=True),
            "rescaled_depletion": Listed(rescaled, "rescaled depletion", rescaled_section, is_explained=True),
            "D10": Listed(increase, "D10", ReportPart.GROUPS, is_explained=True),
        }
    else:
        found = {
            "final_depletion": Listed(final, "final depletion", ReportPart.GROUPS, Role.STATUS, "final depletion"),
            "final_over_first": Listed(increase, "final over first", ReportPart.GROUPS),
        }
    found["lowest_depletion"] = Listed(statistics.LowestDepletion(of=of), "lowest depletion", ReportPart.GROUPS)
    for level in plan.operating.trial.depletion_levels:
        found |= _below(level, "K", of)
    return found


def _below(level: float, unit: Literal["K", "animals"], of: statistics.Counted) -> dict[str, Listed]:
    found = {}
    for when in ("ever", "ends"):
        name = f"{when}_below_{level:g}_{unit}"
        statistic = statistics.Below(level=level, unit=unit, when=when, of=of)
        found[name] = Listed(statistic, name.replace("_", " "), ReportPart.RISKS)
    return found


def _of_catches(plan: TrialPlan) -> dict[str, Listed]:
    found = {}
    if plan.with_no_catch:
        found["N9"] = Listed(
            statistics.NeedMet(), "N9", ReportPart.FLEETS, Role.YIELD, "need met (N9)", is_explained=True
        )
    if plan.seasons.reasons:
        landed = statistics.YearlyMean(of="landed")
        found["mean_strikes"] = Listed(statistics.YearlyMean(of="strikes"), "strikes", ReportPart.SEASONS)
        found["mean_landed"] = Listed(landed, "landed", ReportPart.SEASONS, Role.YIELD, "landings a year")
        found["mean_lost"] = Listed(statistics.YearlyMean(of="lost"), "struck and lost", ReportPart.SEASONS)
        found["closed_by"] = Listed(statistics.ClosedBy(), "share of seasons", ReportPart.REASONS)
    found["mean_catch"] = Listed(statistics.YearlyMean(), "mean catch", ReportPart.FLEETS, Role.YIELD, "catch a year")
    found["untaken_catch"] = Listed(statistics.UntakenCatch(), "untaken in all", ReportPart.FLEETS)
    found["fell_short"] = Listed(statistics.FellShort(), "falls short", ReportPart.FLEETS)
    caught = ReportPart.CAUGHT if plan.operating.trial.fleets else ReportPart.NONE
    found["total_catch"] = Listed(statistics.TotalCatch(), "caught in all", caught)
    deaths = ReportPart.DEATHS if len(plan.operating.pairs) > 1 else ReportPart.NONE
    found["mean_deaths"] = Listed(statistics.MeanDeaths(), "deaths a year", deaths, Role.DEATHS)
    if plan.other_removals:
        found["mean_removals"] = Listed(statistics.MeanRemovals(), "deaths a year", ReportPart.REMOVALS)
        found["removal_fell_short"] = Listed(statistics.RemovalFellShort(), "falls short", ReportPart.NONE)
    if plan.seasons.hunts:
        found["kills_any"] = Listed(statistics.KillsAny(), "kills any", deaths)
        any_killed = statistics.AnyKilled()
        found["any_killed"] = Listed(any_killed, "any is killed", caught, Role.RISK, "probability that any is killed")
    return found
