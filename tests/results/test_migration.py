"""Saved fits of both releases open through the one migration. Their files are never made again."""

import json

import numpy as np
import pytest
import xarray as xr
from snapshots import FORMAT_1, RELEASED

import graywhale_spatial as gw
from graywhale_spatial.results.migration import migrated
from graywhale_spatial.results.pbr import recent_removals

FITS = {"0.1.0": RELEASED / "ml.nc", "0.1.0 by SIR": RELEASED / "sir.nc", "0.2.0": FORMAT_1 / "ml-0.2.0.nc"}


def as_saved(path):
    with xr.open_datatree(path) as tree:
        return tree.load()


@pytest.mark.parametrize("release", FITS)
def test_every_saved_number_stays_and_a_second_migration_changes_nothing(release, tmp_path):
    fit = gw.open_fit(FITS[release])
    for group, node in as_saved(FITS[release]).children.items():
        for name in node.data_vars if group != "hypothesis" else ():
            xr.testing.assert_identical(fit.tree[group][name], node[name])
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(gw.open_fit(tmp_path).tree, fit.tree)


@pytest.mark.parametrize("release", FITS)
def test_removals_are_summed_from_their_causes(release):
    fit = gw.open_fit(FITS[release])
    saved = fit.trajectories.sel(statistic="estimate")
    np.testing.assert_allclose(saved["removals"], saved["catch"] + saved["bycatch"])
    # The catch table ends in 2009, a year before the model.
    catch = saved["catch"].sel(year=slice(2005, 2009)).mean("year")
    bycatch = saved["bycatch"].sel(year=slice(2006, 2010)).mean("year")
    np.testing.assert_allclose(recent_removals(fit.hypothesis, fit.trajectories).sum("process"), catch + bycatch)


def test_a_derived_number_keeps_a_name_that_a_built_in_result_has_since_taken(tmp_path):
    names = ["removals", "other_removals", "area_removals", "birth_rate", "natural_mortality", "yearly_capacity"]
    tree = as_saved(FITS["0.2.0"])
    document = json.loads(tree["hypothesis"]["json"].item())
    document["derived"] |= {name: {"quantity": "abundance", "group": "a", "year": 2005} for name in names}
    tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document))
    number = tree["trajectories"]["abundance"].sel(group="a", year=2005, drop=True)
    tree["trajectories"] = tree["trajectories"].to_dataset().assign(dict.fromkeys(names, number))
    fit = gw.Fit(migrated(tree))
    simulated = gw.build(fit.hypothesis).simulate(fit.draws)
    for name in names:
        xr.testing.assert_equal(fit.trajectories[name], number)
        assert simulated[name].item() == pytest.approx(number.sel(statistic="estimate").item())
    removals = recent_removals(fit.hypothesis, fit.trajectories)
    unchanged = gw.open_fit(FITS["0.2.0"])
    xr.testing.assert_equal(removals, recent_removals(unchanged.hypothesis, unchanged.trajectories))
    assert fit.report(tmp_path / "report.html").exists()


def test_an_msyl_that_means_nothing_is_blanked_with_the_status_against_it():
    tree = as_saved(FITS["0.2.0"])
    tree["trajectories"]["msyl"].loc[{"group": "b"}] = 1e-20
    found = migrated(tree)["trajectories"]["above_msyl"].sel(statistic="estimate")
    assert found.sel(group="b").isnull().all() and found.sel(group="a").notnull().all()


def test_warnings_get_levels_and_labels_are_spelt_as_seen():
    tree = as_saved(FITS["0.1.0"])
    failure = {"code": "lone_best", "text": "Only 1 start.", "fails": True}
    tree.attrs["notices"] = json.dumps([*json.loads(tree.attrs["notices"]), failure])
    tree["residuals"]["area"] = tree["residuals"]["area"].str.replace("shelf", "the\u00a0shelf")
    fit = gw.Fit(migrated(tree))
    levels = [(each.code, each.level) for each in fit.notices]
    assert levels == [("lone_best", "failure"), ("undetermined", "caution"), ("on_bounds", "caution")]
    assert fit.residuals["area"][0] == "the shelf"


def test_data_that_a_later_check_refuses_do_not_close_a_saved_fit():
    tree = as_saved(FITS["0.2.0"])
    document = json.loads(tree["hypothesis"]["json"].item())
    rows = [{"area": "shelf", "year": 2005, "group": group, "proportion": 0.8, "sd": 0.03} for group in "ab"]
    document["observations"]["more"] = {"kind": "mixing", "table": rows}
    with pytest.raises(gw.InputError, match=r"add up to 1\.6"):
        gw.load(document)
    tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document))
    assert "more" in gw.Fit(migrated(tree)).hypothesis.observations


@pytest.mark.slow
def test_a_fit_of_the_last_release_is_reported_and_projected(tmp_path):
    fit = gw.open_fit(FITS["0.2.0"])
    gw.report(fit, tmp_path / "report.html")
    assert "Times PBR" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(gw.project(fit, 5, years=3).summary())


@pytest.mark.parametrize(("method", "expected"), [("laplace", "profiled"), ("ml", None)])
def test_a_laplace_fit_with_an_index_keeps_its_scale_inside_the_integral(method, expected):
    tree = as_saved(FITS["0.2.0"])
    document = json.loads(tree["hypothesis"]["json"].item())
    next(each for each in document["observations"].values() if "relative" in each)["relative"] = True
    tree["hypothesis"]["json"] = xr.DataArray(json.dumps(document))
    tree.attrs["method"] = method
    assert json.loads(migrated(tree)["hypothesis"]["json"].item()).get("scales_in_laplace") == expected
