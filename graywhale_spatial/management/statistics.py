"""The built-in performance statistics. Never imports JAX.

The final state is that at the start of the last year, so no statistic of catches counts that year's.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from graywhale_spatial.declarations.base import PlainNumber, Span
from graywhale_spatial.management.hunts import NO_ANIMALS
from graywhale_spatial.management.statistic import Replicates, Statistic
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Counted = Literal["abundance", "all_ages", "mature_females"]
_NUMBER = {"abundance": "1+ abundance", "all_ages": "0+ abundance", "mature_females": "number of mature females"}
_ANIMALS = {"abundance": "animals", "all_ages": "animals aged 0+", "mature_females": "mature females"}
_CAPACITY = {"abundance": "K", "mature_females": "the mature females at K"}


def _ratio(top: np.ndarray, bottom: Any) -> np.ndarray:
    """NaN where there is nothing to compare with."""
    return top / np.where(bottom > 0, bottom, np.nan)


def _yearly_mean(values: np.ndarray) -> np.ndarray:
    return _ratio(values[:-1].sum(0), len(values) - 1)


class _OfNumbers(Statistic):
    """A statistic of each group's 1+ animals, of those of all ages, or of its mature females."""

    of: Counted = "abundance"

    def depletion(self, replicates: Replicates) -> np.ndarray:
        return replicates[self.of] / replicates.capacities[self.of]


class _OfDepletion(_OfNumbers):
    """Calves have no capacity of their own."""

    of: Literal["abundance", "mature_females"] = "abundance"


class _AgainstThePast(_OfNumbers):
    """It refers to each replicate's own highest number in the `reference_years`: by default, all the past ones."""

    reference_years: Span | None = None

    def highest(self, replicates: Replicates) -> np.ndarray:
        first, last = replicates.hypothesis.years.from_, int(replicates.years[0]) - 1
        span = self.reference_years or Span()
        start = first if span.from_ is None else span.from_
        end = last if span.to is None else span.to
        if not first <= start <= end <= last:
            raise InputError(f"its reference_years must be past ones, from {first} to {last}")
        return replicates.past[self.of][start - first : end - first + 1].max(0)

    def highest_in_words(self) -> str:
        span, number = self.reference_years or Span(), _NUMBER[self.of]
        if span.from_ is not None and span.from_ == span.to:
            return f"{number} of {span.to}"
        since = "" if span.from_ is None else f" from {span.from_}"
        until = "" if span.to is None else f" to {span.to}"
        return f"highest past {number}{since}{until}"


class FinalNumber(_OfNumbers):
    kind: Literal["final_number"] = "final_number"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates[self.of][-1]

    def describe(self) -> str:
        return f"final {_NUMBER[self.of].removeprefix('number of ')}"


class LowestNumber(_OfNumbers):
    kind: Literal["lowest_number"] = "lowest_number"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates[self.of].min(0)

    def describe(self) -> str:
        return f"lowest {_NUMBER[self.of]}"


class FinalDepletion(_OfDepletion):
    """The IWC's D1."""

    kind: Literal["final_depletion"] = "final_depletion"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        return self.depletion(replicates)[-1]

    def describe(self) -> str:
        return f"final {_NUMBER[self.of]} over {_CAPACITY[self.of]}"


class FirstDepletion(_OfDepletion):
    kind: Literal["first_depletion"] = "first_depletion"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        return self.depletion(replicates)[0]

    def describe(self) -> str:
        return f"the first future year's {_NUMBER[self.of]} over {_CAPACITY[self.of]}"


class LowestDepletion(_OfDepletion):
    kind: Literal["lowest_depletion"] = "lowest_depletion"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        return self.depletion(replicates).min(0)

    def describe(self) -> str:
        return f"lowest {_NUMBER[self.of]} over {_CAPACITY[self.of]}"


class FinalOverFirst(_OfNumbers):
    """The IWC's D10."""

    kind: Literal["final_over_first"] = "final_over_first"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        return _ratio(replicates[self.of][-1], replicates[self.of][0])

    def describe(self) -> str:
        return f"final {_NUMBER[self.of]} over the first year's"


class MeanGrowth(_OfNumbers):
    kind: Literal["mean_growth"] = "mean_growth"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        numbers = replicates[self.of]
        return _ratio(numbers[-1], numbers[0]) ** _ratio(np.ones(1), len(numbers) - 1) - 1

    def describe(self) -> str:
        return f"mean yearly growth of the {_NUMBER[self.of]} from the first future year to the last, as a share"


class Declines(_OfNumbers):
    kind: Literal["declines"] = "declines"
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates[self.of][-1] < replicates[self.of][0]

    def describe(self) -> str:
        return f"chance that the final {_NUMBER[self.of]} is below the first future year's"


