"""The south-west Atlantic right whale model of Romero et al. (2022), declared in JSON alone."""

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw

# The result, its statistic, the authors' figures for the two runs, and the tolerance of each.
FIGURES = [
    ("K", "q50", (62_661, 63_721), (0.03, 0.03)),
    ("r", "q50", (0.0106, 0.0099), (0.09, 0.09)),
    ("sigma", "q50", (0.0195, 0.0099), (0.03, 0.03)),
    ("lowest", "q50", (2167, 2407), (0.08, 0.08)),
    ("lowest_depletion", "q50", (0.032, 0.036), (0.06, 0.06)),
    ("N_2019", "q50", (4567, 4625), (0.01, 0.01)),
    ("N_2019", "q025", (3819, 3958), (0.02, 0.01)),
    ("N_2030", "q025", (3871, 4058), (0.03, 0.013)),
]


@pytest.fixture
def declared(beside):
    return beside("right-whale", "right-whale.json")


def test_one_trajectory_by_hand(declared):
    values = {
        "r": 0.03,
        "N_2019": 4500,
        "MSYL": 0.5,
        "theta": 0.3,
        "early_loss": 1.7,
        "late_loss": 1.1,
        "variance": 4e-4,
    }
    scores = np.random.default_rng(1).standard_normal(383)
    run = gw.build(declared).simulate(values | {"process_error_scores": scores}, quantities=["abundance", "K"])
    table, capacity = pd.read_csv(declared.with_name("catches.csv"), index_col="year"), run["K"].item()
    numbers = [capacity]
    for year, score in zip(range(1648, 2030), scores, strict=False):
        low, high = table.loc[year] if year <= 2019 else (0, 0)
        catch = (low + 0.3 * (high - low)) * (1.7 if 1771 <= year <= 1850 else 1.1 if 1851 <= year <= 1973 else 1)
        now = numbers[-1]
        numbers.append((now + 0.03 * now * (1 - now / capacity) - catch) * np.exp(0.02 * score))
    np.testing.assert_allclose(run["abundance"].squeeze(), numbers, rtol=1e-7)
    assert run["status"] == "ok" and numbers[2019 - 1648] == pytest.approx(4500, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "scenarios", "samples"), [(0, [], 4000), (1, ["low-error"], 20_000)])
def test_the_published_posterior(declared, column, scenarios, samples):
    changes = {"derived.N_2030": {"quantity": "abundance", "year": 2030}}
    fit = gw.fit(gw.load(declared, scenarios=scenarios, changes=changes), effective_samples=samples)
    assert fit.verdict != "not converged"
    for name, statistic, published, within in FIGURES:
        found = (
            fit.trajectories[name].sel(statistic=statistic)
            if name in fit.trajectories
            else fit.parameters.loc[name, statistic]
        )
        assert float(found) == pytest.approx(published[column], rel=within[column]), name


@pytest.mark.slow
@pytest.mark.parametrize("times", [10, 40])
def test_with_far_more_process_error_every_seed_converges_to_one_answer(declared, times):
    variance = {"uniform": [6.506055e-5 * times, 6.506055e-4 * times]}
    hypothesis = gw.load(declared, changes={"parameters.variance": variance})
    fits = [gw.fit(hypothesis, seed=seed) for seed in (1, 2, 3)]
    assert not [
        each.text for fit in fits for each in fit.notices if each.level == "failure" or each.code == "missed_mass"
    ]
    evidence, errors = (np.array([fit.statistics[f"log_evidence{each}"] for fit in fits]) for each in ("", "_error"))
    assert np.all(np.abs(evidence - evidence.mean()) < 3 * errors)
