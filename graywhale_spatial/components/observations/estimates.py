"""What the kinds of estimate share: their errors, their bias and their scale."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.distributions.normal import LogNormal, Normal
from graywhale_spatial.components.distributions.serial import SerialLogNormal, SerialNormal
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.declarations.base import Domain, FixedPositive, NonNegative, Positive, Value, Year
from graywhale_spatial.declarations.varying import PositiveOrByYear, at, in_words
from graywhale_spatial.runtime.namespaces import TINY, namespaces

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis, Rows

_NOT_WITH_NORMAL = {
    "relative": "make the scale a parameter, and give it as 'bias'",
    "log_variance": "remove it",
    "mean_unbiased": "remove it",
}
_NOT_WITH_SD = ("additional_cv", "log_variance", "covariance", "shared_covariance")


class Estimates(Observation):
    """Estimates with log-normal or normal errors, whose size is stated in their table or is one `sd` for all."""

    columns: ClassVar = {"year": Year, "estimate": Positive, "cv": NonNegative}
    vectorised: ClassVar = True
    not_inputs: ClassVar = Observation.not_inputs | {"relative", "scale"}

    errors: Literal["log_normal", "normal"] = Field(
        "log_normal", description="With normal errors, an estimate's SD is its CV times the estimate."
    )
    sd: Positive | None = Field(
        None,
        description="The whole error, in place of CVs, which the table then need not have. It is the SD of the logs; "
        "or with normal errors, of the estimates.",
    )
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

    @model_validator(mode="after")
    def _needs_no_cvs_with_an_sd(self) -> Self:
        if self.sd is not None and self.table.missing is None:
            vars(self)["table"] = self.table.model_copy(update={"missing": "keep"})
        return self

    def inputs(self, hypothesis: "Hypothesis", years: range) -> dict[str, Any]:
        """An estimate over a span has the bias of its middle year."""
        inputs = super().inputs(hypothesis, years)
        if self.bias is not None:
            middles = [(each.first_year + each.year) // 2 for each in self.records(hypothesis.number)]
            inputs["bias"] = Input([at(self.bias, year, 0, 0) for year in middles], ("row",))
        return inputs

    @property
    def _unstated_error(self) -> Any:
        """The error that the table does not state."""
        return self.additional_cv if self.sd is None else self.sd

    def _errors(self: Any, number: Any, rows: "Rows", unstated: Any) -> Normal:
        """The distribution about the true number, under these settings. `rows.cv` follows `stated_sds`."""
        if self.nonlinearity is not None:
            number = namespaces(number)[0].maximum(number, TINY) ** (1 + self.nonlinearity)
        if self.bias is not None:
            number = number * self.bias
        if self.errors == "normal":
            additional_sd = unstated * number if self.sd is None else unstated
            errors = Normal(number, rows.cv, additional_sd, rows.covariance)
        else:
            errors = self.by_convention(LogNormal(number, rows.cv, unstated, rows.covariance))
        if self.correlation is None:
            return errors
        serial = SerialLogNormal if errors.on_logs else SerialNormal
        return serial(errors.location, errors.sd, errors.additional_sd, self.correlation, rows.year)

    def by_convention(self, errors: LogNormal) -> LogNormal:
        """The errors under `log_variance` and `mean_unbiased`. The surveys of a trial keep these too."""
        xp = namespaces(errors.location)[0]
        if self.log_variance == "exact":
            errors.sd = xp.sqrt(xp.log1p(errors.sd**2))
        if self.mean_unbiased:
            errors.location = errors.location * xp.exp(-errors.variance / 2)
        return errors

    def all_records(self, number: Resolve) -> list[Record]:
        """A record's `sd` is the CV that its table states, or 0."""
        scale = number(self.scale)
        return [replace(each, observed=each.observed * scale) for each in super().all_records(number)]

    def stated_sds(self, records: list[Record]) -> np.ndarray:
        """Those of the logs; or with normal errors, of the estimates. An `sd` leaves none that is stated."""
        if self.sd is not None:
            return np.zeros(len(records))
        cvs = super().stated_sds(records)
        return cvs * [each.observed for each in records] if self.errors == "normal" else cvs

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        records = self.records(hypothesis.number)
        yield from self._faults_of_errors(records)
        if self.relative and isinstance(self.bias, float | str):
            yield "bias", "a relative index has a free scale, which undoes one bias for all years; remove one of them"
        if self.nonlinearity is not None and not self.relative:
            yield "nonlinearity", 'is for an index; add "relative": true, or remove it'
        if self.correlation is not None and len({each.year for each in records}) < len(records):
            yield "correlation", "needs one estimate a year at most; declare a series for each area or method"

    def _faults_of_errors(self, records: list[Record]) -> Iterable[Finding]:
        is_normal = self.errors == "normal"
        for name in self._changed(_NOT_WITH_NORMAL if is_normal else ()):
            yield name, f"is for log-normal errors; {_NOT_WITH_NORMAL[name]}"
        for name in self._changed(_NOT_WITH_SD if self.sd is not None else ()):
            yield name, "is for stated errors, and 'sd' is the whole error; remove one of them"
        if self.sd is None and (bare := [each.year for each in records if not each.sd]):
            yield "table", f"the estimate for {bare[0]} has no uncertainty; give it one, or give the data set an 'sd'"
        zeros = [each.year for each in records if each.observed == 0]
        if zeros and is_normal == (self.sd is None):
            yield "table", f'the estimate for {zeros[0]} is 0; skip that year, or give "errors": "normal" with an "sd"'

    def _changed(self, names: Iterable[str]) -> list[str]:
        """Those of the fields that it has, and that are not at their defaults."""
        fields = type(self).model_fields
        own = [name for name in names if name in fields]
        return [name for name in own if getattr(self, name) != fields[name].get_default(call_default_factory=True)]

    @property
    def is_predicted_with_others(self) -> bool:
        return self.vectorised and self.correlation is None

    @property
    def own_plot(self) -> Plot:
        if self.sd is not None:
            return replace(self.plot, error_bars=None)
        return replace(self.plot, error_bars="linear") if self.errors == "normal" else self.plot

    @property
    def measured_quantity(self) -> str | None:
        return self.plot.quantity if self.bias is None else None

    @property
    def is_relative(self) -> bool:  # type: ignore[override]
        return self.relative

    def settings_in_words(self) -> list[str]:
        normal = "normal errors" if self.errors == "normal" else ""
        whole = "" if self.sd is None else f"SD{'' if normal else ' of the logs'} = {in_words(self.sd)}"
        additional = f"additional CV = {in_words(self.additional_cv)}" if self.additional_cv else ""
        left_out = ("area", "errors", "sd", "additional_cv", *self.not_inputs - {"relative", "scale", "weight"})
        return [normal, whole, additional, self.in_words(*left_out)]
