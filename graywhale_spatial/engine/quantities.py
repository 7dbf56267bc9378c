"""Derived quantities of a run, by group, stock or area: [year, unit, draw], or [unit, draw] if not yearly."""

from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations import formulas
from graywhale_spatial.engine import reference_points, regulation
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.structure import Pick, Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import QUANTITIES
from graywhale_spatial.numerics.arrays import TINY, by_group, power, ratio

_AT_ONE = 1e-9
_AREA_RECORDS = {"catch": "fleet_catch", "bycatch": "bycatch_by_area"}


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    areas = list(hypothesis.areas)
    in_stock = [[group in stock.groups for group in hypothesis.groups] for stock in hypothesis.stocks.values()]
    builder.numbers("in_stock", ("stock", "group"), in_stock)
    builder.numbers("bycatch_areas", ("bycatch_area",), [areas.index(area) for area in hypothesis.bycatch], np.int32)
    builder.numbers("calendar", ("year",), hypothesis.year_range)
    from_age = 1 if hypothesis.aggregated else hypothesis.reporting.replacement_yield_from_age
    builder.numbers("replacement_yield_from_age", (), from_age)
    for name in (
        name for each in hypothesis._formulas.values() for name in each.needs if name in hypothesis.parameters
    ):
        builder.values(f"derived.{name}", (), name)


def _moving_capacity(run: Run) -> Array:
    """Where the response to crowding offsets the mean inherited multiplier. Exponential: K·(1 + mean(ln h)/κ)."""
    structure, biology = run.structure, run.biology
    capacity, mean = run.constants.capacity, run.history["log_multiplier"]
    if not structure.traits:
        return capacity + 0 * mean
    offset = jnp.exp(-jnp.clip(jnp.moveaxis(mean, 0, 1), -60.0, 60.0))
    crowding = regulation.crowding_for(structure, biology.resilience[:, None], offset)
    level = by_group(
        structure.where("exponential"), lambda: crowding, lambda: power(crowding, 1 / biology.compensation[:, None])
    )
    return capacity * jnp.moveaxis(jnp.maximum(level, 0.0), 0, 1)


def _resilience(run: Run) -> Array:
    resilience = run.biology.resilience
    return by_group(run.structure.where("exponential"), lambda: jnp.expm1(resilience), lambda: resilience)


_BY_GROUP: dict[str, Callable[[Run], Array]] = {
    "moving_capacity": _moving_capacity,
    "msyl_ratio": lambda run: ratio(of(run, "depletion"), run.sustainable.msyl),
    "calf_survival": lambda run: run.biology.life.survival[:, 0],
    "max_birth_rate": lambda run: reference_points.max_birth_rate(run.structure, run.constants),
    "resilience": _resilience,
    "compensation": lambda run: run.biology.compensation,
    "lambda_max": lambda run: reference_points.lambda_max(run.structure, run.constants),
    "msy": lambda run: run.sustainable.msyr * run.sustainable.msyl * run.constants.capacity,
    "msyr": lambda run: run.sustainable.msyr,
    "msyl": lambda run: run.sustainable.msyl,
}


def records_for(structure: Structure, wanted: Iterable[tuple[str, str]]) -> set[str]:
    """The yearly records that (quantity, unit) pairs are made from."""
    records = set()
    for name, unit in wanted:
        name = "abundance" if name in ("depletion", "lowest_abundance", "lowest_year") else name
        if name == "moving_capacity":
            records.add("log_multiplier")
        elif unit == "area" and name in _AREA_RECORDS:
            records.add(_AREA_RECORDS[name])
        elif QUANTITIES[name].yearly and name not in _BY_GROUP:
            records.add(f"{name}_by_band" if unit == "area" and {"sex", "age"} & {*structure.exposure_by} else name)
    return records


def of(run: Run, name: str, unit: str = "group") -> Array:
    """An area's capacity is that under the first year's exposures, and its depletion that under each year's own."""
    if name == "lowest_abundance":
        return of(run, "abundance", unit).min(0)
    if name == "lowest_year":
        return run.inputs.arrays["calendar"][of(run, "abundance", unit).argmin(0)]
    if unit == "area":
        return _by_area(run, name)
    if name == "depletion":
        return ratio(of(run, "abundance", unit), of(run, "carrying_capacity", unit))
    values = _BY_GROUP[name](run) if name in _BY_GROUP else run.read(name)
    return values if unit == "group" else jnp.einsum("sg,...gd->...sd", run.inputs.arrays["in_stock"], values)


def _by_area(run: Run, name: str) -> Array:
    arrays, areas = run.inputs.arrays, jnp.arange(len(run.structure.labels("area")))
    if name in _AREA_RECORDS:
        removed = run.history[_AREA_RECORDS[name]]
        fleets = arrays.get("fleets.area", areas[:0])
        removed, area = (removed.sum(2), fleets) if name == "catch" else (removed, arrays["bycatch_areas"])
        return jnp.zeros((len(removed), len(areas), removed.shape[-1])).at[:, area].add(removed)
    here = run.view.in_area(areas, None if QUANTITIES[name].yearly else arrays["calendar"][0])
    return ratio(here.total, here.capacity) if name == "depletion" else here.sum_of(name)


def exposure_shares(run: Run) -> Array:
    """[group, area, draw]: the first year's exposure of the 1+ animals, at the age structure of capacity."""
    here = run.view.in_area(jnp.arange(len(run.structure.labels("area"))), run.inputs.arrays["calendar"][0])
    return jnp.swapaxes(ratio(here._by_group("carrying_capacity"), run.constants.capacity), 0, 1)


def picked(run: Run, pick: Pick) -> Array:
    """[draw]."""
    if pick.formula:
        known = {name: picked(run, need) if need else run.inputs[f"derived.{name}"] for name, need in pick.needs}
        return jnp.broadcast_to(formulas.evaluate(pick.formula, known, jnp), run.given.shape[1:])
    values = of(run, pick.quantity, pick.unit)[..., pick.index, :]
    if not QUANTITIES[pick.quantity].yearly:
        return values
    series = values[pick.first : pick.last + 1]
    match pick.statistic:
        case "first" | "last":
            return series[0 if pick.statistic == "first" else -1]
        case "slope":
            return (_slope_weights(len(series))[:, None] * jnp.log(jnp.maximum(series, TINY))).sum(0)
        case "upward_crossings" | "downward_crossings":
            return _crossings(series - 1 if pick.statistic == "upward_crossings" else 1 - series)
    return getattr(series, {"minimum": "min", "maximum": "max"}.get(pick.statistic, pick.statistic))(0)


def _slope_weights(years: int) -> np.ndarray:
    """The weights that give the least-squares slope of so many yearly values."""
    centred = np.arange(years) - (years - 1) / 2
    return centred / (centred**2).sum()


def _crossings(series: Array) -> Array:
    """How often the series goes from below zero to above. Leaving zero itself, as from capacity, is no crossing."""
    return ((series[:-1] < -_AT_ONE) & (series[1:] >= -_AT_ONE)).sum(0).astype(float)
