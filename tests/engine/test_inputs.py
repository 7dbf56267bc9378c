"""A changed copy of a model's inputs gives the model of the changed hypothesis."""

import numpy as np
import pytest
import xarray as xr
from generated import generated

import graywhale_spatial as gw


@pytest.fixture(scope="module")
def model():
    return gw.build(generated(4, varying=("sex",)))


def test_unchanged_inputs_give_the_same_hypothesis(model):
    assert model.with_inputs(model.inputs).hypothesis == model.hypothesis


def test_every_input_comes_back_as_it_was_changed(model):
    inputs = model.inputs
    inputs["catches"] *= 0.5
    inputs["high_catches"].loc[{"fleet": "fleet0"}] *= 2
    inputs["high_catches"].loc[{"fleet": ["fleet1", "fleet2"]}] = model.inputs["high_catches"][:, 1:]
    inputs["effort"] += 1
    inputs["selectivity"].loc[{"fleet": "fleet0", "sex": "male", "age": 3}] = 0.25
    inputs["bycatch_selectivity"] *= 0.5
    inputs["mixing"] = inputs["mixing"] * xr.where((inputs.year > 1970) & (inputs.area == "lagoon"), 3, 1)
    found = model.with_inputs(inputs.isel(year=slice(None, None, -1))).inputs
    for name in set(inputs) - {"high_catches"}:
        xr.testing.assert_allclose(found[name], inputs[name].transpose(*found[name].dims))
    xr.testing.assert_allclose(found["high_catches"][:, 0], inputs["high_catches"][:, 0])


def test_a_parameter_stays_until_every_cell_that_holds_it_is_changed():
    model = gw.build("rangewide-3e")
    inputs = model.inputs
    group, area = next((g, a) for g, row in model.hypothesis.mixing.items() for a, x in row.items() if x == "gamma_4")
    inputs["mixing"].loc[{"group": group, "area": area}] = 7.0
    changed = model.with_inputs(inputs[["mixing"]]).hypothesis
    assert changed.mixing[group][area] == 7 and "gamma_4" not in changed.parameters and "gamma_5" in changed.parameters


def test_a_fit_of_a_changed_model_saves_the_change(tmp_path):
    from snapshots import RELEASED

    model = gw.open_fit(RELEASED / "ml.nc").hypothesis.build()
    inputs = model.inputs
    inputs["catches"] *= 2
    model.with_inputs(inputs).fit(starts=2).save(tmp_path / "fit.nc")
    fit = gw.open_fit(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.trajectories["catch"].sel(statistic="estimate", year=2004).sum(), 16)
    xr.testing.assert_allclose(fit.hypothesis.build().inputs["catches"], inputs["catches"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda inputs: inputs.rename(catches="catch"), "did you mean 'catches'"),
        (lambda inputs: inputs.isel(year=slice(1, None)), "must keep its axes"),
        (lambda inputs: inputs.assign(effort=inputs.effort * np.nan), "not a finite number"),
        (lambda inputs: inputs.assign(mixing=-inputs.mixing), "is impossible here"),
        (lambda inputs: inputs.assign(catches=inputs.catches * xr.DataArray([1, 0], dims="sex")), "has even_sexes"),
    ],
)
def test_inputs_that_cannot_be_used_are_refused(model, change, message):
    with pytest.raises(gw.InputError, match=message):
        model.with_inputs(change(model.inputs))
