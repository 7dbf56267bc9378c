"""How an environment goes on in the future: at random, by a forecast of an index, or not at all."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from graywhale_spatial.components.component import Finding, Input
from graywhale_spatial.components.processes.covariates import Chain
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.declarations.faults import without_capacity
from graywhale_spatial.runtime.errors import suggest
from graywhale_spatial.runtime.words import listed

if TYPE_CHECKING:
    from graywhale_spatial import Future, FutureEnvironment

_BY_YEAR = ("year", "replicate")
_OF_COVARIATES = ("year", "covariate", "replicate")


def inputs(environment: Any, future: "Future") -> dict[str, Any]:
    """An environment's inputs for the future years, under the trial's settings for it."""
    settings = future.trial.environment.get(future.name)
    way = settings.deviations if settings else "random"
    active = environment.active_years(future.hypothesis.year_range)
    if environment.sd is not None and environment.years and _lasts_to_the_end(environment.years, future):
        environment = environment.model_copy(update={"years": Span(from_=environment.years.from_)})
    latent = environment.latent_inputs(future.hypothesis)
    found = future.continued(environment, fitted=active or None, noted=False, leaving=["covariates"] if latent else [])
    if latent:
        found["covariates"] = Input(_from_latent(future, latent, active, found["covariates"].values), _OF_COVARIATES)
    if way == "none":
        return found | {"is_active": Input(np.zeros(len(future.years)), ("year",)), "moves": []}
    _note(environment, future, way, found)
    if settings and way == "index":
        found["given_deviation"] = Input(_from_index(future, settings), _BY_YEAR)
    if settings and settings.event_chance:
        found |= _random_events(environment, future, settings)
    return found


def _lasts_to_the_end(years: Span, future: "Future") -> bool:
    """Whether a span ends only because the model does. No data can show the deviation of the model's last year."""
    return years.to in (future.hypothesis.years.to - 1, future.hypothesis.years.to)


def faults(environment: Any, future: "Future") -> Iterator[Finding]:
    if (settings := future.trial.environment.get(future.name)) is None:
        return
    place, indices = ("environment", future.name), _indices(future)
    if settings.deviations == "index" and settings.index is None and len(indices) != 1:
        yield (*place, "index"), f"the fit has {len(indices)} indices of this environment; name one of them"
    if settings.index is not None and settings.index not in indices:
        yield (*place, "index"), f"no index '{settings.index}'; {suggest(settings.index, indices)}"
    if settings.event_chance and not environment.event_deviation:
        yield (*place, "event_chance"), "the fit has no event deviation; declare an event under 'events'"
    if settings.events_above_depletion is not None:
        lacking = without_capacity(future.hypothesis, environment.groups)
        yield from (((*place, "events_above_depletion"), each) for each in lacking)
    if settings.event_chance and "exposure" in environment.moves:
        yield (*place, "event_chance"), "random events cannot move exposure; remove it"


def _note(environment: Any, future: "Future", way: str, found: dict[str, Any]) -> None:
    last = environment.years and environment.years.to
    if last and last < future.last_year:
        future.note(
            f"The environment '{future.name}' ends in {last}, so its rates do not vary after that, which "
            "understates the risk. To have it go on, leave the end of its 'years' open."
        )
    elif future.name not in future.trial.environment and environment.sd is not None:
        future.note(f"The environment '{future.name}' goes on with random deviations, and without its event deviation.")
    if way == "random" and found["covariates"] and "replicate" in found["covariates"].dims:
        active = environment.active_years(future.years)
        lacking = [
            name
            for name, each in environment.covariates.items()
            if {*active} - {row["year"] for row in each.table.read().rows}
        ]
        if lacking:
            ended = listed(lacking)
            future.note(f"Where the tables of {ended} end, '{future.name}' repeats their fitted years at random.")


def _from_latent(future: "Future", latent: dict[str, Input], fitted: range, given: np.ndarray) -> np.ndarray:
    """Each replicate's own estimates in the fitted years; then the tables' values; then fitted years at random."""
    import jax  # Loading a hypothesis must not import it.

    def numbers(each: Input) -> np.ndarray:
        return np.array([future.values(cell) for cell in each.values.flat], float).reshape(*each.values.shape, -1)

    with jax.enable_x64():
        solved = jax.device_get(jax.jit(Chain.solved)(Chain(**{name: numbers(each) for name, each in latent.items()})))
    years = np.array(future.years)[:, None]
    is_fitted = np.isin(years, fitted)
    given = (given[..., None] - solved["centre"]) / solved["scale"]
    position = np.where(is_fitted, years - fitted[0], 0)
    if np.isnan(given).any():
        shares = future.lasting_uniform([solved["completed"]])
        position = np.where(is_fitted, position, (shares * len(fitted)).astype(int))
    drawn = np.take_along_axis(solved["completed"], position[:, None], 0)
    return np.where(is_fitted[:, None] | np.isnan(given), drawn, given)


def _indices(future: "Future") -> dict[str, Any]:
    """The data sets that track this environment."""
    data_sets = future.hypothesis.observations.items()
    return {name: each for name, each in data_sets if getattr(each, "environment", None) == future.name}


def _from_index(future: "Future", settings: "FutureEnvironment") -> np.ndarray:
    """ε [year, replicate] = I/β + N(0, noise²), where I is the standardised forecast."""
    assert settings.forecast is not None
    indices = _indices(future)
    index = indices[settings.index or next(iter(indices))]
    centre, scale = index.standardisation()
    forecast = future.by_year(settings.forecast)
    if settings.relative_to_mean:
        observed = [record.observed for record in index.records(future.hypothesis.number)]
        forecast = forecast * (centre + scale * np.mean(observed))
    standardised = (forecast - centre) / scale
    if settings.slope_reverses_in is not None:
        standardised = np.where(np.array(future.years) < settings.slope_reverses_in, standardised, -standardised)
    noise = future.normal("deviation", future.name) * future.values(index.noise)
    return standardised[:, None] / future.values(index.slope) + noise


def _random_events(environment: Any, future: "Future", settings: "FutureEnvironment") -> dict[str, Input]:
    """The historical probability is the number of past event years over that of past years above the threshold."""
    groups = list(future.hypothesis.groups)
    affected = np.isin(groups, environment.groups or groups)
    threshold = np.full(future.replicates, -1.0)
    if settings.events_above_depletion is not None:
        threshold = settings.events_above_depletion * future.capacity[affected].sum(0)
    probability: Any = settings.event_chance
    if probability == "historical":
        events = sum(year < future.years[0] for year in set(environment.event_years))
        years_above = (future.past("abundance")[:, affected].sum(1) > threshold).sum(0)
        probability = events / np.maximum(years_above, 1)
    strikes = future.uniform("event deviation", future.name) < probability
    return {"random_event": Input(strikes, _BY_YEAR), "threshold": Input(threshold, ("replicate",))}
