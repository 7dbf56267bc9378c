"""Bycatch: an area's mean yearly bycatch over a span of years."""

import numpy as np

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, span_weights

RECORDS = ("bycatch_by_area",)


def declare(builder: Builder, rows: Rows) -> None:
    areas = list(builder.hypothesis.bycatch)
    builder.numbers("deaths_area", ("deaths",), [areas.index(record.area) for _, record in rows], np.int32)
    builder.numbers("deaths_years", ("year", "deaths"), span_weights(builder, rows).T)
    builder.values("deaths_cv", ("deaths",), [data_set.additional_cv for data_set, _ in rows])


def predict(run: Run) -> Prediction:
    yearly = run.history["bycatch_by_area"][:, run.inputs.arrays["deaths_area"]]
    return Prediction((yearly * run.inputs["deaths_years"]).sum(0), run.inputs["deaths_cv"] ** 2)
