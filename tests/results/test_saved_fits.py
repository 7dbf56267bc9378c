import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import snapshots
import xarray as xr
from known import ESTIMATES, steady
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.diagnostics.refitting import refitter_of
from graywhale_spatial.results import embedding
from graywhale_spatial.results.assembly import likelihood_of

pytestmark = pytest.mark.xdist_group("steady")
RELEASED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module", params=["ml", "sir"])
def fit(request):
    return gw.fit(steady(), method=request.param, seed=5)


def test_a_saved_fit_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = gw.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_identical(opened.tree, fit.tree)
    assert (opened.hypothesis, opened.to_dict(), opened.seed) == (fit.hypothesis, fit.to_dict(), 5)
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    assert not opened.tree.coords


def test_a_saved_fit_needs_no_other_file_and_rounds_nothing(tmp_path):
    awkward = 1000 / 3
    (tmp_path / "survey.csv").write_text(f"year,estimate,cv\n2001,{awkward!r},0.1\n")
    gw.fit(gw.load(steady(), changes={"observations.shelf.table": tmp_path / "survey.csv"}), starts=2).save(
        tmp_path / "fit.nc"
    )
    (tmp_path / "survey.csv").unlink()
    opened = gw.open_fit(tmp_path)
    assert opened.hypothesis.observations["shelf"].table.rows == [{"year": 2001, "estimate": awkward, "cv": 0.1}]
    assert -float(gw.log_likelihood(opened.hypothesis, opened.draws).total[0]) == pytest.approx(
        opened.statistics["objective"]
    )
    assert likelihood_of(opened).observations.frame.observed.tolist() == [*ESTIMATES, awkward]


def test_the_summary_has_parameters_then_quantities_by_group_and_year(fit):
    summary = fit.summary()
    assert list(summary) == ["quantity", "group", "year", "estimate", "q05", "q50", "q95", "bound_decides"]
    assert summary.quantity[:2].tolist() == ["K", "times"]
    rows = summary.set_index(["quantity", "group", "year"]).sort_index()
    assert rows.index.is_unique
    assert rows.loc[("abundance", "whales", 2003), "estimate"] == pytest.approx(summary.estimate[0])
    assert rows.loc[("depletion", "whales", 2005), "q50"] == pytest.approx(1)


def test_potential_biological_removal(fit):
    now = fit.trajectories.abundance.sel(year=2005, group="whales").to_series()
    assert now["estimate"] == pytest.approx(fit.parameters.loc["K", "estimate"])  # The stock stays at K.
    log_normal = now["estimate"] * np.exp(-0.8416 * now["sd"] / now["estimate"])
    least = np.quantile(fit.draws["K"], 0.2) if fit.method == "sir" else log_normal
    assert fit.trajectories.pbr.sel(statistic="estimate").item() == pytest.approx(least * 0.05 / 2 * 0.5, rel=1e-3)


def test_arviz_opens_and_summarises_it(fit, tmp_path):
    arviz = pytest.importorskip("arviz")
    fit.save(tmp_path / "fit.nc")
    table = arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), kind="stats", round_to="none")
    assert table.loc["K", "mean"] == pytest.approx(fit.parameters.loc["K", "estimate"])
    if fit.method == "sir":
        assert arviz.loo(arviz.from_netcdf(tmp_path / "fit.nc")).n_data_points == 7


def test_damaged_foreign_and_newer_files_get_a_short_message(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(gw.InputError, match="no saved fit at"):
        gw.open_fit(path)
    fit.save(path)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-100], b"", b"year,estimate\n"):
        path.write_bytes(content)
        with pytest.raises(gw.InputError, match=r"fit\.nc is damaged, cut short"):
            gw.open_fit(path)
    xr.Dataset({"depth": 3}).to_netcdf(path)
    with pytest.raises(gw.InputError, match="not a saved fit"):
        gw.open_fit(path)
    newer = fit.tree.copy()
    newer.attrs["graywhale_spatial_fit_format"] = 2
    gw.Fit(newer).save(path)
    with pytest.raises(gw.InputError, match=r"format 2.*upgrade"):
        gw.open_fit(path)


