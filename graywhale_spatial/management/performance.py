"""What is kept of a batch: statistics of every replicate, and the yearly paths of some."""

from typing import NamedTuple

import numpy as np

from graywhale_spatial.management.loop import Batch, TrialPlan

Labelled = dict[str, tuple[tuple[str, ...], np.ndarray, str]]
"""By name: the axes before the replicate's, the values [..., replicate], and their meaning."""

MATURE_FEMALES = "_mature_females"
"""How the names of the statistics of mature females end."""


class _Component(NamedTuple):
    """A part of the population whose depletion is reported."""

    record: str
    capacity: str
    suffix: str
    words: str
    capacity_words: str


_PAIR = ("fleet_and_group",)
_ALL_AGES = _Component("abundance", "carrying_capacity", "", "1+ abundance", "K")
_MATURE_FEMALES = _Component(
    "mature_females", "mature_female_capacity", MATURE_FEMALES, "number of mature females", "the mature females at K"
)
_PATHS = {
    "abundance": (("group",), "1+ animals at the start of the year"),
    "depletion": (("group",), "1+ abundance over K"),
    "mature_females": (("group",), "mature females"),
    "no_catch_abundance": (("group",), "1+ animals if no fleet hunts in the future"),
    "no_removals_abundance": (("group",), "1+ animals with no future removals at all"),
    "catch": (("group",), "animals caught from the group"),
    "bycatch": (("group",), "bycatch of the group"),
    "died_out": (("group",), "1 if the group has died out in this or an earlier future year"),
    "deviation": (("group",), "the environment's deviation, with any event deviation"),
    "limit": (("fleet",), "the catch that was set"),
    "fleet_catch": (("fleet",), "animals taken by the fleet"),
    "strikes": (("fleet",), "animals struck in the fleet's season"),
    "landed": (("fleet",), "animals landed in the fleet's season"),
    "untaken_catch": (("fleet", "sex"), "catch that could not be taken"),
    "estimate": (("survey",), "the simulated survey estimate"),
}


def statistics(plan: TrialPlan, batch: Batch) -> Labelled:
    """Over the future years. Those of a failed replicate are NaN."""
    future, trial, group = batch.future, plan.operating.trial, ("group",)
    abundance = future["abundance"]
    found = _depletion(plan, batch, _ALL_AGES)
    found["final_abundance"] = (group, abundance[-1], "final 1+ abundance")
    found["died_out"] = (group, future["died_out"].max(0), "chance of dying out")
    for level in trial.abundance_levels:
        found |= _chances_below(abundance < level, f"{level:g}_animals", f"{level:g} animals")
    found |= _catches(plan, batch) | _whole_animals(plan, batch)
    if not plan.operating.hypothesis.aggregated:
        found |= _depletion(plan, batch, _MATURE_FEMALES)
        found[f"final{MATURE_FEMALES}"] = (group, future["mature_females"][-1], "final mature females")
        found[f"lowest{MATURE_FEMALES}"] = (group, future["mature_females"].min(0), "lowest number of mature females")
    failed = np.isin(np.arange(abundance.shape[-1]), list(batch.failures))
    return {name: (dims, np.where(failed, np.nan, values), meaning) for name, (dims, values, meaning) in found.items()}


def _depletion(plan: TrialPlan, batch: Batch, component: _Component) -> Labelled:
    """A trial's statistics have the IWC's codes for names."""
    numbers, words, group = batch.future[component.record], component.words, ("group",)
    depletion = numbers / batch.capacities[component.capacity]
    final, increase = ("D1", "D10") if plan.with_no_catch else ("final_depletion", "final_over_first")
    found: Labelled = {final: (group, depletion[-1], f"final {words} over {component.capacity_words}")}
    if plan.with_no_catch:
        spared = _share(numbers[-1], batch.future[f"no_catch_{component.record}"][-1])
        found["D8"] = (group, spared, f"final {words} over that with no future catch")
        spared = _share(numbers[-1], batch.future[f"no_removals_{component.record}"][-1])
        found["rescaled_depletion"] = (group, spared, f"final {words} over that with no future removals at all")
    found[increase] = (group, _share(numbers[-1], numbers[0]), f"final {words} over the first year's")
    found["lowest_depletion"] = (group, depletion.min(0), f"lowest {words} over {component.capacity_words}")
    for level in plan.operating.trial.depletion_levels:
        found |= _chances_below(depletion < level, f"{level:g}_K", f"{level:g} of {component.capacity_words}")
    return {name + component.suffix: each for name, each in found.items()}


def _chances_below(below: np.ndarray, name: str, words: str) -> Labelled:
    return {
        f"ever_below_{name}": (("group",), below.max(0), f"chance of being below {words} in any future year"),
        f"ends_below_{name}": (("group",), below[-1], f"chance of ending below {words}"),
    }


