"""The aggregated form: a surplus-production model, without ages or sexes.

    N′ = N + N·(f − 1) − C,    and never below zero,

where f is the regulation's response. Under Pella-Tomlinson regulation that is the generalised logistic model,
N′ = N + r·N·(1 − (N/K)^z) − C. Its one class of animals takes the place of the 1+ ones.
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
        life = Schedule(jnp.stack([one, one], 1), jnp.stack([0 * one, 0 * one], 1), one, 0 * one)
        solved = biology.solve_productivity(self.structure, inputs, life, productivity.solve_logistic)
        return Biology(life, PerCalf(one, one, 0 * one), None, *solved[:2], *solved[3:])

    def reproduce(self, year: "Year", crowding: Array, effects: StageEffects) -> None:
        year.birth_rate = year.responses.births(crowding) - 1
        for _, multiplier in effects:
            year.birth_rate = year.birth_rate * multiplier[:, 0, 0]
        year.calves = year.before.first_calves
        year.census.add_calves(year.calves, None)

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
