"""The year of a projection or a trial. It may have hunts of whole animals, and demographic stochasticity.

Whole animals are hunted first, and the other removals act on those that are left.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import ages, removals, seasons
from graywhale_spatial.engine.forms.base import StageEffects
from graywhale_spatial.engine.state import Constants, Drivers, State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.year import Prepared, Year
from graywhale_spatial.numerics import sampling
from graywhale_spatial.numerics.arrays import ratio

_ROUNDING = 1e-9
_STREAMS = ("start", "births", "sexes", "deaths", "end", "dispersal")


class FutureDrivers(NamedTuple):
    """What a future adds to a year's drivers. Each has the draw last."""

    removing: Any  # 0 for a run with no removals at all, and otherwise 1
    terms: seasons.SeasonTerms | None
    key: Any  # for demographic stochasticity, or None
    incidental: Any  # [fleet]: a further exploitation rate, or None


class FutureYear(Year):
    struck: seasons.Struck | None = None
    hunted_share: Array | float = 0.0  # of the animals that lived through the start of the year
    removal_rate: Array  # of those that the whole-animal hunts left

    def __init__(
        self,
        structure: Structure,
        constants: Constants,
        prepared: Prepared | None,
        state: State,
        drivers: Drivers,
        hunts: seasons.Hunts | None,
    ) -> None:
        self._hunts, self._given, self._counts = hunts, drivers.future, state.limit_counts
        super().__init__(structure, constants, prepared, state, drivers)

    @property
    def removal_deaths(self) -> Array:
        """The whole animals count under their fleet's first catch."""
        if self._hunts is None or self.struck is None:
            return self.removed.deaths
        segments = removals.index_by(self.structure, "fleet").segments.tolist()
        first_catches = jnp.array([segments.index(fleet) for fleet in range(len(self.structure.fleets))])
        return self.removed.deaths.at[first_catches[self._hunts.fleet]].add(self.struck.deaths.sum(2))

    def _next_state(self) -> State:
        return super()._next_state()._replace(limit_counts=self._counts)

    def _removals(self, effects: StageEffects) -> None:
        at_start, fleets = self.start_survival, removals.index_by(self.structure, "fleet")
        catches = [catch for _, own in effects for catch in own]
        if self._hunts is not None:
            vulnerability = removals.vulnerability_to(self.structure, self.exposures, catches)
            weights = fleets.total(vulnerability.for_each_group(vulnerability.by_unit))
            self.hunted_share = self._hunt(weights[self._hunts.fleet])
            self.start_survival = at_start * (1 - self.hunted_share)
            catches = [catch for _, own in self.processes.effects(self._view(Stage.REMOVALS)) for catch in own]
        more = None
        if self._given.incidental is not None:
            more = jnp.where(fleets.segments[:, None] < 0, 0.0, self._given.incidental[fleets.segments])
        self.removed = removals.Removals(self.structure, self.exposures, self._read("census"), catches, more)
        self.start_survival, self.removal_rate = at_start, self.removed.rate * self._given.removing
        self.removed_share = self.hunted_share + (1 - self.hunted_share) * self.removal_rate

    def _hunt(self, weights: Array) -> Array:
        """The share that dies, for weights [hunt, group, sex, band, draw]."""
        before = self._read("census")
        return ratio(before - self._left_by_hunts(weights, before, whole_ages=False), before)

    def _left_by_hunts(self, weights: Array, numbers: Array, *, whole_ages: bool) -> Array:
        assert self._hunts is not None and self._counts is not None
        given = (self._hunts, self._given.terms, self.year, weights, numbers, self._counts)
        left, self._counts, self.struck = seasons.hunt_all(*given, whole_ages=whole_ages)
        return left


