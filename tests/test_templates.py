"""`graywhale new`, and what assessments of other species need from a fit."""

import json

import jsonschema
import numpy as np
import pytest
import template_data
from predictions import Predicted
from template_data import FOLDER, TRUTH

import graywhale_spatial as gw
from graywhale_spatial.hypothesis.templates import TEMPLATES, write_template
from graywhale_spatial.inference.best_fit.multistart import best_fit
from graywhale_spatial.results.summaries import summarise

AGGREGATED = FOLDER / "aggregated" / "hypothesis.json"
BY_COST = ["aggregated", *(pytest.param(name, marks=pytest.mark.slow) for name in TEMPLATES[1:])]


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_new_folder_checks_with_every_scenario_and_says_that_it_is_simulated(template, tmp_path):
    written = write_template(template, tmp_path / "a" / "b")
    path = tmp_path / "a" / "b" / "hypothesis.json"
    hypothesis, document = gw.load(path), json.loads(path.read_text())
    jsonschema.validate(document, json.loads((path.parent / document["$schema"]).read_text()))
    assert all(hypothesis.with_scenarios(name) != hypothesis for name in hypothesis.scenarios)
    assert all("simulated" in each.read_text().lower() for each in written if "schema" not in each.name)
    readme = (path.parent / "README.md").read_text()
    assert set(TRUTH[template]) == set(hypothesis.free_parameters)
    assert all(f"`{name}` {value}" in readme for name, value in TRUTH[template].items())


def test_the_command_never_overwrites(graywhale, tmp_path):
    (tmp_path / "Surveys.csv").write_text("mine")
    refused = graywhale("new", tmp_path)
    assert refused.returncode == 2 and "surveys.csv" in refused.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"Surveys.csv": "mine"}


def test_a_misspelt_template_or_a_file_for_a_folder_is_refused(tmp_path):
    with pytest.raises(gw.InputError, match="did you mean 'two-stocks'"):
        write_template("two_stocks", tmp_path / "new")
    assert not (tmp_path / "new").exists()
    (tmp_path / "file").write_text("mine")
    with pytest.raises(gw.InputError, match="cannot write"):
        write_template("aggregated", tmp_path / "file")


@pytest.mark.slow
@pytest.mark.parametrize("template", TEMPLATES)
def test_the_tables_are_those_simulated_from_the_true_values(template):
    tables = template_data.catches(template) | template_data.observations(template)
    assert tables == {path.name: path.read_text() for path in (FOLDER / template).glob("*.csv")}


@pytest.mark.parametrize("template", BY_COST)
def test_a_template_fits_cleanly_near_its_true_values(template, fitted):
    fit = fitted(FOLDER / template / "hypothesis.json")
    assert (fit.verdict, fit.warnings) == ("converged", [])
    for name, value in TRUTH[template].items():
        estimate, sd = fit.parameters.loc[name, ["estimate", "sd"]]
        assert abs(estimate - value) < 3 * sd
        assert 3 * sd < abs(value) or name == "catch_position"


@pytest.mark.slow
@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_samples_cleanly_by_nuts(template):
    fit = gw.fit(FOLDER / template / "hypothesis.json", method="nuts", warmup=400)
    assert fit.verdict != "not converged"
    if template != "trends":  # A reported miss: see the manual's section on NUTS.
        assert fit.statistics["divergences"] == 0


def refit(changes):
    """Changes of numbers alone, so that nothing is compiled again."""
    return gw.fit(gw.load(AGGREGATED, changes=changes), effective_samples=400)


@pytest.mark.slow
def test_the_estimated_position_sets_the_catches_and_moves_the_capacity(fitted):
    base, higher = fitted(AGGREGATED), refit({"catch_position": {"uniform": [0.9, 1]}})
    paths = (AGGREGATED.with_name(f"catches_{name}.csv") for name in ("low", "high"))
    low, high = (np.loadtxt(path, delimiter=",", skiprows=2)[:, 1].sum() for path in paths)
    for fit in (base, higher):
        position = fit.parameters.loc["catch_position", "estimate"]
        taken = fit.trajectories["catch"].sel(statistic="estimate").sum()
        assert taken == pytest.approx(low + position * (high - low))
    capacity = [fit.trajectories["carrying_capacity"].sel(statistic="estimate").item() for fit in (base, higher)]
    assert capacity[1] > 1.1 * capacity[0]


@pytest.mark.slow
def test_each_relative_index_has_its_own_scale_and_only_its_trend_counts(fitted):
    scales = fitted(AGGREGATED).data_sets["scale"]
    assert scales[["shore_index", "aerial_index"]].tolist() == pytest.approx([0.1, 0.3], rel=0.25)
    rescaled = refit({"observations.shore_index.scale": 50})
    assert rescaled.data_sets["scale"]["shore_index"] == pytest.approx(50 * scales["shore_index"], rel=0.03)
    growth = fitted(AGGREGATED).parameters.loc["r"]
    assert rescaled.parameters.loc["r", "estimate"] == pytest.approx(growth["estimate"], abs=0.25 * growth["sd"])
    without = refit({"observations.shore_index.weight": 0, "observations.aerial_index.weight": 0})
    assert without.parameters.loc["r", "sd"] > 1.1 * growth["sd"]


@pytest.mark.slow
def test_the_floor_rules_out_deep_bottlenecks_and_so_fast_growth(fitted):
    base, raised = fitted(AGGREGATED), refit({"derived.bottleneck.at_least": 500})
    lowest = [fit.trajectories["lowest_abundance"].sel(statistic="q025").item() for fit in (base, raised)]
    assert 240 <= lowest[0] < 500 <= lowest[1]
    assert raised.parameters.loc["r", "q95"] < base.parameters.loc["r", "q50"]


@pytest.mark.slow
def test_a_precise_rate_of_increase_sets_the_fitted_slope():
    fit = refit({"observations.trend.estimate": 0.055, "observations.trend.sd": 0.001})
    abundance = fit.trajectories["abundance"].sel(statistic="q50", group="whales", year=slice(1980, 1995))
    assert np.polyfit(abundance["year"], np.log(abundance), 1)[0] == pytest.approx(0.055, abs=0.001)


@pytest.mark.slow
def test_resightings_and_compositions_recover_dispersal_and_mixing():
    """Data are simulated at the true values. Each fit starts afresh, and gives its own 90% intervals."""
    truth, replicates = TRUTH["resightings"], 200
    predicted = Predicted(FOLDER / "resightings" / "hypothesis.json", truth)
    likelihood, random = predicted.likelihood, np.random.default_rng(1)
    found = []
    for observed in likelihood.observations.simulate(predicted.evaluation.predictions, [0] * replicates, random).T:
        own = likelihood.with_observations(observed=observed)
        figures = summarise(own, best_fit(own, seed=1, starts=1)).parameters
        found.append(figures.sel(statistic=["estimate", "q05", "q95"], parameter=list(truth)).values)
    (estimates, low, high), true = np.moveaxis(found, 1, 0), np.array(list(truth.values()))
    covered = ((low <= true) & (true <= high)).mean(0)
    errors = np.log(estimates / true)
    assert (np.abs(np.median(errors, 0)) < errors.std(0) / 4).all()  # That is 2.8 standard errors of a median.
    assert ((covered >= 0.84) & (covered <= 0.96)).all()
