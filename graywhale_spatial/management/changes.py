"""The processes of the future: the hypothesis's own, as a trial changes, stops or adds to them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import ValidationError

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.components.processes import PROCESS_SECTIONS
from graywhale_spatial.declarations.base import Domain, Names, Place, marked
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.checks.components import process_faults
from graywhale_spatial.hypothesis.checks.interface import interface_errors
from graywhale_spatial.hypothesis.declaration import Hypothesis, Years
from graywhale_spatial.hypothesis.shape import shape_faults
from graywhale_spatial.management.trial import STOP, FutureEvent, Trial
from graywhale_spatial.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    from graywhale_spatial import Future, Population


class _TrialEvents(Process):
    """All of a trial's events with one timing. It is always there, so that trials share a compilation."""

    timing: Literal["start", "end"]

    @property
    def stage(self) -> Stage:  # type: ignore[override]
        return Stage(self.timing)

    @property
    def published_results(self) -> dict[str, str]:
        return {}

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        groups = list(future.hypothesis.groups)
        survival = np.ones((len(future.years), len(groups), future.replicates))
        for name, event in future.trial.events.items():
            if event.timing == self.timing:
                factor = (
                    1 + future.values(event.gain or 0.0) if event.survival is None else future.values(event.survival)
                )
                struck = np.where(_strikes(future, name, event), factor, 1.0)
                survival[:, np.isin(groups, event.groups or groups)] *= struck[:, None]
        return {"timing": self.timing, "survival": Input(survival, ("year", "group", "replicate"))}

    def rate(self: Any, population: "Population") -> Any:
        return self.survival


def _strikes(future: "Future", name: str, event: FutureEvent) -> np.ndarray:
    """[year, replicate or 1]. An exact count leaves out the last year, whose events come after the final state."""
    years = np.array(future.years)
    if event.count is not None:
        possible = np.isin(years, event.years or range(years[0], future.last_year))[:, None]
        return np.where(possible, future.uniform("event", name), 2).argsort(0).argsort(0) < event.count
    possible = np.isin(years, event.years or years)[:, None]
    return possible if event.chance == 1 else possible & (future.uniform("event", name) < event.chance)


class ProcessChanges:
    """`hypothesis` is the fit's, with the future's processes. `changed` has the place of each that the trial gives."""

    def __init__(self, fitted: Hypothesis, trial: Trial, years: range) -> None:
        self._fitted, self._trial, self._years = fitted, trial, years
        self._sections = {section: dict(getattr(fitted, section)) for section in PROCESS_SECTIONS}
        self.changed: dict[tuple[str, str], str] = {}
        self.errors: list[Fault] = []
        for name, given in trial.processes.items():
            self.errors += self._apply(name, given)
        for timing in ("start", "end"):
            self._sections["processes"][f"(the trial's events at the {timing})"] = _TrialEvents(timing=timing)
        self.hypothesis = fitted.model_copy(update=self._sections | {"derived": {}, "penalties": {}})
        for place, name in self.changed.items():
            self.errors += self._errors_of(self._sections[place[0]][place[1]], ("processes", name))

    def _place_of(self, name: str) -> tuple[str, str] | None:
        """By its label, or else by its name alone."""
        labelled = self._fitted.all_processes.get(name)
        named = ((section, name) for section in PROCESS_SECTIONS if name in getattr(self._fitted, section))
        return next(named, None) if labelled is None else self._fitted.place_of(labelled)

    def _apply(self, name: str, given: Any) -> Iterator[Fault]:
        at, place = ("processes", name), self._place_of(name)
        if isinstance(given, Process) and (place is None or place[0] != "processes"):
            place = ("processes", name)  # It is new, whatever another section calls by this name.
        if place is None:
            fix = f"{suggest(name, self._fitted.all_processes)} (a new process needs a 'kind')"
            yield Fault(at, f"the fit has no such process; {fix}")
            return
        section, key = place
        before = self._sections[section].get(key)
        after = given
        if isinstance(given, dict):
            assert before is not None
            document = merging.merged(before.model_dump(mode="json", exclude_unset=True), merging.plain(given), place)
            document.pop("kind", None)
            try:
                after = type(before).model_validate(document)
            except ValidationError as error:
                for fault, _ in shape_faults(error, document, type(before)):
                    yield Fault((*at, *fault.place), fault.message)
                return
        records = [each.catch_record() if isinstance(each, Process) else None for each in (before, after)]
        area_before, area_after = (each and each.area for each in records)
        if area_before != area_after:
            yield Fault(at, "a fleet keeps its area, and is added or closed under 'fleets', with its catch or 0")
        elif after == STOP:
            del self._sections[section][key]
        else:
            self._sections[section][key] = after.model_copy()
            self.changed[place] = name

    def _errors_of(self, process: Process, at: Place) -> Iterator[Fault]:
        """It may name past years, and need not: so an error counts only if it stands with and without them."""
        hypothesis = self.hypothesis
        if errors := [*(Fault(at, each) for each in interface_errors(type(process))), *self._name_errors(process, at)]:
            yield from errors
            return
        if not hypothesis.model_form.suits(process):
            yield Fault(at, "it needs ages, which the aggregated form has not; remove it")
            return
        first, last = self._years[0], self._years[-1]
        spans = [(hypothesis.years.from_, last), (first, last), (hypothesis.years.from_, hypothesis.years.to)]
        try:
            found = [
                list(process_faults(hypothesis.model_copy(update={"years": Years(from_=low, to=high)}), at, process))
                for low, high in spans
            ]
        except InputError as error:
            yield Fault(at, str(error))
            return
        places = [{each.place for each in errors} for errors in found]
        in_every_span = set.intersection(*places)
        yield from (each for each in found[0] if each.place in in_every_span)

    def _name_errors(self, process: Process, at: Place) -> Iterator[Fault]:
        hypothesis, ranges = self.hypothesis, self.hypothesis.parameter_ranges
        for place, mark, value in marked(process, place=at):
            if isinstance(mark, Names) and value not in (known := hypothesis._names(mark.kind)):
                yield Fault(place, f"no {mark.kind} '{value}'; {suggest(value, known)}")
            elif isinstance(mark, Domain) and not isinstance(value, str):
                if not mark.holds(value):
                    yield Fault(place, f"{value:g} is impossible here; give a value {mark}")
            elif isinstance(mark, Domain) and value not in ranges:
                yield Fault(place, f"the fit has no parameter '{value}'; {suggest(value, ranges)}")
            elif isinstance(mark, Domain) and _is_beyond(ranges[value], mark):
                yield Fault(place, f"'{value}' is not always {mark}; choose another, or give a number")

    def notes(self) -> Iterator[str]:
        for (section, key), name in self.changed.items():
            process = self._sections[section][key]
            verb = "changes, from the first future year" if key in getattr(self._fitted, section) else "begins"
            random = ", with new random effects" if process.random_effects else ""
            yield f"This {verb}{random}: {process.describe(name, self.hypothesis)}"
        yield from (f"The process '{name}' stops." for name, given in self._trial.processes.items() if given == STOP)


def _is_beyond(ends: tuple[float, float], domain: Domain) -> bool:
    """An infinite end may only mean that the range is not known, as for a formula."""
    return any(np.isfinite(end) and not domain.low <= end <= domain.high for end in ends)
