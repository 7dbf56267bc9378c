"""Mixing proportions: a group's share of the 1+ animals in an area."""

import math
from collections import defaultdict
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

_ROUNDING = 0.02  # by which printed proportions may miss 1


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
    not_inputs: ClassVar = Observation.not_inputs | {"rename"}

    kind: Literal["mixing"] = "mixing"
    table: MixingTable = Field(description="Area, year, group, proportion and SD.")  # type: ignore[assignment]
    rename: dict[Name, GroupName] = Field(default_factory=dict, description="Reads a group of the table as another.")

    def predict(self, population: "History", rows: "Rows") -> Normal:
        return Normal(population.in_area(rows.area, rows.year).share_of(rows.group), rows.sd)

    @property
    def shares_an_area(self) -> bool:
        return True

    def all_records(self, number: Resolve) -> list[Record]:
        return [replace(each, group=self.rename.get(each.group, each.group)) for each in super().all_records(number)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from self._impossible_sums(hypothesis)
        named = {row["group"] for row in self.table.read().rows}
        for name in sorted(self.rename.keys() - named):
            yield ("rename", name), f"the table has no group '{name}'; {suggest(name, sorted(named))}"

    def _impossible_sums(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        """The shares of an area cannot exceed 1, nor fall short of it if every group is listed, beyond their errors."""
        samples: dict[tuple[str, int], list[Record]] = defaultdict(list)
        for record in self.records(hypothesis.number):
            samples[record.area, record.year].append(record)
        for (area, year), records in samples.items():
            groups = {record.group for record in records}
            total = sum(record.observed for record in records)
            slack = _ROUNDING + 2 * math.hypot(*(record.sd for record in records))
            is_whole = groups >= {group for group in hypothesis.groups if hypothesis.is_exposed(group, area)}
            is_short = is_whole and len(groups) > 1 and total < 1 - slack
            if len(groups) == len(records) and (total > 1 + slack or is_short):
                yield "table", f"the proportions of '{area}' in {year} add up to {total:.3g}, not 1; correct them"
