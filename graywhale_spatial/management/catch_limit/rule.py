"""The catch limit algorithm as a rule: its settings, and the steps that follow the nominal limit. Never imports JAX."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from graywhale_spatial.declarations.base import PlainNumber, Whole
from graywhale_spatial.management.knowledge import BatchKnowledge, Knowledge
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.runtime.errors import FitError

if TYPE_CHECKING:
    from graywhale_spatial.management.catch_limit.nominal import Evidence, Nominal

TUNINGS = {
    "0.72": (0.402, 3.0),
    "0.72-older": (0.4102, 3.0),
    "0.66": (0.463, 3.0),
    "0.60": (0.5222, 3.0),
    "norway": (0.5, 4.7157),
}
"""The probability and the slope. A number is the median final depletion that they give in the trial T1-D1."""

_PHASE_OUT_YEARS = 5
_SEX_RATIO_YEARS = 5


class CatchLimitAlgorithm(Rule):
    """The catch limit algorithm of the Revised Management Procedure, for one area.

    The nominal limit is a quantile of the posterior of slope·μ·(D − protection level)·P.

    Examples
    --------
    >>> hunt = gw.Hunt(rule=gw.CatchLimitAlgorithm(tuning="0.60"), interval=6)
    """

    kind: Literal["cla"] = "cla"
    title: ClassVar = "CLA"
    requires_survey: ClassVar = True

    tuning: Literal["0.72", "0.72-older", "0.66", "0.60", "norway"] | None = Field(
        None, description="Sets the probability and the slope. Default: 0.72."
    )
    probability: PlainNumber | None = Field(None, ge=0.01, le=0.99, description="α: the quantile that is the limit.")
    slope: PlainNumber | None = Field(None, gt=0, le=100, description="Of the control law.")
    protection_level: PlainNumber = Field(0.54, ge=0, lt=1, description="The depletion at which the catch is zero.")
    data_weight: PlainNumber = Field(1 / 16, ge=0.001, le=1, description="The power of the likelihood.")
    block_years: Whole | None = Field(
        None, ge=1, le=100, description="A limit holds so long, unless an estimate arrives. Default: the interval."
    )
    phase_out: bool = Field(True, description="Whether the limit falls to zero as the latest estimate grows old.")
    phase_out_after: Whole | None = Field(
        None, ge=0, le=1000, description="Its age when that begins. Default: 8 years, or 10 with six-year blocks."
    )
    sex_ratio: bool = Field(False, description="Whether the limit is cut if over half the recent catch was female.")
    stop_after_zero: bool = Field(False, description="An estimate of zero ends the hunt, as in the IWC's trials.")

    @field_validator("tuning", mode="before")
    @classmethod
    def _from_a_number(cls, given: Any) -> Any:
        return f"{given:.2f}" if isinstance(given, Real) and round(float(given), 2) == given else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tuning and (own := self.given("probability", "slope")):
            raise ValueError(f"the tuning sets the {own[0]}; give one of the two")
        if self.phase_out_after is not None and not self.phase_out:
            raise ValueError("phase_out_after has no effect without phase_out; remove one")
        return self

    @property
    def control_law(self) -> tuple[float, float, float, float]:
        """The probability, the slope, the protection level and the data's weight."""
        probability, slope = TUNINGS[self.tuning or "0.72"]
        return self.probability or probability, self.slope or slope, self.protection_level, self.data_weight

    def algorithm(self) -> "Callable[[Evidence], Nominal]":
        from graywhale_spatial.management.catch_limit.nominal import nominal_limit
        from graywhale_spatial.management.catch_limit.quadrature import ControlLaw

        return partial(nominal_limit, ControlLaw(*map(float, self.control_law)))

    def limits(self, known: BatchKnowledge) -> np.ndarray:
        return self.adjusted(self.nominal_limits(known), known)

    def nominal_limits(self, known: BatchKnowledge) -> np.ndarray:
        memory = known.memory
        has_run_out = known.year >= memory.get("until", known.year)
        if has_run_out or len(known.survey_years) > memory["surveys"]:
            until = known.year + (self.block_years or known.interval)
            memory.update(limits=self._assessed(known), until=until, surveys=len(known.survey_years))
        return memory["limits"]

    def _assessed(self, known: BatchKnowledge) -> np.ndarray:
        from graywhale_spatial.management.catch_limit.nominal import Evidence

        algorithm, survey = self.algorithm(), known.survey
        years = survey.years - (known.year - len(known.catches))
        multipliers = survey.zero_multipliers()
        limits = np.zeros(len(known.running))
        solved: dict[bytes, float] = {}  # Replicates share their history until their first survey.
        for index in np.flatnonzero(known.running).tolist():
            own = [each[:, index] for each in (known.catches, survey.estimates, survey.cvs, multipliers)]
            catches, estimates, cvs, own_multipliers = own
            is_positive = np.isnan(own_multipliers)
            if self.stop_after_zero and not is_positive.all():
                continue
            history = np.concatenate(own).tobytes()
            try:
                if history not in solved:
                    evidence = Evidence(catches, years, estimates, cvs[is_positive] ** 2, own_multipliers)
                    solved[history] = algorithm(evidence).limit
                limits[index] = solved[history]
            except FitError as error:
                known.fail(index, f"the catch limit algorithm set no limit: {error}")
        return limits

    def adjusted(self, limits: np.ndarray, known: BatchKnowledge) -> np.ndarray:
        if len(known.survey_years):
            limits = limits * self.phase_out_factors(known.year, known.interval, known.survey_years[-1])[:, None]
        if self.sex_ratio and known.catches_of:
            caught = [known.fleets[name] for name in known.catches_of]
            females = np.sum([each.females for each in caught], 0)
            males = np.sum([each.males for each in caught], 0)
            limits = limits * sex_ratio_factor(females, males)
        return limits

    def phase_out_factors(self, year: int, years: int, latest_survey: int) -> np.ndarray:
        """The share of the nominal limit that is left in each of so many years."""
        if not self.phase_out:
            return np.ones(years)
        overdue = np.arange(year, year + years) - latest_survey - self._whole_for(years)
        return np.clip(1 - overdue / _PHASE_OUT_YEARS, 0, 1)

    def _whole_for(self, interval: int) -> int:
        usual = 10 if (self.block_years or interval) == 6 else 8
        return usual if self.phase_out_after is None else self.phase_out_after

    def faults(self, known: Knowledge, years: range) -> Iterator[tuple[str, str]]:
        if self.block_years and self.block_years % known.interval:
            fix = f"give one that divides {self.block_years}, such as 1"
            yield "interval", f"the rule is asked at this interval whether its block has run out; {fix}"

    def notes(self, known: Knowledge) -> Iterator[str]:
        yield f"has {self.law_in_words()}."
        if self.phase_out:
            yield f"phases out a limit from {self._whole_for(known.interval)} years after the latest estimate."
        yield from (f"has {each}." for each in self.unverified())

    def law_in_words(self) -> str:
        probability, slope, level, weight = self.control_law
        law = f"the probability {probability:g}, the slope {slope:g} and the protection level {level:g}"
        return f"{law}, with the data weighted by 1/{1 / weight:.4g}"

    def unverified(self) -> Iterator[str]:
        """Those of its settings for which no program of the IWC's could be had."""
        if self.tuning == "0.66":
            yield "the tuning 0.66, whose probability comes from our own trial and from no source of the IWC's"
        if self.sex_ratio:
            yield "an adjustment for the sex ratio, whose formula has not been checked against the IWC's"


def sex_ratio_factor(females: np.ndarray, males: np.ndarray) -> np.ndarray:
    """0.5/f, where the females' share f of the catches [year, ...] is above 0.5 in the latest five years with data."""
    sexed = females + males
    is_recent = np.cumsum((sexed > 0)[::-1], 0)[::-1] <= _SEX_RATIO_YEARS
    recent_females, half = (females * is_recent).sum(0), (sexed * is_recent).sum(0) / 2
    return np.where(recent_females > half, half / np.maximum(recent_females, 1e-300), 1.0)
