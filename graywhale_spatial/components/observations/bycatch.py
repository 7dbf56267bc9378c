"""Bycatch: an area's mean yearly bycatch over a span of years."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding
from graywhale_spatial.components.distributions.normal import Normal
from graywhale_spatial.components.observation import Plot, Record, Resolve
from graywhale_spatial.components.observations.estimates import Estimates
from graywhale_spatial.declarations.base import AreaName
from graywhale_spatial.declarations.sources import BycatchTable, Table
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows


class BycatchEstimates(Estimates):
    """Estimates of an area's mean yearly bycatch over spans of years. Spans of one year make a time series.

    Examples
    --------
    >>> row = {"first_year": 2001, "last_year": 2005, "estimate": 4.5, "cv": 0.3}
    >>> gw.BycatchEstimates(area="bay", table=[row]).records(float)[0].observed
    4.5
    """

    unit: ClassVar = "deaths a year"
    plot: ClassVar = Plot("span", error_bars="log", quantity="bycatch")
    not_inputs: ClassVar = Estimates.not_inputs | {"area"}

    kind: Literal["bycatch"] = "bycatch"
    table: BycatchTable = Field(description="Area, first and last year, deaths a year and CV.")  # type: ignore[assignment]
    area: AreaName | None = Field(None, description="The area, for a table that names none.")

    def predict(self, population: "History", rows: "Rows") -> Normal:
        deaths = population.mean(population.bycatch(rows.area), rows.first_year, rows.year)
        return self._errors(deaths, rows, self._unstated_error)

    def all_records(self, number: Resolve) -> list[Record]:
        rows, scale = self.table.read().rows, number(self.scale)
        if self.area and any(row["area"] not in ("", self.area) for row in rows):
            raise InputError("the table names other areas; remove 'area', or choose rows with the table's 'where'")
        if not self.area and not all(row["area"] for row in rows):
            raise InputError("the table names no area; give 'area'")
        records = [
            Record(row["first_year"], row["last_year"], row["estimate"] * scale, row.get("cv", 0.0)) for row in rows
        ]
        return [replace(record, area=self.area or row["area"]) for record, row in zip(records, rows, strict=True)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from super().faults(hypothesis)
        causes = [each for each in hypothesis.removal_processes.values() if each.counts_as == "bycatch"]
        for record in self.records(hypothesis.number):
            here = [each for each in causes if record.area in (each.areas_affected(hypothesis) or hypothesis.areas)]
            span = range(record.first_year, record.year + 1)
            if record.area in hypothesis.areas and not here:
                yield f"nothing causes bycatch in '{record.area}'; declare it under 'bycatch'"
            elif here and all(_is_idle(getattr(each, "effort", None), span) for each in here):
                yield f"has bycatch in '{record.area}' in {record.year}, when effort is 0; correct one"


def _is_idle(effort: object, years: range) -> bool:
    return isinstance(effort, Table) and not any(row["value"] for row in effort.read().rows if row["year"] in years)
