"""A removal of your own. Load it with `--plugin nets.py`, or `import nets`."""

from typing import ClassVar, Literal

import graywhale_spatial as gw


class Nets(gw.Process):
    """A known number of young animals drown each year."""

    kind: Literal["nets"] = "nets"
    stage: ClassVar = gw.Stage.REMOVALS

    area: gw.AreaName
    drowned: gw.SeriesTable  # year and number

    def rate(self, population: gw.Population):
        return gw.Catch(self.drowned, area=self.area, ages=gw.Span(to=5))
