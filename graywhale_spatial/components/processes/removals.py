"""Fleets, which take a known catch, and bycatch, which takes a share. `dynamics/removals.py` has their equations."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from graywhale_spatial.components.component import Finding, Input, yearly_values
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import AreaName, Declaration, FixedShare, Name, NonNegative, Share, Span
from graywhale_spatial.declarations.sources import CatchTable, SeriesTable, is_rows
from graywhale_spatial.declarations.varying import Selectivity, in_words
from graywhale_spatial.io.tables.catches import yearly_totals
from graywhale_spatial.runtime.words import counted, extent

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Population


def _listed(given: Any) -> Any:
    """One table stands for a list of one. A list of rows is one table."""
    if not isinstance(given, list | tuple):
        return [given]
    return [given] if is_rows(given) else given


CatchTables = Annotated[
    list[CatchTable], BeforeValidator(_listed, json_schema_input_type=CatchTable | list[CatchTable])
]


class Selective(Declaration):
    """Something that takes some animals more readily than others."""

    ages: Span | None = Field(None, description="The ages taken, all equally. Default: 1 and up.")
    selectivity: Selectivity | None = Field(
        None,
        description="Selectivity at ages 0, 1, ...; the last value holds for all older ages. "
        'By sex: {"female": [...], "male": [...]}.',
    )

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if self.ages is not None and self.selectivity is not None:
            raise ValueError("give ages or selectivity, not both")
        return self

    def _selected(self, hypothesis: "Hypothesis", sexes: int) -> np.ndarray:
        """[sex, age]."""
        if hypothesis.aggregated:
            return np.array([[0.0, 1.0]], object)
        ages = hypothesis.max_age + 1
        given = self.selectivity or [float(age in (self.ages or Span(from_=1))) for age in range(ages)]
        return varying.spelt_out(given, [0], sexes, ages)[0]


class _Removal(Selective, Process):
    stage: ClassVar = Stage.REMOVALS
    vectorised: ClassVar = True

    def _gear(self, hypothesis: "Hypothesis", area: str, section: Iterable["_Removal"]) -> dict[str, Any]:
        """Selectivity has an axis for the sexes only if one of the section's is declared by sex."""
        by_sex = "sex" in varying.varies_by(each.selectivity for each in section)
        selected = self._selected(hypothesis, 1 + by_sex)
        return {
            "area": Input(np.array(list(hypothesis.areas).index(area)), positions=True),
            "selectivity": Input(selected, ("sex", "age")) if by_sex else Input(selected[0], ("age",)),
        }

    def age_breaks(self, hypothesis: "Hypothesis") -> Iterable[int]:
        return ()

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if hypothesis.aggregated:
            if self.selectivity:
                yield "selectivity", "the aggregated form has no ages; remove it"
            return
        ends = [end for end in (self.ages.from_, self.ages.to) if end is not None] if self.ages else []
        ends += [len(each) - 1 for each in varying.pieces(self.selectivity) if isinstance(each, list)]
        if max(ends, default=0) > hypothesis.max_age:
            yield f"selects ages beyond the plus group, {hypothesis.max_age}; raise 'max_age'"
        elif not any(self._selected(hypothesis, 2).ravel()):
            yield "selects no age; check 'ages' or 'selectivity'"

    def _takes(self, hypothesis: "Hypothesis") -> str:
        if hypothesis.aggregated:
            return "any animal"
        if self.selectivity:
            return f"ages 0, 1, ... with selectivity {in_words(self.selectivity).replace(' by age', '')}"
        ages = self.ages or Span(from_=1)
        return f"ages {ages.from_ or 0}" + ("+" if ages.to is None else f" to {ages.to}")


class Multiplier(Declaration):
    """Scales recorded catches, for under-reporting or whales struck and lost.

    Examples
    --------
    >>> fleet = gw.Fleet(area="bay", multipliers={"lost": gw.Multiplier(years=gw.Span(to=1900), factor=1.3)})
    """

    years: Span = Field(default_factory=Span, description="When it applies. Default: always.")
    factor: NonNegative = Field(description="True catch over recorded catch.")


