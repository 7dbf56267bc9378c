"""The integrated model of Stewart et al. (2023), with two classes of the user's, against runs of its Stan program."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime import plugins

pytestmark = pytest.mark.slow

SCALE = 24_500


@pytest.fixture
def declared(beside):
    plugins.load_named([str(Path(__file__).with_name("gray_whale_parts.py"))])
    return beside("gray-whale-integrated", "gray-whale-integrated.json")


def rates(run):
    run = run.sel(group="eastern")
    return {
        "N": run["abundance"],
        "B": run["birth_rate"],
        "M": (run["natural_deaths"] + run["removals"]) / run["abundance"],
    }


def test_one_point(declared):
    point = json.loads(declared.with_name("one_point.json").read_text())
    years = pd.read_csv(declared.with_name("one_point_years.csv"))
    changes = {}
    for name in ("benthos", "open_days"):
        completed = years[["year", f"x_{name}"]].set_axis(["year", "value"], axis=1)
        changes |= {f"environment.food.covariates.{name}.table": completed.to_dict("records")}
    model = gw.build(gw.load(declared, changes=changes))
    values = point["parameters"] | {"food_scores": years["eps"].to_numpy(), "rates_scores": years["eta"].to_numpy()}
    for name, ours in rates(model.simulate(values)).items():
        np.testing.assert_allclose(ours, years[name], rtol=1e-8)
    terms = Likelihood(model).evaluate(model.space.to_draws(values)[0]).terms
    ours = dict(zip(model.observations.names, terms.by_data_set(integrated=False)[:, 0], strict=True))
    assert ours == pytest.approx(point["log_likelihood"], abs=1e-6)


def capacities(draws, food):
    """The authors' two: where births balance natural deaths in a median year, and the mean of a long future."""
    b0, alpha, g0, gamma = (draws[name].values.ravel() for name in ("b0", "alpha", "g0", "gamma"))

    def growth(crowding):
        return special.expit(b0 - alpha * crowding) / 5 + np.expm1(-np.exp(g0 - 7 + gamma * crowding))

    median = SCALE * optimize.newton(growth, np.ones_like(b0))
    random, numbers = np.random.default_rng(1), [median]
    mean, sd = food.mean(1), food.std(1, ddof=1)
    ends = special.ndtr((np.array([food.min(1), food.max(1)]) - mean) / sd)
    for _ in range(200):
        supply = mean + sd * special.ndtri(random.uniform(*ends))
        numbers.append(numbers[-1] * np.maximum(1 + growth(numbers[-1] / SCALE / np.exp(supply)), 0.01))
    return {"K_med": median, "K_mean": np.mean(numbers[-100:], 0)}


def test_the_posterior_with_the_gaps_estimated(declared):
    fit = gw.fit(declared)
    assert fit.verdict != "not converged" and fit.statistics["effective_samples"] >= 400
    wanted = ["abundance", "birth_rate", "natural_deaths", "removals", "food.deviation"]
    run = fit.hypothesis.build().simulate(fit.draws, quantities=wanted)
    found = {name: each.values.ravel() for name, each in fit.draws.items()}
    for name, each in rates(run).items():
        found |= {f"{name}_{year}": each.sel(year=year).values for year in range(1968, 2023)}
    found["N_2023"] = found["N_2022"] * (1 + found["B_2022"] - found["M_2022"])
    found |= capacities(fit.draws, run["food.deviation"].values[..., 0])
    theirs = pd.read_csv(declared.with_name("targets.csv"), index_col="quantity")
    ours = pd.DataFrame({name: np.quantile(found[name], [0.05, 0.5, 0.95]) for name in theirs.index}).T
    misses = (ours.set_axis(["q05", "q50", "q95"], axis=1) - theirs.drop(columns="sd")).div(theirs["sd"], axis=0).abs()
    assert misses[(misses > [0.5, 0.35, 0.5]).any(axis=1)].empty
