"""Fleets, which take a known catch, and bycatch, which takes a share. `engine/removals.py` has their equations."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from graywhale_spatial.components.component import Finding, Input, yearly_values
from graywhale_spatial.components.effects import Catch
from graywhale_spatial.components.process import CatchRecord, Process, Stage
from graywhale_spatial.declarations import varying
from graywhale_spatial.declarations.base import (
    AreaName,
    Declaration,
    FixedShare,
    Name,
    NonNegative,
    Share,
    Span,
    empty_list,
)
from graywhale_spatial.declarations.sources import CatchTable, SeriesTable, is_rows
from graywhale_spatial.declarations.varying import LogisticSelectivity, Selectivity, in_words
from graywhale_spatial.io.tables.catches import yearly_totals
from graywhale_spatial.runtime.namespaces import namespaces
from graywhale_spatial.runtime.words import counted, extent

if TYPE_CHECKING:
    from graywhale_spatial import Future, Hypothesis, Population


def _listed(given: Any) -> Any:
    """One table stands for a list of one. A list of rows is one table."""
    if not isinstance(given, list | tuple):
        return [given]
    return [given] if is_rows(given) else given


CatchTables = Annotated[
    list[CatchTable], BeforeValidator(_listed, json_schema_input_type=CatchTable | list[CatchTable])
]


_ALL_SELECTED = LogisticSelectivity(midpoint=-100, width=1)


class Selective(Declaration):
    """Something that takes some animals more readily than others."""

    ages: Span | None = Field(None, description="The ages taken, all equally. Default: 1 and up.")
    selectivity: Selectivity | None = Field(
        None,
        description="Selectivity at ages 0, 1, ...; the last value holds for all older ages. "
        'Or a logistic curve: {"midpoint": ..., "width": ...}. By sex: {"female": [...], "male": [...]}.',
    )

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if self.ages is not None and self.selectivity is not None:
            raise ValueError("give ages or selectivity, not both")
        return self

    def selected(self, hypothesis: "Hypothesis") -> Input:
        """The selectivity by age, and by sex if it is declared so. Any logistic `curve` multiplies it."""
        form = hypothesis.model_form
        by_sex = "sex" in varying.varies_by([self.selectivity])
        taken = (self.ages if form.has_ages else None) or Span(from_=1)
        given = self.selectivity or [float(age in taken) for age in form.ages]
        values = varying.spelt_out(given, [0], 2 if by_sex else 1, len(form.ages))[0]
        return Input(values, ("sex", "age")) if by_sex else Input(values[0], ("age",))

    def curve(self, hypothesis: "Hypothesis") -> dict[str, Input] | None:
        """The midpoint and width of each sex's logistic selectivity, if either has one, and the ages."""
        by_sex = self.selectivity
        declared = [by_sex.female, by_sex.male] if isinstance(by_sex, varying.BySex) else [by_sex, by_sex]
        if not any(isinstance(each, LogisticSelectivity) for each in declared):
            return None
        curves = [each if isinstance(each, LogisticSelectivity) else _ALL_SELECTED for each in declared]
        return {
            "midpoint": Input([each.midpoint for each in curves], ("sex",)),
            "width": Input([each.width for each in curves], ("sex",)),
            "age": Input(np.array(hypothesis.model_form.ages), ("age",)),
        }

    def selectivity_now(self: Any) -> Any:
        """In compiled code: its input `selectivity`, times its input `logistic` if that is a `curve`."""
        if self.logistic is None:
            return self.selectivity
        beyond = (self.logistic["age"] - self.logistic["midpoint"]) / self.logistic["width"]
        return self.selectivity * namespaces(beyond)[1].expit(beyond)

    def selectivity_faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if not hypothesis.model_form.has_ages:
            if self.selectivity:
                yield "selectivity", "the aggregated form has no ages; remove it"
            return
        ends = [end for end in (self.ages.from_, self.ages.to) if end is not None] if self.ages else []
        ends += [len(each) - 1 for each in varying.pieces(self.selectivity) if isinstance(each, list)]
        if max(ends, default=0) > hypothesis.max_age:
            yield f"selects ages beyond the plus group, {hypothesis.max_age}; raise 'max_age'"
        elif not any(self.selected(hypothesis).values.ravel()):
            yield "selects no age; check 'ages' or 'selectivity'"

    def selectivity_in_words(self, hypothesis: "Hypothesis") -> str:
        if not hypothesis.model_form.has_ages:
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


