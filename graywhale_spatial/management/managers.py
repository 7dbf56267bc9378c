"""Between the population and the rules: which catches and estimates a manager sees, and when."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.declarations.base import Names, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.management.hunts import rule_name
from graywhale_spatial.management.knowledge import (
    BatchKnowledge,
    FleetCatches,
    Knowledge,
    LazyMapping,
    SurveyEstimates,
    mean_need,
)
from graywhale_spatial.management.operating import OperatingModel, unknown
from graywhale_spatial.management.rule import Rule, decided
from graywhale_spatial.management.rules import PBR
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.surveys import SurveyPlan
from graywhale_spatial.management.trial_checks import rules_and_statistics
from graywhale_spatial.runtime.namespaces import TINY
from graywhale_spatial.runtime.randomness import stream
from graywhale_spatial.runtime.words import listed


class Observed(NamedTuple):
    """What has been seen of a batch's future so far."""

    catches: np.ndarray  # [year, fleet, replicate]; for a season, its strikes
    catches_by_sex: np.ndarray  # [year, fleet, sex, replicate]; those whose sex is known
    seasons: Mapping[str, np.ndarray]  # by fleet: [year, replicate]
    surveys: Mapping[str, SurveyEstimates]


class RecordedCatches:
    """The catch tables of every fleet: `total` [year, fleet] and `by_sex` [year, fleet, sex], up to the future."""

    def __init__(self, operating: OperatingModel) -> None:
        hypothesis = operating.hypothesis
        rows = {
            name: [row for table in fleet.catches for row in table.read().rows]
            for name, fleet in hypothesis.catch_records.items()
        }
        self.first_year = {
            name: min([hypothesis.years.from_, *(row["year"] for row in own)]) for name, own in rows.items()
        }
        self.years = np.arange(min(self.first_year.values(), default=hypothesis.years.from_), operating.years[0])
        self.total = np.zeros((len(self.years), len(rows)))
        self.by_sex = np.zeros((*self.total.shape, 2))
        for fleet, own in enumerate(rows.values()):
            for row in own:
                if row["year"] < operating.years[0]:
                    cell = (row["year"] - self.years[0], fleet)
                    self.total[cell] += row["female"] + row["male"] + row["unsexed"]
                    self.by_sex[cell] += (row["female"], row["male"])


def name_faults(operating: OperatingModel) -> Iterator[Fault]:
    """Misspelt names among the settings of the trial's rules and statistics."""
    for place, part in rules_and_statistics(operating.trial):
        for inner, mark, name in marked(part, place=place):
            if isinstance(mark, Names):
                known = operating.trial.surveys if mark.kind == "survey" else operating.hypothesis._names(mark.kind)
                yield from unknown(inner, mark.kind, [name], known)


def _survey_of(named: set[str | None], surveys: Mapping[str, SurveyPlan]) -> SurveyPlan | None:
    """The one survey that some hunts name; or if they name none, the trial's only one."""
    choices = [name for name in named if name is not None] or list(surveys)
    return surveys[choices[0]] if len(choices) == 1 else None


def _missing_survey(fleet: str, what: str, surveys: list[str]) -> Fault:
    if surveys:
        return Fault(("fleets", fleet, "survey"), f"{what} needs one survey; name it, from: {', '.join(surveys)}")
    return Fault(("fleets", fleet), f"{what} needs estimates; declare a survey under 'surveys'")


class Trigger:
    """Stops one fleet's hunt while the latest estimate is too low."""

    def __init__(self, fleet: str, operating: OperatingModel, surveys: Mapping[str, SurveyPlan]) -> None:
        self.fleet, self._hunt = fleet, operating.trial.fleets[fleet]
        self.position = operating.fleets.index(fleet)
        survey = _survey_of({self._hunt.survey}, surveys)
        self._survey, self._choices = survey.name if survey else "", list(surveys)

    def faults(self) -> Iterator[Fault]:
        if not self._survey:
            yield _missing_survey(self.fleet, "its trigger", self._choices)

    def notes(self) -> Iterator[str]:
        yield f"Each year, the trigger of '{self.fleet}' goes by the latest estimate of the survey '{self._survey}'."

    def is_stopped(self, observed: Observed) -> np.ndarray | bool:
        """For each replicate. Without an estimate, it does not stop."""
        survey = observed.surveys[self._survey]
        if not len(survey.years):
            return False
        just_below = 1 - 1e-12
        estimate_is_low = survey.latest()[0] < (self._hunt.stop_below or 0) * just_below
        minimum_is_low = survey.minimum() < (self._hunt.stop_below_minimum or 0) * just_below
        return estimate_is_low | minimum_is_low