def test_a_file_with_any_block_zeroed_or_any_bit_changed_is_refused(fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path)
    whole = path.read_bytes()
    zeroed = [(at, bytes(len(whole[at : at + 4096]))) for at in range(0, len(whole), 4096)]
    flipped = [(at, bytes([whole[at] ^ 1])) for at in (*range(64), *range(64, len(whole), 9973), len(whole) - 1)]
    for at, damage in zeroed + flipped:
        if (damaged := whole[:at] + damage + whole[at + len(damage) :]) != whole:
            path.write_bytes(damaged)
            with pytest.raises(gw.InputError, match=r"fit\.nc is damaged"):
                gw.open_fit(path)


def test_a_fit_that_another_program_has_written_again_opens_without_its_checksum(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        tree.load().to_netcdf(tmp_path / "copy.nc")
    assert gw.open_fit(tmp_path / "copy.nc").summary().equals(fit.summary())


def test_a_notebook_shows_names_as_text():
    shown = gw.fit(steady() | {"name": "<b>bold</b>"}, starts=2)._repr_html_()
    assert "&lt;b&gt;bold" in shown and "<table" in shown and "times" in shown


@pytest.mark.parametrize("method", ["ml", "sir"])
def test_a_fit_of_format_1_always_opens(method, tmp_path):
    """Never regenerate these files: they stand for those that users have kept."""
    fit = gw.open_fit(RELEASED / f"{method}.nc")
    assert (fit.method, fit.hypothesis.name) == (method, "steady")
    assert fit.parameters.loc["K", "q50"] == pytest.approx(stats.gmean(ESTIMATES), rel=0.01)
    assert len(fit.residuals) == 7 and fit.data_sets.index.tolist() == ["bay", "shelf"] and len(fit.summary()) > 50
    again = gw.build(fit.hypothesis).simulate(fit.draws, quantities=["abundance"]).abundance.mean("draw")
    np.testing.assert_allclose(again, fit.trajectories.abundance.sel(statistic="estimate"))
    gw.report(fit, tmp_path / "report.html")
    assert "steady" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_hypothesis_of_format_1_always_opens_and_means_the_same():
    """The file uses nearly every key. Never regenerate it, or the numbers beside it."""
    run = gw.build(RELEASED / "hypothesis.json").simulate(quantities=["abundance"])
    np.testing.assert_allclose(run.abundance, pd.read_csv(RELEASED / "abundance.csv", index_col="year"), rtol=1e-9)


def test_a_saved_hypothesis_spells_out_its_defaults():
    saved = json.loads(embedding.dataset_of(gw.load(steady()).embedded())["json"].item())
    assert (saved["untaken_catch"], saved["max_age"], saved["reporting"]["recovery_factor"]) == ("smooth", 15, 0.5)
    assert saved["observations"]["shelf"].items() >= {"weight": 1, "additional_cv": 0, "component": "1+"}.items()


@pytest.mark.xdist_group("released")
def test_a_posteriors_refits_give_each_data_set_the_figure_that_the_fit_does():
    """For a relative index, both include the integral over its scale."""
    fit = gw.open_fit(snapshots.RELEASED / "sir.nc")
    assert fit.data_sets["scale"].notna().any()
    np.testing.assert_allclose(refitter_of(fit).base.by_data_set, fit.data_sets["log_likelihood"], atol=1e-3)


def test_names_that_netcdf_forbids_are_saved_and_opened(fit, tmp_path):
    tree = fit.tree.copy()
    tree["more"] = xr.Dataset({name: (f"{name}_year", [1.0]) for name in ("(old) counts", "#2", "_:3", "é", "«a»")})
    type(fit)(tree).save(tmp_path / "fit.nc")
    xr.testing.assert_identical(gw.open_fit(tmp_path).tree, tree)
