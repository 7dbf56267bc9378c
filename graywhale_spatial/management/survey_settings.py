"""What a trial declares of its surveys. Never imports JAX."""

from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from graywhale_spatial.declarations.base import Declaration, Name, PlainNumber, Whole
from graywhale_spatial.declarations.sources import AbundanceTable
from graywhale_spatial.management.series import AS_IT_IS, PositiveSeries, Recurring

SMALLEST_ESTIMATE = 1e-3  # A survey of an empty area must still have a logarithm.
_Positive = Annotated[PlainNumber, Field(gt=0, le=100)]


def _estimates(given: Any) -> list[dict[str, float]]:
    """A table of abundance in any form, as plain rows."""
    if isinstance(given, list) and not given:
        return []
    if not (isinstance(given, str | PathLike | list | dict) or hasattr(given, "columns")):
        raise ValueError("give the path of a table of year, estimate and CV, or a list of such rows")
    rows = AbundanceTable.model_validate(given).read().rows
    if any(row.get("first_year", row["year"]) < row["year"] for row in rows):
        raise ValueError("a rule takes estimates of single years; give each row one year")
    return sorted(({key: row[key] for key in ("year", "estimate", "cv")} for row in rows), key=lambda row: row["year"])


class GeneratorConstants(Declaration):
    """The constants of the IWC's survey generator, which differ between its programs."""

    stated_variance: tuple[_Positive, _Positive] = Field(
        (0.02, 0.012), description="a and b: the stated variance is in proportion to a + b·K/N."
    )
    additional_variance: tuple[_Positive, _Positive] = Field((0.1, 0.013), description="The same, for the additional.")
    reference_depletion: _Positive | Literal["past_estimates"] | None = Field(
        None, description="N/K at which the CVs hold, or its mean in the years of the past estimates."
    )
    many_sightings: PlainNumber = Field(70.0, ge=0, le=1e6, description="From this mean up, sightings are not random.")
    degrees_of_freedom: Annotated[Whole, Field(ge=1)] | Literal["by_variance"] = Field(
        19, description="Of the stated CV. by_variance: 2.9/(α² + β²) − 1, and at least 5."
    )
    stated_cv: Literal["by_sightings", "by_estimate", "expected"] = Field(
        "by_sightings", description="What stands for N in the stated CV; or the true N, with no error in that CV."
    )


class Survey(Recurring):
    """Future estimates of an area's 1+ number. They continue the fit's absolute estimates of that area.

    Parameters
    ----------
    area : str, optional
        The area counted. Default: the only one with past estimates.
    first_year, every : int, optional
        The first survey and the years between two. Default: every year of the trial. If the area has no past
        estimates, the first may be in a past year.
    years : list of int, optional
        Each survey, in place of `first_year` and `every`.
    cv : float, optional
        The CV that the rule is told. Default: the root mean square of past CVs.
    additional_cv : float, optional
        Error that the rule is not told of. Default: each draw's own.
    bias : float or dict of int to float, default 1
        Multiplies the future estimates.
    bias_sd : float, default 0
        Makes the bias vary at random by year, with this SD on logs and the same mean.
    bias_distribution : {"log_normal", "beta"}, default "log_normal"
        With "beta" the bias is a share, and `bias_sd` is its own SD.
    noise : bool, default True
        Without it, every random part has its central value.
    smallest_estimate : float, default 0.001
        What a survey that saw nothing reports. It may be 0.
    delay : int, default 1
        An estimate of the year y is first used in y + delay.
    past : table, optional
        The past estimates that rules see, in place of the fitted ones.
    generator : {"log_normal", "iwc"}, default "log_normal"
        The IWC's has errors that grow as the stock shrinks, and states a random CV.
    reference_year : int, optional
        For that generator: the year at whose depletion the CVs hold.
    constants : dict, optional
        That generator's `stated_variance`, `additional_variance`, `reference_depletion`, `many_sightings`,
        `degrees_of_freedom` and `stated_cv`.

    Examples
    --------
    >>> gw.Survey(every=5, cv=0.2, bias={2030: 1, 2050: 1.5}).bias
    {2030: 1.0, 2050: 1.5}
    """

    area: Name | None = Field(None, description="The area counted. Default: the only one with past estimates.")
    cv: PlainNumber | None = Field(
        None, ge=1e-6, le=10, description="The CV that the rule is told. Default: the root mean square of past CVs."
    )
    additional_cv: PlainNumber | None = Field(
        None, ge=0, le=10, description="Error that the rule is not told of. Default: each draw's own."
    )
    bias: PositiveSeries = Field(1.0, description="Multiplies the future estimates.")
    bias_sd: PlainNumber = Field(0.0, ge=0, le=10, description="The SD of the log of the bias, from year to year.")
    bias_distribution: Literal["log_normal", "beta"] = Field(
        "log_normal", description="beta: the bias is a share, and bias_sd is its own SD."
    )
    noise: bool = Field(True, description="Without it, every random part has its central value.")
    smallest_estimate: PlainNumber = Field(SMALLEST_ESTIMATE, ge=0, description="What a survey that saw nothing gives.")
    delay: Whole = Field(1, ge=1, le=100, description="An estimate of the year y is first used in y + delay.")
    past: Annotated[list[dict[str, float]], PlainValidator(_estimates), AS_IT_IS] | None = Field(
        None, description="Year, estimate and CV: the past that rules see, in place of the fitted estimates."
    )
    generator: Literal["log_normal", "iwc"] = Field("log_normal", description="How an estimate is simulated.")
    reference_year: Whole | None = Field(
        None, description="When the iwc generator's CVs hold. Default: as in the fit, or else the last past year."
    )
    constants: GeneratorConstants | None = Field(None, description="Those of the iwc generator.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.generator != "iwc" and (idle := self.given("reference_year", "constants")):
            raise ValueError(f'{idle[0]} has no effect unless generator is "iwc"; change one')
        if self.reference_year is not None and self.constants and self.constants.reference_depletion:
            raise ValueError("give a reference_year or a reference_depletion, not both")
        biases = self.bias.values() if isinstance(self.bias, dict) else [self.bias]
        if self.bias_distribution == "beta" and not all(0 < self.bias_sd**2 < each * (1 - each) for each in biases):
            raise ValueError("a beta bias needs a 'bias' below 1, and a 'bias_sd' between 0 and √(bias·(1 − bias))")
        return self
