"""What is kept of a batch: statistics of every replicate, and the yearly paths of some."""

import numpy as np

from graywhale_spatial.management.loop import Batch, TrialPlan

Labelled = dict[str, tuple[tuple[str, ...], np.ndarray, str]]
"""By name: the axes before the replicate's, the values [..., replicate], and their meaning."""

_TRIAL_NAMES = {"final_depletion": "D1", "final_over_no_catch": "D8", "final_over_first": "D10", "need_met": "N9"}
_PATHS = {
    "abundance": (("group",), "1+ animals at the start of the year"),
    "depletion": (("group",), "1+ abundance over K"),
    "mature_females": (("group",), "mature females"),
    "no_catch_abundance": (("group",), "1+ animals if no fleet hunts in the future"),
    "catch": (("group",), "animals caught from the group"),
    "bycatch": (("group",), "bycatch of the group"),
    "died_out": (("group",), "1 if the group has died out in this or an earlier future year"),
    "deviation": (("group",), "the environment's deviation, with any event deviation"),
    "limit": (("fleet",), "the catch that was set"),
    "fleet_catch": (("fleet",), "animals taken by the fleet"),
    "untaken_catch": (("fleet", "sex"), "catch that could not be taken"),
    "estimate": (("survey",), "the simulated survey estimate"),
}


def statistics(plan: TrialPlan, batch: Batch) -> Labelled:
    """Over the future years. Those of a failed replicate are NaN."""
    future, trial = batch.future, plan.operating.trial
    abundance, group, fleet = future["abundance"], ("group",), ("fleet",)
    depletion, taken = abundance / batch.capacities["carrying_capacity"], future["fleet_catch"].sum(2)
    found: Labelled = {"final_depletion": (group, depletion[-1], "final 1+ abundance over K")}
    if plan.with_no_catch:
        spared = _share(abundance[-1], future["no_catch_abundance"][-1])
        found["final_over_no_catch"] = (group, spared, "final 1+ abundance over that with no future catch")
    found["final_over_first"] = (group, _share(abundance[-1], abundance[0]), "final 1+ abundance over the first year's")
    if plan.with_no_catch:
        found["need_met"] = (fleet, _need_met(taken, plan.need[: len(taken)]), "mean of catch over need")
    found |= {
        "lowest_depletion": (group, depletion.min(0), "lowest 1+ abundance over K"),
        "final_abundance": (group, abundance[-1], "final 1+ abundance"),
        "died_out": (group, future["died_out"].max(0), "chance of dying out"),
    }
    levels = [(f"{level:g}_K", f"{level:g} of K", depletion < level) for level in trial.depletion_levels]
    levels += [(f"{level:g}_animals", f"{level:g} animals", abundance < level) for level in trial.abundance_levels]
    for name, words, below in levels:
        found[f"ever_below_{name}"] = (group, below.any(0), f"chance of being below {words} in any future year")
        found[f"ends_below_{name}"] = (group, below[-1], f"chance of ending below {words}")
    untaken = future["untaken_catch"].sum((0, 2))
    found |= {
        "mean_catch": (fleet, taken.mean(0), "mean yearly catch"),
        "untaken_catch": (fleet, untaken, "catch that could not be taken, in all"),
        "fell_short": (fleet, untaken > 1e-6, "chance that some catch could not be taken"),
    }
    failed = np.isin(np.arange(abundance.shape[-1]), list(batch.failures))
    names = _TRIAL_NAMES if plan.with_no_catch else {}
    return {
        names.get(name, name): (dims, np.where(failed, np.nan, values), meaning)
        for name, (dims, values, meaning) in found.items()
    }


def _share(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to compare with."""
    return top / np.where(bottom > 0, bottom, np.nan)


def _need_met(taken: np.ndarray, need: np.ndarray) -> np.ndarray:
    """N9 [fleet, replicate], over the years that have a need."""
    wanted = need > 0
    met = taken * np.where(wanted, 1 / np.where(wanted, need, 1), 0)[..., None]
    return _share(met.sum(0), wanted.sum(0)[:, None])


def paths(plan: TrialPlan, batch: Batch, kept: np.ndarray) -> Labelled:
    """The past and future years of the `kept` replicates. What only the future has is NaN in the past."""
    hypothesis, history = plan.operating.hypothesis, dict(batch.history)
    future = batch.future | {"died_out": np.maximum.accumulate(batch.future["died_out"])}
    del history["died_out"]
    for records in (history, future):
        records["depletion"] = records["abundance"] / batch.capacities["carrying_capacity"]
        records["fleet_catch"] = records["fleet_catch"].sum(2)
    unused = {"mature_females": hypothesis.aggregated, "bycatch": not hypothesis.bycatch}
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