class StochasticYear(FutureYear):
    """With demographic stochasticity. The numbers are whole, and births, deaths and dispersal are binomial.

    Their probabilities are the year's own rates. Inherited traits and resting mothers keep their expected values.
    """

    _living: Array  # [group, sex, age from 0, draw], as the year goes by

    @property
    def females(self) -> Array:
        """A female calf may yet save the group."""
        return self.census.census[:, 0].sum(1)

    def _births(self, effects: StageEffects) -> None:
        super()._births(effects)
        expected = self.calves
        mean = expected[:, 0] + expected[:, 1]
        mothers = jnp.ceil(jnp.maximum(ratio(mean, self.birth_rate), mean) - _ROUNDING)
        born = sampling.binomial(mothers, ratio(mean, mothers), self._variates("births", mean))
        females = sampling.binomial(born, ratio(expected[:, 0], mean), self._variates("sexes", mean))
        self.calves = with_traits(jnp.stack([females, born - females], 1), expected)
        self.census.add_calves(self.calves, None)
        self._living = self._survivors("start", self.census.numbers, self.start_survival)

    def _hunt(self, weights: Array) -> Array:
        before, bands = self._living, self.structure.bands
        self._living = self._left_by_hunts(ages.by_every_age(weights, bands), before, whole_ages=True)
        in_band = (ages.band_of_age(bands) == np.arange(len(bands) - 1)[:, None])[..., None]
        return ratio(*((each[:, :, None] * in_band).sum(3) for each in (before - self._living, before)))

    def _next_state(self) -> State:
        expected = super()._next_state()
        living = self._survivors("deaths", self._living, (1 - self.removal_rate) * self.survival)
        first = self.structure.first_dispersing_age
        living = jnp.concatenate([living[:, :, :first], self._moved(living[:, :, first:])], 2)
        living = self._survivors("end", living, self.end_survival)
        living = living if expected.alive is None else living * expected.alive[:, None, None]
        older = ages.a_year_older(living[:, :, 0], living[:, :, 1:])
        return expected._replace(older=with_traits(older, expected.older))

    def _survivors(self, stream: str, numbers: Array, survival: Array) -> Array:
        """A survival above 1, as in a gain, adds animals."""

        def drawn() -> Array:
            share = ages.by_every_age(survival, self.structure.bands)
            surely = jnp.maximum(jnp.ceil(share) - 1, 0.0)
            return numbers * surely + sampling.binomial(numbers, share - surely, self._variates(stream, numbers))

        return jax.lax.cond((survival == 1).all(), lambda: numbers, drawn)

    def _moved(self, older: Array) -> Array:
        """Each flow in turn takes its share from the animals that no earlier one has taken."""
        if self.movement is None:
            return older
        flows, rates = self.movement.flows, self.movement.moving
        donors, receivers = jnp.asarray(flows.donors.segments), jnp.asarray(flows.receivers.segments)

        def one(flow: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            staying, arrived, unclaimed = state
            donor, rate = donors[flow], rates[flow]
            variates = self._variates("dispersal", older[0], flow)
            movers = sampling.binomial(staying[donor], ratio(rate, unclaimed[donor]), variates)
            arrived = arrived.at[receivers[flow]].add(movers)
            return staying.at[donor].add(-movers), arrived, unclaimed.at[donor].add(-rate)

        first = (older, jnp.zeros_like(older), jnp.ones_like(older[:, 0, 0]))
        staying, arrived, _ = jax.lax.fori_loop(0, len(rates), one, first)
        return staying + arrived

    def _variates(self, stream: str, like: Array, number: Any = 0) -> Array:
        key = sampling.subkey(self._given.key, self.year)
        return sampling.uniform(key, _STREAMS.index(stream) + number, like.shape[:-1])


def with_traits(whole: Any, expected: Any) -> Any:
    """Whole numbers by sex [group, sex, ...], with the further classes of `expected` scaled to their females."""
    if expected.shape[1] == 2:
        return whole
    xp = np if isinstance(whole, np.ndarray) else jnp
    return xp.concatenate([whole, expected[:, 2:] / xp.maximum(expected[:, :1], 1e-200) * whole[:, :1]], 1)
