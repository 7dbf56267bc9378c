"""The warnings of misfit that every fit gets, and the order and levels of all its warnings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.cli.fitting import briefly
from graywhale_spatial.inference.estimate import FitWarning, warnings_from_json, warnings_to_json
from graywhale_spatial.results import misfit

HALVED = Path(__file__).with_name("halved.json")


def series(residuals, name="survey", first=2000, **columns):
    years = first + np.arange(len(residuals))
    rows = {"data_set": name, "kind": "abundance", "first_year": years, "year": years, "area": "bay", "group": ""}
    return pd.DataFrame(rows | {"observed": residuals, "residual": residuals, "sd": 0.1, "total_sd": 0.1} | columns)


def warned(*frames):
    return {each.code: each.text for each in misfit.warnings(pd.concat(frames, ignore_index=True))}


def scatter(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize(("count", "last"), [(8, 2), (12, 1), (21, 3), (30, 5)])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_late_step_is_seen_through_an_additional_cv_that_has_absorbed_it(count, last, side):
    logs = 0.05 * scatter(count) + side * 0.7 * (np.arange(count) >= count - last)
    text = warned(series((logs - logs.mean()) / logs.std(), sd=0.05, total_sd=logs.std()))["latest_misfit"]
    assert f"survey in {2000 + count - last}" in text and ("below" if side < 0 else "above") in text


def test_a_new_survey_that_is_too_short_alone_is_tested_with_the_old_one():
    found = warned(series(scatter(15), "old"), series(np.array([-2.8, -2.9]), "new", 2015))
    assert "old and new in " in found["latest_misfit"] and "to 2016" in found["latest_misfit"]


@pytest.mark.parametrize("count", [6, 15, 40])
def test_the_chance_of_a_serial_correlation_is_that_of_simulated_series(count):
    draws = np.random.default_rng(1).standard_normal((2000, count))
    ones = np.ones(count)
    tests = [misfit.serial_test(misfit.YearlyResiduals("", np.arange(count), each, 1.0, False, ones)) for each in draws]
    assert stats.kstest([chance for _, chance in tests], "uniform").statistic < 0.04


def test_serial_correlation_is_seen_in_residuals_that_are_small():
    wave = np.sin(np.arange(18) / 3)
    small = warned(series(0.3 * wave))["serial_correlation"]
    assert "survey (0.9" in small and "0.22 SD" in small and "too narrow" not in small
    assert "too narrow" in warned(series(1.4 * wave))["serial_correlation"]


def test_the_latest_misfit_is_the_mean_of_the_observations_however_many_a_year_has():
    years = np.repeat(np.arange(2000, 2010), 90)
    residuals = np.where(years > 2005, 0.2, 0.0) + np.tile(np.linspace(-1, 1, 90), 10)
    text = warned(series(residuals, year=years, first_year=years))["latest_misfit"]
    assert "survey in 2006 to 2009 (360 observations, on average 0.2 SD above it)" in text


def test_an_additional_cv_is_named_when_it_is_over_twice_the_stated_ones():
    assert (
        "survey (0.25 against 0.1)" in warned(series(scatter(9), total_sd=np.hypot(0.1, 0.25)))["large_additional_cv"]
    )
    assert not warned(series(scatter(9), total_sd=np.hypot(0.1, 0.15)))
    assert not warned(series(scatter(9), sd=0.0, total_sd=5.0))


def test_an_outlier_must_be_further_out_among_more_observations():
    assert "survey in 2000 (+3.3 SD)" in warned(series(np.array([3.3, 0.0])))["outliers"]
    assert not warned(series(np.append(3.3, scatter(99))))


@pytest.mark.parametrize(
    "distribution",
    [
        gw.Poisson(np.linspace(0.02, 0.3, 25)),
        gw.NegativeBinomial(np.linspace(5, 80, 25), 3.0),
        gw.Binomial(12, np.linspace(0.1, 0.6, 25)),
        gw.LogNormal(np.full(25, 100.0), 0.2),
    ],
)
def test_data_of_any_distribution_seldom_raise_a_false_alarm(distribution):
    samples = (distribution.sample(np.random.default_rng(seed)) for seed in range(50))
    alarms = [bool(warned(series(distribution.residuals(each), observed=each, sd=0.0))) for each in samples]
    assert np.mean(alarms) <= 0.1


def test_a_late_fall_in_counts_is_seen():
    counts = gw.NegativeBinomial(np.full(20, 60.0), 30.0)
    observed = np.round(counts.sample(np.random.default_rng(0)) * np.where(np.arange(20) < 17, 1, 0.45))
    assert "latest_misfit" in warned(series(counts.residuals(observed), observed=observed, sd=0.0))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "sir"])
def test_a_stock_that_has_halved_is_warned_of_first(method):
    fit = gw.fit(HALVED, method=method)
    first = fit.notices[0]
    assert (fit.verdict, first.code, first.level) == ("converged with warnings", "latest_misfit", "serious")
    assert "survey in 2023 to 2025" in first.text and "below" in first.text
    assert "survey depart from the fit in their latest years" in gw.residual_tests(fit).reading


def test_warnings_are_saved_in_order_of_consequence():
    given = [
        FitWarning("untaken_catch", "a", level="note"),
        FitWarning("on_bounds", "b"),
        FitWarning("stand_ins", "c"),
        FitWarning("outliers", "d"),
        FitWarning("lone_best", "e", level="failure"),
    ]
    found = warnings_from_json(warnings_to_json(given))
    assert found == given[::-1]
    assert [each.level for each in found] == ["failure", "serious", "serious", "caution", "note"]


def test_the_terminal_gives_failures_whole_and_lesser_warnings_by_their_codes():
    text = "It is 3.5 off, in a.csv. Mend it."
    notices = [
        FitWarning("unsettled", text),
        FitWarning("outliers", text),
        FitWarning("on_bounds", text),
        FitWarning("unmoved", text),
    ]
    assert briefly(notices) == [
        f"failure [unsettled]: {text}",
        "serious [outliers]: It is 3.5 off, in a.csv.",
        "2 more: on_bounds, unmoved. The report and --json give all in full.",
    ]
    assert briefly(notices[2:3]) == [f"caution [on_bounds]: {text}"]
