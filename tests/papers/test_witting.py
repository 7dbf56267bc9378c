import pytest
from numpy import hypot

import graywhale_spatial as gw
from graywhale_spatial.papers import witting_2003
from graywhale_spatial.papers.reproduction import published
from graywhale_spatial.papers.witting_2003 import SCENARIOS

ROWS = list(dict.fromkeys(published("witting-2003").analysis))


def test_every_best_fit_has_a_scenario_that_fits_the_surveys_alone():
    assert list(SCENARIOS) == [row for row in ROWS if row.startswith("table2")]
    for scenario in SCENARIOS.values():
        hypothesis = gw.load(f"enp-2003-inertia:{scenario}")
        assert hypothesis.method == "ml"
        assert {name: data.fitted for name, data in hypothesis.observations.items()} == {
            "california": True,
            "calves": False,
            "townsend": False,
        }


@pytest.mark.parametrize(
    ("scenario", "in_1846"),
    [("best-baseline", [45 + 96.75, 23 + 96.75]), ("best-commercial", [45, 23]), ("best-even-sexes", [34, 34])],
)
def test_the_catch_series(scenario, in_1846):
    catches = gw.build(f"enp-2003-inertia:{scenario}").inputs.catches.sel(fleet="hunt", sex=["female", "male"])
    assert catches.sel(year=1846).values.tolist() == in_1846
    assert (catches.sel(year=slice(1999, 2012)) == 61).all()


@pytest.mark.slow
def test_the_baseline_without_inertia():
    table = gw.reproduce("witting-2003", analyses=["table2_pt_baseline"]).table
    assert table.within.dropna().tolist() == [True] * 5


@pytest.mark.slow
def test_all_the_tables_and_that_a_full_search_does_as_well_as_the_printed_pair(monkeypatch, tmp_path):
    fits = {}

    def kept(hypothesis, **options):
        made = gw.fit(hypothesis, **options)
        fits[made.name, isinstance(hypothesis, str)] = made
        return made

    monkeypatch.setattr(witting_2003, "fit", kept)
    result = gw.reproduce("witting-2003")
    result.save(tmp_path)
    assert result.table.computed.notna().all() and result.misses.empty
    for scenario in (each for each in SCENARIOS.values() if each.startswith("best")):
        full, printed = (fits[f"enp-2003-inertia:{scenario}", is_full] for is_full in (True, False))
        assert full.statistics["objective"] <= printed.statistics["objective"] + 0.01
    for name in ("enp-2003-inertia", "enp-2003-inertia:start-1600"):
        assert fits[name, True].verdict != "not converged" and fits[name, True].statistics["effective_samples"] >= 300


@pytest.mark.slow
def test_from_1600_adaptive_and_plain_sir_agree_though_extinction_has_several_edges():
    name = "enp-2003-inertia:start-1600"
    adaptive, plain = gw.fit(name, effective_samples=1000), gw.fit(name, proposal="prior", draws=40_000_000)
    print(adaptive.statistics, plain.statistics, adaptive.parameters.q50, plain.parameters.q50, sep="\n")
    errors = [fit.statistics["log_evidence_error"] for fit in (adaptive, plain)]
    assert adaptive.statistics["log_evidence"] == pytest.approx(
        plain.statistics["log_evidence"], abs=4 * hypot(*errors)
    )
    gap = (adaptive.parameters.estimate - plain.parameters.estimate).abs()
    assert (gap < 4 * hypot(adaptive.parameters.mean_error, plain.parameters.mean_error)).all()
