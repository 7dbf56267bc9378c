"""What a run carries: the constants of each draw, the state between years, and what drives each year."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics import dispersal, environment, events, inertia, regulation, removals
from graywhale_spatial.dynamics.arrays import Inputs
from graywhale_spatial.dynamics.biology import Biology
from graywhale_spatial.dynamics.structure import Structure


class Population(NamedTuple):
    """What stays the same from year to year. An option that the hypothesis does not use is None."""

    biology: Biology
    capacity: Array  # [group, draw]
    survival: Array  # [group, band, draw]
    regulation: regulation.Regulation
    gear: removals.Gear
    flows: dispersal.Flows | None
    inertia: inertia.Inertia | None
    link_scale: Array | None  # [group, draw]
    survival_centre: Array | None  # [group, band, draw]
    yield_bands: Array  # [band, 1]: 1 for the ages whose total replacement yield keeps level
    yield_ages: Array  # [age from 1, 1]: the same by age


class State(NamedTuple):
    """The population at the start of a year, before that year's births. Rows are the sexes, then the traits."""

    older: Array  # [group, row, age from 1, draw]
    first_calves: Array  # [group, row, draw]: the calves of the first year, which come from its age structure
    crowding: Array  # [years ago from 1, group, draw]
    resting: Array | None  # [group, draw]: last year's mothers
    last_shift: Array | None  # [group, draw]: last year's deviation
    alive: Array | None  # [group, draw]: 0 once a group has died out under an exhaust policy


class Drivers(NamedTuple):
    """What differs by year. Each array has the year first; inside a year's step that axis is gone."""

    first: Array  # [year]: true in the model's first year
    catch: Array | None  # [year, fleet, sex, draw or 1]
    effort: Array | None  # [year, bycatch area, draw or 1]
    start_survival: Array | None  # [year, group, draw]
    end_survival: Array | None  # [year, group, draw]
    pulse: Array | None  # [year, link, draw]
    shift: Array | None  # [year, group, draw]: the environment's deviation
    linked: Array  # [year]: false gives the plain rates, as if there were no environment

    def until(self, year: int) -> "Drivers":
        """The years before the one at this position."""
        return jax.tree.map(lambda array: array[:year], self)


def population_of(structure: Structure, inputs: Inputs, biology: Biology, capacity: Array) -> Population:
    survival = jnp.stack([biology.life.survival[:, age] for age in structure.bands[:-1]], 1)
    link_scale = environment.spread(inputs)
    youngest = inputs["replacement_yield_from_age"]
    return Population(
        biology=biology,
        capacity=capacity,
        survival=survival,
        regulation=regulation.prepare(structure, inputs, biology, capacity),
        gear=removals.prepare(inputs),
        flows=dispersal.prepare(inputs, capacity),
        inertia=inertia.prepare(structure, inputs),
        link_scale=link_scale,
        survival_centre=None if link_scale is None else environment.centre(survival, link_scale[:, None]),
        yield_bands=(jnp.array(structure.bands[:-1])[:, None] >= youngest).astype(float),
        yield_ages=(jnp.arange(1, structure.ages)[:, None] >= youngest).astype(float),
    )


def drivers_of(inputs: Inputs) -> Drivers:
    first = inputs.arrays["first_year"]
    return Drivers(
        first=first,
        catch=removals.catches(inputs),
        effort=inputs.get("effort"),
        start_survival=events.survival(inputs, "start"),
        end_survival=events.survival(inputs, "end"),
        pulse=inputs.get("pulse"),
        shift=environment.shifts(inputs),
        linked=jnp.ones_like(first),
    )
