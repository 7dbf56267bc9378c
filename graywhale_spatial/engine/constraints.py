"""Why a draw fails. A failure inside compiled code is a status, never NaN; 0 means none.

A draw that is *outside the prior* is as if it had never been drawn: the prior is renormalised without it. Any other
failed draw is within the prior and has zero likelihood. The difference matters only for the evidence.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import quantities
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.structure import DerivedQuantity, Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis

SHORTFALL = "a catch is larger than the animals present"
IMPOSSIBLE_RATE = "a process of your own gives a rate that is negative, not a number, or a share or survival above 1"
_NO_START = "no start hits the reference abundance"
_NO_STEADY_STATE = "no steady population has the first year's abundance"
ZERO_LIKELIHOOD = (IMPOSSIBLE_RATE, _NO_START, _NO_STEADY_STATE, SHORTFALL)
"""The reasons of the failures that are within the prior, for reading a saved fit without its model."""
OUT_OF_RANGE = 1
"""The status that the first check gives."""

_ROUNDING = 1e-9
_LIFE_HISTORY = ("calf_survival", "resilience", "compensation")


@dataclass(frozen=True)
class Check:
    """`excess` [..., draw] is above zero for a failure. An `early` check needs no run through the years."""

    reason: str
    excess: Callable[[Run], Array]
    outside_prior: bool
    early: bool = False


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    builder.numbers("ordered", ("ordering", "side"), builder.slots.orderings(), int)
    if hypothesis.derived:
        bounds = [[each.at_least or 0.0, each.at_most or 0.0] for each in hypothesis.derived.values()]
        builder.values("bound", ("derived", "side"), bounds)


def checks(structure: Structure, derived: Sequence[str] = ()) -> list[Check]:
    """The checks in the order in which they are tried. Status i is the first to fail, counting from 1."""
    names = derived or [""] * len(structure.derived)
    bounds = [
        Check(f"{name} is outside its bounds", partial(_bound, index), True, _of_life_history(wanted))
        for index, (name, wanted) in enumerate(zip(names, structure.derived, strict=True))
        if any(wanted.bounded)
    ]
    return [
        Check("a parameter or formula is outside its range", _disorder, True, True),
        Check("no growth curve has this productivity", attrgetter("biology.unsolvable"), True, True),
        Check("calves would survive better than adults", attrgetter("biology.calves_outlive_adults"), True, True),
        Check("the birth rate at capacity is above its ceiling", _above_ceiling, True, True),
        *(bound for bound in bounds if bound.early),
        *[Check(IMPOSSIBLE_RATE, _impossible_rate, False)] * structure.has_user_classes,
        Check(_NO_START, attrgetter("solution.missed"), False),
        Check(_NO_STEADY_STATE, _unsteady, False),
        Check(SHORTFALL, _shortfall, False),
        *(bound for bound in bounds if not bound.early),
    ]


def _of_life_history(wanted: DerivedQuantity) -> bool:
    return all(each.quantity in _LIFE_HISTORY for each in wanted.sources)


def records_for(structure: Structure) -> set[str]:
    bounded = [
        (each.quantity, each.unit) for wanted in structure.derived if any(wanted.bounded) for each in wanted.sources
    ]
    records = quantities.records_for(structure, bounded)
    return records | {"impossible_rate"} if structure.has_user_classes else records


def excesses(run: Run, early_only: bool = False) -> Array:
    """Each check's worst excess [check, draw]."""
    draws = run.given.shape[-1]
    chosen = [check for check in checks(run.structure) if check.early or not early_only]
    return jnp.stack([check.excess(run).reshape(-1, draws).max(0, initial=-1.0) for check in chosen])


def first_failure(excess: Array) -> Array:
    """The status [draw]."""
    failed = ~(excess <= _ROUNDING)
    return jnp.where(failed.any(0), failed.argmax(0) + 1, 0).astype(jnp.int32)


def _nothing(run: Run) -> Array:
    return jnp.full(run.given.shape[-1], -1.0)


def _unsteady(run: Run) -> Array:
    return run.beginning[1]


def _disorder(run: Run) -> Array:
    pairs = run.inputs.arrays["ordered"]
    computed = [jnp.where(jnp.isfinite(run.given[each.slot]), -1.0, 1.0) for each in run.structure.formulas]
    low, high = (jnp.nan_to_num(run.given[pairs[:, side]], posinf=0.0, neginf=0.0) for side in (0, 1))
    return jnp.concatenate([_relative(low - high, high), jnp.stack([_nothing(run), *computed])])


def _above_ceiling(run: Run) -> Array:
    return run.biology.birth_rate / run.inputs["birth_rate_ceiling"] - 1 if run.structure.traits else _nothing(run)


def _impossible_rate(run: Run) -> Array:
    return 2 * run.history["impossible_rate"] - 1


def _shortfall(run: Run) -> Array:
    if run.structure.untaken_catch == "smooth":
        return _nothing(run)
    untaken = run.history["untaken_removals"][:, :, : 1 if run.structure.untaken_catch == "exhaust_females" else 2]
    return jnp.where(untaken > 0, untaken, -1.0)


def _bound(index: int, run: Run) -> Array:
    wanted, (low, high) = run.structure.derived[index], run.inputs["bound"][index]
    value = quantities.derived(run, wanted)
    sides = zip(wanted.bounded, (_relative(low - value, low), _relative(value - high, high)), strict=True)
    excess = jnp.stack([side for bounded, side in sides if bounded])
    return jnp.where(excess > 0, excess, -1.0) if wanted.is_count else excess


def _relative(excess: Array, limit: Array) -> Array:
    """As a share of the limit, unless that is next to zero."""
    return excess / jnp.where(jnp.abs(limit) > _ROUNDING, jnp.abs(limit), 1.0)
