"""Vital rates that are given by year, and maturity, which may be given by age and by period."""

from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, Tag, model_validator

from graywhale_spatial.declarations.base import (
    Declaration,
    Domain,
    InnerShare,
    NonNegative,
    Number,
    Positive,
    PositiveShare,
    Share,
    Value,
    Whole,
    marks_of,
)
from graywhale_spatial.declarations.sources import SeriesTable, Table
from graywhale_spatial.declarations.varying import ByYear, one_of

Age = Annotated[Value, Domain(1)]
SharesByAge = Annotated[list[Share], Field(min_length=1)]


class RateByYear(ByYear):
    """A vital rate that changes over the years. It is level before the first year given and after the last."""

    holds: ClassVar[Any] = Number

    by_year: dict[int, Number] = Field(default_factory=dict, description="A value for each of some years.")
    table: SeriesTable | None = Field(None, description="Or a table of year and value.")
    mean_from: Whole | None = Field(None, description="From this year on, the rate is the mean of the table's values.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.by_year) == (self.table is not None):
            raise ValueError("give either 'by_year' or a 'table'")
        if self.mean_from is not None and self.table is None:
            raise ValueError("mean_from takes the mean of a 'table'; without one, give that value under 'by_year'")
        return self

    @property
    def knots(self) -> dict[int, Any]:
        if self.table is None:
            return self.by_year
        listed = {row["year"]: row["value"] for row in self.table.read().rows}
        if self.mean_from is None:
            return listed
        last = self.mean_from - 1
        (just_before,) = ByYear(by_year=listed, between=self.between).during([last])
        earlier = {year: value for year, value in listed.items() if year < last}
        return earlier | {last: just_before, self.mean_from: fmean(listed.values())}

    def errors(self) -> Iterator[str]:
        """What is wrong with its table."""
        if self.table is None:
            return
        domain = marks_of(self.holds)[-1]
        for row in self.table.read().rows:
            if not domain.holds(row["value"]):
                yield f"{self.table.label} has {row['value']:g} in {row['year']}; give a value {domain}"
                return


class SurvivalByYear(RateByYear):
    """Survival that changes over the years."""

    holds: ClassVar = InnerShare
    by_year: dict[int, InnerShare] = Field(default_factory=dict, description="A value for each of some years.")


class CalfSurvivalByYear(RateByYear):
    """Calf survival that changes over the years."""

    holds: ClassVar = PositiveShare
    by_year: dict[int, PositiveShare] = Field(default_factory=dict, description="A value for each of some years.")


class BirthRateByYear(RateByYear):
    """A birth rate that changes over the years."""

    holds: ClassVar = NonNegative
    by_year: dict[int, NonNegative] = Field(default_factory=dict, description="A value for each of some years.")


_FORMS = one_of('a value, {"by_year": ...} or {"table": ...}')
_ONE, _YEARLY = Tag("<value>"), Tag("<year>")
Survival = Annotated[Annotated[InnerShare, _ONE] | Annotated[SurvivalByYear, _YEARLY], _FORMS]
CalfSurvival = Annotated[Annotated[PositiveShare, _ONE] | Annotated[CalfSurvivalByYear, _YEARLY], _FORMS]
BirthRate = Annotated[Annotated[NonNegative, _ONE] | Annotated[BirthRateByYear, _YEARLY], _FORMS]
GrowthRate = Annotated[Annotated[Number, _ONE] | Annotated[RateByYear, _YEARLY], _FORMS]


class MaturityTable(Table):
    """A table of age and the share that is mature. A row may have a year, or a period's first and last year."""

    def _read_as(self) -> dict[str, str]:
        return {"first_year": "count?", "last_year": "count?", "year": "count?", "age": "count", "mature": "share"}

    @property
    def periods(self) -> dict[tuple[int, int], list[tuple[int, float]]]:
        """Each period's ages and shares, in order. A table without years has the one period (0, 0)."""
        found: dict[tuple[int, int], list[tuple[int, float]]] = {}
        for row in self.read().rows:
            first = next((int(row[key]) for key in ("first_year", "year", "last_year") if key in row), 0)
            found.setdefault((first, int(row.get("last_year", first))), []).append((int(row["age"]), row["mature"]))
        return {period: sorted(found[period]) for period in sorted(found)}

    def errors(self) -> Iterator[str]:
        periods = self.periods
        for (first, last), shares in periods.items():
            where = f"{self.label}, for {first}," if first else self.label
            ages = [age for age, _ in shares]
            if first > last:
                yield f"{where} has a period that ends in {last}, before it begins; swap them"
            elif len(set(ages)) < len(ages):
                yield f"{where} gives an age twice; keep one row for each, or choose rows with 'where'"
            elif missing := sorted(set(range(ages[0], ages[-1])) - set(ages)):
                yield f"{where} has no row for age {missing[0]}; give every age from its first to its last"
            elif dict(shares).get(0):
                yield f"{where} has mature calves; give age 0 a share of 0"
        for (first, last), (following, _) in pairwise(periods):
            if following <= last:
                yield f"{self.label} has periods from {first} and from {following} that overlap; end the first sooner"


class Maturity(Declaration):
    """The share of females at each age that can give birth: a knife edge, a logistic curve, or a list.

    Examples
    --------
    >>> knife_edge = gw.Maturity(age_at_first_birth=8)
    >>> logistic = gw.Maturity(midpoint=8, width=1.2)
    >>> later = gw.Maturity(by_year={1970: [0, 0.2, 0.9, 1], 1990: [0, 0, 0.4, 0.8, 1]})
    """

    age_at_first_birth: Age | None = Field(None, description="Knife edge. A fraction makes one age partly mature.")
    midpoint: Positive | None = Field(None, description="Logistic curve: the age at which half are mature.")
    width: Positive | None = Field(None, description="Logistic curve: 1 / (1 + exp(-(age - midpoint) / width)).")
    by_age: SharesByAge | None = Field(
        None, description="The share at ages 1, 2, ...; the last value holds for all older ages."
    )
    by_year: dict[int, SharesByAge] | None = Field(None, min_length=1, description="Such a list for some years.")
    table: MaturityTable | None = Field(
        None, description="The columns age and mature; and any of year, or first_year and last_year."
    )
    between: Literal["lines", "steps"] | None = Field(
        None, description="Straight lines join the years or periods (the default), or each holds until the next."
    )

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        given = self.given("age_at_first_birth", "midpoint", "width", "by_age", "by_year", "table")
        if given not in (["age_at_first_birth"], ["midpoint", "width"], ["by_age"], ["by_year"], ["table"]):
            raise ValueError(
                "give either age_at_first_birth, or midpoint and width, or one of by_age, by_year and table"
            )
        if self.between and not self.given("by_year", "table"):
            raise ValueError("'between' joins the years of 'by_year' or of a 'table'; remove it")
        return self

    @property
    def listed(self) -> list[Value] | ByYear | None:
        """The shares at ages 0, 1, ..., or such lists by year. A knife edge and a curve have none."""
        if self.by_age:
            return [0.0, *self.by_age]
        knots: dict[int, Any] = {year: [0.0, *shares] for year, shares in (self.by_year or {}).items()}
        for period, shares in self.table.periods.items() if self.table else ():
            too_young = [0.0] * shares[0][0]
            for year in period:
                knots[year] = [*too_young, *(share for _, share in shares)]
        if len(knots) < 2:
            return next(iter(knots.values()), None)
        return ByYear.model_construct(by_year=knots, between=self.between or "lines")
