"""Calves: estimates or counts of the births of the chosen groups."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding
from graywhale_spatial.components.distributions.counts import NegativeBinomial, Poisson
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.observation import Plot, Record, Resolve
from graywhale_spatial.components.observations.estimates import Estimates
from graywhale_spatial.declarations.base import GroupName, Positive
from graywhale_spatial.declarations.sources import CalfTable

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

_ONLY_FOR_ESTIMATES = {
    "errors": "give an 'sd' too, or remove it",
    "sd": "for more scatter, give a 'dispersion'",
    "additional_cv": "for more scatter, give a 'dispersion'",
    "relative": "if only a share is seen, make that share a parameter, and give it as 'bias'",
    "scale": "give the share that is seen as 'bias'",
    "nonlinearity": "remove it",
    "correlation": "remove it",
    "log_variance": "remove it",
    "mean_unbiased": "remove it",
}


class Calves(Estimates):
    """The number of calves born: estimates, or counts, which may be 0.

    Examples
    --------
    >>> gw.Calves(table=[{"year": 2005, "estimate": 80, "se": 20}]).records(float)[0].sd
    0.25
    >>> gw.Calves(table=[{"year": 2005, "count": 0}], dispersion=10).records(float)[0].observed
    0.0
    """

    unit: ClassVar = "calves"
    plot: ClassVar = Plot(error_bars="log", quantity="calves")
    needs_rates: ClassVar = True

    kind: Literal["calves"] = "calves"
    table: CalfTable = Field(description="Year, estimate and CV or SE; or year and count.")  # type: ignore[assignment]
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")
    dispersion: Positive | None = Field(
        None, description="For counts, k: the variance is mean + mean²/k. Default: Poisson."
    )

    def predict(self: Any, population: "History", rows: "Rows") -> Distribution:
        born = population.in_groups(self.groups, rows.year).calves
        if not self.are_counts:
            return self._errors(born, rows, self._unstated_error)
        seen = born if self.bias is None else born * self.bias
        return Poisson(seen) if self.dispersion is None else NegativeBinomial(seen, self.dispersion)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        return super().inputs(hypothesis, years) | {"are_counts": self._are_counts}

    def all_records(self, number: Resolve) -> list[Record]:
        if not self._are_counts:
            return super().all_records(number)
        return [Record(row["year"], row["year"], row["count"]) for row in self.table.read().rows]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if self._are_counts:
            for name in self._changed(_ONLY_FOR_ESTIMATES):
                yield name, f"is for estimates with CVs, and its table holds counts; {_ONLY_FOR_ESTIMATES[name]}"
            return
        yield from super().faults(hypothesis)
        if self.dispersion is not None:
            yield "dispersion", "is for counts, and its table holds estimates; give 'additional_cv' in its place"

    @property
    def _are_counts(self) -> bool:
        return "count" in self.table.read().rows[0]

    @property
    def own_plot(self) -> Plot:
        return replace(self.plot, error_bars=None) if self._are_counts else super().own_plot

    def settings_in_words(self) -> list[str]:
        errors = "Poisson counts" if self.dispersion is None else "negative binomial counts"
        return [errors if self._are_counts else "", *super().settings_in_words()]
