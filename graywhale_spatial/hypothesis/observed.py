"""The kinds of data that a hypothesis can be fitted to. Each turns its declaration into plain records."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from graywhale_spatial.hypothesis.base import (
    AreaName,
    Declaration,
    FixedNonNegative,
    FixedNumber,
    FixedPositive,
    GroupName,
    Names,
    NonNegative,
    Number,
    Positive,
    PositiveShare,
    Span,
    Value,
)
from graywhale_spatial.hypothesis.sources import (
    AbundanceTable,
    BycatchTable,
    CalfTable,
    CovarianceTable,
    MixingTable,
    SeriesTable,
    StrandingTable,
    Table,
)
from graywhale_spatial.runtime.errors import InputError

Resolve = Callable[[Value], float]
"""Gives the number that a fixed value stands for."""


@dataclass(frozen=True)
class Record:
    """One observation, of the years `first_year` to `year`. `sd` is on the scale of its error model."""

    first_year: int
    year: int
    observed: float
    sd: float = 0.0
    area: str = ""
    group: str = ""


class DataSet(Declaration):
    """What all kinds of data share."""

    on_logs: ClassVar[bool] = False

    title: str | None = Field(None, description="The name in words, for reports.")
    weight: FixedNonNegative = Field(1.0, description="Multiplies its log-likelihood.")
    fitted: bool = Field(True, description="If false, it is shown against the fit but does not move it.")
    skip_years: list[int] = Field(default_factory=list, description="Years to leave out.")

    @model_serializer(mode="wrap")
    def _with_kind(self, handler: Any) -> Any:
        return {"kind": vars(self)["kind"], **handler(self)}

    def all_records(self, number: Resolve) -> list[Record]:
        raise NotImplementedError

    def records(self, number: Resolve) -> list[Record]:
        """The observations, without the skipped years."""
        return [record for record in self.all_records(number) if record.year not in self.skip_years]

    def covariance_of(self, records: list[Record], number: Resolve) -> np.ndarray:
        """The sampling covariance V of the records, before any additional variance."""
        return np.diag([record.sd**2 for record in records])


class Estimates(DataSet):
    """A yearly series of estimates with log-normal errors."""

    on_logs: ClassVar[bool] = True

    table: Table
    additional_cv: NonNegative = Field(0.0, description="Error beyond the stated CVs, independent between years.")
    relative: bool = Field(False, description="An index: its scale is estimated, with a flat prior on the log.")
    scale: FixedPositive = Field(1.0, description="Multiplies the estimates, keeping their CVs.")

    def all_records(self, number: Resolve) -> list[Record]:
        scale, area = number(self.scale), getattr(self, "area", "")
        rows = self.table.read().rows
        return [Record(row["year"], row["year"], row["estimate"] * scale, row["cv"], area) for row in rows]


class SharedCovariance(Declaration):
    """Covariance between the logs of every two estimates in a span, as from a shared correction factor."""

    years: Span = Field(default_factory=Span, description="The estimates that share it. Default: all.")
    covariance: FixedNumber = Field(description="Added between each pair. The variances stay the squared CVs.")


class VarianceByDensity(Declaration):
    """Multiplies the additional variance by (base + slope·K/N), relative to that in a reference year."""

    reference_year: int = Field(description="The year in which the additional CV holds as declared.")
    base: Positive = Field(description="The constant term.")
    slope: NonNegative = Field(description="The coefficient of K/N.")


class Abundance(Estimates):
    """Estimates of the 1+ number in an area."""

    kind: Literal["abundance"] = "abundance"
    table: AbundanceTable = Field(description="Year, estimate and CV.")
    area: AreaName = Field(description="The area counted.")
    covariance: CovarianceTable | None = Field(None, description="Covariance of the logs; it replaces the CVs.")
    shared_covariance: list[SharedCovariance] = Field(default_factory=list, description="Covariances that add up.")
    variance_by_density: VarianceByDensity | None = Field(None, description="More additional variance when rare.")

    @model_validator(mode="after")
    def _one_error_structure(self) -> Self:
        if sum(map(bool, [self.covariance, self.shared_covariance, self.variance_by_density])) > 1:
            raise ValueError("give only one of covariance, shared_covariance and variance_by_density")
        return self

    def covariance_of(self, records: list[Record], number: Resolve) -> np.ndarray:
        years = [record.year for record in records]
        if self.covariance:
            rows = {row["year"]: row for row in self.covariance.read().rows}
            if missing := sorted(set(years) - rows.keys()):
                raise InputError(f"the covariance has no row for {missing}; add them, or list them in skip_years")
            if len(set(years)) < len(years):
                raise InputError("a covariance table cannot tell apart two estimates of one year; declare two series")
            return np.array([[rows[one][str(other)] for other in years] for one in years])
        matrix = super().covariance_of(records, number)
        for shared in self.shared_covariance:
            inside = np.array([year in shared.years for year in years], dtype=float)
            matrix += number(shared.covariance) * (np.outer(inside, inside) - np.diag(inside))
        return matrix


class Calves(Estimates):
    """Estimates of the number of calves born."""

    kind: Literal["calves"] = "calves"
    table: CalfTable = Field(description="Year, estimate and CV or SE.")
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")


class MixingProportions(DataSet):
    """Estimates of a group's share of the 1+ animals in an area."""

    kind: Literal["mixing"] = "mixing"
    table: MixingTable = Field(description="Area, year, group, proportion and SD.")
    rename: dict[str, GroupName] = Field(default_factory=dict, description="Reads a group of the table as another.")

    def all_records(self, number: Resolve) -> list[Record]:
        return [
            Record(row["year"], row["year"], row["proportion"], row["sd"], row["area"], self._group(row["group"]))
            for row in self.table.read().rows
        ]

    def _group(self, name: str) -> str:
        return self.rename.get(name, name)


