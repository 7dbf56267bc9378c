"""An observed rate of increase: the least-squares slope of ln(1+ number in an area) over a span of years."""

import jax.numpy as jnp

from graywhale_spatial.dynamics.arrays import TINY
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.quantities import slope_weights, weighted_total
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, span_weights

RECORDS = ("abundance",)


def declare(builder: Builder, rows: Rows) -> None:
    builder.values("increase_exposure", ("increase", "group"), [builder.exposure(record.area) for _, record in rows])
    builder.numbers("increase_years", ("year", "increase"), span_weights(builder, rows, slope_weights).T)


def predict(run: Run) -> Prediction:
    counted = weighted_total(run.inputs["increase_exposure"], run.history["abundance"])
    slope = (jnp.log(jnp.maximum(counted, TINY)) * run.inputs["increase_years"]).sum(0)
    return Prediction(slope, 0 * slope)
