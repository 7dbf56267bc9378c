"""What can be kept of a year. Only the records that are asked for are computed."""

from collections.abc import Iterable
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import inertia
from graywhale_spatial.engine.year import Year
from graywhale_spatial.numerics.arrays import at_most, ratio

_COUNTS = ("abundance", "calves", "mature", "mature_females")
_REMOVED = {"fleet_catch": ("fleet", "sex"), "untaken_catch": ("fleet", "sex"), "bycatch_by_area": ("bycatch_area",)}
_REMOVED |= dict.fromkeys(("catch", "bycatch", "other_removals"), ("group",))
_MOVED = ("immigrants", "emigrants", "unmoved")
_BY_GROUP = ("crowding", "event_deaths", "natural_deaths", "production", "replacement_yield", "log_multiplier")

DIMS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_COUNTS, *_MOVED, *_BY_GROUP, "yearly_capacity", "died_out"), ("group",)),
    **{f"{name}_by_band": ("group", "sex", "from_age") for name in _COUNTS},
    **_REMOVED,
    "numbers": ("group", "sex", "age"),
    **dict.fromkeys(("vulnerable_share", "caught_share"), ("fleet", "group", "sex", "from_age")),
    **dict.fromkeys(("surviving_share", "end_share"), ("group", "sex", "from_age")),
    "moving_share": ("flow",),
    "staying_share": ("group",),
    "dispersal": ("link",),
    "untaken_squares": (),
    "impossible_rate": (),
}
"""Each record's axes, between the year and the draw."""


class YearRecords:
    def __init__(self, year: Year) -> None:
        self._structure, self._year, self._census = year.structure, year, year.census

    def keep(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: self._record(name) for name in sorted(names)}

    def _record(self, name: str) -> Array:
        year = self._year
        if name in _REMOVED:
            return getattr(year.removed, name)
        if name in _MOVED:
            return getattr(year.movement, name) if year.movement else 0 * self._census.abundance
        return getattr(self if hasattr(YearRecords, name) else self._census, name)

    @property
    def crowding(self) -> Array:
        return self._year.crowding

    @property
    def yearly_capacity(self) -> Array:
        capacity, multiplier = self._year.constants.capacity, self._year.capacity_multiplier
        return capacity if multiplier is None else capacity * multiplier

    @property
    def vulnerable_share(self) -> Array:
        """Of each animal at the census, what each fleet has before it: selectivity × exposure."""
        fleets = self._year.removed.fleets
        assert fleets is not None
        return self._for_each_cell(fleets.gear.dense(len(self._structure.groups)) * self._year.start_survival)

    @property
    def caught_share(self) -> Array:
        """And what each fleet takes of it."""
        removed = self._year.removed
        assert removed.fleets is not None
        return self.vulnerable_share * removed.fleets.exploitation_rate[:, None, :, None] * (1 - removed.unmet)

    @property
    def surviving_share(self) -> Array:
        """What is left of it to disperse. The aggregated form's growth is no part of this."""
        year = self._year
        return self._for_each_cell(year.start_survival * (1 - year.removed.rate) * at_most(year.survival, 1.0))

    @property
    def moving_share(self) -> Array:
        assert self._year.movement is not None
        return self._year.movement.flows.rate

    @property
    def staying_share(self) -> Array:
        assert self._year.movement is not None
        return self._year.movement.staying

    @property
    def end_share(self) -> Array:
        """What survives the end of the year, in the group that it has reached."""
        alive = self._year.after.alive
        return self._for_each_cell(self._year.end_survival * (1.0 if alive is None else alive[:, None, None]))

    def _for_each_cell(self, share: Array) -> Array:
        return jnp.broadcast_to(share, share.shape[:-4] + self._census.census.shape)

    @property
    def untaken_squares(self) -> Array:
        return (self._year.removed.untaken_catch**2).sum((0, 1))

    @property
    def impossible_rate(self) -> Array:
        return self._year.processes.impossible.astype(float)

    @property
    def dispersal(self) -> Array:
        """The gross number that each link's rate moves."""
        moved = self._year.movement.by_rate if self._year.movement else self._census.abundance
        return moved[: len(self._structure.labels("link"))]

    @cached_property
    def event_deaths(self) -> Array:
        """Those at the start and at the end of the year."""
        year, census = self._year, self._census.census
        late = census * year.total_survival
        if year.movement:
            late = jnp.concatenate([late[:, :, :1], year.movement.apply(late[:, :, 1:])], 2)
        return (census * (1 - year.start_survival) + late * (1 - year.end_survival)).sum((1, 2))

    @property
    def natural_deaths(self) -> Array:
        year = self._year
        left = self._census.census * year.start_survival * (1 - year.removed.rate)
        return (left * (1 - year.survival)).sum((1, 2)) + self.event_deaths

    @property
    def production(self) -> Array:
        """N(t+1) − N(t) + removals(t)."""
        year, removed = self._year, self._year.removed
        change = year.after.older[:, : self._structure.sexes].sum((1, 2)) - self._census.abundance
        return change + removed.catch + removed.bycatch + removed.other_removals

    @property
    def replacement_yield(self) -> Array:
        """(Next year's total without removals − this year's) / the survival of the animals in that total."""
        structure, year, youngest = self._structure, self._year, self._year.constants.yield_from_age
        unhunted = year.survival_under(0 * year.removed.rate) * year.start_survival
        movement = year.movement_of(unhunted) if year.moving and year.moving.pulse is not None else year.movement
        spared = year.next_year(unhunted, movement, year.end_survival)[0][:, : structure.sexes]
        counted = self._census.census * (np.array(structure.bands[:-1])[:, None] >= youngest)
        survival = ratio((counted * year.survival * year.end_survival).sum((1, 2)), counted.sum((1, 2)))
        surplus = (spared * (np.arange(1, structure.ages)[:, None] >= youngest)).sum((1, 2)) - counted.sum((1, 2))
        return jnp.where(survival > 1e-9, ratio(surplus, survival), 0.0)

    @property
    def log_multiplier(self) -> Array:
        """The females' mean ln h."""
        if not self._structure.traits:
            return 0 * self._census.abundance
        return inertia.mean_log_multiplier(self._year.before.older, self._year.calves)

    @property
    def died_out(self) -> Array:
        """1 if the group has less than one female, or ends with this year under an exhaust policy."""
        return ((self._year.females < 1) | self._year.exhausted).astype(float)
