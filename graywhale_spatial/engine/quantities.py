"""Derived quantities of a run, by group, stock or area: [year, unit, draw], or [unit, draw] if not yearly."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.declarations import formulas
from graywhale_spatial.engine import records, reference_points
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.removals import index_by
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.state import UNLIMITED, or_unlimited
from graywhale_spatial.engine.structure import DerivedQuantity, Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import AGAINST_THE_PAST, CAUSES, QUANTITIES
from graywhale_spatial.numerics import roots
from graywhale_spatial.numerics.arrays import TINY, ratio

_AT_ONE = 1e-9
_OF_ABUNDANCE = ("depletion", "lowest_abundance", "lowest_year", "msyl_ratio", *AGAINST_THE_PAST)
_HIGHEST_LEVEL = 1e6


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    in_stock = [[group in stock.groups for group in hypothesis.groups] for stock in hypothesis.stocks.values()]
    builder.numbers("in_stock", ("stock", "group"), in_stock)
    builder.numbers("calendar", ("year",), hypothesis.year_range)
    from_age = min(hypothesis.reporting.replacement_yield_from_age, hypothesis.model_form.ages[-1])
    builder.numbers("replacement_yield_from_age", (), from_age)
    needs = (name for each in hypothesis._formulas.values() for name in each.needs)
    for name in (name for name in needs if name in hypothesis.parameters):
        builder.values(f"derived.{name}", (), name)


def _moving_capacity(run: Run) -> Array:
    """Where the response to crowding offsets the mean inherited multiplier. Exponential: K·(1 + mean(ln h)/κ)."""
    capacity, responses = run.constants.capacity, run.constants.responses(run.structure)
    means = jnp.clip(run.history["log_multiplier"], -60.0, 60.0)
    if not run.structure.traits:
        return jnp.broadcast_to(capacity, means.shape)

    def level_for(mean: Array) -> Array:
        def shortfall(level: Array) -> Array:
            return -mean - jnp.log(jnp.maximum(responses.births(responses.crowding(level)), 1e-200))

        return roots.solve(shortfall, jnp.ones_like(mean), 0.0, _HIGHEST_LEVEL, tolerance=1e-12)[0]

    return capacity * jax.lax.map(level_for, means)


def _compensation(run: Run) -> Array:
    return jnp.where(run.structure.where("recipe")[:, None], run.biology.compensation, jnp.nan)


_BY_GROUP: dict[str, Callable[[Run], Array]] = {
    "moving_capacity": _moving_capacity,
    "msyl_ratio": lambda run: _of(run, "depletion") / run.sustainable.msyl,
    "calf_survival": lambda run: run.biology.life.survival[:, 0],
    "max_birth_rate": lambda run: reference_points.max_birth_rate(run.structure, run.constants),
    "resilience": lambda run: reference_points.uncrowded_response(run.structure, run.constants) - 1,
    "compensation": _compensation,
    "lambda_max": lambda run: reference_points.lambda_max(run.steady),
    "msy": lambda run: run.sustainable.msy,
    "msyr": lambda run: run.sustainable.msyr,
    "msyl": lambda run: run.sustainable.msyl,
}


def records_for(structure: Structure, wanted: Iterable[tuple[str, str]]) -> set[str]:
    """The yearly records that (quantity, unit) pairs are made from."""
    found, known = set(), records.dims_of(structure)
    is_by_class = bool({"sex", "age"} & {*structure.exposure_by})
    for name, unit in wanted:
        name = "abundance" if name in _OF_ABUNDANCE else name
        if name == "moving_capacity":
            found.add("log_multiplier")
        elif name in CAUSES:
            found.add("removal_deaths")
        elif name in known:
            found.add(f"{name}_by_band" if unit == "area" and is_by_class else name)
    return found


def of(run: Run, name: str, unit: str = "group", process: str | None = None) -> Array:
    """What needs a carrying capacity is NaN for a group that has none, and for a stock or an area that holds one."""
    has_capacity = run.structure.where("has_capacity")
    if has_capacity.all() or name not in QUANTITIES or not QUANTITIES[name].needs_capacity:
        return _of(run, name, unit, process)
    if unit != "group":
        is_limited = _of(run, "carrying_capacity", unit) < UNLIMITED**0.5
        return jnp.where(is_limited, _of(run, name, unit), jnp.nan)
    if has_capacity.any():
        return jnp.where(has_capacity[:, None], _of(run, name), jnp.nan)
    years = run.inputs.arrays["calendar"].shape if QUANTITIES[name].yearly else ()
    return jnp.full((*years, len(has_capacity), run.given.shape[-1]), jnp.nan)


def _of(run: Run, name: str, unit: str = "group", process: str | None = None) -> Array:
    """An area's capacity is that under the first year's exposures, and its depletion that under each year's own."""
    if name == "abundance_trend":
        return _trend(of(run, "abundance", unit), run.structure.trend_years)
    if name == "abundance_ratio":
        return _against_the_past(of(run, "abundance", unit), run.structure.reference_year)
    if name == "lowest_abundance":
        return of(run, "abundance", unit).min(0)
    if name == "lowest_year":
        return run.inputs.arrays["calendar"][of(run, "abundance", unit).argmin(0)]
    if name in CAUSES:
        values = _removed(run, CAUSES[name], unit == "area", process)
    elif unit == "area":
        return _by_area(run, name)
    elif name == "depletion":
        return ratio(of(run, "abundance", unit), _of(run, "carrying_capacity", unit))
    else:
        values = _BY_GROUP[name](run) if name in _BY_GROUP else run.read(name)
    return jnp.einsum("sg,...gd->...sd", run.inputs.arrays["in_stock"], values) if unit == "stock" else values


