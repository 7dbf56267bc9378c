"""A process with a memory, and data on its state. Load them with `--plugin body_condition.py`."""

from typing import ClassVar, Literal

import jax.numpy as jnp

import graywhale_spatial as gw


class BodyCondition(gw.Process):
    """Condition follows the spare capacity of recent years, and animals in good condition bear more calves."""

    kind: Literal["body_condition"] = "body_condition"
    stage: ClassVar = gw.Stage.BIRTHS

    persistence: gw.Share  # of last year's condition
    strength: gw.NonNegative

    def update(self, population: gw.Population):
        spare = 1 - population.abundance / population.capacity
        return self.persistence * self.last_state + (1 - self.persistence) * spare

    def rate(self, population: gw.Population):
        return jnp.exp(self.strength * self.state)


class ConditionIndex(gw.Observation):
    """The mean body condition of the animals in an area, from aerial photographs."""

    kind: Literal["condition_index"] = "condition_index"
    columns: ClassVar = {"year": gw.Year, "condition": gw.Number, "sd": gw.Positive}
    observed: ClassVar = "condition"
    unit: ClassVar = "condition"

    area: gw.AreaName
    process: str  # the name under which its BodyCondition is declared

    def predict(self, population: gw.History, rows: gw.Rows) -> gw.Distribution:
        condition = population.in_area(self.area, rows.year).mean_of(f"{self.process}.state")
        return gw.Normal(condition, rows.sd)
