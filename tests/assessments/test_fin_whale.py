"""The IWC's North Atlantic fin whale trials of 2016, against runs of its program. See docs/validation.md."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference_catch_limit
from predictions import Predicted

import graywhale_spatial as gw
from graywhale_spatial.inference.best_fit import multistart
from graywhale_spatial.inference.best_fit.laplace import objective_of
from graywhale_spatial.inference.likelihood import Likelihood

pytestmark = pytest.mark.slow

SCENARIOS = {"NF-B1-1": [], "NF-B1-4": ["msyr-4"]}
AGE_WEIGHTS = {"NF-B1-1": 0.1, "NF-B1-4": 1.0}
VARIANTS = [f"V{number}" for number in range(8)]
BLOCKS = list(range(2015, 2115, 6))
WITHOUT_VERDICTS = {"review.verdicts": False}


@pytest.fixture(scope="module")
def folder(outside, tmp_path_factory):
    """The files here, beside a temporary copy of their tables."""
    copy = tmp_path_factory.mktemp("fin-whale")
    for path in [*(outside / "fin-whale").iterdir(), *Path(__file__).parent.glob("fin-whale*.json")]:
        shutil.copyfile(path, copy / path.name)
    return copy


@pytest.fixture(scope="module")
def targets(folder):
    return json.loads((folder / "results-base.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def fits(folder, targets):
    """At the program's parameters."""
    return {
        name: gw.fit_from_draws(
            gw.load(folder / "fin-whale.json", scenarios=scenarios), [without_psi(targets[name]["fit"]["parameters"])]
        )
        for name, scenarios in SCENARIOS.items()
    }


def without_psi(parameters):
    return {name: value for name, value in parameters.items() if name != "psi"}


def conditioned(folder, name, changes=None):
    import fin_whale_data  # noqa: F401  Defines the kinds of the tags and the ages.

    changes = {"half_the_weight": AGE_WEIGHTS[name] / 2} | (changes or {})
    return gw.load(folder / "fin-whale.json", scenarios=[*SCENARIOS[name], "conditioning"], changes=changes)


def objective(hypothesis, parameters):
    """The program's parts. It leaves out the normal density's constants, and does not double the ages' part."""
    predicted = Predicted(hypothesis, parameters)
    surveys = predicted.rows[predicted.rows["data_set"].str.startswith("survey")]
    constant = hypothesis.number("half_the_weight") * len(predicted.of("ages")) * np.log(2 * np.pi)
    return {
        "abundance": ((np.log(surveys["observed"] / surveys["predicted"]) / surveys["sd"]) ** 2).sum(),
        "tags": -2 * predicted.log_likelihood("tags"),
        "ages": -2 * predicted.log_likelihood("ages") - constant,
    }


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_past_and_the_objective(folder, targets, name):
    hypothesis, target = conditioned(folder, name), targets[name]["fit"]
    run = hypothesis.build().simulate(target["parameters"], quantities=["mature_females", "area_abundance"])
    for group, numbers in target["mature_females_1864_2015"].items():
        np.testing.assert_allclose(run.mature_females.sel(group=group), numbers, rtol=1e-4)
    for area, numbers in target["one_plus_by_area_1864_2015"].items():
        np.testing.assert_allclose(run.area_abundance.sel(area=area), numbers, rtol=1e-4)
    parts = objective(hypothesis, target["parameters"])
    assert parts == pytest.approx({part: target["objective"][part] for part in parts}, abs=0.001)


def test_a_refit_reaches_the_programs_objective(folder):
    """From a round guess. The smooth policy allows gradients, and at 1% gives the same numbers."""
    starts = {"gamma": 0.7, "delta_12": 0.05, "delta_23": 0.05, "psi": 0.8}
    starts |= {"Kmat_{group}": 7000, "a50_{sex}": 4, "width_{sex}": 1}
    changes = {f"parameters.{name}.start": each for name, each in starts.items()}
    hypothesis = conditioned(folder, "NF-B1-1", changes | {"untaken_catch": "smooth"})
    searched = objective_of(Likelihood(hypothesis.build()))
    (found,), *_ = multistart._search(searched, seed=1, starts=1)  # A whole fit's profiles would take far longer.
    best = dict(zip(searched.likelihood.space.names, searched.box.values(found.x), strict=True))
    total = sum(objective(hypothesis, best).values())
    print(f"The objective is {total:.4f}.")
    assert total <= 298.675 + 0.01


