"""Immigration: the mean yearly number that a dispersal rate moves, gross and without pulses."""

import numpy as np

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, span_weights

RECORDS = ("dispersal",)


def declare(builder: Builder, rows: Rows) -> None:
    links = list(builder.hypothesis.dispersal)
    builder.numbers("arrivals_link", ("arrivals",), [links.index(data_set.dispersal) for data_set, _ in rows], np.int32)
    builder.numbers("arrivals_years", ("year", "arrivals"), span_weights(builder, rows).T)


def predict(run: Run) -> Prediction:
    mean = (run.history["dispersal"][:, run.inputs.arrays["arrivals_link"]] * run.inputs["arrivals_years"]).sum(0)
    return Prediction(mean, 0 * mean)
