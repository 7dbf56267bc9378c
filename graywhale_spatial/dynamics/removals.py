"""Catches and bycatch, taken as one pulse.

A fleet's catch of each sex is shared among groups and ages in proportion to selectivity·exposure·N. Bycatch is
catchability·effort·selectivity·exposure·N. A cell's total rate is then limited, and every fleet and every source of
bycatch loses the same share of what it would have taken there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import exposure
from graywhale_spatial.dynamics.arrays import TINY, Inputs, at_least, at_most, ratio, stored
from graywhale_spatial.dynamics.exposure import Exposure
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.hypothesis.base import Value
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.processes import Fleet, Selective
from graywhale_spatial.hypothesis.sources import CatchTable

_KNEE = 0.8
_LIMIT = 0.99


class Gear(NamedTuple):
    fleets: Exposure | None  # by band: selectivity·exposure
    bycatch: Exposure | None  # by band: catchability·selectivity·exposure


class Removed(NamedTuple):
    rate: Array  # [group, sex, band, draw]
    catch: Array  # [group, draw]
    fleet_catch: Array  # [fleet, sex, draw]
    untaken: Array  # [fleet, sex, draw]
    bycatch: Array  # [group, draw]
    bycatch_by_area: Array  # [bycatch area, draw]
    females_exhausted: Array  # [group, draw]


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    def selectivity(removal: Selective) -> list[Value]:
        by_age: list[Value] = [0.0, 1.0] if hypothesis.aggregated else removal.by_age(hypothesis.max_age)
        return [by_age[age] for age in builder.bands]

    if fleets := list(hypothesis.fleets.values()):
        builder.values("selectivity", ("fleet", "from_age"), [selectivity(fleet) for fleet in fleets])
        exposure.declare(builder, "fleet_exposure", "fleet", [builder.exposure(fleet.area) for fleet in fleets])
        _declare_catches(hypothesis, builder, fleets)
    if bycatch := hypothesis.bycatch:
        builder.values("bycatch_selectivity", ("bycatch_area", "from_age"), [selectivity(b) for b in bycatch.values()])
        exposure.declare(builder, "bycatch_exposure", "bycatch_area", [builder.exposure(area) for area in bycatch])
        builder.values("catchability", ("bycatch_area",), [each.catchability for each in bycatch.values()])
        series = [
            {row["year"]: row["value"] for row in b.effort.read().rows} if b.effort else {} for b in bycatch.values()
        ]
        effort = [[each.get(year, 1.0) for each in series] for year in hypothesis.year_range]
        builder.numbers("effort", ("year", "bycatch_area"), effort)


def _declare_catches(hypothesis: Hypothesis, builder: Builder, fleets: list[Fleet]) -> None:
    dims = ("year", "fleet", "sex")
    builder.numbers("catches", dims, np.stack([_by_sex(hypothesis, fleet, fleet.catches) for fleet in fleets], 1))
    if any(fleet.high for fleet in fleets):
        high = [_by_sex(hypothesis, fleet, (fleet.high or fleet).catches) for fleet in fleets]
        builder.numbers("high_catches", dims, np.stack(high, 1))
        builder.values("catch_position", ("fleet",), [fleet.high.position if fleet.high else 0.0 for fleet in fleets])
    if depth := max(len(fleet.multipliers) for fleet in fleets):
        factors = np.full((len(hypothesis.year_range), len(fleets), depth), 1.0, dtype=object)
        for index, fleet in enumerate(fleets):
            for layer, multiplier in enumerate(fleet.multipliers.values()):
                factors[builder.during(multiplier.years), index, layer] = multiplier.factor
        builder.values("catch_multiplier", ("year", "fleet", "multiplier"), factors)


def _by_sex(hypothesis: Hypothesis, fleet: Fleet, tables: list[CatchTable]) -> np.ndarray:
    """[year, sex]."""
    share = hypothesis.number(fleet.female_share)
    catches = np.zeros((len(hypothesis.year_range), 2))
    for row in (row for table in tables for row in table.read().rows if row["year"] in hypothesis.year_range):
        unsexed = row["unsexed"]
        catches[row["year"] - hypothesis.years.from_] += (
            row["female"] + share * unsexed,
            row["male"] + (1 - share) * unsexed,
        )
    total = catches.sum(1, keepdims=True)
    return total if hypothesis.aggregated else np.repeat(total / 2, 2, 1) if fleet.even_sexes else catches


def catches(inputs: Inputs) -> Array | None:
    """The catches to take [year, fleet, sex, draw or 1]."""
    if "catches" not in inputs:
        return None
    series = inputs["catches"]
    if "high_catches" in inputs:
        series = series + inputs["catch_position"][:, None] * (inputs["high_catches"] - series)
    return series * inputs["catch_multiplier"].prod(2, keepdims=True) if "catch_multiplier" in inputs else series


def prepare(inputs: Inputs) -> Gear:
    fleets = bycatch = None
    if "selectivity" in inputs:
        weights = inputs["fleet_exposure"][:, :, None] * inputs["selectivity"][:, None]
        fleets = exposure.of(inputs, "fleet_exposure", weights)
    if "catchability" in inputs:
        selectivity = inputs["catchability"][:, None] * inputs["bycatch_selectivity"]
        bycatch = exposure.of(inputs, "bycatch_exposure", inputs["bycatch_exposure"][:, :, None] * selectivity[:, None])
    return Gear(fleets, bycatch)


def remove(structure: Structure, gear: Gear, numbers: Array, catch: Array | None, effort: Array | None) -> Removed:
    """Numbers are [group, sex, band, draw], the catch [fleet, sex, draw or 1], the effort [bycatch area, draw or 1]."""
    hunted = caught_by_chance = jnp.zeros_like(numbers)
    if gear.fleets is not None and catch is not None:
        vulnerable = _within_reach(gear.fleets, numbers)
        pressure = stored(ratio(catch, vulnerable))
        hunted = _rate(gear.fleets, pressure)
    if gear.bycatch is not None and effort is not None:
        caught_by_chance = _rate(gear.bycatch, effort[:, None])
    rate = hunted + caught_by_chance
    limited, missed = _limit(structure, rate)
    spared = stored(numbers * missed)
    exposed = numbers - spared

    fleet_catch = untaken = jnp.zeros((0, *numbers.shape[1::2]))
    if gear.fleets is not None and catch is not None:
        fleet_catch = pressure * _within_reach(gear.fleets, exposed)
        untaken = stored(jnp.where(vulnerable > TINY, pressure * _within_reach(gear.fleets, spared), catch))
    by_area = jnp.zeros((0, numbers.shape[-1]))
    if gear.bycatch is not None and effort is not None:
        by_area = effort * _within_reach(gear.bycatch, exposed.sum(1, keepdims=True))[:, 0]
    caught, bycatch = ((part * exposed).sum((1, 2)) for part in (hunted, caught_by_chance))
    females_exhausted = (rate[:, 0] > 1).any(1) & (untaken[:, 0] > 0).any(0)
    return Removed(limited, caught, fleet_catch, untaken, bycatch, by_area, females_exhausted)


def _within_reach(gear: Exposure, numbers: Array) -> Array:
    """Σ gear·N over groups and bands [unit, sex, draw]."""
    return (gear.by_unit[:, :, None] * gear.from_groups(numbers)).sum((1, 3))


def _rate(gear: Exposure, pressure: Array) -> Array:
    """Σ gear·pressure over units [group, sex, band, draw], for pressures [unit, sex, draw]."""
    return (gear.by_group[:, :, None] * gear.from_units(pressure)[:, :, :, None]).sum(0)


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
