"""Strandings: the reported share of the chosen groups' natural deaths, those in events included."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.distributions.counts import NegativeBinomial, Poisson
from graywhale_spatial.components.observation import Observation
from graywhale_spatial.declarations.base import Count, GroupName, Positive, PositiveShare, Year
from graywhale_spatial.declarations.sources import Table

if TYPE_CHECKING:
    from graywhale_spatial import History, Rows


class StrandingTable(Table):
    kind = "strandings"


class Strandings(Observation):
    """Yearly counts of dead whales: a share of the natural deaths, with Poisson or negative binomial error.

    Examples
    --------
    >>> found = gw.Strandings(table=[{"year": 2005, "count": 31}], reported_share="found", dispersion=10)
    """

    columns: ClassVar = {"year": Year, "count": Count}
    unit: ClassVar = "strandings"
    needs_ages: ClassVar = True
    vectorised: ClassVar = True

    kind: Literal["strandings"] = "strandings"
    table: StrandingTable = Field(description="Year and count.")  # type: ignore[assignment]
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")
    reported_share: PositiveShare = Field(description="The share of natural deaths that is found and reported.")
    dispersion: Positive | None = Field(None, description="k: the variance is mean + mean²/k. Default: Poisson.")

    def predict(self, population: "History", rows: "Rows") -> NegativeBinomial | Poisson:
        deaths = population.in_groups(self.groups, rows.year).sum_of("natural_deaths")
        found = self.reported_share * deaths
        return Poisson(found) if self.dispersion is None else NegativeBinomial(found, self.dispersion)
