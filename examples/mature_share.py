"""A kind of data of your own: the share of mature animals in a sample.

In a hypothesis:

    "observations": {"photographs": {"kind": "mature_share", "area": "bay", "table": "photographs.csv"}}
"""

from typing import ClassVar, Literal

import graywhale_spatial as gw


class MatureShare(gw.Observation):
    """Mature animals among the 1+ ones that were photographed in an area."""

    kind: Literal["mature_share"] = "mature_share"
    columns: ClassVar = {"year": gw.Year, "mature": gw.Count, "sampled": gw.Count}
    observed: ClassVar = "mature"
    unit: ClassVar = "mature animals"
    needs_ages: ClassVar = True

    area: gw.AreaName

    def predict(self, population: gw.History, rows: gw.Rows) -> gw.Distribution:
        here = population.in_area(self.area, rows.year)
        return gw.Binomial(rows.sampled, here.mature / here.total)

    def faults(self, hypothesis: gw.Hypothesis):
        for row in self.table.read().rows:
            if row["mature"] > row["sampled"]:
                yield "table", f"more are mature than were sampled in {row['year']}; are the columns swapped?"
