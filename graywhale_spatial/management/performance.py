"""What is kept of a batch: statistics of every replicate, and the yearly paths of some."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.management.loop import Batch, TrialPlan
from graywhale_spatial.management.standard import Listed
from graywhale_spatial.management.statistic import WEIGHT, Replicates, Statistic
from graywhale_spatial.runtime.errors import InputError


class Variable(NamedTuple):
    """One array of an outcome."""

    dims: tuple[str, ...]  # the axes before the replicate's
    values: np.ndarray  # [..., replicate]
    attrs: dict[str, Any]


CAPACITIES = {"abundance": "carrying_capacity", "mature_females": "mature_female_capacity"}
_PATHS = {
    "abundance": (("group",), "1+ animals at the start of the year"),
    "all_ages": (("group",), "animals aged 0+, with the year's calves"),
    "depletion": (("group",), "1+ abundance over K"),
    "mature_females": (("group",), "mature females"),
    "no_catch_abundance": (("group",), "1+ animals if no fleet hunts in the future"),
    "no_removals_abundance": (("group",), "1+ animals with no future removals at all"),
    "catch": (("group",), "animals caught from the group"),
    "bycatch": (("group",), "bycatch of the group"),
    "other_removals": (("group",), "animals of the group removed by other processes"),
    "removals": (("group",), "all the deaths that people cause"),
    "process_removals": (("process", "group"), "animals removed by each process"),
    "area_removals": (("area",), "all the deaths that people cause in the area"),
    "untaken_removals": (("process", "sex"), "animals that each process wanted, and could not take"),
    "birth_rate": (("group",), "births for each female that is available to breed"),
    "natural_mortality": (("group",), "M = −ln S, for the 1+ animals' survival of all but removals"),
    "died_out": (("group",), "1 if the group has died out in this or an earlier future year"),
    "deviation": (("group",), "the environment's deviation, with any event deviation"),
    "limit": (("fleet",), "the catch that was set"),
    "fleet_catch": (("fleet",), "animals taken by the fleet"),
    "strikes": (("fleet",), "animals struck in the fleet's season"),
    "landed": (("fleet",), "animals landed in the fleet's season"),
    "untaken_catch": (("fleet", "sex"), "catch that could not be taken"),
    "estimate": (("survey",), "the simulated survey estimate"),
}


def labels_of(plan: TrialPlan) -> dict[str, list[str]]:
    """The names along each axis that a statistic may have."""
    operating = plan.operating
    pairs = [f"{operating.fleets[fleet]}: {operating.groups[group]}" for fleet, group in operating.pairs]
    return {
        "group": list(operating.groups),
        "fleet": list(operating.fleets),
        "fleet_and_group": pairs,
        "process": plan.removal_processes,
        "process_and_group": [f"{process}: {group}" for process, group in plan.other_removals],
        "area": list(operating.hypothesis.areas),
        "survey": list(plan.surveys),
        "reason": list(plan.seasons.reasons),
        "all": ["all"],
    }


def replicates_of(plan: TrialPlan, batch: Batch) -> Replicates:
    operating = plan.operating
    past, future = dict(batch.history), dict(batch.future)
    del past["died_out"]
    future["died_out"] = np.maximum.accumulate(future["died_out"])
    for records in (past, future):
        records["depletion"] = records["abundance"] / batch.capacities["carrying_capacity"]
        records["fleet_catch_by_sex"] = records["fleet_catch"]
        records["fleet_catch"] = records["fleet_catch"].sum(2)
    if plan.seasons.reasons:
        hunts, codes = np.array(list(plan.seasons.reasons.values())).T
        closed_by = future.pop("closed_by")[:, hunts]
        future["closed"] = np.where(closed_by >= 0, closed_by == codes[:, None], np.nan)
    capacities = {name: batch.capacities[key] for name, key in CAPACITIES.items() if key in batch.capacities}
    return Replicates(
        years=_read_only(operating.years),
        labels=labels_of(plan),
        future={name: _read_only(each) for name, each in future.items()},
        past={name: _read_only(each) for name, each in past.items()},
        capacities={name: _read_only(each) for name, each in capacities.items()},
        need=_read_only(plan.need[: len(operating.years)]),
        pairs=_read_only(operating.pairs),
        trial=operating.trial,
        hypothesis=operating.hypothesis,
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def statistics(listed: Mapping[str, Listed], replicates: Replicates, failed: list[int]) -> dict[str, Variable]:
    """Those of the `failed` replicates are NaN."""
    found = {}
    for name, each in listed.items():
        statistic = each.statistic
        attrs = {
            "long_name": statistic.describe(),
            "style": statistic.style,
            "heading": each.heading,
            "section": each.section.value,
            "role": each.role.value,
            "headline": each.headline,
            "is_explained": int(each.is_explained),
        }
        dims = (statistic.by or "all",)
        found[name] = Variable(dims, _values(name, statistic, "value", replicates, failed), attrs)
        if type(statistic).weight is not Statistic.weight:
            found[name + WEIGHT] = Variable(dims, _values(name, statistic, "weight", replicates, failed), {})
    return found


def _values(name: str, statistic: Statistic, method: str, replicates: Replicates, failed: list[int]) -> np.ndarray:
    """[unit, replicate], checked."""
    what = f"{replicates.trial.name}: the statistic '{name}' ({type(statistic).__name__})"
    try:
        with np.errstate(invalid="ignore", divide="ignore"):
            returned = getattr(statistic, method)(replicates)
            values = np.array(returned)
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}; mend its method `{method}`") from error
    count = replicates["abundance"].shape[-1]
    shape = (len(replicates.labels[statistic.by]), count) if statistic.by else (count,)
    if values.dtype.kind not in "biuf" or values.shape != shape:
        given = f"an array of the shape {values.shape}" if values.ndim else f"{returned!r:.60}"
        axes = f"[{statistic.by}, replicate]" if statistic.by else "[replicate]"
        raise InputError(f"{what} returned {given}; return numbers by {axes}, here {shape}, or change its `by`")
    values = np.atleast_2d(values).astype(float)
    values[:, failed] = np.nan
    if np.isinf(values).any():
        raise InputError(f"{what} is infinite in some replicates; return NaN where it has no value")
    if method == "value" and statistic.style == "probability" and not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"{what} is a probability, so it must be 1 or 0 in each replicate; or change its `style`")
    return values


def paths(plan: TrialPlan, replicates: Replicates, kept: np.ndarray) -> dict[str, Variable]:
    """The past and future years of the `kept` replicates. What only the future has is NaN in the past."""
    operating, past, future = plan.operating, replicates.past, replicates.future
    structures = (operating.model.structure, plan.future.structure)
    causes = {process.cause for each in structures for process, _ in each.removals}
    is_unused = {
        "all_ages": not operating.hypothesis.model_form.has_ages,
        "depletion": not operating.hypothesis.has_any_capacity,
        "bycatch": "bycatch" not in causes and not operating.incidental,
        "other_removals": "other" not in causes,
        "untaken_removals": not plan.other_removals,
        "no_removals_abundance": not plan.has_other_removals,
    }
    found = {}
    for counted, capacity in replicates.capacities.items() if operating.hypothesis.has_any_capacity else ():
        name = CAPACITIES[counted]
        found[name] = Variable(("group",), capacity[..., kept], {"long_name": name.replace("_", " ")})
    quantities = operating.hypothesis.quantities | operating.changes.hypothesis.quantities
    published = {name: (("group",), each.meaning) for name, each in quantities.items() if "." in name}
    for name, (dims, meaning) in (_PATHS | published).items():
        known = future.get(name, past.get(name))
        if known is None or not known.size or is_unused.get(name):
            continue
        parts = []
        for records, years in ((past, operating.past), (future, len(operating.years))):
            blank = np.broadcast_to(np.nan, (years, *known.shape[1:-1], len(kept)))
            parts.append(records[name][..., kept] if name in records else blank)
        found[name] = Variable(("year", *dims), np.concatenate(parts), {"long_name": meaning})
    return found
