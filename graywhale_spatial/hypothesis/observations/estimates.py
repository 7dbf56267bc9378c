"""What the kinds of estimate with log-normal errors share."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from graywhale_spatial.hypothesis.base import FixedPositive, NonNegative, Positive, Year
from graywhale_spatial.hypothesis.component import Finding
from graywhale_spatial.hypothesis.observation import Observation, Record, Resolve
from graywhale_spatial.hypothesis.varying import in_words

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


class Estimates(Observation):
    """Estimates whose CVs serve as the SDs of their logarithms."""

    columns: ClassVar = {"year": Year, "estimate": Positive, "cv": NonNegative}
    vectorised: ClassVar = True
    _not_inputs: ClassVar = Observation._not_inputs | {"relative", "scale"}

    additional_cv: NonNegative = Field(0.0, description="Error beyond the stated CVs, independent between years.")
    relative: bool = Field(False, description="An index: its scale is estimated, with a flat prior on the log.")
    scale: FixedPositive = Field(1.0, description="Multiplies the estimates, keeping their CVs.")

    def all_records(self, number: Resolve) -> list[Record]:
        scale = number(self.scale)
        return [replace(each, observed=each.observed * scale) for each in super().all_records(number)]

    def faults(self, hypothesis: "Hypothesis") -> Iterable[Finding]:
        if self.relative and len(self.records(hypothesis.number)) < 2:
            yield "one relative estimate says nothing; add years, or remove it"

    @property
    def _is_relative(self) -> bool:
        return self.relative

    def _settings_in_words(self) -> list[str]:
        additional = f"additional CV = {in_words(self.additional_cv)}" if self.additional_cv else ""
        return [additional, self.in_words("area", "additional_cv", *self._not_inputs - {"relative", "scale", "weight"})]
