"""The catch limit algorithm, against a separate quadrature, the IWC's Fortran, and cases worked by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
import reference_catch_limit

import graywhale_spatial as gw

CASES = json.loads(Path(__file__).with_name("catch-limit-cases.json").read_text(encoding="utf-8"))["cases"]
CATCHES = dict.fromkeys(range(1997, 2025), 2)
SURVEYS = [{"year": 2023, "estimate": 2924, "cv": 0.445}]
LIMIT = 2.38816


def limit_of(case, **changes):
    catches = dict(enumerate(case["catches"], case["first_year"]))
    options = {"covariance": case.get("log_covariance"), "zero_estimates": case.get("zero_estimates")}
    options |= {"surveys": case["surveys"], "year": case["year"], "probability": case["probability"]}
    return gw.catch_limit(catches, **options | changes)


def case(name):
    return next(each for each in CASES if each["name"].startswith(name))


@pytest.mark.parametrize(
    "each",
    [
        pytest.param(each, id=each["name"], marks=[] if each["name"][:3] in ("c01", "c41") else [pytest.mark.slow])
        for each in CASES
    ],
)
def test_the_cases(each):
    result = limit_of(each)
    assert result.limit == pytest.approx(each["limit_by_quadrature"], rel=0.001, abs=0.01)
    assert result.limit == pytest.approx(each["limit"], rel=0.02 if "zero_estimates" in each else 0.01, abs=0.02)
    assert result.chance_below_protection == pytest.approx(each["chance_below_protection"], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("catches", "estimate", "cv"),
    [
        ([900] * 20 + [0] * 280, 9000, 0.15),
        ([400] * 40 + [10] * 200, 14000, 0.03),
    ],
)
def test_hard_histories_against_brute_force(catches, estimate, cv):
    years = len(catches) - np.array([21, 11, 6, 1])
    estimates = estimate * np.array([0.95, 1.04, 1.0, 1.03])
    surveys = [{"year": 1700 + year, "estimate": each, "cv": cv} for year, each in zip(years, estimates, strict=True)]
    result = gw.catch_limit(dict(enumerate(catches, 1700)), surveys, year=1700 + len(catches))
    limit, chance = reference_catch_limit.limit(catches, years, estimates, [cv] * 4, k_cells=24000)
    assert (result.limit, result.chance_below_protection) == pytest.approx((limit, chance), rel=0.001, abs=0.001)


@pytest.mark.slow
def test_a_covariance_follows_its_surveys_in_any_order_and_form():
    each = case("c10")
    matrix, order = np.array(each["log_covariance"]), [3, 0, 5, 1, 4, 2]
    shuffled = [*(each["surveys"][index] for index in order), {"year": 2030, "estimate": 5, "cv": 0.1}]
    with_a_later_one = np.pad(matrix[np.ix_(order, order)], (0, 1)) + np.diag([0] * 6 + [0.01])
    years = [row["year"] for row in each["surveys"]]
    table = [
        {"year": year} | dict(zip(map(str, years), row, strict=True)) for year, row in zip(years, matrix, strict=True)
    ]
    for changes in ({"surveys": shuffled, "covariance": with_a_later_one}, {"covariance": table}):
        assert limit_of(each, **changes).limit == pytest.approx(each["limit_by_quadrature"], rel=0.001)


def test_the_settings():
    def limit(**settings):
        return gw.catch_limit(CATCHES, SURVEYS, year=2025, **settings).limit

    assert limit(slope=6) == pytest.approx(2 * LIMIT, rel=1e-3)
    assert limit(tuning="0.60") == limit(tuning=0.6) == limit(probability=0.5222) > limit(tuning="0.66") > LIMIT
    assert limit(tuning="norway") == pytest.approx(limit(probability=0.5) * 4.7157 / 3)
    assert limit(protection_level=0.6) < LIMIT < limit(data_weight=1)


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        ({}, [1, 1, 0.8, 0.6, 0.4]),
        ({"block_years": 6}, [1, 1, 1, 1, 0.8, 0.6]),
        ({"phase_out_after": 4}, [0.4, 0.2, 0, 0, 0]),
        ({"phase_out": False}, [1] * 5),
    ],
)
def test_phase_out_by_hand(settings, shares):
    """The estimate is 7 years old when the block begins."""
    result = gw.catch_limit(CATCHES, [SURVEYS[0] | {"year": 2018}], year=2025, **settings)
    np.testing.assert_allclose(result.yearly_limits, result.limit * np.array(shares), atol=1e-12)
    assert result.limit > 1


def test_the_sex_ratio_by_hand():
    """The latest five years that have sexes hold 7.5 females in 10."""
    catches = [{"year": year, "female": 0, "male": 2, "unsexed": 0} for year in range(1997, 2018)]
    catches += [{"year": year, "female": 1.5, "male": 0.5, "unsexed": 0} for year in range(2018, 2023)]
    catches += [{"year": year, "female": 0, "male": 0, "unsexed": 2} for year in (2023, 2024)]
    result = gw.catch_limit(catches, SURVEYS, year=2025, sex_ratio=True)
    assert result.yearly_limits[0] == pytest.approx(LIMIT * 0.5 / 0.75, rel=1e-3)
    assert "has not been checked" in result.notes[-1]


def test_an_area_without_catches_or_estimates():
    one_whale = gw.catch_limit({2024: 1}, SURVEYS, year=2025).limit
    assert (
        gw.catch_limit({}, SURVEYS, year=2025).limit == gw.catch_limit({2001: 0}, SURVEYS, year=2025).limit == one_whale
    )
    nothing = gw.catch_limit(CATCHES, [], year=2025, zero_estimates=[{"year": 2020, "multiplier": 100}])
    assert nothing.limit == 0 and "no positive estimate" in nothing.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catches": {2000: 5, 2024: 5}}, "no catch for 2001"),
        ({"year": 2025.5}, "whole number"),
        ({"probability": 40.2}, "probability"),
        ({"probability": 0.5, "tuning": "0.60"}, "give one of the two"),
        ({"slop": 3}, "slope"),
        ({"covariance": np.eye(2)}, "1 rows of 1 numbers"),
        ({"covariance": [[1.7e6]]}, "that of the logs"),
        ({"zero_estimates": [{"year": 2020, "multiplier": 0}]}, "multiplier"),
        ({"sex_ratio": True}, "no catch has a sex"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(gw.InputError, match=message):
        gw.catch_limit(**{"catches": CATCHES, "surveys": SURVEYS, "year": 2025} | changes)


def test_the_command(command, tmp_path):
    (tmp_path / "catches.csv").write_text("year,total\n" + "".join(f"{year},2\n" for year in CATCHES))
    (tmp_path / "surveys.csv").write_text("year,estimate,cv\n2023,2924,0.445\n")
    tables = ["--catches", tmp_path / "catches.csv", "--surveys", tmp_path / "surveys.csv"]
    status, printed, _ = command("catch-limit", *tables, "--year", 2025, "--set", "slope=6", "--json", "--no-cache")
    assert (status, json.loads(printed)["limit"]) == (0, pytest.approx(2 * LIMIT, rel=1e-3))


def test_the_rule_keeps_its_limit_until_its_block_ends_or_an_estimate_arrives():
    rule, memory, limits = gw.CatchLimitAlgorithm(block_years=5), {}, []
    for year in range(2025, 2033):
        years = np.array([2023, 2026][: 1 + (year > 2026)])
        estimates, cvs = np.full(len(years), 2924.0), np.full(len(years), 0.445)
        past = np.arange(1997, year)
        limits.append(
            rule.limit(gw.Knowledge(year, 1, None, past, past * 0 + 2.0, years, estimates, cvs, memory=memory))
        )
    assert limits[0] == pytest.approx(LIMIT, rel=1e-3)
    assert (2026 + np.flatnonzero(np.diff(np.ravel(limits)))).tolist() == [2027, 2032]
