"""The Antarctic blue whale model of Rand, Branch & Jackson (2024), declared in JSON alone.

The targets are not the paper's. They come from a separate refit of the model as it is declared here: see
docs/validation.md.
"""

import pytest
from predictions import Predicted

import graywhale_spatial as gw

RATES = ["atlantic_to_indian", "atlantic_to_pacific", "indian_to_atlantic", "indian_to_pacific"]
RATES += ["pacific_to_atlantic", "pacific_to_indian"]
MEDIANS = dict(
    zip(RATES, [(0.21, 0.04), (0.395, 0.025), (0.165, 0.025), (0.26, 0.025), (0.195, 0.015), (0.23, 0.02)], strict=True)
)
MEDIANS |= {"r": (0.08, 0.0025), "reported_share": (0.044, 0.002), "inverse_root_k": (0.96, 0.08), "K": (193_000, 1930)}


@pytest.fixture
def declared(beside):
    return beside("blue-whale-marks", "blue-whale-marks.json")


def test_the_fixed_point(declared):
    values = dict(zip(RATES, [0.2, 0.4, 0.15, 0.25, 0.2, 0.25], strict=True))
    predicted = Predicted(declared, values | {"r": 0.08, "K": 192_505, "reported_share": 0.045, "inverse_root_k": 1})
    assert predicted.evaluation.outputs["abundance"][1998 - 1904].sum() == pytest.approx(2190.98, abs=0.005)
    assert len(predicted.of("marks")) == 414
    assert predicted.of("marks")["predicted"].sum() == pytest.approx(51.709, abs=0.0005)
    assert predicted.log_likelihood("marks") == pytest.approx(-94.018, abs=0.0005)


@pytest.mark.slow
def test_the_posterior_medians(declared):
    fit = gw.fit(declared, effective_samples=1000)
    assert fit.verdict != "not converged"
    found = fit.parameters["q50"]
    assert {name: found[name] for name in MEDIANS} == {
        name: pytest.approx(m, abs=w) for name, (m, w) in MEDIANS.items()
    }
