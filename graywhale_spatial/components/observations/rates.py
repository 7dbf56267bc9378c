"""Single estimates that hold for a span of years: immigration, and a rate of increase."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding
from graywhale_spatial.components.distributions.normal import Normal
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.declarations.base import AreaName, FixedNumber, FixedPositive, Names, Span

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows


class SpanEstimate(Observation):
    """One estimate with a normal error. It needs no table."""

    table: ClassVar[None] = None  # type: ignore[misc]
    vectorised: ClassVar = True
    not_inputs: ClassVar = Observation.not_inputs | {"years", "estimate", "sd"}

    years: Span = Field(description="The first and last year.")
    estimate: FixedNumber = Field(description="The observed value.")
    sd: FixedPositive = Field(description="Its standard error.")

    @model_validator(mode="after")
    def _closed(self) -> Self:
        if self.years.from_ is None or self.years.to is None:
            raise ValueError("'years' needs both 'from' and 'to'")
        return self

    def all_records(self, number: Resolve) -> list[Record]:
        first, last = self.years.ends(range(1))
        return [Record(first, last, number(self.estimate), number(self.sd), getattr(self, "area", ""))]


class Immigration(SpanEstimate):
    """The mean yearly number that a dispersal rate moves: gross, and without pulses.

    Examples
    --------
    >>> arrivals = gw.Immigration(dispersal="north_to_bay", years=gw.Span(from_=2001, to=2008), estimate=4, sd=1)
    """

    unit: ClassVar = "animals a year"
    plot: ClassVar = Plot("span", error_bars="linear")

    kind: Literal["immigration"] = "immigration"
    dispersal: Annotated[str, Names("dispersal")] = Field(description="The dispersal link.")

    def predict(self, population: "History", rows: "Rows") -> Normal:
        return Normal(population.mean(population.dispersal(self.dispersal), rows.first_year, rows.year), rows.sd)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if (link := hypothesis.links.get(self.dispersal)) and not vars(link).get("rate", True):
            yield "dispersal", "that link has no rate, and pulses do not count; give it a 'rate'"


class RateOfIncrease(SpanEstimate):
    """The least-squares slope of ln(1+ number in an area) on year: 0.03 for 3% a year.

    Examples
    --------
    >>> trend = gw.RateOfIncrease(area="bay", years=gw.Span(from_=2001, to=2008), estimate=0.03, sd=0.01)
    """

    unit: ClassVar = "rate of increase"
    plot: ClassVar = Plot("span", error_bars="linear", from_zero=False, mark="counted")

    kind: Literal["rate_of_increase"] = "rate_of_increase"
    area: AreaName = Field(description="The area counted.")

    @model_validator(mode="after")
    def _two_years(self) -> Self:
        if self.years.from_ == self.years.to:
            raise ValueError("a rate of increase needs a span of at least two years")
        return self

    def predict(self, population: "History", rows: "Rows") -> Normal:
        return Normal(population.trend(population.in_area(self.area).total, rows.first_year, rows.year), rows.sd)
