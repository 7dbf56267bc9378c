"""The aggregated form: a surplus-production model, without ages or sexes.

    N′ = N + N·(f − 1) − C,    and never below zero,

where f is the regulation's response. Under Pella-Tomlinson regulation that is the generalised logistic model,
N′ = N + r·N·(1 − (N/K)^z) − C. Its one class of animals takes the place of the 1+ ones. Without a carrying
capacity, f is the exponential of the log growth rate.

With a survival S, the production is told apart into births b·N and natural deaths (1 − S)·N:

    N′ = N + b·N − (1 − S)·N − C,    where b = f − S unless it is given.
"""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine import biology, productivity
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.equilibrium import PerCalf, Schedule
from graywhale_spatial.engine.forms.base import Dynamics, NotionalHunt, StableNumbers, StageEffects
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.state import Constants
from graywhale_spatial.numerics.arrays import TINY, at_least, at_most, by_group

if TYPE_CHECKING:
    from graywhale_spatial.engine.year import Year


class AggregatedDynamics(Dynamics):
    """A year's `birth_rate` holds the surplus production of each animal."""

    highest_rate = 100.0  # The catch is taken from the year's production too, so its rate may exceed 1.
    highest_survival = 1e300
    lowest_birth_rate = -1e300

    def declare(self, builder: Builder) -> None:
        biology.declare_productivity(builder)

    def biology(self, inputs: Inputs) -> Biology:
        """Its schedule is one in which nothing dies or matures."""
        one = jnp.ones((len(self.structure.groups), inputs.table.shape[-1]))
        has_capacity = self.structure.where("has_capacity")
        production = by_group(has_capacity, lambda: one, lambda: jnp.expm1(inputs["log_growth_rate"]))
        life = Schedule(jnp.stack([one, one], 1), jnp.stack([0 * one, 0 * one], 1), one, 0 * one)
        solved = biology.solve_productivity(self.structure, inputs, life, productivity.solve_logistic)
        return Biology(life, PerCalf(one, one, 0 * one), production, None, *solved[:2], *solved[3:])

    def reproduce(self, year: "Year", crowding: Array, effects: StageEffects) -> None:
        has_capacity = self.structure.where("has_capacity")
        year.birth_rate = by_group(has_capacity, lambda: self._regulated(year, crowding), lambda: self._own(year))
        for _, multiplier in effects:
            year.birth_rate = year.birth_rate * multiplier[:, 0, 0]
        year.calves = year.before.first_calves
        year.census.add_calves(year.calves, None)

    def _regulated(self, year: "Year", crowding: Array) -> Array:
        return year.responses.births(crowding) - 1

    def _own(self, year: "Year") -> Array:
        return year.declared.birth_rate

    def fertility(self, year: "Year") -> Array:
        return 1 + year.birth_rate

    def surviving(self, year: "Year", exploitation_rate: Array) -> Array:
        return jnp.maximum(self.fertility(year)[:, None, None] - exploitation_rate, 0.0) * year.survival

    def a_year_older(self, yearlings: Array, older: Array) -> Array:
        return older

    def stable(
        self, constants: Constants, survival: Array, hunt: NotionalHunt, size: Array, of_mature: Any
    ) -> StableNumbers:
        needed = (1.0 if hunt.growth is None else hunt.growth) / survival[:, 0, -1] + hunt.rate
        return StableNumbers(size[:, None, None], 0 * size[:, None], size, needed)

    def lowest_rate(self, survival: Array) -> float:
        return -self.highest_rate


class BirthAndDeathDynamics(AggregatedDynamics):
    """A year's `birth_rate` holds the births of each animal, who all join it by the next census."""

    highest_survival = 1.0
    lowest_birth_rate = 0.0
    survival_follows_removals = False

    def declare(self, builder: Builder) -> None:
        super().declare(builder)
        lives = builder.hypothesis.life_histories.values()
        builder.values("survival", ("group",), [biology.in_first_year(builder, life.survival) for life in lives])

    def biology(self, inputs: Inputs) -> Biology:
        """No birth rate gives a fall that is faster than the natural deaths."""
        plain, survival = super().biology(inputs), inputs["survival"]
        life = plain.life._replace(survival=jnp.stack([survival, survival], 1))
        if self.structure.where("has_capacity").all():
            return plain._replace(life=life)
        is_solved = self.structure.where("growth_is_given")[:, None]
        needed = plain.birth_rate + 1 - survival
        birth_rate = jnp.where(is_solved, at_least(needed, 0.0), inputs["birth_rate"])
        return plain._replace(
            life=life, birth_rate=birth_rate, unsolvable=jnp.where(is_solved, -needed, plain.unsolvable)
        )

    def reproduce(self, year: "Year", crowding: Array, effects: StageEffects) -> None:
        super().reproduce(year, crowding, effects)
        year.census.add_recruits(year.birth_rate * year.census.abundance)

    def _regulated(self, year: "Year", crowding: Array) -> Array:
        """It is above 0, since a process may divide by it to replace it."""
        return at_least(year.responses.births(crowding) - year.constants.survival[:, 0, -1], TINY)

    def _own(self, year: "Year") -> Array:
        return at_least(year.declared.birth_rate, TINY)

    def fertility(self, year: "Year") -> Array:
        return year.birth_rate + year.survival[:, 0, -1]

    def surviving(self, year: "Year", exploitation_rate: Array) -> Array:
        return at_least(year.survival - exploitation_rate, 0.0) + year.birth_rate[:, None, None]

    def dying(self, year: "Year") -> Array:
        return at_most(1 - year.survival, 1 - year.removed_share)
