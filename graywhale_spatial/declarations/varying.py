"""Values that differ by year, by sex or by age."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from graywhale_spatial.declarations.base import Declaration, NonNegative, Number, Positive, PositiveShare, Share, Value


@dataclass(frozen=True)
class Blend:
    """The point that lies the share `weight` of the way from one value to another."""

    one: Value
    other: Value
    weight: float


def blend(one: Value, other: Value, weight: float) -> Value | Blend:
    if one == other or not weight:
        return one
    if isinstance(one, str) or isinstance(other, str):
        return Blend(one, other, weight)
    return one + weight * (other - one)


class ByYear(Declaration):
    """A value that changes over the years. It is level before the first year given and after the last.

    As a field of a `Process`, it reads as the current year's value.

    Parameters
    ----------
    by_year : dict
        A number or a parameter's name for each of some years.
    between : {"lines", "steps"}
        Straight lines join the years given, or each value holds until the next.

    Examples
    --------
    >>> gw.ByYear(by_year={2000: 1.0, 2004: 0.6}).during(range(1999, 2003))
    [1.0, 1.0, 0.9, 0.8]
    """

    by_year: dict[int, Number] = Field(min_length=1, description="A value for each of some years.")
    between: Literal["lines", "steps"] = Field(
        "lines", description="Straight lines join the years given, or each value holds until the next."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_another(cls, given: Any) -> Any:
        if isinstance(given, dict) and given and all(str(key).isdecimal() for key in given):
            raise ValueError('put the years inside "by_year", as in {"by_year": {"1990": 1, "2010": 0.5}}')
        return {name: getattr(given, name) for name in given.model_fields_set} if isinstance(given, ByYear) else given

    @property
    def knots(self) -> dict[int, Any]:
        """The years that are given, with their values."""
        return self.by_year

    def around(self, year: int) -> tuple[Any, Any, float]:
        """The values given before and after a year, and how far the year lies toward the second."""
        knots = self.knots
        given = sorted(knots)
        later = bisect_right(given, year)
        before, after = given[max(later - 1, 0)], given[min(later, len(given) - 1)]
        weight = (year - before) / (after - before) if self.between == "lines" and after > before else 0.0
        return knots[before], knots[after], weight

    def during(self, years: Iterable[int]) -> list[Value | Blend]:
        """The value in each of these years."""
        return [blend(*self.around(year)) for year in years]

    def __str__(self) -> str:
        word = "in" if self.between == "lines" else "from"
        return ", ".join(f"{in_words(value)} {word} {year}" for year, value in sorted(self.knots.items()))


class PositiveByYear(ByYear):
    """A positive value that changes over the years. It is level before the first year given and after the last."""

    by_year: dict[int, Positive] = Field(min_length=1, description="A value for each of some years.")


class ShareByYear(ByYear):
    """A share that changes over the years. It is level before the first year given and after the last."""

    by_year: dict[int, PositiveShare] = Field(min_length=1, description="A value for each of some years.")


class LogisticSelectivity(Declaration):
    """A selectivity that rises with age as 1/(1 + exp(−(age − midpoint)/width)), from age 0.

    Examples
    --------
    >>> fleet = gw.Fleet(area="bay", selectivity=gw.LogisticSelectivity(midpoint="a50", width=1.5))
    """

    midpoint: Number = Field(description="The age at which half are selected.")
    width: Positive = Field(description="The selectivity rises from 27% to 73% over twice this many years.")

    def __str__(self) -> str:
        return f"a logistic curve of midpoint {in_words(self.midpoint)} and width {in_words(self.width)}"


def _shape(given: Any) -> str:
    """Which of a value's forms this is. The brackets tell it from a key, in the places that Pydantic reports."""
    if isinstance(given, LogisticSelectivity) or (isinstance(given, dict) and given.keys() & {"midpoint", "width"}):
        return "<curve>"
    if isinstance(given, dict):
        return "<sex>" if given.keys() & {"female", "male"} else "<year>"
    if isinstance(given, ByYear | BySex):
        return "<year>" if isinstance(given, ByYear) else "<sex>"
    return "<age>" if isinstance(given, list | tuple) else "<value>"


def one_of(forms: str) -> Discriminator:
    return Discriminator(_shape, custom_error_type="form", custom_error_message=f"give {forms}")


