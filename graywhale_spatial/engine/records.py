"""What can be kept of a year. Only the records that are asked for are computed."""

from collections.abc import Iterable
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import inertia
from graywhale_spatial.engine.marks import COUNTS
from graywhale_spatial.engine.removals import index_by
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Year
from graywhale_spatial.hypothesis.derived import CAUSES
from graywhale_spatial.numerics.arrays import TINY, at_least, by_group, ratio

_BY_CLASS = ("group", "sex", "from_age")

_MOVED = ("immigrants", "emigrants", "unmoved")
_RATES = ("crowding", "birth_rate", "natural_mortality", "log_multiplier", "yearly_capacity")
_NUMBERS = ("event_deaths", "natural_deaths", "production", "replacement_yield", "died_out")

_DIMS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*COUNTS, *_MOVED, *_RATES, *_NUMBERS, *CAUSES), ("group",)),
    **{f"{name}_by_band": _BY_CLASS for name in (*COUNTS, "natural_deaths")},
    "numbers": ("group", "sex", "age"),
    "yearly_maturity": ("group", "age"),
    "removal_deaths": ("removal", "group"),
    "process_removals": ("process", "group"),
    "untaken_removals": ("process", "sex"),
    **dict.fromkeys(("fleet_catch", "untaken_catch"), ("fleet", "sex")),
    **dict.fromkeys(("vulnerable_share", "caught_share"), ("fleet", *_BY_CLASS)),
    **dict.fromkeys(("surviving_share", "natural_share", "end_share"), _BY_CLASS),
    "moving_share": ("flow",),
    "staying_share": ("group",),
    "dispersal": ("link",),
    "deviation": ("environment",),
    "shifts": ("shift", "group"),
    "untaken_squares": (),
    "impossible_rate": (),
}


def dims_of(structure: Structure) -> dict[str, tuple[str, ...]]:
    """Each record's axes, between the year and the draw."""
    return _DIMS | dict.fromkeys(structure.process_results, ("group",))


