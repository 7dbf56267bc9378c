"""Calf counts: the births of the chosen groups."""

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, declare_years

RECORDS = ("calves",)


def declare(builder: Builder, rows: Rows) -> None:
    declare_years(builder, "calf_count", rows)
    builder.numbers("calf_count_groups", ("calf_count", "group"), [builder.chosen(each.groups) for each, _ in rows])
    builder.values("calf_count_cv", ("calf_count",), [each.additional_cv for each, _ in rows])


def predict(run: Run) -> Prediction:
    calves = run.history["calves"][run.inputs.arrays["calf_count_year"]]
    return Prediction((calves * run.inputs["calf_count_groups"]).sum(1), run.inputs["calf_count_cv"] ** 2)
