"""The age-structured form. Births are the birth rate × the available females, split by the sex ratio at birth."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import ages, biology, equilibrium, inertia, productivity
from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.equilibrium import Schedule
from graywhale_spatial.engine.forms.base import Dynamics, NotionalHunt, StableNumbers, StageEffects
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.state import Constants
from graywhale_spatial.numerics.arrays import TINY, at_least, by_group, stored

if TYPE_CHECKING:
    from graywhale_spatial.engine.year import Year

_LONGEST_LIVED = 0.999  # the highest survival of the plus group under a negative harvest


class AgeStructuredDynamics(Dynamics):
    highest_rate = equilibrium.HIGHEST_RATE
    highest_survival = 1.0
    lowest_birth_rate = 0.0

    def declare(self, builder: Builder) -> None:
        biology.declare_productivity(builder)
        hypothesis = builder.hypothesis
        lives: list[Any] = [life.in_force for life in hypothesis.life_histories.values()]
        survival = [[life.calf_survival or 1.0, *biology.survival_by_age(life, hypothesis.max_age)] for life in lives]
        survival = [[biology.in_first_year(builder, each) for each in by_age] for by_age in survival]
        builder.values("survival", ("group", "age"), survival)
        maturities = [life.maturity for life in lives]
        if any(listed := [each.listed or 0.0 for each in maturities]):
            ages = hypothesis.model_form.ages
            shares = [[biology.in_first_year(builder, each, age) for age in ages] for each in listed]
            builder.values("maturity", ("group", "age"), shares)
        first_ages = [each.age_at_first_birth or each.midpoint or 1.0 for each in maturities]
        builder.values("maturity_age", ("group",), first_ages)
        builder.values("maturity_width", ("group",), [each.width or 1.0 for each in maturities])
        builder.values("female_share_at_birth", ("group",), [life.female_share_at_birth for life in lives])

    def biology(self, inputs: Inputs) -> Biology:
        life = self._schedule(inputs)
        solved = biology.solve_productivity(self.structure, inputs, life, productivity.solve)
        life = life.with_calf_survival(solved.calf_survival)
        unhunted = equilibrium.per_calf(life)
        barren = unhunted.resting - unhunted.mature_females + 1e-9
        birth_rate, unsolvable = unhunted.birth_rate, jnp.maximum(solved.unsolvable, barren)
        if not (has_capacity := self.structure.where("has_capacity")[:, None]).all():
            own_rate, impossible = self._without_capacity(inputs, life)
            birth_rate = jnp.where(has_capacity, birth_rate, own_rate)
            unsolvable = jnp.where(has_capacity, unsolvable, impossible)
        age = inputs["maturity_age"]
        return Biology(life, unhunted, birth_rate, age, *solved[:2], unsolvable, solved.calves_outlive_adults)

    def _without_capacity(self, inputs: Inputs, life: Schedule) -> tuple[Array, Array]:
        """The birth rate, as given or as the growth rate implies it; and a number that is above 0 if there is none."""
        is_solved = self.structure.where("growth_is_given")[:, None]
        if not is_solved.any():
            return inputs["birth_rate"], -jnp.ones_like(inputs["birth_rate"])
        growth, slowest = jnp.exp(inputs["log_growth_rate"]), life.survival[:, -1] / _LONGEST_LIVED
        stable = equilibrium.per_calf(life, 1 - 1 / at_least(growth, slowest), 1.0)
        impossible = jnp.maximum(slowest / growth - 1, stable.resting - stable.mature_females + 1e-9)
        return jnp.where(is_solved, stable.birth_rate, inputs["birth_rate"]), jnp.where(is_solved, impossible, -1.0)

    def _schedule(self, inputs: Inputs) -> Schedule:
        """Logistic maturity is 0 for calves and 1 in the last two ages. A knife edge at 7.25 makes age 7 75% mature."""
        structure = self.structure
        age = np.arange(structure.ages)[:, None]
        beyond = age - inputs["maturity_age"][:, None]

        def logistic() -> Array:
            curve = jax.nn.sigmoid(beyond / inputs["maturity_width"][:, None])
            return jnp.where(age == 0, 0.0, jnp.where(age >= structure.ages - 2, 1.0, curve))

        curve = by_group(structure.where("logistic_maturity"), logistic, lambda: jnp.clip(beyond + 1, 0.0, 1.0))
        maturity = by_group(structure.where("listed_maturity"), lambda: inputs["maturity"], lambda: curve)
        rest_year = jnp.asarray(structure.where("rest_year")[:, None], float)
        return Schedule(inputs["survival"], maturity, inputs["female_share_at_birth"], rest_year)

    def reproduce(self, year: "Year", crowding: Array, effects: StageEffects) -> None:
        """The first year's calves come from its steady state, which holds every process that does not vary by year."""
        breeding = self._breeding(year, crowding)
        year.birth_rate = breeding.birth_rate
        if self.structure.acting_at(Stage.BIRTHS):
            year.birth_rate = at_least(year.birth_rate, TINY)  # A process may divide by it, to replace it.
        first_calves = year.before.first_calves
        for process, multiplier in effects:
            year.birth_rate = year.birth_rate * multiplier[:, 0, 0]
            if process.varies:
                first_calves = first_calves * multiplier[:, 0]
        available = breeding.mature_females
        if year.before.resting is not None:
            available = jnp.maximum(available - year.before.resting, 0.0)
        births = year.birth_rate * available
        females = births * year.constants.biology.life.female_share
        calves = jnp.stack([females, births - females, *(females * trait for trait in breeding.traits)], 1)
        year.calves = jnp.where(year.is_first, first_calves, calves)
        year.census.add_calves(year.calves, breeding.maturity)

    def _breeding(self, year: "Year", crowding: Array) -> inertia.Breeding:
        constants, response = year.constants, year.responses.births(crowding)
        if constants.inertia is None:
            return inertia.Breeding(year.declared.birth_rate * response, year.census.mature_females, None, [])
        selection = constants.responses(self.structure, constants.inertia.inertia_strength).births(crowding)
        return inertia.breed(self.structure, constants.inertia, year.declared, year.before.older, response, selection)

    def fertility(self, year: "Year") -> Array:
        return year.birth_rate

    def surviving(self, year: "Year", exploitation_rate: Array) -> Array:
        return (1 - exploitation_rate) * year.survival

    def a_year_older(self, yearlings: Array, older: Array) -> Array:
        return ages.a_year_older(yearlings, older)

    def stable(
        self, constants: Constants, survival: Array, hunt: NotionalHunt, size: Array, of_mature: Any
    ) -> StableNumbers:
        life = constants.biology.life
        spared = 1 - hunt.rate[:, None] * hunt.exposed
        if hunt.growth is not None:
            spared = spared / hunt.growth[:, None]
        by_age = ages.by_every_age(survival, self.structure.bands)
        by_sex = [stored(by_age[:, sex] * spared) for sex in range(survival.shape[1])]
        needed = equilibrium.per_calf(life._replace(survival=by_sex[0])).birth_rate
        survivors = jnp.stack([each[:, :1] * equilibrium.survivors(each) for each in by_sex], 1)
        calves = jnp.stack([life.female_share, 1 - life.female_share], 1)
        older = calves[:, :, None] * survivors
        one_plus = older.sum((1, 2))
        scale = size / by_group(of_mature, lambda: (older[:, 0] * life.maturity[:, 1:]).sum(1), lambda: one_plus)
        abundance = by_group(of_mature, lambda: scale * one_plus, lambda: size)
        older, calves = older * scale[:, None, None], calves * scale[:, None]
        return StableNumbers(
            self._with_traits(constants, older), self._with_traits(constants, calves), abundance, needed
        )

    def _with_traits(self, constants: Constants, by_sex: Array) -> Array:
        """Every female starts with a multiplier of 1, and with the declared age at maturity."""
        females, age = by_sex[:, :1], constants.biology.maturity_age
        assert age is not None
        age = age.reshape(len(age), *[1] * (by_sex.ndim - 2), -1)
        return jnp.concatenate([by_sex, females, females * age][: 1 + self.structure.traits], 1)

    def lowest_rate(self, survival: Array) -> Array:
        oldest = at_least(survival[:, :, -1].max(1), TINY)
        return jnp.minimum(1 - _LONGEST_LIVED / oldest, 0.0)
