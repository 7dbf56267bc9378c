"""Mortality events: a survival that multiplies all ages of some groups, at the start or the end of some years."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics.arrays import Inputs
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.hypothesis.declaration import Hypothesis


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    for timing in ("start", "end"):
        if events := [event for event in hypothesis.events.values() if event.timing == timing]:
            strikes = [np.outer(builder.during(event.years), builder.chosen(event.groups)) for event in events]
            builder.numbers(f"{timing}_event_strikes", (f"{timing}_event", "year", "group"), strikes, bool)
            builder.values(f"{timing}_event_survival", (f"{timing}_event",), [event.survival for event in events])


def survival(inputs: Inputs, timing: str) -> Array | None:
    """The product of the survivals of the events with this timing [year, group, draw]."""
    if f"{timing}_event_strikes" not in inputs:
        return None
    return jnp.where(inputs[f"{timing}_event_strikes"], inputs[f"{timing}_event_survival"][:, None, None], 1.0).prod(0)