class HighestPast(_AgainstThePast):
    kind: Literal["highest_past"] = "highest_past"

    def value(self, replicates: Replicates) -> np.ndarray:
        return self.highest(replicates)

    def describe(self) -> str:
        return self.highest_in_words()


class FinalOverHighest(_AgainstThePast):
    kind: Literal["final_over_highest"] = "final_over_highest"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        return _ratio(replicates[self.of][-1], self.highest(replicates))

    def describe(self) -> str:
        return f"final {_NUMBER[self.of]} over the {self.highest_in_words()}"


class FinalOverUnhunted(_OfNumbers):
    """The IWC's D8, which compares with the same replicate `without` its catch; or without any of its removals."""

    kind: Literal["final_over_unhunted"] = "final_over_unhunted"
    style: ClassVar = "ratio"

    without: Literal["catch", "removals"] = "catch"

    def value(self, replicates: Replicates) -> np.ndarray:
        return _ratio(replicates[self.of][-1], replicates[f"no_{self.without}_{self.of}"][-1])

    def describe(self) -> str:
        spared = "catch" if self.without == "catch" else "removals at all"
        return f"final {_NUMBER[self.of]} over that with no future {spared}"


class Below(_AgainstThePast):
    """Whether a group is below a level, ever or at the end: a share of K or of its highest past number, or a number."""

    kind: Literal["below"] = "below"
    style: ClassVar = "probability"

    level: PlainNumber = Field(gt=0)
    unit: Literal["K", "highest", "animals"] = "K"
    when: Literal["ever", "ends"] = "ever"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.unit == "K" and self.of == "all_ages":
            raise ValueError('K counts no calves; set the unit to "highest" or "animals"')
        if self.reference_years and self.unit != "highest":
            raise ValueError('reference_years have no effect unless the unit is "highest"; change one')
        return self

    def value(self, replicates: Replicates) -> np.ndarray:
        if self.unit == "K":
            is_below = self.depletion(replicates) < self.level
        elif self.unit == "highest":
            is_below = replicates[self.of] < self.level * self.highest(replicates)
        else:
            is_below = replicates[self.of] < self.level
        happens = is_below.max(0) if self.when == "ever" else is_below[-1]
        return np.where(np.isnan(replicates.capacities[self.of]), np.nan, happens) if self.unit == "K" else happens

    def describe(self) -> str:
        if self.unit == "K":
            level = f"{self.level:g} of {_CAPACITY[self.of]}"
        elif self.unit == "highest":
            level = f"{self.level:g} of the {self.highest_in_words()}"
        else:
            level = f"{self.level:g} {_ANIMALS[self.of]}"
        if self.when == "ever":
            return f"chance of being below {level} in any future year"
        return f"chance of ending below {level}"


def needs_capacity(statistic: Statistic) -> bool:
    return isinstance(statistic, _OfDepletion) or (isinstance(statistic, Below) and statistic.unit == "K")


class DiedOut(Statistic):
    """Chance of dying out."""

    kind: Literal["died_out"] = "died_out"
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates["died_out"][-1]


class NeedMet(Statistic):
    """Mean over blocks of catch over need, each at most 1.

    This is the IWC's N9. A block without a need is left out.
    """

    kind: Literal["need_met"] = "need_met"
    by: ClassVar = "fleet"
    style: ClassVar = "ratio"

    def value(self, replicates: Replicates) -> np.ndarray:
        taken, need = replicates["taken"][:-1], replicates.need[:-1]
        met = np.full(taken.shape[1:], np.nan)
        for name, hunt in replicates.trial.fleets.items():
            fleet = replicates.labels["fleet"].index(name)
            blocks = [(slice(first, first + hunt.interval), fleet) for first in range(0, len(need), hunt.interval)]
            shares = [taken[block].sum(0) / need[block].sum() for block in blocks if need[block].sum() > 0]
            if shares:
                met[fleet] = np.minimum(shares, 1).mean(0)
        return met


class YearlyMean(Statistic):
    """Each fleet's mean catch; or the mean strikes, landings or losses of its season."""

    kind: Literal["yearly_mean"] = "yearly_mean"
    by: ClassVar = "fleet"

    of: Literal["fleet_catch", "strikes", "landed", "lost"] = "fleet_catch"

    def value(self, replicates: Replicates) -> np.ndarray:
        return _yearly_mean(replicates[self.of])

    def describe(self) -> str:
        words = {"fleet_catch": "catch", "strikes": "strikes", "landed": "landings", "lost": "animals struck and lost"}
        return f"mean yearly {words[self.of]}"


class UntakenCatch(Statistic):
    """Catch that could not be taken, in all."""

    kind: Literal["untaken_catch"] = "untaken_catch"
    by: ClassVar = "fleet"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates["untaken_catch"][:-1].sum((0, 2))


