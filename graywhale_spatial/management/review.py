"""What a trial declares of an Implementation Review: its variants, and how they are judged. Never imports JAX."""

from typing import Self

from pydantic import Field, model_validator

from graywhale_spatial.declarations.base import Declaration, Name, PlainNumber, Whole, empty_list
from graywhale_spatial.runtime import limits


class Threshold(Declaration):
    """A group passes if the 5% point of either statistic is at least this."""

    final_depletion: PlainNumber = Field(ge=0, le=2)
    lowest_ratio: PlainNumber = Field(ge=0, le=2)


class Thresholds(Declaration):
    acceptable: Threshold
    borderline: Threshold

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(getattr(self.acceptable, name) < getattr(self.borderline, name) for name in Threshold.model_fields):
            raise ValueError("the borderline threshold is above the acceptable one; swap them")
        return self


class Review(Declaration):
    """Makes a trial a comparison of variants, with the IWC's statistics and verdicts.

    Examples
    --------
    >>> review = gw.Review(variants=["no_catch", "cla", "pbr"])
    """

    variants: list[Name] = Field(
        default_factory=empty_list, description="Rules that the command runs, unless given --rule."
    )
    baseline: Name = Field("no_catch", description="The rule against which each replicate's numbers are set.")
    fleets: list[Name] | None = Field(None, min_length=1, description="Those judged. Default: those with a rule.")
    verdicts: bool = Field(True, description="Whether each group is given one.")
    thresholds: dict[Name, Thresholds] = Field(
        default_factory=dict, description="By group. Default: those of its matching single-stock trials."
    )
    matching_replicates: Whole = Field(400, ge=20, le=limits.REPLICATES, description="Of each of those trials.")