class YearRecords:
    """Each record that is not a count of the census, or a result of a process, is a property here."""

    def __init__(self, year: Year) -> None:
        self._structure, self._year, self._census = year.structure, year, year.census

    def keep(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: self._record(name) for name in sorted(names)}

    def _record(self, name: str) -> Array:
        year = self._year
        if name in CAUSES:
            return index_by(self._structure, "total", cause=CAUSES[name]).total(self.removal_deaths)[0]
        if name in _MOVED:
            return getattr(year.movement, name) if year.movement else jnp.zeros_like(self._census.abundance)
        if name in ("crowding", "birth_rate", "shifts"):
            return getattr(year, name)
        if name not in _DIMS:
            return year.result(name)
        return getattr(self if hasattr(YearRecords, name) else self._census, name)

    @property
    def yearly_capacity(self) -> Array:
        capacity, multiplier = self._year.constants.capacity, self._year.capacity_multiplier
        capacity = capacity if multiplier is None else capacity * multiplier
        return by_group(
            self._structure.where("has_capacity"), lambda: capacity, lambda: jnp.full_like(capacity, jnp.nan)
        )

    @property
    def yearly_maturity(self) -> Array:
        return self._year.declared.maturity

    @property
    def deviation(self) -> Array:
        series = [
            self._year.result(f"{each.label}.deviation")[group]
            for each in self._structure.processes
            for group in each.deviation_groups
        ]
        return jnp.stack(series)

    @cached_property
    def removal_deaths(self) -> Array:
        return self._year.removal_deaths

    @property
    def process_removals(self) -> Array:
        return index_by(self._structure, "process").total(self.removal_deaths)

    @property
    def untaken_removals(self) -> Array:
        return index_by(self._structure, "process").total(self._year.removed.untaken)

    @property
    def untaken_squares(self) -> Array:
        return self._year.removed.untaken_squares

    @property
    def fleet_catch(self) -> Array:
        return index_by(self._structure, "fleet").total(self._year.removed.taken)

    @property
    def untaken_catch(self) -> Array:
        return index_by(self._structure, "fleet").total(self._year.removed.untaken)

    @cached_property
    def _vulnerability(self) -> Array:
        """Of each animal at the census, to each catch [catch, group, sex, band, draw]."""
        vulnerability = self._year.removed.vulnerability
        return self._for_each_class(vulnerability.for_each_group(vulnerability.by_unit) * self._year.start_survival)

    @property
    def vulnerable_share(self) -> Array:
        """Of each animal at the census, what each fleet has before it: selectivity × exposure."""
        return index_by(self._structure, "fleet").total(self._vulnerability)

    @property
    def caught_share(self) -> Array:
        """And what each fleet takes of it."""
        removed = self._year.removed
        caught = self._vulnerability * removed.exploitation_rate[:, None, :, None] * (1 - removed.unmet)
        return index_by(self._structure, "fleet").total(caught)

    @property
    def surviving_share(self) -> Array:
        """What is left of it to disperse. The aggregated form's growth is no part of this."""
        year = self._year
        left = 1 - year.removed_share - at_least(year.dynamics.dying(year), 0.0)
        return self._for_each_class(year.start_survival * left)

    @property
    def natural_share(self) -> Array:
        """The same, if it escapes the removals."""
        year = self._year
        left = year.survival if self._structure.form.has_ages else 1 - year.dynamics.dying(year)
        return self._for_each_class(year.start_survival * jnp.minimum(left, 1.0))

    @property
    def moving_share(self) -> Array:
        assert self._year.movement is not None
        return self._year.movement.moving

    @property
    def staying_share(self) -> Array:
        assert self._year.movement is not None
        return self._year.movement.staying

    @property
    def end_share(self) -> Array:
        """What survives the end of the year, in the group that it has reached."""
        alive = self._year.after.alive
        return self._for_each_class(self._year.end_survival * (1.0 if alive is None else alive[:, None, None]))

    def _for_each_class(self, share: Array) -> Array:
        return jnp.broadcast_to(share, share.shape[:-4] + self._census.census.shape)

    @property
    def impossible_rate(self) -> Array:
        return self._year.processes.impossible.astype(float)

    @property
    def dispersal(self) -> Array:
        """The gross number that the rate of each link's first flow moves."""
        assert self._year.movement is not None
        counts = [len(each.flows) for each in self._structure.acting_at(Stage.DISPERSAL)]
        return self._year.movement.by_rate[np.cumsum([0, *counts[:-1]])]

    @cached_property
    def _event_deaths_by_band(self) -> Array:
        """Those at the start and at the end of the year."""
        year, census = self._year, self._census.census
        late = census * year.total_survival
        if year.movement:
            first = self._structure.first_dispersing_age
            late = jnp.concatenate([late[:, :, :first], year.movement.apply(late[:, :, first:])], 2)
        return census * (1 - year.start_survival) + late * (1 - year.end_survival)

    @property
    def event_deaths(self) -> Array:
        return self._event_deaths_by_band.sum((1, 2))

    @property
    def natural_deaths_by_band(self) -> Array:
        year = self._year
        return self._census.census * year.start_survival * year.dynamics.dying(year) + self._event_deaths_by_band

    @property
    def natural_deaths(self) -> Array:
        return self.natural_deaths_by_band.sum((1, 2))

    @property
    def natural_mortality(self) -> Array:
        """M = −ln S, where S is the 1+ animals' mean survival of all but removals."""
        year = self._year
        survival = year.start_survival * year.survival * year.end_survival
        weights = self._census.abundance_by_band + TINY * (np.array(self._structure.bands[:-1]) > 0)[:, None]
        return -jnp.log(at_least((weights * survival).sum((1, 2)) / weights.sum((1, 2)), TINY))

    @property
    def production(self) -> Array:
        """N(t+1) − N(t) + removals(t)."""
        next_year = self._year.after.older[:, : self._structure.sexes].sum((1, 2))
        return next_year - self._census.abundance + self._record("removals")

    @property
    def replacement_yield(self) -> Array:
        """(Next year's total without removals − this year's) / the survival of the animals in that total."""
        structure, year, youngest = self._structure, self._year, self._year.constants.yield_from_age
        unhunted = year.dynamics.surviving(year, jnp.zeros_like(year.removed_share)) * year.start_survival
        moves_numbers = year.wanted_flows is not None and year.wanted_flows.numbers is not None
        movement = year.movement_of(unhunted) if moves_numbers else year.movement
        spared = year.next_year(unhunted, movement, year.end_survival)[0][:, : structure.sexes]
        counted = self._census.census * (np.array(structure.bands[:-1])[:, None] >= youngest)
        left = counted * year.dynamics.survival_after_removals(year) * year.end_survival
        survival = ratio(left.sum((1, 2)), counted.sum((1, 2)))
        next_total = (spared * (np.arange(1, structure.ages)[:, None] >= youngest)).sum((1, 2))
        return jnp.where(survival > 1e-9, ratio(next_total - counted.sum((1, 2)), survival), 0.0)

    @property
    def log_multiplier(self) -> Array:
        """The females' mean ln h."""
        if not self._structure.traits:
            return jnp.zeros_like(self._census.abundance)
        return inertia.mean_log_multiplier(self._year.before.older, self._year.calves)

    @property
    def died_out(self) -> Array:
        """1 if the group has less than one female, or ends with this year under an exhaust policy."""
        return ((self._year.females < 1) | self._year.exhausted).astype(float)
