"""Abundance: the number in an area, or of some groups, in a year or on average over a span."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.normal import Normal
from graywhale_spatial.components.observation import Plot, Record, Resolve
from graywhale_spatial.components.observations.counted import UNITS, Counted, Counts
from graywhale_spatial.components.observations.estimates import Estimates
from graywhale_spatial.declarations.base import Declaration, FixedNumber, NonNegative, Positive, Span, empty_list
from graywhale_spatial.declarations.faults import outside_years
from graywhale_spatial.declarations.sources import AbundanceTable, CovarianceTable
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.memory import require_memory
from graywhale_spatial.runtime.namespaces import namespaces

if TYPE_CHECKING:
    from graywhale_spatial import History, Hypothesis, Rows

_BYTES_FOR_A_COVARIANCE = 160  # Some twenty copies of the matrix are alive as a fit is compiled.


class SharedCovariance(Declaration):
    """Covariance between the logs of every two estimates in a span, as from a shared correction factor.

    Examples
    --------
    >>> one_correction = gw.SharedCovariance(years=gw.Span(from_=1987), covariance=0.002)
    """

    years: Span = Field(default_factory=Span, description="The estimates that share it. Default: all.")
    covariance: FixedNumber = Field(description="Added between each pair. The variances stay the squared CVs.")


class VarianceByDensity(Declaration):
    """Multiplies the additional variance by (base + slope·K/N), relative to that in a reference year.

    Examples
    --------
    >>> noisier_when_rare = gw.VarianceByDensity(reference_year=2005, base=0.1, slope=0.013)
    """

    reference_year: int = Field(description="The year in which the additional CV holds as declared.")
    base: Positive = Field(description="The constant term.")
    slope: NonNegative = Field(description="The coefficient of K/N.")


class Abundance(Counted, Estimates):
    """Estimates of the number in an area, of some groups or a stock, or of all.

    Examples
    --------
    >>> counts = gw.Abundance(area="bay", table=[{"year": 2005, "estimate": 840, "cv": 0.2}])
    >>> print(counts.describe("counts", fit.hypothesis))
    counts: 1 abundance observation in bay, 2005.
    """

    unit: ClassVar = "animals aged 1+"
    plot: ClassVar = Plot(error_bars="log", quantity="abundance", mark="counted")
    not_inputs: ClassVar = Estimates.not_inputs | {"covariance", "shared_covariance", "stock", "total"}

    kind: Literal["abundance"] = "abundance"
    table: AbundanceTable = Field(description="Year, estimate and CV.")  # type: ignore[assignment]
    component: Counts = Field("1+", description="The animals counted. 0+ includes calves.")
    covariance: CovarianceTable | None = Field(None, description="Covariance of the logs; it replaces the CVs.")
    shared_covariance: list[SharedCovariance] = Field(
        default_factory=empty_list, description="Covariances that add up."
    )
    variance_by_density: VarianceByDensity | None = Field(None, description="More additional variance when rare.")

    @model_validator(mode="after")
    def _one_error_structure(self) -> Self:
        if sum(map(bool, [self.covariance, self.shared_covariance, self.correlation is not None])) > 1:
            raise ValueError("give only one of covariance, shared_covariance and correlation")
        if self.log_variance == "exact" and (self.covariance or self.shared_covariance):
            raise ValueError("a covariance is of the logs already, so log_variance cannot apply; remove it")
        if not (self.total or self.given("area", "groups", "stock")):
            raise ValueError("say what is counted: give an 'area', 'groups' or a 'stock', or \"total\": true")
        return self

    def predict(self: Any, population: "History", rows: "Rows") -> Normal:
        def number(year: Any) -> Any:
            return self._animals(population, self.area, year).number(self.component)

        counted = population.mean(number(None), rows.first_year, rows.year) if self.over_spans else number(rows.year)
        years = [rows.year, self.variance_by_density.reference_year] if self.variance_by_density else []
        depletions = [(each.total, each.capacity) for each in (self._animals(population, self.area, y) for y in years)]
        additional_cv = additional_cv_by_density(self._unstated_error, self.variance_by_density, depletions)
        return self._errors(counted, rows, additional_cv)

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        inputs = super().inputs(hypothesis, years) | self._group_inputs(hypothesis)
        inputs["over_spans"] = self._over_spans
        if by_density := inputs["variance_by_density"]:
            vars(by_density)["reference_year"] = Input(np.array(by_density.reference_year), positions=True)
        return inputs

    def covariance_of(self, records: list[Record], number: Resolve) -> np.ndarray | None:
        """That of the logs; or with normal errors, of the estimates."""
        if self.sd is not None or not (self.covariance or self.shared_covariance):
            return None
        of_logs = self._covariance_of_logs(records, number)
        estimates = [each.observed for each in records]
        return of_logs * np.outer(estimates, estimates) if self.errors == "normal" else of_logs

    def _covariance_of_logs(self, records: list[Record], number: Resolve) -> np.ndarray:
        years = [record.year for record in records]
        if self.covariance:
            rows = {row["year"]: row for row in self.covariance.read().rows}
            if missing := sorted(set(years) - rows.keys()):
                raise InputError(f"the covariance has no row for {missing}; add them, or list them in skip_years")
            if len(set(years)) < len(years):
                raise InputError("a covariance table cannot tell apart two estimates of one year; declare two series")
            return np.array([[rows[one][str(other)] for other in years] for one in years])
        work = f"a shared covariance among {len(records):,} estimates"
        require_memory(_BYTES_FOR_A_COVARIANCE * len(records) ** 2, work, "pool them by year, or remove it")
        matrix = np.diag([record.sd**2 for record in records])
        for shared in self.shared_covariance:
            inside = np.array([year in shared.years for year in years], dtype=float)
            matrix += number(shared.covariance) * (np.outer(inside, inside) - np.diag(inside))
        return matrix

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        yield from super().faults(hypothesis)
        if self.variance_by_density and self.area in hypothesis.without_capacity("area"):
            yield "variance_by_density", "needs the area's carrying capacity, and it has none; remove it"
        if hypothesis.model_form.lacks(self.component != "1+"):
            yield "component", "the aggregated form has no ages or sexes; remove it"
        chosen = self._members(hypothesis) if self.groups or self.stock else []
        if self.area and chosen and not any(hypothesis.is_exposed(group, self.area) for group in chosen):
            yield "area", "none of the groups that it counts is exposed there; choose others, or add to 'mixing'"
        if self.covariance or self.shared_covariance:
            of_logs = self._covariance_of_logs(self.records(hypothesis.number), hypothesis.number)
            eigenvalues = np.linalg.eigvalsh(of_logs)
            if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
                yield "the covariance is not positive definite; are the covariances too large for the CVs?"
        if by_density := self.variance_by_density:
            yield from outside_years(hypothesis, "variance_by_density", [by_density.reference_year], "move it")

    @property
    def _over_spans(self) -> bool:
        return any(row.get("first_year", row["year"]) < row["year"] for row in self.table.read().rows)

    @property
    def counts_an_area(self) -> bool:
        """Whether it is an absolute estimate of all of an area's 1+ animals, which is what management rules take."""
        is_other = self.relative or self.groups or self.stock or self.component != "1+" or self._over_spans
        return bool(self.area) and not is_other

    @property
    def measured_quantity(self) -> str | None:
        is_plain = self.component == "1+" and not (self.area and (self.groups or self.stock)) and not self._over_spans
        return super().measured_quantity if is_plain else None

    @property
    def own_unit(self) -> str:
        return self.unit if self.component == "1+" else UNITS[self.component]

    def settings_in_words(self) -> list[str]:
        whose = "of all groups" if self.total else ""
        if self.stock:
            whose = f"of the {self.stock} stock"
        correlated = "correlated errors" if self.covariance or self.shared_covariance else ""
        return [whose, correlated, *super().settings_in_words()]


def additional_cv_by_density(additional_cv: Any, by_density: Any, depletions: Any) -> Any:
    """The additional CV under any variance by density.

    `depletions` holds the area's (number, capacity), now and in the reference year. Less than one animal counts as one.
    """
    if by_density is None:
        return additional_cv
    xp = namespaces(depletions[0][0])[0]
    now, then = (by_density.base + by_density.slope * capacity / xp.maximum(n, 1) for n, capacity in depletions)
    return additional_cv * xp.sqrt(now / then)
