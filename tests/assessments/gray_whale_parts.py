"""What the integrated model of Stewart et al. (2023) needs beyond the format."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp

import graywhale_spatial as gw


class FoodLimitedRates(gw.Process):
    """Births and natural deaths follow the whales for each unit of food, and human deaths vary at random."""

    kind: Literal["food_limited_rates"] = "food_limited_rates"
    stage: ClassVar = (gw.Stage.BIRTHS, gw.Stage.REMOVALS, gw.Stage.SURVIVAL)
    needs_rates: ClassVar = True
    random_effects: ClassVar = True
    start_state: ClassVar = {"crowding": 0.0, "_natural": 0.0, "_human": 0.0}

    food: str  # the environment whose deviation is the log of the food supply
    scale: gw.Positive  # the whales that make a crowding of 1 in an average year
    birth_intercept: gw.Number
    birth_slope: gw.Number
    hazard_slope: gw.Number
    log_human_hazard: gw.Number
    human_sd: gw.NonNegative

    def update(self, population):
        """The two hazards compete, and share the deaths."""
        crowding = population.abundance / (self.scale * jnp.exp(population.result(f"{self.food}.deviation")))
        natural = -jnp.log(population.survival) * jnp.exp(jnp.minimum(self.hazard_slope * crowding, 30.0))
        natural = jnp.minimum(natural, 5.0)  # Far beyond any fit. Above it, the survivors would be lost to rounding.
        human = jnp.exp(self.log_human_hazard + self.human_sd * self.score)
        dying = -jnp.expm1(-natural - human) / (natural + human)
        return {"crowding": crowding, "_natural": natural * dying, "_human": human * dying}

    def rate(self, population):
        if population.stage is gw.Stage.BIRTHS:
            return jax.nn.sigmoid(self.birth_intercept - self.birth_slope * self.state["crowding"])
        if population.stage is gw.Stage.REMOVALS:
            return self.state["_human"]
        return (1 - self.state["_natural"]) / population.survival


class WidthOverLength(gw.Observation):
    """The body condition of single whales, which falls with crowding."""

    kind: Literal["width_over_length"] = "width_over_length"
    columns: ClassVar = {"year": gw.Year, "condition": gw.Share}
    observed: ClassVar = "condition"
    unit: ClassVar = "width over length"

    process: str  # the name of the FoodLimitedRates
    intercept: gw.Number
    slope: gw.Number
    factor: gw.Positive = 1.0
    precision: gw.Positive

    def predict(self, population, rows):
        crowding = population.in_groups(None, rows.year).mean_of(f"{self.process}.crowding")
        return gw.Beta(self.factor * jax.nn.sigmoid(self.intercept - self.slope * crowding) / 4, self.precision)