class Manager:
    """Tells one rule what is known, for the `fleets` whose limits it sets: one, unless the rule is joint."""

    def __init__(
        self, fleets: list[str], operating: OperatingModel, surveys: Mapping[str, SurveyPlan], recorded: RecordedCatches
    ) -> None:
        rule = operating.trial.rule_of(fleets[0])
        assert rule is not None
        self.rule: Rule = rule
        self.hunts = {fleet: operating.trial.fleets[fleet] for fleet in fleets}
        self.interval = self.hunts[fleets[0]].interval
        self.whose = listed([f"'{fleet}'" for fleet in fleets])
        self._operating, self._surveys, self._recorded = operating, surveys, recorded
        self._survey = _survey_of({hunt.survey for hunt in self.hunts.values()}, surveys)
        self._sees = list(dict.fromkeys(name for fleet in fleets for name in self._fleets_seen_by(fleet)))
        self._seen = np.array([operating.fleets.index(name) for name in self._sees])
        first = min(recorded.first_year[name] for name in self._sees)
        self._seen_in_the_past = recorded.total[recorded.years >= first][:, self._seen].sum(1)
        self._told_of = [each for each in operating.fleets if each not in operating.incidental or each in self._sees]
        self._season_limits = {fleet: hunt._limits_to_set for fleet, hunt in self.hunts.items() if hunt._limits_to_set}
        self._names_surveys = any(mark == Names("survey") for _, mark, _ in marked(rule))

    def _fleets_seen_by(self, fleet: str) -> list[str]:
        """Those that it names, or else all that hunt a group which the survey counts."""
        hypothesis = self._operating.hypothesis
        area = self._survey.area if self._survey else hypothesis.catch_records[fleet].area
        groups = [group for group in hypothesis.groups if hypothesis.is_exposed(group, area)]
        return self.hunts[fleet].catches_of or [
            name
            for name, other in hypothesis.catch_records.items()
            if name == fleet or any(hypothesis.is_exposed(group, other.area) for group in groups)
            if not other.incidental
        ]

    @cached_property
    def _sharing(self) -> list[str]:
        """The fleets that take one PBR between them: all that follow that rule by surveys of this area."""
        trial = self._operating.trial
        areas = {}
        for fleet, hunt in trial.fleets.items():
            survey = _survey_of({hunt.survey}, self._surveys)
            if survey and isinstance(trial.rule_of(fleet), PBR):
                areas[fleet] = survey.area
        own = areas.get(next(iter(self.hunts)))
        return [fleet for fleet, area in areas.items() if area == own]

    def limits(self, known: BatchKnowledge) -> dict[str, np.ndarray]:
        """As from `decided`. Fleets that share a PBR split it by their needs, or equally if any has none."""
        if len(self._sharing) < 2 or self.rule.joint:
            return decided(self.rule, known)
        years = np.arange(known.year, known.year + self.interval)
        hunts = {fleet: self._operating.trial.fleets[fleet] for fleet in self._sharing}
        needs = {fleet: by_year(hunt.need, years) for fleet, hunt in hunts.items() if hunt.need is not None}
        if len(needs) < len(hunts):
            needs = dict.fromkeys(hunts, np.ones(len(years)))
        so_far = np.arange(self._operating.years[0], years[-1] + 1)
        claims = {fleet: needs[fleet] * hunt._happens_in(so_far)[-len(years) :] for fleet, hunt in hunts.items()}
        total = np.maximum(sum(claims.values()), TINY)
        need = np.inf if known.need is None else known.need
        whole = decided(self.rule, replace(known, need=None))
        return {fleet: np.minimum(each * (claims[fleet] / total)[:, None, None], need) for fleet, each in whole.items()}

    def faults(self) -> Iterator[Fault]:
        first, rule = next(iter(self.hunts)), self.rule
        for fleet, hunt in self.hunts.items():
            if hunt.interval != self.interval:
                fix = f"give it the same interval, {self.interval}"
                yield Fault(("fleets", fleet, "interval"), f"one rule sets its limit with that of '{first}'; {fix}")
        is_ambiguous = bool(self._surveys) and rule.has_feedback and not self._names_surveys
        if self._survey is None and (rule.requires_survey or is_ambiguous):
            yield _missing_survey(first, "this rule", list(self._surveys))
            return
        years = range(self._operating.years[0], self._operating.years[-1] + 1)
        for found in rule.faults(self._at_the_start(), years):
            key, message = ("rule", found) if isinstance(found, str) else found
            yield Fault(("fleets", first, *([key] if isinstance(key, str) else key)), message)

    def notes(self) -> Iterator[str]:
        subject = f"The rule of {self.whose}, {rule_name(next(iter(self.hunts.values())).rule)},"
        if len(self._sharing) > 1:
            yield f"One PBR is shared by {listed(self._sharing)}: by their needs, or equally if any has none."
        if self.rule.has_feedback and not self._names_surveys:
            survey = f"the survey '{self._survey.name}'" if self._survey else "no survey"
            yield f"{subject} sees {survey} and the summed catches of: {', '.join(self._sees)}."
        for note in dict.fromkeys(self.rule.notes(self._at_the_start())):
            yield f"{subject} {note}"

    def _at_the_start(self) -> Knowledge:
        year, fleets = int(self._operating.years[0]), len(self._operating.fleets)
        surveys = {name: plan.known_at_the_start() for name, plan in self._surveys.items()}
        nothing = Observed(np.zeros((0, fleets, 1)), np.zeros((0, fleets, 2, 1)), {}, surveys)
        return self.knowledge(year, nothing, np.ones(1, bool), {}, self.streams(0, range(1))).replicate(0)

    def streams(self, seed: int, replicates: range) -> Callable[[int], np.random.Generator]:
        """From a replicate's place in the batch to the rule's generator there, which is made when first asked for."""
        return cache(lambda index: stream(seed, "rule", *self.hunts, replicates[index]))

    def knowledge(
        self, year: int, observed: Observed, running: np.ndarray, memory: dict[Any, Any], streams: Callable[[int], Any]
    ) -> BatchKnowledge:
        """At the start of a year."""
        block = np.arange(year, year + self.interval)
        needs = {fleet: None if hunt.need is None else by_year(hunt.need, block) for fleet, hunt in self.hunts.items()}
        catches = _joined(self._seen_in_the_past, observed.catches[:, self._seen].sum(1))
        no_estimates = np.zeros((0, len(running)))
        survey = SurveyEstimates(np.zeros(0, int), no_estimates, no_estimates)
        if self._survey:
            survey = observed.surveys[self._survey.name]
        return BatchKnowledge(
            year=year,
            interval=self.interval,
            need=mean_need(needs),
            catch_years=np.arange(year - len(catches), year),
            catches=catches,
            survey_years=survey.years,
            estimates=survey.estimates,
            cvs=survey.cvs,
            multipliers=survey.multipliers,
            catches_of=list(self._sees),
            seasons={fleet: rows.copy() for fleet, rows in observed.seasons.items() if fleet in self._sees},
            memory=memory,
            random=streams,
            surveys=observed.surveys,
            fleets=LazyMapping("fleet", self._told_of, cache(partial(self._catches_of, observed, year))),
            needs=needs,
            season_limits={fleet: list(names) for fleet, names in self._season_limits.items()},
            running=running,
        )

    def _catches_of(self, observed: Observed, year: int, name: str) -> FleetCatches:
        fleet, recorded = self._operating.fleets.index(name), self._recorded
        total = _joined(recorded.total[:, fleet], observed.catches[:, fleet])
        by_sex = _joined(recorded.by_sex[:, fleet], observed.catches_by_sex[:, fleet])
        return FleetCatches(np.arange(year - len(total), year), total, by_sex[:, 0], by_sex[:, 1])


def _joined(past: np.ndarray, future: np.ndarray) -> np.ndarray:
    """The past [year, ...], which all replicates share, and then the future [year, ..., replicate]."""
    joined = np.empty((len(past) + len(future), *future.shape[1:]))
    joined[: len(past)] = past[..., None]
    joined[len(past) :] = future
    return joined


def managers_of(operating: OperatingModel, surveys: Mapping[str, SurveyPlan]) -> list[Manager]:
    """One for each fleet that has a rule; but one for all the fleets that follow the same joint rule."""
    trial = operating.trial
    fleets_of_each: list[list[str]] = []
    for fleet, hunt in trial.fleets.items():
        if (rule := trial.rule_of(fleet)) is None:
            continue
        alike = [fleets for fleets in fleets_of_each if trial.fleets[fleets[0]].rule == hunt.rule]
        if rule.joint and alike:
            alike[0].append(fleet)
        else:
            fleets_of_each.append([fleet])
    if not fleets_of_each:
        return []
    recorded = RecordedCatches(operating)
    return [Manager(fleets, operating, surveys, recorded) for fleets in fleets_of_each]