def _trend(abundance: Array, years: int) -> Array:
    """The mean yearly growth over so many years before each, or as many as there are. In the first year it is 0."""
    now = np.arange(len(abundance))
    then = np.maximum(now - years, 0)
    logs = jnp.log(jnp.maximum(abundance, TINY))
    return jnp.expm1((logs - logs[then]) / np.maximum(now - then, 1)[:, None, None])


def _against_the_past(abundance: Array, reference: int | None) -> Array:
    """Each year's abundance over that of the year at this position, or else over the highest up to its own."""
    return ratio(abundance, jax.lax.cummax(abundance) if reference is None else abundance[reference])


def _removed(run: Run, cause: str | None, by_area: bool, process: str | None) -> Array:
    """[year, area or group, draw]."""
    deaths = jnp.moveaxis(run.history["removal_deaths"], 1, 0)
    totals = index_by(run.structure, "area" if by_area else "total", cause=cause, process=process).total(deaths)
    return jnp.moveaxis(totals.sum(2), 0, 1) if by_area else totals[0]


def removals_by_process_and_area(run: Run) -> Array:
    """[year, process, area, draw]."""
    return jnp.stack([_removed(run, None, True, each) for each in run.structure.labels("process")], 1)


def _by_area(run: Run, name: str) -> Array:
    first_year, areas = run.inputs.arrays["calendar"][0], jnp.arange(len(run.structure.labels("area")))
    here = run.view.in_area(areas, None if QUANTITIES[name].yearly else first_year)
    return ratio(here.total, here.capacity) if name == "depletion" else here.sum_of(name)


def exposure_shares(run: Run) -> Array:
    """[group, area, draw]: the first year's exposure of the 1+ animals, at the age structure of capacity."""
    here = run.view.in_area(jnp.arange(len(run.structure.labels("area"))), run.inputs.arrays["calendar"][0])
    whole = or_unlimited(run.structure, run.steady.capacity)
    return jnp.swapaxes(ratio(here.by_group("carrying_capacity"), whole), 0, 1)


def derived(run: Run, wanted: DerivedQuantity) -> Array:
    """[draw]."""
    if wanted.formula:
        known = {name: derived(run, need) if need else run.inputs[f"derived.{name}"] for name, need in wanted.needs}
        return jnp.broadcast_to(formulas.evaluate(wanted.formula, known, jnp), run.given.shape[1:])
    values = of(run, wanted.quantity, wanted.unit, wanted.process)[..., wanted.index, :]
    if not wanted.is_yearly:
        return values
    series = values[wanted.first : wanted.last + 1]
    match wanted.statistic:
        case "first" | "last":
            return series[0 if wanted.statistic == "first" else -1]
        case "slope":
            return (_slope_weights(len(series))[:, None] * jnp.log(jnp.maximum(series, TINY))).sum(0)
        case "upward_crossings" | "downward_crossings":
            return _crossings(series - 1 if wanted.statistic == "upward_crossings" else 1 - series)
    return getattr(series, {"minimum": "min", "maximum": "max"}.get(wanted.statistic, wanted.statistic))(0)


def _slope_weights(years: int) -> np.ndarray:
    """The weights that give the least-squares slope of so many yearly values."""
    centred = np.arange(years) - (years - 1) / 2
    return centred / (centred**2).sum()


def _crossings(series: Array) -> Array:
    """How often the series goes from below zero to above. Leaving zero itself, as from capacity, is no crossing."""
    return ((series[:-1] < -_AT_ONE) & (series[1:] >= -_AT_ONE)).sum(0).astype(float)