class HighCatches(Declaration):
    """For catches known only between a low series (the fleet's `catches`) and a high one.

    Examples
    --------
    >>> high = gw.HighCatches(catches=[{"year": 2003, "total": 40}], position="theta")
    >>> fleet = gw.Fleet(area="bay", catches=[{"year": 2003, "total": 25}], high=high)
    """

    catches: CatchTables = Field(description="The high series.")
    position: Share = Field(description="Where the truth lies: 0 is the low series and 1 the high.")


class Fleet(_Removal):
    """A hunt in one area.

    Examples
    --------
    >>> fleet = gw.Fleet(area="bay", ages=gw.Span(from_=5), catches=[{"year": 2003, "female": 12, "male": 9}])
    """

    title: str | None = Field(None, description="The name in words, for reports.")
    area: AreaName = Field(description="Where it hunts.")
    catches: CatchTables = Field(default_factory=list, description="A catch table, or several that add up.")
    female_share: FixedShare = Field(0.5, description="Splits catches that are given without sex.")
    even_sexes: bool = Field(False, description="Ignores the recorded sexes, and splits every catch equally.")
    multipliers: dict[Name, Multiplier] = Field(default_factory=dict, description="Those that overlap multiply.")
    high: HighCatches | None = Field(None, description="A high series, and the position between the two.")
    incidental: bool = Field(
        False, description="Its catches are known incidental deaths: no rule sees them, and they go on in the future."
    )

    @model_validator(mode="after")
    def _one_split(self) -> Self:
        if self.even_sexes and self.female_share != 0.5:
            raise ValueError("even_sexes splits every catch equally, so female_share has no effect; remove one")
        return self

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """The fleets are computed together, so each has whatever options any of them uses."""
        fleets = hypothesis.fleets.values()
        inputs = self._gear(hypothesis, self.area, fleets) | {"high_catches": None, "multipliers": None}
        inputs["catches"] = Input(self._by_sex(hypothesis, years, self.catches), ("year", "sex"))
        if any(fleet.high for fleet in fleets):
            high = self._by_sex(hypothesis, years, (self.high or self).catches)
            inputs["high_catches"] = Input(high, ("year", "sex"))
            inputs["position"] = Input(self.high.position if self.high else 0.0)
        if depth := max(len(fleet.multipliers) for fleet in fleets):
            factors = np.full((len(years), depth), 1.0, dtype=object)
            for layer, multiplier in enumerate(self.multipliers.values()):
                factors[[year in multiplier.years for year in years], layer] = multiplier.factor
            inputs["multipliers"] = Input(factors, ("year", "multiplier"))
        return inputs

    def _by_sex(self, hypothesis: "Hypothesis", years: range, tables: list[CatchTable]) -> np.ndarray:
        """[year, sex]."""
        share, catches = hypothesis.number(self.female_share), np.zeros((len(years), 2))
        for row in (row for table in tables for row in table.read().rows if row["year"] in years):
            unsexed = row["unsexed"]
            catches[row["year"] - years[0]] += (row["female"] + share * unsexed, row["male"] + (1 - share) * unsexed)
        total = catches.sum(1, keepdims=True)
        return total if hypothesis.aggregated else np.repeat(total / 2, 2, 1) if self.even_sexes else catches

    def _years_hunted(self) -> set[int]:
        totals = yearly_totals(each.read() for each in (self.high or self).catches)
        return {year for year, catch in totals.items() if catch > 0}

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        return {"gear": population._gear(self.area, self.selectivity)}

    def _true_catch(self: Any) -> Any:
        """[..., fleet, sex, draw or 1]."""
        catch = self.catches
        if self.high_catches is not None:
            catch = catch + self.position[:, None] * (self.high_catches - catch)
        return catch if self.multipliers is None else catch * self.multipliers.prod(-2, keepdims=True)

    def rate(self: Any, population: "Population") -> Any:
        return population._catch(self.gear, self._true_catch())

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from super().faults(hypothesis)
        for label, multiplier in self.multipliers.items():
            if not any(year in multiplier.years for year in hypothesis.year_range):
                yield ("multipliers", label, "years"), "holds none of the model's years; move it, or widen 'years'"
        if self.high:
            low, high = (yearly_totals(each.read() for each in series.catches) for series in (self, self.high))
            if below := [year for year in hypothesis.year_range if high.get(year, 0) < low.get(year, 0) * (1 - 1e-9)]:
                message = f"is below the fleet's own catches in {below[0]}; give the whole high catch of every year"
                yield ("high", "catches"), message

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        rows = [row for table in self.catches for row in table.read().rows]
        used = [row for row in rows if row["year"] in hypothesis.year_range]
        total = sum(row["female"] + row["male"] + row["unsexed"] for row in used)
        taken = f"{total:,.0f} animals from {extent(row['year'] for row in used)}" if used else "no catch"
        parts = [f"{name} takes {self._takes(hypothesis)} in {self.area}: {taken}, and none in years without a row"]
        parts += [f"{counted(len(rows) - len(used), 'row')} outside the model's years unused"] if rows != used else []
        parts += ["sexes evened out"] if self.even_sexes else []
        parts += ["these are incidental deaths"] if self.incidental else []
        parts += [f"position {in_words(self.high.position)} toward a high series"] if self.high else []
        parts += [
            f"times {in_words(each.factor)} from {extent(each.years.ends(hypothesis.year_range))}"
            for each in self.multipliers.values()
        ]
        return "; ".join(parts) + "."


