"""Strandings: the reported share of some groups' natural deaths, those in events included, or of their removals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.counts import NegativeBinomial, Poisson
from graywhale_spatial.components.observation import Observation
from graywhale_spatial.declarations.base import Count, GroupName, Positive, Year
from graywhale_spatial.declarations.sources import Table
from graywhale_spatial.declarations.varying import ShareOrByYear, at

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows


_DEATHS = {"natural": ["natural_deaths"], "human": ["removals"], "any": ["natural_deaths", "removals"]}


class StrandingTable(Table):
    kind = "strandings"


class Strandings(Observation):
    """Yearly counts of dead whales: a share of the deaths from some cause, with Poisson or negative binomial error.

    Examples
    --------
    >>> found = gw.Strandings(table=[{"year": 2005, "count": 31}], reported_share="found", dispersion=10)
    """

    columns: ClassVar = {"year": Year, "count": Count}
    unit: ClassVar = "strandings"
    needs_rates: ClassVar = True
    vectorised: ClassVar = True

    kind: Literal["strandings"] = "strandings"
    table: StrandingTable = Field(description="Year and count.")  # type: ignore[assignment]
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")
    cause: Literal["natural", "human", "any"] = Field("natural", description="Human deaths are all the removals.")
    reported_share: ShareOrByYear = Field(description="The share of those deaths that is reported; or that by year.")
    dispersion: Positive | None = Field(None, description="k: the variance is mean + mean²/k. Default: Poisson.")

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        shares = [at(self.reported_share, each.year, 0, 0) for each in self.records(hypothesis.number)]
        return super().inputs(hypothesis, years) | {"reported_share": Input(shares, ("row",))}

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if self.cause == "human" and not hypothesis.removal_processes:
            yield "cause", "nothing removes animals; add a fleet, bycatch or a process that does, or remove this"

    def predict(self: Any, population: "History", rows: "Rows") -> NegativeBinomial | Poisson:
        animals = population.in_groups(self.groups, rows.year)
        found = self.reported_share * sum(animals.sum_of(name) for name in _DEATHS[self.cause])
        return Poisson(found) if self.dispersion is None else NegativeBinomial(found, self.dispersion)