@pytest.mark.parametrize("variant", [each for each in VARIANTS if each != "V4"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_without_noise(folder, targets, fits, name, variant):
    trial = gw.load_trial(f"{folder / 'fin-whale-trial.json'}:no-noise", changes=WITHOUT_VERDICTS)
    outcome, target = gw.evaluate(fits[name], trial, rule=variant), targets[name]["without_noise"][variant]["exact_cla"]
    final = outcome.replicates["D1_mature_females"].isel(replicate=0).to_series().to_dict()
    assert final == pytest.approx(target["final_depletion"], abs=0.001)
    blocks = slice(-1 if (name, variant) == ("NF-B1-1", "V6") else None)  # That one has a test of its own, below.
    for fleet in ("WI", "EIF"):
        limits = outcome.paths["limit"].sel(fleet=fleet, year=BLOCKS).values[0]
        assert limits[blocks] == pytest.approx(target.get(fleet, [0] * len(BLOCKS))[blocks], rel=0.003, abs=0.1)


def test_the_one_limit_that_misses_its_target_agrees_with_brute_force(folder, fits):
    """The last limit of V6 is 0.19 whale, or 0.5%, above the target. Its posterior is very narrow in μ."""
    seen = []

    class Recording(gw.CatchLimitAlgorithm):
        def nominal_limits(self, known):
            seen.append((known.replicate(0), super().nominal_limits(known)[0]))
            return super().nominal_limits(known)

    changes = WITHOUT_VERDICTS | {"rules.V6.rule": Recording(phase_out=False)}
    gw.evaluate(
        fits["NF-B1-1"], gw.load_trial(f"{folder / 'fin-whale-trial.json'}:no-noise", changes=changes), rule="V6"
    )
    known, ours = seen[-1]
    years = known.survey_years - known.catch_years[0]
    brute_force, _ = reference_catch_limit.limit(
        known.catches, years, known.estimates, known.cvs, mu_cells=300, k_cells=20_000
    )
    assert ours == pytest.approx(brute_force, rel=0.001)


def require_agreement(outcome, target):
    medians = outcome.summary().set_index(["quantity", "group"])["q50"]
    assert not outcome.failures
    for ours, theirs in (("D1", "final_depletion"), ("lowest_over_baseline", "lowest_over_V0")):
        expected = {group: points[1] for group, points in target[theirs].items()}
        assert medians[f"{ours}_mature_females"].to_dict() == pytest.approx(expected, abs=0.01)
    assert medians["catch_a_year", "all"] == pytest.approx(target["mean_catch"][1], abs=3)
    assert medians["catch_first_10", "all"] == pytest.approx(target["mean_catch_first_10"][1], abs=3)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", SCENARIOS)
def test_with_noise(folder, targets, fits, name, variant):
    trial = gw.load_trial(folder / "fin-whale-trial.json", changes=WITHOUT_VERDICTS)
    require_agreement(gw.evaluate(fits[name], trial, rule=variant), targets[name]["with_noise"][variant]["exact_cla"])


@pytest.fixture(scope="module")
def refits(folder):
    draws = pd.read_csv(folder / "refits.csv").drop(columns=["replicate", "objective", "psi"])
    return gw.fit_from_draws(folder / "fin-whale.json", draws)


@pytest.mark.parametrize("variant", VARIANTS)
def test_from_imported_refits(folder, targets, refits, variant):
    trial = gw.load_trial(folder / "fin-whale-trial.json", changes=WITHOUT_VERDICTS)
    outcome = gw.evaluate(refits, trial, rule=variant)
    require_agreement(outcome, targets["NF-B1-1"]["with_noise_and_refits"][variant]["exact_cla"])


def test_hypothesis_three_moves_a_tenth_of_a_group_west(folder, targets):
    """So the western hunt reaches it. There is no run of the IWC's program here to compare with."""
    parameters = without_psi(targets["NF-B1-1"]["fit"]["parameters"])
    fit = gw.fit_from_draws(f"{folder / 'fin-whale.json'}:III", [parameters])
    trial = gw.load_trial(f"{folder / 'fin-whale-trial.json'}:no-noise", changes=WITHOUT_VERDICTS)
    outcome = gw.evaluate(fit, trial, rule="V7")
    deaths = outcome.replicates["mean_deaths"].isel(replicate=0).to_series()
    assert deaths["WG: C1"] > 0.5 and deaths["WG: C1"] + deaths["WG: W"] == pytest.approx(19)
