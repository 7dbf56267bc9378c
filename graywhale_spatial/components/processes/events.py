"""Mortality events: a survival that multiplies all ages of some groups, at the start or the end of some years."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations.base import GroupName, Share, Span
from graywhale_spatial.declarations.faults import outside_years
from graywhale_spatial.declarations.varying import in_words
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.namespaces import namespaces

if TYPE_CHECKING:
    from graywhale_spatial import Future, Hypothesis, Population


def _each_year(given: Any) -> Any:
    if not isinstance(given, dict | Span):
        return given
    span = Span.model_validate(given)
    if span.from_ is None or span.to is None or span.to - span.from_ > limits.YEARS:
        raise ValueError(f"give a list of years, or both 'from' and 'to' at most {limits.YEARS} years apart")
    return list(range(span.from_, span.to + 1))


YearList = Annotated[list[int], BeforeValidator(_each_year, json_schema_input_type=list[int] | Span)]


class Event(Process):
    """A mortality event: animals of all ages survive it with one probability.

    Examples
    --------
    >>> gw.Event(years={"from": 1999, "to": 2000}, survival=0.85).years
    [1999, 2000]
    """

    kind: Literal["event"] = "event"
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups struck. Default: all.")
    years: YearList = Field(min_length=1, description='Each year it strikes, or {"from": ..., "to": ...}.')
    survival: Share = Field(description="The share that survives, in each of those years.")
    timing: Literal["start", "end"] = Field("end", description="Before the year's catches, or after dispersal.")

    @property
    def stage(self) -> Stage:  # type: ignore[override]
        return Stage(self.timing)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        return super().inputs(hypothesis, years) | {"years": Input(np.isin(years, self.years), ("year",))}

    def rate(self, population: "Population") -> Any:
        survival = namespaces(self.years)[0].where(self.years, self.survival, 1.0)
        return population.only(survival, groups=self.groups)

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        if max(self.years) >= future.years[0]:
            return super().future_inputs(future)
        if not future.trial.events:
            future.note("No mortality event recurs in the future.")
        return self.inputs(future.hypothesis, future.years)

    def mortality_events(self, hypothesis: "Hypothesis") -> list[tuple[str, int]]:
        return [(group, year) for group in self.groups or hypothesis.groups for year in self.years]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        return outside_years(hypothesis, "years", self.years, "move it, or widen 'years'")

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        groups, years = ", ".join(self.groups or ["every group"]), ", ".join(map(str, self.years))
        return f"{name}: a share {in_words(self.survival)} of {groups} survives at the {self.timing} of {years}."
