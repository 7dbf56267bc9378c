"""Programs and files of version 0.1.0 keep working, and its numbers stay as they were."""

import numpy as np
import pytest
import snapshots
from snapshots import METHODS, RELEASED, released

import graywhale_spatial as gw


def test_every_released_call_is_still_accepted():
    """A function's default may change, where that is safer. A declaration's may not: files rely on it."""
    now = snapshots.python_interface()
    for name, then in released("python").items():
        if isinstance(then, dict):
            assert all(default in (None, now[name][key]) for key, default in then.items()), name  # None: required
            assert all(now[name][key] is not None for key in now[name].keys() - then.keys()), name
            continue
        positional = [argument for argument, kind, _ in then if kind != "KEYWORD_ONLY"]
        arguments = [argument for argument, _, _ in now[name]]
        assert arguments[: len(positional)] == positional, name
        assert {argument for argument, _, _ in then} <= set(arguments), name
        assert required(now[name]) <= required(then), name


def required(arguments):
    return {argument for argument, kind, default in arguments if default is None and "VAR" not in kind}


def test_every_released_command_keeps_its_options():
    now = snapshots.command_line()
    for command, options in released("commands").items():
        assert options.keys() <= now[command].keys(), command


def test_every_released_json_key_is_still_allowed():
    now = snapshots.json_keys()
    for part, keys in released("keys").items():
        assert set(keys) <= set(now[part]), part


@pytest.mark.parametrize("name", [pytest.param(each, marks=pytest.mark.xdist_group(each)) for each in released("runs")])
def test_a_shipped_hypothesis_keeps_its_trajectories_and_likelihood(name):
    then = released("runs")[name]
    name = snapshots.NOW_SCENARIOS.get(name, name)
    now = snapshots.run_of(name, then["values"])
    assert (now["status"], now["data_sets"]) == (then["status"], then["data_sets"])
    solved = any(group.start.year for group in gw.load(name).groups.values())
    for quantity, values in then["numbers"].items():  # A backwards start is only as exact as its root.
        np.testing.assert_allclose(now["numbers"][quantity], values, rtol=1e-5 if solved else 1e-9, atol=1e-9)


@pytest.mark.xdist_group("released")
@pytest.mark.parametrize("method", METHODS)
def test_a_released_fit_opens_whole_and_its_model_gives_the_same_numbers(method):
    fit = gw.open_fit(RELEASED / f"{method}.nc")
    assert fit.method == method
    for group, names in released("contents")[method].items():
        assert set(names) <= set(snapshots.contents_of(fit)[group]), group
    again = gw.build(fit.hypothesis).simulate(fit.draws, quantities=["abundance"]).abundance.mean("draw")
    np.testing.assert_allclose(again, fit.trajectories.abundance.sel(statistic="estimate"), rtol=1e-9)


@pytest.mark.xdist_group("released")
def test_a_fit_made_today_holds_all_that_a_released_one_does():
    then = gw.open_fit(RELEASED / "ml.nc")
    now = gw.fit(then.hypothesis, starts=3)
    for group, names in released("contents")["ml"].items():
        assert set(names) <= set(snapshots.contents_of(now)[group]), group
    assert now.statistics["objective"] == pytest.approx(then.statistics["objective"], abs=1e-6)
    numbers = then.residuals.select_dtypes("number").columns
    np.testing.assert_allclose(now.residuals[numbers], then.residuals[numbers], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(now.data_sets["scale"], then.data_sets["scale"], rtol=1e-4)


@pytest.mark.xdist_group("released")
@pytest.mark.parametrize("method", ["sir", "nuts"])
def test_a_released_fit_meets_the_same_future(method):
    now = snapshots.future_of(gw.open_fit(RELEASED / f"{method}.nc"))
    for name, values in released("futures")[method].items():
        # The release counted the last year's catch in these, which has no effect on the final state.
        corrected = name.startswith(("N9 ", "mean_catch "))
        np.testing.assert_allclose(now[name], values, rtol=0.05 if corrected else 1e-8, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("method", ["nuts", pytest.param("bootstrap", marks=pytest.mark.slow)])
def test_a_released_fit_is_reported(method, tmp_path):
    gw.report(gw.open_fit(RELEASED / f"{method}.nc"), tmp_path / "report.html")
    assert "small" in (tmp_path / "report.html").read_text(encoding="utf-8")
