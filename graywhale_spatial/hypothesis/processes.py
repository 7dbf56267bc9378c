"""What kills whales besides ordinary natural mortality: fleets, bycatch, events and the environment."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from graywhale_spatial.hypothesis.base import (
    AreaName,
    Declaration,
    FixedShare,
    GroupName,
    Name,
    NonNegative,
    Number,
    Share,
    Span,
    Value,
)
from graywhale_spatial.hypothesis.sources import CatchTable, SeriesTable, is_rows
from graywhale_spatial.runtime import limits


def _listed(given: Any) -> Any:
    """One table stands for a list of one. A list of rows is one table."""
    if not isinstance(given, list | tuple):
        return [given]
    return [given] if is_rows(given) else given


def _each_year(given: Any) -> Any:
    if not isinstance(given, dict | Span):
        return given
    span = Span.model_validate(given)
    if span.from_ is None or span.to is None or span.to - span.from_ > limits.YEARS:
        raise ValueError(f"give a list of years, or both 'from' and 'to' at most {limits.YEARS} years apart")
    return list(range(span.from_, span.to + 1))


CatchTables = Annotated[
    list[CatchTable], BeforeValidator(_listed, json_schema_input_type=CatchTable | list[CatchTable])
]
YearList = Annotated[list[int], BeforeValidator(_each_year, json_schema_input_type=list[int] | Span)]


class Selective(Declaration):
    """Something that takes some ages more readily than others."""

    ages: Span | None = Field(None, description="The ages taken, all equally. Default: 1 and up.")
    selectivity: list[Share] | None = Field(
        None, min_length=1, description="Selectivity at ages 0, 1, ...; the last value holds for all older ages."
    )

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if self.ages is not None and self.selectivity is not None:
            raise ValueError("give ages or selectivity, not both")
        return self

    def by_age(self, max_age: int) -> list[Value]:
        if self.selectivity is not None:
            return [self.selectivity[min(age, len(self.selectivity) - 1)] for age in range(max_age + 1)]
        return [float(age in (self.ages or Span(from_=1))) for age in range(max_age + 1)]


class Multiplier(Declaration):
    """Scales recorded catches, for under-reporting or whales struck and lost."""

    years: Span = Field(default_factory=Span, description="When it applies. Default: always.")
    factor: NonNegative = Field(description="True catch over recorded catch.")


class HighCatches(Declaration):
    """For catches known only between a low series (the fleet's `catches`) and a high one."""

    catches: CatchTables = Field(description="The high series.")
    position: Share = Field(description="Where the truth lies: 0 is the low series and 1 the high.")


class Fleet(Selective):
    """A hunt in one area."""

    title: str | None = Field(None, description="The name in words, for reports.")
    area: AreaName = Field(description="Where it hunts.")
    catches: CatchTables = Field(default_factory=list, description="A catch table, or several that add up.")
    female_share: FixedShare = Field(0.5, description="Splits catches that are given without sex.")
    even_sexes: bool = Field(False, description="Ignores the recorded sexes, and splits every catch equally.")
    multipliers: dict[Name, Multiplier] = Field(default_factory=dict, description="Those that overlap multiply.")
    high: HighCatches | None = Field(None, description="A high series, and the position between the two.")

    @model_validator(mode="after")
    def _one_split(self) -> Self:
        if self.even_sexes and self.female_share != 0.5:
            raise ValueError("even_sexes splits every catch equally, so female_share has no effect; remove one")
        return self


class Bycatch(Selective):
    """Incidental deaths in an area: catchability × effort × the selected animals there."""

    catchability: NonNegative = Field(description="The share of the selected animals killed by one unit of effort.")
    effort: SeriesTable | None = Field(None, description="Effort in each of the model's years. Default: 1.")


class Event(Declaration):
    """A mortality event: animals of all ages survive it with one chance."""

    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups struck. Default: all.")
    years: YearList = Field(min_length=1, description='Each year it strikes, or {"from": ..., "to": ...}.')
    survival: Share = Field(description="The share that survives, in each of those years.")
    timing: Literal["start", "end"] = Field("end", description="Before the year's catches, or after dispersal.")


class Environment(Declaration):
    """One random deviation a year, shared by some groups, that moves their birth and survival rates."""

    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups affected. Default: all.")
    sd: NonNegative = Field(description="σ: the SD of the yearly deviation, on the link's scale.")
    link: Literal["exact_mean", "probit_logistic"] = Field(
        "exact_mean",
        description="exact_mean keeps each rate's mean. probit_logistic is that of Brandon & Punt (2013), "
        "which lowers the mean of rates near 1.",
    )
    moves: list[Literal["births", "survival"]] = Field(
        default=["births", "survival"], min_length=1, description="The rates that deviate."
    )
    event_years: YearList = Field(default_factory=list, description="Years with an extra deviation.")
    event_deviation: Number = Field(0.0, description="The extra deviation in those years.")
