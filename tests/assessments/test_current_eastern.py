"""`enp-current` against the later calf counts and the US strandings, which it is not shipped with."""

import pytest

import graywhale_spatial as gw

pytestmark = pytest.mark.slow

YEARS = [2022, 2023, 2024]
COUNTED = [212, 410, 218]


def later_calves(outside):
    path = outside / "ENP_Calf_Estimates_v3_Mv1_2024-09-16.csv"
    table = {"file": str(path), "columns": {"estimate": "Median", "se": "SE"}}
    return {
        "observations.calves": {"kind": "calves", "table": table, "additional_cv": "calf_cv"},
        "parameters.calf_cv": {"uniform": [0.05, 0.8]},
    }


def figures(fit):
    at = fit.trajectories.sel(group="eastern")
    now = at.sel(year=2026)
    return at["calves"].sel(year=YEARS, statistic="q50").values, float(now["above_msyl"].sel(statistic="estimate"))


def test_the_default_predicts_the_calves_that_were_counted_and_leads_with_its_trend(fitted, tmp_path):
    fit = fitted("enp-current")
    calves = fit.trajectories["calves"].sel(group="eastern", year=YEARS)
    assert (calves.sel(statistic="q05") < COUNTED).all() and (calves.sel(statistic="q95") > COUNTED).all()
    assert float(calves.sel(statistic="q50").mean()) == pytest.approx(sum(COUNTED) / 3, rel=0.2)
    assert not [each for each in fit.warnings if "weights" in each or "effective" in each or "rejects" in each]
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Since 2016 it has fallen") < page.index("MSYL")


def test_a_constant_capacity_cannot_give_the_calves_that_were_counted(outside, fitted):
    calves, above = figures(fitted("enp-current:constant-capacity"))
    assert (calves > 1500).all() and above == pytest.approx(0.5, abs=0.05)
    calves, above = figures(gw.fit(gw.load("enp-current:constant-capacity", changes=later_calves(outside))))
    assert (calves > 1.5 * 410).all() and above < 0.4


def test_a_varying_capacity_follows_the_calves_and_the_strandings(outside):
    """Strandings before 1990 are left out: far fewer were reported then."""
    table = {"file": str(outside / "strandings_1974_2022.csv"), "years": {"from": 1990}}
    changes = later_calves(outside) | {
        "observations.strandings": {"kind": "strandings", "table": table, "reported_share": "found", "dispersion": 20},
        "parameters.found": {"log_uniform": [0.003, 0.3]},
    }
    fit = gw.fit(gw.load("enp-current:varying-capacity", changes=changes))
    calves, _ = figures(fit)
    assert fit.verdict != "not converged"
    assert calves == pytest.approx(COUNTED, rel=1)
    strandings = fit.residuals.query("data_set == 'strandings'").set_index("year")["predicted"]
    assert strandings[[1999, 2000, 2019, 2020]].mean() > 1.5 * strandings.median()
