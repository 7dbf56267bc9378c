"""Mixing proportions: a group's share of the 1+ animals in an area."""

from graywhale_spatial.dynamics.arrays import ratio
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, declare_years

RECORDS = ("abundance",)


def declare(builder: Builder, rows: Rows) -> None:
    declare_years(builder, "proportion", rows)
    builder.values("proportion_exposure", ("proportion", "group"), [builder.exposure(each.area) for _, each in rows])
    builder.numbers("proportion_of", ("proportion", "group"), [builder.chosen([each.group]) for _, each in rows])


def predict(run: Run) -> Prediction:
    present = run.inputs["proportion_exposure"] * run.history["abundance"][run.inputs.arrays["proportion_year"]]
    share = ratio((present * run.inputs["proportion_of"]).sum(1), present.sum(1))
    return Prediction(share, 0 * share)
