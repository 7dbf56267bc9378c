"""Abundance: the 1+ number in an area, Σ exposure·N."""

import numpy as np

from graywhale_spatial.dynamics.arrays import ratio, take
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, declare_years

RECORDS = ("abundance",)


def declare(builder: Builder, rows: Rows) -> None:
    declare_years(builder, "survey", rows)
    builder.values("survey_exposure", ("survey", "group"), [builder.exposure(record.area) for _, record in rows])
    builder.values("survey_cv", ("survey",), [data_set.additional_cv for data_set, _ in rows])
    settings = [data_set.variance_by_density for data_set, _ in rows]
    if any(settings):
        first = builder.hypothesis.years.from_
        years = [each.reference_year - first if each else 0 for each in settings]
        builder.numbers("survey_reference_year", ("survey",), years, np.int32)
        builder.values("survey_base", ("survey",), [each.base if each else 1.0 for each in settings])
        builder.values("survey_slope", ("survey",), [each.slope if each else 0.0 for each in settings])


def predict(run: Run) -> Prediction:
    """With variance by density, the additional variance is scaled by (base + slope·K/N) over its reference value."""
    inputs, abundance = run.inputs, run.history["abundance"]
    exposure, variance = inputs["survey_exposure"], inputs["survey_cv"] ** 2
    counted = (exposure * take(abundance, inputs.arrays["survey_year"])).sum(1)
    if "survey_base" in inputs:
        capacity = (exposure * run.population.capacity).sum(1)
        reference = (exposure * take(abundance, inputs.arrays["survey_reference_year"])).sum(1)
        now, then = (inputs["survey_base"] + inputs["survey_slope"] * ratio(capacity, n) for n in (counted, reference))
        variance = variance * now / then
    return Prediction(counted, variance)
