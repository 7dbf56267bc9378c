"""Mixing proportions: a group's share of the 1+ animals in an area."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding
from graywhale_spatial.components.distributions.normal import Normal
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.declarations.base import AreaName, GroupName, Name, Positive, Share, Year
from graywhale_spatial.declarations.sources import MixingTable
from graywhale_spatial.runtime.errors import suggest

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows


class MixingProportions(Observation):
    """Estimates of a group's share of the 1+ animals in an area.

    Examples
    --------
    >>> row = {"area": "bay", "year": 2005, "group": "a", "proportion": 0.3, "sd": 0.05}
    >>> gw.MixingProportions(table=[row]).records(float)[0].group
    'a'
    """

    columns: ClassVar = {"area": AreaName, "year": Year, "group": GroupName, "proportion": Share, "sd": Positive}
    unit: ClassVar = "share of the animals in the area"
    plot: ClassVar = Plot("proportion", error_bars="linear", mark="mixing data")
    vectorised: ClassVar = True
    _not_inputs: ClassVar = Observation._not_inputs | {"rename"}

    kind: Literal["mixing"] = "mixing"
    table: MixingTable = Field(description="Area, year, group, proportion and SD.")  # type: ignore[assignment]
    rename: dict[Name, GroupName] = Field(default_factory=dict, description="Reads a group of the table as another.")

    def predict(self, population: "History", rows: "Rows") -> Normal:
        return Normal(population.in_area(rows.area, rows.year).share_of(rows.group), rows.sd)

    @property
    def _shares_an_area(self) -> bool:
        return True

    def all_records(self, number: Resolve) -> list[Record]:
        return [replace(each, group=self.rename.get(each.group, each.group)) for each in super().all_records(number)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        named = {row["group"] for row in self.table.read().rows}
        for name in sorted(self.rename.keys() - named):
            yield ("rename", name), f"the table has no group '{name}'; {suggest(name, sorted(named))}"
