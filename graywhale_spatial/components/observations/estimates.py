"""What the kinds of estimate with log-normal errors share."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.normal import LogNormal
from graywhale_spatial.components.distributions.serial import SerialLogNormal
from graywhale_spatial.components.observation import Observation, Record, Resolve
from graywhale_spatial.declarations.base import Domain, FixedPositive, NonNegative, Positive, Value, Year
from graywhale_spatial.declarations.varying import PositiveOrByYear, at, in_words
from graywhale_spatial.runtime.namespaces import TINY, namespaces

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Rows


class Estimates(Observation):
    """Estimates whose CVs serve as the SDs of their logarithms."""

    columns: ClassVar = {"year": Year, "estimate": Positive, "cv": NonNegative}
    vectorised: ClassVar = True
    not_inputs: ClassVar = Observation.not_inputs | {"relative", "scale"}

    additional_cv: NonNegative = Field(0.0, description="Error beyond the stated CVs, independent between years.")
    relative: bool = Field(False, description="An index: its scale is estimated, with a flat prior on the log.")
    scale: FixedPositive = Field(1.0, description="Multiplies the estimates, keeping their CVs.")
    bias: PositiveOrByYear | None = Field(
        None, description="The expected estimate over the true number; or that by year."
    )
    nonlinearity: Annotated[Value, Domain(-1, open_low=True)] | None = Field(
        None, description="β: a relative index is proportional to the number to the power 1 + β."
    )
    correlation: Annotated[Value, Domain(-1, 1, open_low=True, open_high=True)] | None = Field(
        None, description="ρ: the errors of estimates that lie d years apart have the correlation ρ^d."
    )
    log_variance: Literal["cv_squared", "exact"] = Field(
        "cv_squared", description="The variance of an estimate's log: CV², or exactly ln(1 + CV²)."
    )
    mean_unbiased: bool = Field(False, description="The prediction is the estimate's mean, not its median.")

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """An estimate over a span has the bias of its middle year."""
        inputs = super().inputs(hypothesis, years)
        if self.bias is not None:
            middles = [(each.first_year + each.year) // 2 for each in self.records(hypothesis.number)]
            inputs["bias"] = Input([at(self.bias, year, 0, 0) for year in middles], ("row",))
        return inputs

    def _errors(self: Any, plain: LogNormal, rows: "Rows") -> LogNormal:
        """The distribution about the true number, under these settings."""
        if self.nonlinearity is not None:
            plain.location = namespaces(plain.location)[0].maximum(plain.location, TINY) ** (1 + self.nonlinearity)
        if self.bias is not None:
            plain.location = plain.location * self.bias
        errors = self.by_convention(plain)
        if self.correlation is None:
            return errors
        return SerialLogNormal(errors.location, errors.sd, errors.additional_sd, self.correlation, rows.year)

    def by_convention(self, errors: LogNormal) -> LogNormal:
        """The errors under `log_variance` and `mean_unbiased`. The surveys of a trial keep these too."""
        xp = namespaces(errors.location)[0]
        if self.log_variance == "exact":
            errors.sd = xp.sqrt(xp.log1p(errors.sd**2))
        if self.mean_unbiased:
            errors.location = errors.location * xp.exp(-errors.variance / 2)
        return errors

    def all_records(self, number: Resolve) -> list[Record]:
        scale = number(self.scale)
        return [replace(each, observed=each.observed * scale) for each in super().all_records(number)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        records = self.records(hypothesis.number)
        if self.relative and isinstance(self.bias, float | str):
            yield "bias", "a relative index has a free scale, which undoes one bias for all years; remove one of them"
        if self.nonlinearity is not None and not self.relative:
            yield "nonlinearity", 'is for an index; add "relative": true, or remove it'
        if self.correlation is not None and len({each.year for each in records}) < len(records):
            yield "correlation", "needs one estimate a year at most; declare a series for each area or method"

    @property
    def is_predicted_with_others(self) -> bool:
        return self.vectorised and self.correlation is None

    @property
    def measured_quantity(self) -> str | None:
        return self.plot.quantity if self.bias is None else None

    @property
    def is_relative(self) -> bool:  # type: ignore[override]
        return self.relative

    def settings_in_words(self) -> list[str]:
        additional = f"additional CV = {in_words(self.additional_cv)}" if self.additional_cv else ""
        return [additional, self.in_words("area", "additional_cv", *self.not_inputs - {"relative", "scale", "weight"})]
