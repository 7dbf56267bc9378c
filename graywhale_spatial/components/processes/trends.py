"""Carrying capacity and natural mortality that change over the years.

Each multiplies the declared value. They vary by year, so that value remains the baseline: the first year's numbers,
depletion and the reference points all refer to it.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations.base import GroupName, Span
from graywhale_spatial.declarations.faults import without_capacity
from graywhale_spatial.declarations.varying import PositiveByYear

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population


class CapacityChange(Process):
    """A carrying capacity that changes over the years: K(t) = multiplier(t)·K.

    Examples
    --------
    >>> halving = gw.CapacityChange(multiplier=gw.ByYear(by_year={2000: 1, 2100: 0.5}))
    """

    stage: ClassVar = Stage.CAPACITY

    kind: Literal["capacity"] = "capacity"
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups affected. Default: all.")
    multiplier: PositiveByYear = Field(description="K(t) over the declared K. It may run on into the future.")

    def rate(self, population: "Population") -> Any:
        return population.only(self.multiplier, self.groups)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        return without_capacity(hypothesis, self.groups)

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        return (
            f"{name}: the capacity of {', '.join(self.groups or ['every group'])} is multiplied by {self.multiplier}."
        )


class MortalityChange(Process):
    """Natural mortality M = −ln S that changes over the years: M(t) = multiplier(t)·M.

    Examples
    --------
    >>> hard_on_calves = gw.MortalityChange(ages=gw.Span(to=0), multiplier=gw.ByYear(by_year={2000: 1, 2005: 2}))
    """

    stage: ClassVar = Stage.SURVIVAL
    needs_rates: ClassVar = True

    kind: Literal["natural_mortality"] = "natural_mortality"
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups affected. Default: all.")
    ages: Span | None = Field(None, description="The ages affected. Default: all, calves included.")
    multiplier: PositiveByYear = Field(description="M(t) over the declared M. It may run on into the future.")

    def rate(self: Any, population: "Population") -> Any:
        return population.only(population.survival ** (self.multiplier - 1), self.groups, ages=self.ages)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if hypothesis.model_form.lacks(self.ages is not None):
            yield "ages", "the aggregated form has no ages; remove it"
        elif self.ages and not any(age in self.ages for age in range(hypothesis.max_age + 1)):
            yield "ages", f"holds none of the ages 0 to {hypothesis.max_age}; change it, or raise 'max_age'"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        whose = ", ".join(self.groups or ["every group"]) + (f" at ages ({self.ages.in_words()})" if self.ages else "")
        return f"{name}: the natural mortality of {whose} is multiplied by {self.multiplier}."
