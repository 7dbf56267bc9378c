"""A best fit's future: with its parameter uncertainty, or with no chances. Its warnings go with it."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.inference.methods import NUTS, SIR
from graywhale_spatial.management.uncertainty import sample_of

pytestmark = pytest.mark.xdist_group("rangewide")
YEARS = range(2000, 2011)
RISING = {
    "name": "rising",
    "form": "aggregated",
    "years": {"from": 2000, "to": 2010},
    "areas": ["bay"],
    "stocks": {"stock": {"groups": {"whales": {"capacity": "K", "start": {"abundance": "first"}}}}},
    "life_history": {"productivity": {"growth_rate": 0.04, "compensation": 2}},
    "mixing": {"whales": {"bay": 1}},
    "fleets": {"boats": {"area": "bay", "catches": [{"year": year, "total": 1} for year in YEARS]}},
    "observations": {
        "count": {
            "kind": "abundance",
            "area": "bay",
            "table": [{"year": year, "estimate": 100 * 1.05 ** (year - 2000), "cv": 0.1} for year in YEARS],
        }
    },
    "parameters": {"K": {"log_uniform": [200, 20000]}, "first": {"log_normal": [90, 0.2], "bounds": [10, 199]}},
    "stand_ins": {"counts": "They are made up."},
}


@pytest.fixture(scope="module")
def rising():
    """The counts rise faster than the model can, so K ends on its upper bound."""
    return gw.fit(RISING, starts=4)


@pytest.fixture(scope="module")
def chance_by_quadrature():
    """Of ending below 0.6 K after 100 years without a catch."""
    capacity, first = np.meshgrid(np.geomspace(200, 20000, 600), np.geomspace(50, 199, 300))
    numbers, log_density = first, -0.5 * (np.log(first / 90) / 0.2) ** 2
    for year in range(2000, 2110):
        if year in YEARS:
            log_density = log_density - 0.5 * (np.log(100 * 1.05 ** (year - 2000) / numbers) / 0.1) ** 2
        numbers = numbers + 0.04 * numbers * (1 - (numbers / capacity) ** 2) - (year in YEARS)
    return np.average(numbers < 0.6 * capacity, weights=np.exp(log_density))


def chance(outcome, name="ends_below_0.6_K", group="whales"):
    return outcome.summary().set_index(["quantity", "group"])["estimate"][name, group]


def test_a_parameter_on_its_bound_is_given_its_uncertainty(rising, chance_by_quadrature):
    assert rising.parameters["estimate"]["K"] == pytest.approx(20000)
    assert 0.1 < chance_by_quadrature < 0.4
    outcome = gw.project(rising, 0)
    assert "by SIR" in outcome.uncertainty and not outcome.is_single_draw
    assert chance(outcome) == pytest.approx(chance_by_quadrature, abs=0.03)


def test_the_sample_is_that_of_a_fit_by_sir(rising):
    posterior = gw.fit(rising.hypothesis, method="sir")
    assert np.array_equal(sample_of(rising, 1).draws[0], posterior.draws["K"].values.ravel())


def starve(monkeypatch, method, **options):
    run = type(method).run
    monkeypatch.setattr(type(method), "run", lambda self, likelihood, seed: run(self, likelihood, seed, **options))


def test_a_sample_that_has_not_converged_is_never_used(rising, monkeypatch):
    starve(monkeypatch, SIR, proposal="prior", draws=100)
    monkeypatch.setattr(type(NUTS), "obstacle", lambda *_: "it has jumps")
    with pytest.raises(gw.FitError, match=r"SIR did not converge.*NUTS does not suit it.*--best-fit-only"):
        gw.project(rising, 0, seed=2)


@pytest.mark.slow
def test_nuts_takes_over_where_sir_does_not_converge(rising, chance_by_quadrature, monkeypatch):
    starve(monkeypatch, SIR, proposal="prior", draws=100)
    outcome = gw.project(rising, 0, seed=3)
    assert "by NUTS" in outcome.uncertainty
    assert chance(outcome) == pytest.approx(chance_by_quadrature, abs=0.05)


def test_tuning_allows_for_a_best_fits_uncertainty(rising):
    trial = {"years": 20, "replicates": 500, "fleets": {"boats": {"catch": 1}}}
    arguments = (trial, "fleets.boats.catch", (0, 30), "q05 of final_abundance[whales] >= 100")
    posterior = gw.fit(rising.hypothesis, method="sir")
    tuned = gw.tune(rising, *arguments).value
    assert tuned == pytest.approx(gw.tune(posterior, *arguments).value)
    assert tuned < 0.95 * gw.tune(rising, *arguments, uncertainty=False).value


@pytest.mark.slow
def test_the_tuned_catch_of_the_logistic_model_is_that_of_its_posterior(fitted):
    """The best fit alone allows 829, at which over a third of the stocks end below 0.6 K."""
    trial = {"years": 50, "fleets": {"hunt": {"catch": 100}}}
    fit = fitted("enp-2009:logistic", method="ml")
    tuned = gw.tune(fit, trial, "fleets.hunt.catch", (0, 2000), "q05 of D1[eastern] >= 0.6", whole=True)
    assert tuned.value == pytest.approx(567, abs=25)


def test_the_command_samples_by_default_says_how_and_repeats_the_fits_warnings(rising, command, tmp_path):
    rising.save(saved := tmp_path / "fit.nc")
    for name in ("project", "evaluate"):
        code, printed, said = command(name, saved, "--out", tmp_path / name)
        assert code == 0 and "draws from the posterior, by" in printed and "90%" in printed
        assert all(each.code in said and (each.problem in said or not each.is_serious) for each in rising.notices)
        page = html.unescape((tmp_path / name / "index.html").read_text(encoding="utf-8"))
        assert rising.notices[0].is_serious and rising.warnings[0] in page.partition("<h2")[0]
    (result,) = json.loads(command("project", saved, "--out", tmp_path / "json", "--json")[1])
    assert result["fit_notices"] == rising.to_dict()["notices"] and result["replicates"] > 500


@pytest.mark.parametrize("name", ["project", "evaluate"])
def test_a_single_draw_prints_no_chance(rising, command, tmp_path, name):
    rising.save(saved := tmp_path / "fit.nc")
    code, printed, said = command(name, saved, "--out", out := tmp_path / "out", "--best-fit-only", "--json")
    assert code == 0 and "no probability is given" in said
    chances = pd.read_csv(out / "summary.csv").query("meaning.str.startswith('chance')")
    assert len(chances) == 6 and chances["estimate"].isna().all()
    assert all(row["estimate"] is None for row in json.loads(printed)[0]["statistics"] if "below" in row["quantity"])
    assert pd.read_csv(out / "trajectories.csv").query("quantity == 'died_out'")["estimate"].isna().all()
    cells = re.findall(r"<td[^>]*>(.*?)</td>", (out / "index.html").read_text(encoding="utf-8"))
    assert "yes" in cells and not any("%" in cell for cell in cells)


def test_one_replicate_of_a_posterior_is_a_single_draw_too(toy):
    assert np.isnan(chance(gw.project(toy, 15, years=12, replicates=1), group="large"))
    assert gw.project(toy, 15, years=12).replicates.sizes["replicate"] == 3


@pytest.mark.slow
def test_the_western_stock_and_the_sakhalin_whales_on_the_migration(fitted):
    """SIR gives western a chance of 26%. The observed share of 0.004 implies that 297 strikes kill 1.2 of wfg."""
    fit = fitted("rangewide-3e")
    hunts = {"aboriginal": 127, "migration": gw.Hunt(area="bc_nca_migration", catch=3)}
    alone, outcome = (gw.project(fit, hunts, uncertainty=each) for each in (False, True))
    assert np.isnan(chance(alone, group="western")) and chance(alone, "total_catch", "wfg") < 0.01
    assert "SIR" in sample_of(fit, 1).method
    assert chance(outcome, group="western") == pytest.approx(0.26, abs=0.06)
    killed = outcome.summary().set_index(["quantity", "group"]).loc["total_catch", "wfg"]
    assert killed["q05"] < 1.2 < killed["q95"]
    at_first = outcome.trajectories["catch"].sel(statistic="estimate", group="wfg", year=2013)
    assert 0.6 < 99 * at_first < 2.4  # The share is today's, and wfg goes on to grow several times over.