_AGES = "a list for ages 0, 1, ..."
_SEXES = '{"female": ..., "male": ...}'
_Exposure = Annotated[NonNegative, Tag("<value>")]
_ExposureByAge = Annotated[list[NonNegative], Field(min_length=1), Tag("<age>")]
_SelectivityByAge = Annotated[list[Share], Field(min_length=1), Tag("<age>")]
_CURVE = '{"midpoint": ..., "width": ...}'
_OfOneSex = _SelectivityByAge | Annotated[LogisticSelectivity, Tag("<curve>")]


class BySex(Declaration):
    """An exposure or a selectivity for each sex.

    Parameters
    ----------
    female, male : number, str or list
        A number or a parameter's name; or a list of them for ages 0, 1, ..., whose last holds for all older ages.

    Examples
    --------
    >>> print(gw.BySex(female=1, male=[0, "young", 1]))
    females 1; males 0, young, 1 by age
    """

    female: Annotated[_Exposure | _ExposureByAge, one_of(f"a value, or {_AGES}")] = Field(description="Of females.")
    male: Annotated[_Exposure | _ExposureByAge, one_of(f"a value, or {_AGES}")] = Field(description="Of males.")

    @model_validator(mode="before")
    @classmethod
    def _from_another(cls, given: Any) -> Any:
        return dict(given) if isinstance(given, BySex) else given

    def __str__(self) -> str:
        return f"females {in_words(self.female)}; males {in_words(self.male)}"


class SelectivityBySex(BySex):
    """Each sex's selectivity at ages 0, 1, ..., whose last value holds for all older ages; or its logistic curve."""

    female: Annotated[_OfOneSex, one_of(f"{_AGES}, or {_CURVE}"), Field(description="Of females.")]  # type: ignore[assignment]
    male: Annotated[_OfOneSex, one_of(f"{_AGES}, or {_CURVE}"), Field(description="Of males.")]  # type: ignore[assignment]


_InOneYear = _Exposure | _ExposureByAge | Annotated[BySex, Tag("<sex>")]


class ExposureByYear(ByYear):
    """An exposure that changes over the years. It is level before the first year given and after the last."""

    by_year: dict[int, Annotated[_InOneYear, one_of(f"a value, {_AGES}, or {_SEXES}")]] = Field(  # type: ignore[assignment]
        min_length=1, description="An exposure for each of some years."
    )


Exposure = Annotated[_InOneYear | Annotated[ExposureByYear, Tag("<year>")], one_of("an exposure")]
PositiveOrByYear = Annotated[
    Annotated[Positive, Tag("<value>")] | Annotated[PositiveByYear, Tag("<year>")],
    one_of('a value, or {"by_year": ...}'),
]
ShareOrByYear = Annotated[
    Annotated[PositiveShare, Tag("<value>")] | Annotated[ShareByYear, Tag("<year>")],
    one_of('a value, or {"by_year": ...}'),
]
Selectivity = Annotated[
    _OfOneSex | Annotated[SelectivityBySex, Tag("<sex>")], one_of(f"{_AGES}, {_CURVE}, or {_SEXES}")
]


def at(value: Any, year: int, sex: int, age: int) -> Value | Blend:
    """What an exposure or a selectivity is for these animals. Females are sex 0. A curve is left for compiled code."""
    if isinstance(value, LogisticSelectivity):
        return 1.0
    if isinstance(value, ByYear):
        before, after, weight = value.around(year)
        return blend(at(before, year, sex, age), at(after, year, sex, age), weight)  # type: ignore[arg-type]
    if isinstance(value, BySex):
        return at((value.female, value.male)[sex], year, sex, age)
    return value[min(age, len(value) - 1)] if isinstance(value, list) else value


def pieces(value: Any) -> list[Any]:
    """An exposure or a selectivity, and every form and value inside it."""
    if isinstance(value, ByYear):
        inside: list[Any] = list(value.knots.values())
    else:
        inside = [value.female, value.male] if isinstance(value, BySex) else value if isinstance(value, list) else []
    return [value, *(piece for each in inside for piece in pieces(each))]


def varies_by(values: Iterable[Any]) -> tuple[str, ...]:
    """Those of "year", "sex" and "age" by which any of the values is declared."""
    forms = {_shape(piece) for value in values for piece in pieces(value)}
    return tuple(axis for axis in ("year", "sex", "age") if f"<{axis}>" in forms)


def spelt_out(value: Any, years: Iterable[int], sexes: int, ages: int) -> np.ndarray:
    """`at` for every year, sex and age [year, sex, age]."""
    return np.array([[[at(value, y, sex, age) for age in range(ages)] for sex in range(sexes)] for y in years], object)


def in_words(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(in_words, value)) + " by age"
    return f"{value:g}" if isinstance(value, int | float) else str(value)