class Fleet(Selective, Process):
    """A hunt in one area.

    Examples
    --------
    >>> fleet = gw.Fleet(area="bay", ages=gw.Span(from_=5), catches=[{"year": 2003, "female": 12, "male": 9}])
    """

    stage: ClassVar = Stage.REMOVALS
    counts_as: ClassVar = "catch"

    kind: Literal["fleet"] = "fleet"
    title: str | None = Field(None, description="The name in words, for reports.")
    area: AreaName = Field(description="Where it hunts.")
    catches: CatchTables = Field(default_factory=empty_list, description="A catch table, or several that add up.")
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
        inputs = super().inputs(hypothesis, years)
        inputs |= dict.fromkeys(("ages", "female_share", "high", "high_catches", "multipliers"))
        inputs["selectivity"] = self.selected(hypothesis)
        inputs["logistic"] = self.curve(hypothesis)
        inputs["catches"] = Input(self.by_sex(hypothesis, years, self.catches), ("year", "sex"))
        if self.high:
            inputs["high_catches"] = Input(self.by_sex(hypothesis, years, self.high.catches), ("year", "sex"))
            inputs["position"] = Input(self.high.position)
        if multipliers := self.multipliers.values():
            factors = [[each.factor if year in each.years else 1.0 for each in multipliers] for year in years]
            inputs["multipliers"] = Input(factors, ("year", "multiplier"))
        return inputs

    def by_sex(self, hypothesis: "Hypothesis", years: range, tables: list[CatchTable]) -> np.ndarray:
        """The catches of these tables [year, sex]."""
        share = hypothesis.number(self.female_share)
        catches = np.zeros((len(years), 2))
        for row in (row for table in tables for row in table.read().rows if row["year"] in years):
            unsexed = row["unsexed"]
            catches[row["year"] - years[0]] += (row["female"] + share * unsexed, row["male"] + (1 - share) * unsexed)
        total = catches.sum(1, keepdims=True)
        sexes = len(hypothesis.model_form.sexes)
        return np.repeat(total / sexes, sexes, 1) if self.even_sexes or sexes == 1 else catches

    def rate(self: Any, population: "Population") -> Catch:
        catch = self.catches
        if self.high_catches is not None:
            catch = catch + self.position * (self.high_catches - catch)
        if self.multipliers is not None:
            catch = catch * self.multipliers.prod(0)
        return Catch(catch, area=self.area, selectivity=self.selectivity_now())

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        if future.name in future.trial.fleets and (self.multipliers or self.high):
            future.note(
                f"The future catch of '{future.name}' is the true catch: no multiplier or high series applies to it."
            )
        return future.continued(self, noted=False) | {"high_catches": None, "multipliers": None}

    def catch_record(self) -> CatchRecord:
        high = self.high.catches if self.high else ()
        is_scaled = bool(self.multipliers)
        return CatchRecord(self.area, self.catches, high, is_scaled, self.incidental, self.title, self.selected)

    def age_breaks(self, hypothesis: "Hypothesis") -> Iterable[int]:
        return ()  # Its selectivity holds them.

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from self.selectivity_faults(hypothesis)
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
        takes = self.selectivity_in_words(hypothesis)
        parts = [f"{name} takes {takes} in {self.area}: {taken}, and none in years without a row"]
        parts += [f"{counted(len(rows) - len(used), 'row')} outside the model's years unused"] if rows != used else []
        parts += ["sexes evened out"] if self.even_sexes else []
        parts += ["these are incidental deaths"] if self.incidental else []
        parts += [f"position {in_words(self.high.position)} toward a high series"] if self.high else []
        parts += [
            f"times {in_words(each.factor)} from {extent(each.years.ends(hypothesis.year_range))}"
            for each in self.multipliers.values()
        ]
        return "; ".join(parts) + "."


class Bycatch(Selective, Process):
    """Incidental deaths in an area: catchability × effort × the selected animals there.

    Examples
    --------
    >>> nets = {"bay": gw.Bycatch(catchability="q", ages=gw.Span(to=5))}
    """

    stage: ClassVar = Stage.REMOVALS
    counts_as: ClassVar = "bycatch"

    kind: Literal["bycatch"] = "bycatch"
    area: AreaName | None = Field(None, description="Where they occur. Default: the name that it is declared under.")
    catchability: NonNegative = Field(description="The share of the selected animals killed by one unit of effort.")
    effort: SeriesTable | None = Field(None, description="Effort in each of the model's years. Default: 1.")

    def areas_affected(self, hypothesis: "Hypothesis") -> list[str]:
        return [self.area or hypothesis.name_of(self)]

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        effort = yearly_values(self.effort, years) if self.effort else np.ones(len(years))
        return super().inputs(hypothesis, years) | {
            "area": self.areas_affected(hypothesis)[0],
            "ages": None,
            "selectivity": self.selected(hypothesis),
            "logistic": self.curve(hypothesis),
            "effort": Input(effort, ("year",)),
        }

    def rate(self: Any, population: "Population") -> Catch:
        return Catch(rate=self.catchability * self.effort, area=self.area, selectivity=self.selectivity_now())

    def future_inputs(self, future: "Future") -> dict[str, Any]:
        """Effort is the trial's. Without one it stays as it last was: a fishery does not return to its past."""
        inputs = future.continued(self, noted=False, leaving=["effort"])
        area, last = inputs["area"], future.hypothesis.years.to
        if area in future.trial.effort:
            return inputs | {"effort": Input(future.by_year(future.trial.effort[area]), ("year",))}
        if self.effort and future.is_changed:
            given = {row["year"]: row["value"] for row in self.effort.read().rows}
            future.note(f"Bycatch effort in {area} follows {self.effort.label}, and then stays as in {max(given)}.")
            return inputs | {"effort": Input(future.by_year(dict(sorted(given.items()))), ("year",))}
        future.note(f"Bycatch effort in {area} stays as in {last}.")
        held = [min(year, last) for year in future.years]
        effort = yearly_values(self.effort, held) if self.effort else np.ones(len(held))
        return inputs | {"effort": Input(effort, ("year",))}

    def age_breaks(self, hypothesis: "Hypothesis") -> Iterable[int]:
        return ()  # Its selectivity holds them.

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from self.selectivity_faults(hypothesis)
        if self.area is None and hypothesis.name_of(self) not in hypothesis.areas:
            yield "its name is not an area's; say where it occurs, with 'area'"
        rows = self.effort.read().rows if self.effort else ()
        if len({row["year"] for row in rows}) < len(rows):
            yield "effort", "gives a year twice; keep one row a year"
        if negative := [row["year"] for row in rows if row["value"] < 0]:
            yield "effort", f"is negative in {negative[0]}; effort must be 0 or more"

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        effort = f"effort from {self.effort.label}" if self.effort else "constant effort"
        takes = self.selectivity_in_words(hypothesis)
        return f"Bycatch in {self.area or name} takes {takes}: catchability {in_words(self.catchability)}, {effort}."
