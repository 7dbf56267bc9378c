"""An objective, such as "q05 of D1[north] >= 0.6": how it is read, and measured in an outcome."""

import re
from typing import NamedTuple

import numpy as np

from graywhale_spatial.management.monte_carlo import errors_of_quantiles, mean_with_error
from graywhale_spatial.management.outcome import Outcome, StatisticSample, is_probability
from graywhale_spatial.runtime.errors import InputError, suggest

_NUMBER = r"-?\d*\.?\d+(?:[eE]-?\d+)?"
_STATISTIC = r"(?P<quantity>[^\[\]\s(]+)\[(?P<unit>.+)\]"
_POINT = re.compile(rf"(?P<point>[\w.]+) of {_STATISTIC}")
_CHANCE = re.compile(rf"chance of \(\s*{_STATISTIC}\s*(?P<comparison>[<>]=?)\s*(?P<level>{_NUMBER})\s*\)")
_OBJECTIVE = re.compile(rf"(.+[\])])\s*(>=|<=)\s*({_NUMBER})(?:\s*\*\s*(.+))?")
_QUANTILE = re.compile(r"q(\d\d|\d\d+[1-9])")  # Neither q5 nor q100, which would not mean 5% and 100%.
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_EXAMPLES = "'q05 of D1[north] >= 0.6' or 'chance of (D1[north] < 0.6) <= 0.05'"


class GoalTerm(NamedTuple):
    """One number that sums up a statistic: its mean, its `quantile`, or the chance of a `comparison` with a level."""

    quantity: str
    unit: str
    quantile: float | None = None
    comparison: str | None = None
    level: float = np.nan
    is_chance: bool = False

    @classmethod
    def of(cls, text: str) -> "GoalTerm":
        if found := _CHANCE.fullmatch(text):
            return cls(found["quantity"], found["unit"], None, found["comparison"], float(found["level"]), True)
        if not (found := _POINT.fullmatch(text)):
            raise InputError(f"cannot read the objective at {text!r}; write it as in {_EXAMPLES}")
        point = "q50" if found["point"] == "median" else found["point"]
        if point in ("mean", "estimate", "chance"):
            return cls(found["quantity"], found["unit"], is_chance=point == "chance")
        if not (digits := _QUANTILE.fullmatch(point)):
            raise InputError(
                f"the objective has no mean or quantile '{point}'; write mean, median or chance, or q and the "
                "quantile's decimals: q05 for 5%, q10 for 10%, q975 for 97.5%"
            )
        return cls(found["quantity"], found["unit"], float(f"0.{digits[1]}"))

    def measured(self, outcome: Outcome) -> tuple[float, float]:
        """With its Monte Carlo error."""
        values, weights, batches = self._sample(outcome)
        is_yes_or_no = is_probability(outcome.replicates[self.quantity])
        if is_yes_or_no and self.quantile is not None:
            raise InputError(f"{self.quantity} is a probability, which has no quantiles; ask for its mean")
        if self.is_chance and not (is_yes_or_no or self.comparison):
            example = f"chance of ({self.quantity}[{self.unit}] < 0.6)"
            raise InputError(f"{self.quantity} is a number; say what it is to be compared with, as in '{example}'")
        if outcome.is_single_draw and (is_yes_or_no or self.is_chance):
            raise InputError("a single draw gives no probabilities; give a best fit its uncertainty")
        if self.quantile is not None:
            return np.quantile(values, self.quantile), errors_of_quantiles(values, batches, [self.quantile]).item()
        if self.comparison:
            values = _COMPARISONS[self.comparison](values, self.level).astype(float)
            weights = np.ones_like(values)
        return mean_with_error(values, weights, batches)

    def _sample(self, outcome: Outcome) -> StatisticSample:
        known: dict[str, dict[str, StatisticSample]] = {}
        for quantity, unit, sample in outcome._samples():
            known.setdefault(quantity, {})[unit] = sample
        if self.quantity not in known:
            fix = suggest(self.quantity, known)
            raise InputError(f"the objective's statistic '{self.quantity}' is not in the results; {fix}")
        if self.unit not in known[self.quantity]:
            fix = suggest(self.unit, known[self.quantity])
            raise InputError(f"the objective's group or fleet '{self.unit}' is not in the results; {fix}")
        return known[self.quantity][self.unit]


class Goal(NamedTuple):
    """`sign` is 1 if the summary must be at least the target, and −1 if at most.

    With a `reference`, it is the ratio of the two summaries that must be so.
    """

    summary: GoalTerm
    sign: int
    target: float
    reference: GoalTerm | None

    @classmethod
    def of(cls, text: str) -> "Goal":
        if not (found := _OBJECTIVE.fullmatch(str(text).strip())):
            raise InputError(f"cannot read the objective {text!r}; write it as in {_EXAMPLES}")
        summary, comparison, target, reference = found.groups()
        sign = 1 if comparison == ">=" else -1
        return cls(GoalTerm.of(summary), sign, float(target), GoalTerm.of(reference) if reference else None)

    def measured(self, outcome: Outcome) -> tuple[float, float]:
        """What is set against the target, and its Monte Carlo error."""
        achieved, error = self.summary.measured(outcome)
        if self.reference is None:
            return achieved, error
        reference, reference_error = self.reference.measured(outcome)
        if reference <= 0:
            raise InputError(f"the objective is a multiple of {reference:g}; give its target as a plain number")
        return achieved / reference, np.hypot(error, reference_error * achieved / reference) / reference

    def is_met_by(self, achieved: float) -> bool:
        return bool(self.sign * (achieved - self.target) >= -1e-12 * abs(self.target))
