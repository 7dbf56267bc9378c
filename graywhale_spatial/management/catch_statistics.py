"""The statistics by which the IWC compares variants of the Revised Management Procedure. Never imports JAX.

As for the others, the last year's catch is not counted.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.declarations.base import FleetName, Whole
from graywhale_spatial.management.statistic import Replicates, Statistic
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import listed

_UNITS = {"animals": "", "K": ", over K", "mature_K": ", over the mature animals at K"}


class _OfFleets(Statistic):
    """A statistic of the summed catch of some `fleets`: by default, all that the trial declares."""

    by: ClassVar = None

    fleets: list[FleetName] | None = Field(None, min_length=1)

    def catches(self, replicates: Replicates) -> np.ndarray:
        """[year, replicate]."""
        is_chosen = np.isin(replicates.labels["fleet"], self.fleets or list(replicates.trial.fleets))
        return replicates["fleet_catch"][:-1, is_chosen].sum(1)

    def whose(self) -> str:
        return f" of {listed(self.fleets)}" if self.fleets else ""


class SummedCatch(_OfFleets):
    """Of all the years, or of the `first` or `last` so many."""

    kind: Literal["summed_catch"] = "summed_catch"

    first: Whole | None = Field(None, ge=1)
    last: Whole | None = Field(None, ge=1)
    yearly: bool = False
    unit: Literal["animals", "K", "mature_K"] = "animals"

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.first and self.last:
            raise ValueError("give 'first' or 'last', not both")
        return self

    def value(self, replicates: Replicates) -> np.ndarray:
        catches = self.catches(replicates)[: self.first]
        catches = catches[-self.last :] if self.last else catches
        total = catches.sum(0) / max(len(catches), 1) if self.yearly else catches.sum(0)
        if self.unit == "animals":
            return total
        if self.unit == "K":
            return total / replicates.capacities["abundance"].sum(0)
        if "mature_females" not in replicates.capacities:
            raise InputError('this model has no mature animals at K; set its unit to "K" or "animals"')
        return total / (2 * replicates.capacities["mature_females"].sum(0))

    def describe(self) -> str:
        period = f" in the {'first' if self.first else 'last'} {self.first or self.last} years"
        what = f"{'mean yearly' if self.yearly else 'total'} catch{self.whose()}"
        return f"{what}{period if self.first or self.last else ''}{_UNITS[self.unit]}"


class CatchVariation(_OfFleets):
    """The IWC's average annual variation, Σ|C(t) − C(t−1)| / Σ C(t−1). For its mean, both sums cover all replicates."""

    kind: Literal["catch_variation"] = "catch_variation"
    style: ClassVar = "mean"

    def value(self, replicates: Replicates) -> np.ndarray:
        weight = self.weight(replicates)
        return np.abs(np.diff(self.catches(replicates), axis=0)).sum(0) / np.where(weight > 0, weight, np.nan)

    def weight(self, replicates: Replicates) -> np.ndarray:
        return self.catches(replicates)[:-1].sum(0)

    def describe(self) -> str:
        return f"average annual variation in the catch{self.whose()}, over all replicates"


class LowestOverBaseline(Statistic):
    kind: Literal["lowest_over_baseline"] = "lowest_over_baseline"
    style: ClassVar = "ratio"

    of: Literal["abundance", "mature_females"] = "abundance"

    def value(self, replicates: Replicates) -> np.ndarray:
        if "baseline_abundance" not in replicates:
            raise InputError('it needs a trial with a baseline; add "review": {"verdicts": false}, and evaluate it')
        numbers, baseline = replicates[self.of], replicates[f"baseline_{self.of}"]
        return np.where(baseline > 0, numbers / baseline, 1.0).min(0)

    def describe(self) -> str:
        whose = "1+ abundance" if self.of == "abundance" else "mature females"
        return f"lowest ratio of the {whose} to the same replicate's under the baseline"
