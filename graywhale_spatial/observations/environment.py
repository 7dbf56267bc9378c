"""An environmental index: slope × the year's deviation, with SD noise × |slope|."""

import numpy as np

from graywhale_spatial.dynamics.environment import deviations
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, declare_years

RECORDS = ()


def declare(builder: Builder, rows: Rows) -> None:
    names = list(builder.hypothesis.environment)
    declare_years(builder, "index", rows)
    builder.numbers("index_environment", ("index",), [names.index(each.environment) for each, _ in rows], np.int32)
    builder.values("index_slope", ("index",), [each.slope for each, _ in rows])
    builder.values("index_noise", ("index",), [each.noise for each, _ in rows])


def predict(run: Run) -> Prediction:
    inputs = run.inputs
    deviation = deviations(inputs)[inputs.arrays["index_year"], inputs.arrays["index_environment"]]
    return Prediction(inputs["index_slope"] * deviation, (inputs["index_noise"] * inputs["index_slope"]) ** 2)