class FellShort(UntakenCatch):
    """Chance that some catch could not be taken."""

    kind: Literal["fell_short"] = "fell_short"  # type: ignore[assignment]
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        return super().value(replicates) > 1e-6

    def warnings(self, values: "xr.DataArray") -> Iterator[str]:
        return _shortfalls(values, "The fleet '{}' could not take all its catch")


def _shortfalls(values: "xr.DataArray", sentence: str) -> Iterator[str]:
    count = values.sizes["replicate"]
    for name, short in values.sum("replicate").to_series().items():
        among = f" in {int(short):,} of {count:,} replicates" if count > 1 else ""
        if short:
            yield f"{sentence.format(name)}{among}."


class TotalCatch(Statistic):
    """Animals caught from the group, in all."""

    kind: Literal["total_catch"] = "total_catch"
    style: ClassVar = "skewed"

    def value(self, replicates: Replicates) -> np.ndarray:
        return replicates["catch"][:-1].sum(0)


class MeanDeaths(Statistic):
    """Mean yearly deaths of the group from the fleet."""

    kind: Literal["mean_deaths"] = "mean_deaths"
    by: ClassVar = "fleet_and_group"
    style: ClassVar = "skewed"

    def value(self, replicates: Replicates) -> np.ndarray:
        return _yearly_mean(replicates["deaths"])


class MeanRemovals(Statistic):
    """Mean yearly deaths of the group from the process."""

    kind: Literal["mean_removals"] = "mean_removals"
    by: ClassVar = "process_and_group"
    style: ClassVar = "skewed"

    def value(self, replicates: Replicates) -> np.ndarray:
        labels, means = replicates.labels, _yearly_mean(replicates["process_removals"])
        every = [f"{process}: {group}" for process in labels["process"] for group in labels["group"]]
        return means.reshape(len(every), -1)[[every.index(each) for each in labels["process_and_group"]]]


class RemovalFellShort(Statistic):
    """Chance that the process could not take all the animals that it wanted.

    A fleet has `fell_short` instead.
    """

    kind: Literal["removal_fell_short"] = "removal_fell_short"
    by: ClassVar = "process"
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        others = replicates.labels["process_and_group"]
        is_other = [any(pair.startswith(f"{name}: ") for pair in others) for name in replicates.labels["process"]]
        is_short = replicates["untaken_removals"][:-1].sum((0, 2)) > 1e-6
        return np.where(np.array(is_other)[:, None], is_short, np.nan)

    def warnings(self, values: "xr.DataArray") -> Iterator[str]:
        return _shortfalls(values, "The process '{}' could not take all the animals that it wanted")


def _kills(replicates: Replicates) -> tuple[np.ndarray, np.ndarray]:
    """For each fleet and group: whether there are deaths [pair, replicate], and if they are whole animals [pair, 1]."""
    trial = replicates.trial
    whole = [name for name, hunt in trial.fleets.items() if hunt.season or trial.demographic_chance]
    fleets = np.array(replicates.labels["fleet"])[replicates.pairs[:, 0]]
    return replicates["deaths"][:-1].sum(0) > 0, np.isin(fleets, whole)[:, None]


class KillsAny(Statistic):
    """Chance that the fleet kills an animal of the group.

    A fleet that takes only expected numbers has no value.
    """

    kind: Literal["kills_any"] = "kills_any"
    by: ClassVar = "fleet_and_group"
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        killed, is_whole = _kills(replicates)
        return np.where(is_whole, killed, np.nan)


class AnyKilled(Statistic):
    """Chance that the hunts kill an animal of the group.

    A group from which some hunt takes expected numbers has no value.
    """

    kind: Literal["any_killed"] = "any_killed"
    style: ClassVar = "probability"

    def value(self, replicates: Replicates) -> np.ndarray:
        killed, is_whole = _kills(replicates)
        by_pair = np.where(killed & ~is_whole, np.nan, killed)
        fleets, groups = replicates.pairs.T
        is_hunt = np.isin(np.array(replicates.labels["fleet"])[fleets], list(replicates.trial.fleets))
        positions = range(len(replicates.labels["group"]))
        return np.array([by_pair[is_hunt & (groups == group)].max(0, initial=0) for group in positions])


class ClosedBy(Statistic):
    """Share of the seasons that this closes."""

    kind: Literal["closed_by"] = "closed_by"
    by: ClassVar = "reason"
    style: ClassVar = "share"

    def value(self, replicates: Replicates) -> np.ndarray:
        closed = replicates["closed"][:-1]
        return _ratio(np.nansum(closed, 0), np.isfinite(closed).sum(0))

    def warnings(self, values: "xr.DataArray") -> Iterator[str]:
        count = values.sizes["replicate"]
        for reason, emptied in (values > 0).sum("replicate").to_series().items():
            fleet, _, why = str(reason).rpartition(": ")
            if emptied and why == NO_ANIMALS:
                yield f"In {emptied:,} of {count:,} replicates, a season of '{fleet}' ended because no animal was left."
