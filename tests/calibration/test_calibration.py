"""Do intervals cover the truth, and do flags tell true models from faulty ones? `-s` prints each cell's rates."""

import pytest
from calibration.models import MODELS
from calibration.study import Study

pytestmark = pytest.mark.slow
CELLS = [(model, method) for model, (_, methods) in MODELS.items() for method in methods]
DIAGNOSTICS = ["residual tests", "profile", "retrospective"]
# In the first 100 of these, the exact posterior itself covers only 89% at the 95% level.
MORE_DATA_SETS = {("small σ", "nuts"): 200}
# The data often exclude no r within its bounds. The exact profile interval, found on a grid, covers as often.
KNOWN_TOO_WIDE = {("near K", "ml"): ["depletion 90"]}


@pytest.mark.parametrize(("model", "method"), CELLS)
def test_a_method_is_calibrated(model, method):
    rates = Study(MODELS[model][0]).rates(method, MORE_DATA_SETS.get((model, method)))
    print(f"\n{model}, {method}: {rates.round(3).to_dict()}")
    is_best_fit = "profile" in rates
    at_90 = rates.filter(like=" 90")
    assert at_90.min() >= (0.84 if is_best_fit else 0.82)
    assert at_90.index[at_90 > 0.98].tolist() == KNOWN_TOO_WIDE.get((model, method), [])
    assert rates.filter(like=" 95").min() >= 0.89
    assert rates["misfit"] <= 0.1 and rates["not converged"] <= 0.05
    if is_best_fit:
        assert rates[DIAGNOSTICS].max() <= 0.12
        assert rates[[f"{name}, faulty" for name in ["misfit", *DIAGNOSTICS]]].min() >= 0.8
