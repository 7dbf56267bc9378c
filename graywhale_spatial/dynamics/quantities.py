"""Derived quantities of a run, by group, stock or area: [year, unit, draw], or [unit, draw] if not yearly."""

from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics import reference_points, regulation
from graywhale_spatial.dynamics.arrays import TINY, by_group, power, ratio
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.dynamics.structure import Pick
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import QUANTITIES

_AT_ONE = 1e-9
_AREA_RECORDS = {"catch": "fleet_catch", "bycatch": "bycatch_by_area"}


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    areas = list(hypothesis.areas)
    builder.values("mixing", ("area", "group"), [builder.exposure(area) for area in areas])
    builder.numbers(
        "in_stock", ("stock", "group"), [builder.chosen(list(s.groups)) for s in hypothesis.stocks.values()]
    )
    builder.numbers("fleet_area", ("fleet",), [areas.index(each.area) for each in hypothesis.fleets.values()], np.int32)
    builder.numbers(
        "bycatch_area_index", ("bycatch_area",), [areas.index(area) for area in hypothesis.bycatch], np.int32
    )
    builder.numbers("calendar", ("year",), hypothesis.year_range)
    from_age = 1 if hypothesis.aggregated else hypothesis.reporting.replacement_yield_from_age
    builder.numbers("replacement_yield_from_age", (), from_age)


def _moving_capacity(run: Run) -> Array:
    """Where the response to crowding offsets the mean inherited multiplier. Exponential: K·(1 + mean(ln h)/κ)."""
    structure, biology = run.structure, run.biology
    capacity, mean = run.population.capacity, run.history["log_multiplier"]
    if not structure.traits:
        return capacity + 0 * mean
    offset = jnp.exp(-jnp.clip(jnp.moveaxis(mean, 0, 1), -60.0, 60.0))
    crowding = regulation.crowding_for(structure, biology.response[:, None], offset)
    level = by_group(
        structure.where("exponential"), lambda: crowding, lambda: power(crowding, 1 / biology.compensation[:, None])
    )
    return capacity * jnp.moveaxis(jnp.maximum(level, 0.0), 0, 1)


def _resilience(run: Run) -> Array:
    response = run.biology.response
    return by_group(run.structure.where("exponential"), lambda: jnp.expm1(response), lambda: response)


_BY_GROUP: dict[str, Callable[[Run], Array]] = {
    "moving_capacity": _moving_capacity,
    "msyl_ratio": lambda run: ratio(of(run, "depletion"), run.sustainable.msyl),
    "carrying_capacity": lambda run: run.population.capacity,
    "mature_female_capacity": lambda run: (
        run.population.capacity * run.biology.unhunted.mature_females / run.biology.unhunted.one_plus
    ),
    "calf_survival": lambda run: run.biology.life.survival[:, 0],
    "max_birth_rate": lambda run: reference_points.max_birth_rate(run.structure, run.population),
    "resilience": _resilience,
    "compensation": lambda run: run.biology.compensation,
    "lambda_max": lambda run: reference_points.lambda_max(run.structure, run.population),
    "msy": lambda run: run.sustainable.msyr * run.sustainable.msyl * run.population.capacity,
    "msyr": lambda run: run.sustainable.msyr,
    "msyl": lambda run: run.sustainable.msyl,
}


def records_for(wanted: Iterable[tuple[str, str]]) -> set[str]:
    """The yearly records that (quantity, unit) pairs are made from."""
    records = set()
    for name, unit in wanted:
        if name == "moving_capacity":
            records.add("log_multiplier")
        elif unit == "area" and name in _AREA_RECORDS:
            records.add(_AREA_RECORDS[name])
        elif QUANTITIES[name].yearly and name not in ("depletion", *_BY_GROUP):
            records.add(name)
    return records


def of(run: Run, name: str, unit: str = "group") -> Array:
    if name == "depletion":
        return ratio(of(run, "abundance", unit), of(run, "carrying_capacity", unit))
    if name == "lowest_abundance":
        return of(run, "abundance", unit).min(0)
    if name == "lowest_year":
        return run.inputs.arrays["calendar"][of(run, "abundance", unit).argmin(0)]
    if unit == "area" and name in _AREA_RECORDS:
        return _removed_by_area(run, name)
    values = _BY_GROUP[name](run) if name in _BY_GROUP else run.history[name]
    return values if unit == "group" else weighted_total(run.inputs["mixing" if unit == "area" else "in_stock"], values)


def weighted_total(weights: Array, values: Array) -> Array:
    """Σ over groups of weights [unit, group, draw or 1] × values [..., group, draw]."""
    return jnp.einsum("ugd,...gd->...ud", jnp.broadcast_to(weights, (*weights.shape[:2], values.shape[-1])), values)


def _removed_by_area(run: Run, name: str) -> Array:
    arrays, removed = run.inputs.arrays, run.history[_AREA_RECORDS[name]]
    removed, area = (
        (removed.sum(2), arrays["fleet_area"]) if name == "catch" else (removed, arrays["bycatch_area_index"])
    )
    return jnp.zeros((len(removed), len(arrays["mixing_slot"]), removed.shape[-1])).at[:, area].add(removed)


def picked(run: Run, pick: Pick) -> Array:
    """[draw]."""
    values = of(run, pick.quantity, pick.unit)[..., pick.index, :]
    if not QUANTITIES[pick.quantity].yearly:
        return values
    series = values[pick.first : pick.last + 1]
    match pick.statistic:
        case "first" | "last":
            return series[0 if pick.statistic == "first" else -1]
        case "slope":
            return (slope_weights(len(series))[:, None] * jnp.log(jnp.maximum(series, TINY))).sum(0)
        case "upward_crossings" | "downward_crossings":
            return _crossings(series - 1 if pick.statistic == "upward_crossings" else 1 - series)
    return getattr(series, {"minimum": "min", "maximum": "max"}.get(pick.statistic, pick.statistic))(0)


def slope_weights(years: int) -> np.ndarray:
    """The weights that give the least-squares slope of so many yearly values."""
    centred = np.arange(years) - (years - 1) / 2
    return centred / (centred**2).sum()


def _crossings(series: Array) -> Array:
    """How often the series goes from below zero to above. Leaving zero itself, as from capacity, is no crossing."""
    return ((series[:-1] < -_AT_ONE) & (series[1:] >= -_AT_ONE)).sum(0).astype(float)
