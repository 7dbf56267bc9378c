"""Catches, bycatch and other removals, taken as one pulse.

With s the selectivity, X the exposure and N the numbers, a fleet that takes the catch C of one sex removes

    u·s·X·N,    where its exploitation rate is u = C / Σ s·X·N,

from each group and age. Bycatch is catchability·effort·s·X·N. A cell's total rate is then limited, and every cause
loses the same share of what it would have taken there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine.exposure import Reach
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import TINY, at_least, at_most, ratio, stored

_KNEE = 0.8
_LIMIT = 0.99


class Hunting(NamedTuple):
    """The fleets' rate, with what is needed to say how much each took. The arrays are [fleet, sex, draw]."""

    gear: Reach
    catch: Array
    vulnerable: Array
    exploitation_rate: Array


class Incidental(NamedTuple):
    """The bycatch rate of each area: its gear, which holds the catchability, times its effort [area, draw or 1]."""

    gear: Reach
    effort: Array


class Removed(NamedTuple):
    rate: Array  # [group, sex, band, draw]
    catch: Array  # [group, draw]
    fleet_catch: Array  # [fleet, sex, draw]
    untaken_catch: Array  # [fleet, sex, draw]
    bycatch: Array  # [group, draw]
    bycatch_by_area: Array  # [bycatch area, draw]
    other_removals: Array  # [group, draw]
    females_exhausted: Array  # [group, draw]
    fleets: Hunting | None
    unmet: Array  # [group, sex, band, draw]: the share of what was wanted that could not be taken


def hunting(gear: Reach, catch: Array, numbers: Array) -> Hunting:
    vulnerable = gear.by_sex(numbers)
    return Hunting(gear, catch, vulnerable, stored(ratio(catch, vulnerable)))


def catch_by_pair(removed: Removed, numbers: Array, fleets: Array, groups: Array) -> Array:
    """What each of these fleets took from the group beside it [pair, draw], of the numbers that were hunted."""
    assert removed.fleets is not None
    taken = removed.fleets.gear.of_pairs(fleets, groups) * (numbers * (1 - removed.unmet))[groups]
    return (taken.sum(2) * removed.fleets.exploitation_rate[fleets]).sum(1)


def remove(structure: Structure, numbers: Array, rates: Sequence[Hunting | Incidental | Array]) -> Removed:
    """Numbers are [group, sex, band, draw]."""
    fleets = next((each for each in rates if isinstance(each, Hunting)), None)
    incidental = next((each for each in rates if isinstance(each, Incidental)), None)
    none = jnp.zeros_like(numbers)
    catch_rate = fleets.gear.rate(fleets.exploitation_rate) if fleets else none
    bycatch_rate = incidental.gear.rate(incidental.effort[:, None]) if incidental else none
    other_rate = sum((each for each in rates if not isinstance(each, tuple)), none)
    rate = catch_rate + bycatch_rate + other_rate
    limited, unmet = _limit(structure, rate)
    spared = stored(numbers * unmet)
    exposed = numbers - spared

    fleet_catch = untaken = jnp.zeros((0, *numbers.shape[1::2]))
    if fleets:
        gear, catch, vulnerable, exploitation_rate = fleets
        fleet_catch = exploitation_rate * gear.by_sex(exposed)
        untaken = stored(jnp.where(vulnerable > TINY, exploitation_rate * gear.by_sex(spared), catch))
    by_area = incidental.effort * incidental.gear.total(exposed) if incidental else jnp.zeros((0, numbers.shape[-1]))
    caught, bycatch, other = ((part * exposed).sum((1, 2)) for part in (catch_rate, bycatch_rate, other_rate))
    females_exhausted = (rate[:, 0] > 1).any(1) & (untaken[:, 0] > 0).any(0)
    return Removed(limited, caught, fleet_catch, untaken, bycatch, by_area, other, females_exhausted, fleets, unmet)


def _limit(structure: Structure, rate: Array) -> tuple[Array, Array]:
    """The rate that is taken, and the share of the wanted rate that is not."""
    if structure.untaken_catch != "smooth":
        return at_most(rate, 1.0), 1 - 1 / at_least(rate, 1.0)
    limited = _smooth_limit(rate)
    return limited, ratio(rate - limited, rate)


def _flattening(rate: Array) -> Array:
    return jax.lax.rsqrt(1 + (jnp.maximum(rate - _KNEE, 0.0) / (_LIMIT - _KNEE)) ** 2)


@jax.custom_jvp
def _smooth_limit(rate: Array) -> Array:
    """Exact up to 0.8, then follows x/√(1 + x²) toward 0.99, with two continuous derivatives."""
    return jnp.where(rate <= _KNEE, rate, _KNEE + (rate - _KNEE) * _flattening(rate))


_smooth_limit.defjvps(lambda change, _, rate: change * _flattening(rate) ** 3)