def _catches(plan: TrialPlan, batch: Batch) -> Labelled:
    """The final state is that at the start of the last year, so that year's catch is left out."""
    future, fleet = batch.future, ("fleet",)
    taken, untaken = future["taken"][:-1], future["untaken_catch"][:-1].sum((0, 2))
    found: Labelled = {}
    if plan.with_no_catch:
        met = np.full(taken.shape[1:], np.nan)
        for name, hunt in plan.operating.trial.fleets.items():
            position = plan.operating.fleets.index(name)
            met[position] = _need_met(taken[:, position], plan.need[: len(taken), position], hunt.interval)
        found["N9"] = (fleet, met, "mean over blocks of catch over need, each at most 1")
    return found | {
        "mean_catch": (fleet, _yearly_mean(future["fleet_catch"].sum(2)), "mean yearly catch"),
        "untaken_catch": (fleet, untaken, "catch that could not be taken, in all"),
        "fell_short": (fleet, untaken > 1e-6, "chance that some catch could not be taken"),
        "total_catch": (("group",), future["catch"][:-1].sum(0), "animals caught from the group, in all"),
        "mean_deaths": (_PAIR, _yearly_mean(future["deaths"]), "mean yearly deaths of the group from the fleet"),
    }


def _whole_animals(plan: TrialPlan, batch: Batch) -> Labelled:
    """Where a fleet takes only expected numbers, there is no telling whether it killed an animal, and this is NaN."""
    future, operating, seasons = batch.future, plan.operating, plan.seasons
    if not seasons.hunts:
        return {}
    killed, (fleets, groups) = future["deaths"][:-1].sum(0) > 0, operating.pairs.T
    is_whole = np.isin(fleets, seasons.fleets)[:, None]
    is_hunt = ~np.isin(np.array(operating.fleets)[fleets], operating.incidental)
    by_pair = np.where(is_whole, killed, np.where(killed, np.nan, 0.0))
    by_group = [by_pair[is_hunt & (groups == group)].max(0, initial=0) for group in range(len(operating.groups))]
    found: Labelled = {
        "kills_any": (_PAIR, np.where(is_whole, killed, np.nan), "chance that the fleet kills an animal of the group"),
        "any_killed": (("group",), np.array(by_group), "chance that the hunts kill an animal of the group"),
    }
    if not seasons.reasons:
        return found
    for name, words in {"strikes": "strikes", "landed": "landings", "lost": "animals struck and lost"}.items():
        found[f"mean_{name}"] = (("fleet",), _yearly_mean(future[name]), f"mean yearly {words}")
    closed_by = future["closed_by"][:-1]
    shares = [
        _share((closed_by[:, hunt] == reason).sum(0), (closed_by[:, hunt] >= 0).sum(0))
        for hunt, reason in seasons.reasons.values()
    ]
    return found | {"closed_by": (("reason",), np.array(shares), "share of the seasons that this closes")}


def _yearly_mean(values: np.ndarray) -> np.ndarray:
    """Without the last year."""
    return _share(values[:-1].sum(0), np.array(len(values) - 1))


def _share(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to compare with."""
    return top / np.where(bottom > 0, bottom, np.nan)


def _need_met(taken: np.ndarray, need: np.ndarray, interval: int) -> np.ndarray | float:
    """N9 [replicate] from one fleet's catch [year, replicate] and need [year], over the blocks that have a need."""
    blocks = [slice(first, first + interval) for first in range(0, len(need), interval)]
    met = [np.minimum(taken[block].sum(0) / need[block].sum(), 1) for block in blocks if need[block].sum() > 0]
    return np.mean(met, 0) if met else np.nan


def paths(plan: TrialPlan, batch: Batch, kept: np.ndarray) -> Labelled:
    """The past and future years of the `kept` replicates. What only the future has is NaN in the past."""
    hypothesis, history = plan.operating.hypothesis, dict(batch.history)
    future = batch.future | {"died_out": np.maximum.accumulate(batch.future["died_out"])}
    del history["died_out"]
    for records in (history, future):
        records["depletion"] = records["abundance"] / batch.capacities["carrying_capacity"]
        records["fleet_catch"] = records["fleet_catch"].sum(2)
    unused = {"mature_females": hypothesis.aggregated, "bycatch": not hypothesis.bycatch}
    unused["bycatch"] &= not plan.operating.incidental
    unused["no_removals_abundance"] = not plan.has_other_removals
    found: Labelled = {
        name: (("group",), values[..., kept], name.replace("_", " ")) for name, values in batch.capacities.items()
    }
    for name, (dims, meaning) in _PATHS.items():
        if name in future and future[name].size and not unused.get(name):
            later = future[name][..., kept]
            blank = np.broadcast_to(np.nan, (plan.operating.past, *later.shape[1:]))
            earlier = history[name][..., kept] if name in history else blank
            found[name] = (("year", *dims), np.concatenate([earlier, later]), meaning)
    return found
