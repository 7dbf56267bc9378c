"""Calf counts: the births of the chosen groups."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.distributions.normal import LogNormal
from graywhale_spatial.components.observation import Plot
from graywhale_spatial.components.observations.estimates import Estimates
from graywhale_spatial.declarations.base import GroupName
from graywhale_spatial.declarations.sources import CalfTable

if TYPE_CHECKING:
    from graywhale_spatial import History, Rows


class Calves(Estimates):
    """Estimates of the number of calves born.

    Examples
    --------
    >>> gw.Calves(table=[{"year": 2005, "estimate": 80, "se": 20}]).records(float)[0].sd
    0.25
    """

    unit: ClassVar = "calves"
    plot: ClassVar = Plot(error_bars="log", quantity="calves")
    needs_ages: ClassVar = True

    kind: Literal["calves"] = "calves"
    table: CalfTable = Field(description="Year, estimate and CV or SE.")  # type: ignore[assignment]
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")

    def predict(self, population: "History", rows: "Rows") -> LogNormal:
        born = population.in_groups(self.groups, rows.year).calves
        return self._errors(LogNormal(born, rows.cv, self.additional_cv), rows)
