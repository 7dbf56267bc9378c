"""Between the population and a rule: which catches and estimates a fleet's manager sees, and when."""

from collections.abc import Iterator, Mapping

import numpy as np

from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.io.tables.catches import yearly_totals
from graywhale_spatial.management.hunts import rule_name
from graywhale_spatial.management.operating import OperatingModel
from graywhale_spatial.management.rules import Knowledge
from graywhale_spatial.management.series import by_year
from graywhale_spatial.management.strike_limit.history import BLOCK_YEARS, FIRST_YEAR, LATEST_YEAR
from graywhale_spatial.management.surveys import SurveyPlan, SurveySeries


class Manager:
    """For one fleet with a rule or a trigger. `recorded` holds the past catches that it sees, from `first_catch`."""

    def __init__(self, fleet: str, operating: OperatingModel, surveys: Mapping[str, SurveyPlan]) -> None:
        self.fleet, self.hunt, self._years = fleet, operating.trial.fleets[fleet], operating.years
        self.position, self._choices = operating.fleets.index(fleet), list(surveys)
        self.survey = surveys.get(self.hunt.survey or (self._choices[0] if len(surveys) == 1 else ""))
        self.sees = list(dict.fromkeys(self.hunt.catches_of or self._fleets_on_surveyed_groups(operating)))
        self._seen = [operating.fleets.index(name) for name in self.sees]
        fleets = operating.hypothesis.fleets
        tables = [yearly_totals(each.read() for each in fleets[name].catches) for name in self.sees]
        self.first_catch = min([operating.hypothesis.years.from_, *(year for each in tables for year in each)])
        past = range(self.first_catch, operating.years[0])
        self.recorded = np.array([sum(each.get(year, 0.0) for each in tables) for year in past])

    def _fleets_on_surveyed_groups(self, operating: OperatingModel) -> list[str]:
        hypothesis = operating.hypothesis
        area = self.survey.area if self.survey else hypothesis.fleets[self.fleet].area
        groups = [group for group in hypothesis.groups if hypothesis.is_exposed(group, area)]
        return [
            name
            for name, fleet in hypothesis.fleets.items()
            if name == self.fleet or any(hypothesis.is_exposed(group, fleet.area) for group in groups)
            if not fleet.incidental
        ]

    def faults(self) -> Iterator[Fault]:
        place, (first, last) = ("fleets", self.fleet), self._years[[0, -1]]
        if self.survey is None and self._choices:
            yield Fault((*place, "survey"), f"missing; add it, from: {', '.join(self._choices)}")
        elif self.survey is None and self.hunt._has_trigger:
            yield Fault(place, "its trigger needs estimates; declare a survey under 'surveys'")
        elif self.survey is None and not callable(self.hunt.rule):
            yield Fault((*place, "rule"), "this rule needs estimates; declare a survey under 'surveys'")
        elif self.survey and self.hunt.rule == "strike_limit":
            if not ((self.survey.years > FIRST_YEAR) & (self.survey.years <= first - self.survey.declared.delay)).any():
                yield Fault(
                    (*place, "survey"), f"the algorithm needs a fitted, absolute estimate that it can use in {first}"
                )
            if first < FIRST_YEAR + BLOCK_YEARS or last > LATEST_YEAR:
                span = f"{FIRST_YEAR + BLOCK_YEARS} to {LATEST_YEAR}"
                yield Fault((*place, "rule"), f"the algorithm sets limits from {span}; keep the trial within them")

    def notes(self) -> Iterator[str]:
        survey = f"the survey '{self.survey.name}'" if self.survey else "no survey"
        if self.hunt._has_trigger:
            yield f"Each year, the trigger of '{self.fleet}' goes by the latest estimate of {survey}."
        if not self.hunt._has_rule:
            return
        rule = f"The rule of '{self.fleet}', {rule_name(self.hunt.rule)},"
        yield f"{rule} sees {survey} and the summed catches of: {', '.join(self.sees)}."
        if self.hunt.rule == "pbr":
            growth, recovery = self.hunt.max_growth_rate, self.hunt.recovery_factor
            yield f"{rule} has an R_max of {growth:g} and a recovery factor of {recovery:g}."
        if self.hunt.rule == "strike_limit" and self.first_catch > FIRST_YEAR:
            yield f"{rule} is told of no catches from {FIRST_YEAR} to {self.first_catch - 1}: the tables have none."

    def knowledge(
        self, year: int, taken: np.ndarray, surveys: Mapping[str, SurveySeries], seasons: Mapping[str, np.ndarray]
    ) -> Knowledge:
        """At the start of a year, for a batch. `taken` is [future year so far, fleet, replicate]."""
        replicates, block = taken.shape[-1], np.arange(year, year + self.hunt.interval)
        past = np.broadcast_to(self.recorded[:, None], (len(self.recorded), replicates))
        none = np.zeros(0, int), np.zeros((0, replicates)), np.zeros((0, replicates))
        survey_years, estimates, cvs = surveys[self.survey.name].known_in(year) if self.survey else none
        return Knowledge(
            year,
            self.hunt.interval,
            None if self.hunt.need is None else float(by_year(self.hunt.need, block).mean()),
            np.arange(self.first_catch, year),
            np.concatenate([past, taken[:, self._seen].sum(1)]),
            survey_years,
            estimates,
            cvs,
            {name: each[: len(taken)] for name, each in seasons.items() if name in self.sees},
        )
