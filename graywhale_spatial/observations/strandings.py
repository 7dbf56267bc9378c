"""Strandings: the reported share of the chosen groups' natural deaths, those in events included."""

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations.kind import Prediction, Rows, declare_years

RECORDS = ("natural_deaths",)


def declare(builder: Builder, rows: Rows) -> None:
    declare_years(builder, "stranding", rows)
    builder.numbers("stranding_groups", ("stranding", "group"), [builder.chosen(each.groups) for each, _ in rows])
    builder.values("stranding_share", ("stranding",), [each.reported_share for each, _ in rows])
    builder.values("stranding_dispersion", ("stranding",), [each.dispersion for each, _ in rows])


def predict(run: Run) -> Prediction:
    inputs = run.inputs
    deaths = (run.history["natural_deaths"][inputs.arrays["stranding_year"]] * inputs["stranding_groups"]).sum(1)
    return Prediction(inputs["stranding_share"] * deaths, inputs["stranding_dispersion"])