class BycatchEstimates(DataSet):
    """Estimates of an area's mean yearly bycatch over spans of years. Spans of one year make a time series."""

    on_logs: ClassVar[bool] = True

    kind: Literal["bycatch"] = "bycatch"
    table: BycatchTable = Field(description="Area, first and last year, deaths a year and CV.")
    area: AreaName | None = Field(None, description="The area, for a table that names none.")
    additional_cv: NonNegative = Field(0.0, description="Error beyond the stated CVs.")
    relative: bool = Field(False, description="An index: its scale is estimated, with a flat prior on the log.")
    scale: FixedPositive = Field(1.0, description="Multiplies the estimates, keeping their CVs.")

    def all_records(self, number: Resolve) -> list[Record]:
        rows, scale = self.table.read().rows, number(self.scale)
        if self.area and any(row["area"] not in ("", self.area) for row in rows):
            raise InputError("the table names other areas; remove 'area', or choose rows with the table's 'where'")
        if not self.area and not all(row["area"] for row in rows):
            raise InputError("the table names no area; give 'area'")
        return [
            Record(row["first_year"], row["last_year"], row["estimate"] * scale, row["cv"], self.area or row["area"])
            for row in rows
        ]


class SpanEstimate(DataSet):
    """One estimate with a normal error, that holds for a span of years."""

    years: Span = Field(description="The first and last year.")
    estimate: FixedNumber = Field(description="The observed value.")
    sd: FixedPositive = Field(description="Its standard error.")

    @model_validator(mode="after")
    def _closed(self) -> Self:
        if self.years.from_ is None or self.years.to is None:
            raise ValueError("'years' needs both 'from' and 'to'")
        return self

    def all_records(self, number: Resolve) -> list[Record]:
        first, last = self.years.ends(range(1))
        return [Record(first, last, number(self.estimate), number(self.sd), getattr(self, "area", ""))]


class Immigration(SpanEstimate):
    """The mean yearly number that a dispersal rate moves: gross, and without pulses."""

    kind: Literal["immigration"] = "immigration"
    dispersal: Annotated[str, Names("dispersal")] = Field(description="The dispersal link.")


class RateOfIncrease(SpanEstimate):
    """The least-squares slope of ln(1+ number in an area) on year: 0.03 for 3% a year."""

    kind: Literal["rate_of_increase"] = "rate_of_increase"
    area: AreaName = Field(description="The area counted.")

    @model_validator(mode="after")
    def _two_years(self) -> Self:
        if self.years.from_ == self.years.to:
            raise ValueError("a rate of increase needs a span of at least two years")
        return self


class Strandings(DataSet):
    """Yearly counts of dead whales: a share of the natural deaths, with negative binomial error."""

    kind: Literal["strandings"] = "strandings"
    table: StrandingTable = Field(description="Year and count.")
    groups: list[GroupName] | None = Field(None, min_length=1, description="The groups counted. Default: all.")
    reported_share: PositiveShare = Field(description="The share of natural deaths that is found and reported.")
    dispersion: Positive = Field(description="k: the variance is mean + mean²/k.")

    def all_records(self, number: Resolve) -> list[Record]:
        return [Record(row["year"], row["year"], row["count"]) for row in self.table.read().rows]


class EnvironmentalIndex(DataSet):
    """A yearly index of the environment's deviation: normal, with mean slope·deviation and SD noise·|slope|."""

    kind: Literal["environment"] = "environment"
    table: SeriesTable = Field(description="Year and value.")
    environment: Annotated[str, Names("environment")] = Field(description="The deviations that it tracks.")
    slope: Number = Field(description="β: the index's change for one unit of deviation.")
    noise: Positive = Field(description="The SD of the index's error, in units of deviation.")
    standardise: bool = Field(True, description="Shifts and scales the index to mean 0 and SD 1 over its years.")

    def standardisation(self) -> tuple[float, float]:
        """The mean and SD that turn the table's values into the index."""
        values = [row["value"] for row in self.table.read().rows if row["year"] not in self.skip_years]
        if not self.standardise:
            return 0.0, 1.0
        if len(set(values)) < 2:
            raise InputError("an index that never changes cannot be standardised; check the table's value column")
        return float(np.mean(values)), float(np.std(values, ddof=1))

    def all_records(self, number: Resolve) -> list[Record]:
        mean, sd = self.standardisation()
        return [Record(row["year"], row["year"], (row["value"] - mean) / sd) for row in self.table.read().rows]


Observation = Annotated[
    Abundance
    | Calves
    | MixingProportions
    | BycatchEstimates
    | Immigration
    | RateOfIncrease
    | Strandings
    | EnvironmentalIndex,
    Field(discriminator="kind"),
]
