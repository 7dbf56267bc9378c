"""What a trial declares by year: numbers that change, and the years in which something happens. Never imports JAX."""

import re
from numbers import Real
from os import PathLike
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from graywhale_spatial.components.processes import YearList
from graywhale_spatial.declarations.base import Declaration, Whole
from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime import limits

_LARGEST = 1e8


def is_number(value: Any, low: float, high: float = _LARGEST) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high


def is_quoted_number(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\s*[-+]?\d*[.,]?\d+\s*", value))


def _series_within(low: float, high: float = _LARGEST) -> PlainValidator:
    def checked(given: Any) -> float | dict[int, float]:
        wanted = f"a number from {low:g} to {high:g}"
        if is_quoted_number(given):
            raise ValueError(f"{given!r} is text; write the number without quotes")
        if isinstance(given, str | PathLike):
            rows = read_table(given, "series").rows
            if len(given := {row["year"]: row["value"] for row in rows}) < len(rows):
                raise ValueError("the table gives a year twice; keep one row a year")
        if not hasattr(given, "items"):
            if not is_number(given, low, high):
                example = f'{{"2030": {min(5, high / 2):g}}}'
                raise ValueError(f"give {wanted}, or numbers by year such as {example}, not {given!r:.60}")
            return float(given)
        for year, value in given.items():
            if not (str(year).isdecimal() and len(str(year)) < 7 and is_number(value, low, high)):
                raise ValueError(f"{year!r} maps to {value!r:.60}; map each whole year to {wanted}")
        if not len(given):
            raise ValueError("give at least one year")
        return dict(sorted((int(year), float(value)) for year, value in given.items()))

    return PlainValidator(checked)


AS_IT_IS = PlainSerializer(lambda value: value)
Series = Annotated[float | dict[int, float], _series_within(0), AS_IT_IS]
PositiveSeries = Annotated[float | dict[int, float], _series_within(1e-6), AS_IT_IS]
SignedSeries = Annotated[float | dict[int, float], _series_within(-_LARGEST), AS_IT_IS]
ChanceSeries = Annotated[float | dict[int, float], _series_within(0, 1), AS_IT_IS]
LossSeries = Annotated[float | dict[int, float], _series_within(0, 0.99), AS_IT_IS]

SERIES_KEYS = frozenset(
    {"catch", "need", "bias", "forecast", "deaths", "at_most"}
    | {"loss_chance", "lost_mortality", "missed_match", "false_match"}
)
"""The keys that hold a series, and so may hold the path of a table."""


def by_year(series: float | dict[int, float], years: np.ndarray) -> np.ndarray:
    """A series in these years: straight lines between the years given, and level before and after them."""
    if isinstance(series, dict):
        return np.interp(years, list(series), list(series.values()))
    return np.full(len(years), series)


class Recurring(Declaration):
    """Something that happens every year, every few years, or in listed years."""

    first_year: Whole | None = Field(None, description="When it first happens. Default: the trial's first year.")
    every: Whole = Field(1, ge=1, le=limits.YEARS, description="The years from one time to the next.")
    years: YearList | None = Field(None, description="Each year that it happens, in place of 'first_year' and 'every'.")

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        if self.years is not None and (self.first_year is not None or self.every != 1):
            raise ValueError("give 'years', or 'first_year' and 'every', not both")
        return self

    def _happens_in(self, years: np.ndarray) -> np.ndarray:
        """For years that run from the trial's first."""
        first = years[0] if self.first_year is None else self.first_year
        return (
            (years >= first) & ((years - first) % self.every == 0) if self.years is None else np.isin(years, self.years)
        )