class Bycatch(_Removal):
    """Incidental deaths in an area: catchability × effort × the selected animals there.

    Examples
    --------
    >>> nets = {"bay": gw.Bycatch(catchability="q", ages=gw.Span(to=5))}
    """

    catchability: NonNegative = Field(description="The share of the selected animals killed by one unit of effort.")
    effort: SeriesTable | None = Field(None, description="Effort in each of the model's years. Default: 1.")

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """In the future, effort stays as in the model's last year."""
        area = next(area for area, each in hypothesis.bycatch.items() if each is self)
        past = hypothesis.year_range
        effort = yearly_values(self.effort, hypothesis, past) if self.effort else np.ones(len(past))
        return self._gear(hypothesis, area, hypothesis.bycatch.values()) | {
            "catchability": Input(self.catchability),
            "effort": Input(effort.take(np.array(years) - past[0], mode="clip"), ("year",)),
        }

    def prepare(self: Any, population: "Population") -> dict[str, Any]:
        catchability = self.catchability[:, None] if self.selectivity.ndim == 3 else self.catchability[:, None, None]
        return {"gear": population._gear(self.area, catchability * self.selectivity)}

    def rate(self: Any, population: "Population") -> Any:
        return population._bycatch(self.gear, self.effort)

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from super().faults(hypothesis)
        if self.effort is None:
            return
        years = [row["year"] for row in self.effort.read().rows]
        if missing := sorted(set(hypothesis.year_range) - set(years)):
            yield "effort", f"has no effort for {len(missing)} of the model's years, from {missing[0]}; give every year"
        if len(set(years)) < len(years):
            yield "effort", "gives a year twice; keep one row a year"
        if negative := [row["year"] for row in self.effort.read().rows if row["value"] < 0]:
            yield "effort", f"is negative in {negative[0]}; effort must be 0 or more"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        effort = f"effort from {self.effort.label}" if self.effort else "constant effort"
        return (
            f"Bycatch in {name} takes {self._takes(hypothesis)}: catchability {in_words(self.catchability)}, {effort}."
        )
