"""Surveys as they are made: what they count against the plain reference model, and their errors against SciPy."""

import numpy as np
import pytest
import reference_marks
from known import steady
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.management.surveys import absolute_estimates

YEARS, ESTIMATES, CVS = (
    np.array([2001, 2002, 2008, 2005]),
    np.array([700.0, 640, 910, 820]),
    np.array([0.1, 0.3, 0.2, 0.4]),
)
TABLE = [{"year": int(y), "estimate": e, "cv": cv} for y, e, cv in zip(YEARS, ESTIMATES, CVS, strict=True)]
SPANS = [
    {"first_year": 2002, "last_year": 2006, "estimate": 800, "cv": 0.1},
    {"first_year": 2008, "last_year": 2008, "estimate": 900, "cv": 0.1},
]
BARE = [{"year": row["year"], "estimate": row["estimate"]} for row in TABLE]
NORMAL = {"errors": "normal"}
SHARED = {"shared_covariance": [{"covariance": 0.005}]}
BY_DENSITY = {"additional_cv": 0.2, "variance_by_density": {"reference_year": 2000, "base": 0.1, "slope": 0.3}}
BAY = {"area": "bay"}
SETS = {
    "plain": BAY,
    "with_calves": BAY | {"component": "0+"},
    "mature": BAY | {"component": "mature"},
    "mothers": {"total": True, "component": "mature_females"},
    "stock": {"stock": "near"},
    "group": {"groups": ["south"]},
    "group_in_area": BAY | {"groups": ["north"]},
    "mean": BAY | {"table": SPANS, "component": "0+"},
    "mean_of_stock": {"stock": "far", "table": SPANS},
    "biased": BAY | {"bias": {"by_year": {"2001": "h", "2005": 1}}},
    "biased_too": BAY | {"bias": 0.8, "table": TABLE[:2]},
    "bent": BAY | {"relative": True, "nonlinearity": -0.4},
    "serial": BAY | {"correlation": "rho", "additional_cv": 0.15},
    "serial_index": BAY | {"correlation": -0.5, "relative": True},
    "both": BAY | SHARED | BY_DENSITY,
    "conventions": BAY | {"log_variance": "exact", "mean_unbiased": True, "additional_cv": 0.1},
    "normal": BAY | NORMAL | {"additional_cv": 0.1, "bias": 0.9},
    "normal_shared": BAY | NORMAL | SHARED,
    "normal_serial": BAY | NORMAL | {"correlation": "rho"},
    "whole": BAY | {"table": BARE, "sd": "h"},
    "whole_index": BAY | {"sd": "h", "relative": True},
    "whole_normal": BAY | NORMAL | {"table": [*BARE, {"year": 2003, "estimate": 0}], "sd": 150},
}


def hypothesis(**observations):
    groups = {"north": {"capacity": 1500, "start": {"depletion": 0.3}}, "south": {"capacity": 400}}
    text = str(observations)
    return {
        "years": {"from": 2000, "to": 2008},
        "max_age": 8,
        "areas": ["bay", "shelf"],
        "stocks": {
            "near": {"groups": groups},
            "far": {"groups": {"far": {"capacity": 700, "start": {"depletion": 0.4}}}},
        },
        "life_history": {
            "survival": 0.95,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 5.5},
            "productivity": {"msyr": 0.04, "msyl": 0.6},
        },
        "mixing": {"north": {"bay": [0.5, 1]}, "south": {"bay": 0.7}, "far": {"shelf": 1}},
        "observations": {name: {"kind": "abundance", "table": TABLE, **each} for name, each in observations.items()},
        "parameters": {name: {"uniform": [0.4, 0.8]} for name in ("h", "rho") if f"'{name}'" in text},
    }


@pytest.fixture(scope="module")
def predicted():
    return Predicted(hypothesis(**SETS))


def test_what_is_counted_is_what_the_plain_reference_holds(predicted):
    reference = predicted.reference()

    def bay(years, component="1+", groups=("north", "south")):
        present = (reference_marks.in_area(reference, "bay", year, component)[1] for year in years)
        return np.array([sum(n for (g, *_), n in each.items() if g in groups) for each in present])

    def whole(years, groups, quantity="abundance"):
        return np.array([sum(reference.history[year - 2000][quantity][g] for g in groups) for year in years])

    expected = {
        "plain": bay(YEARS),
        "with_calves": bay(YEARS, "0+"),
        "mature": bay(YEARS, "mature"),
        "mothers": whole(YEARS, reference.groups, "mature_females"),
        "stock": whole(YEARS, ["north", "south"]),
        "group": whole(YEARS, ["south"]),
        "group_in_area": bay(YEARS, groups=["north"]),
        "mean": [bay(range(2002, 2007), "0+").mean(), *bay([2008], "0+")],
        "mean_of_stock": [whole(range(2002, 2007), ["far"]).mean(), *whole([2008], ["far"])],
        "biased": bay(YEARS) * [0.6, 0.7, 1, 1],
        "biased_too": bay(YEARS[:2]) * 0.8,
    }
    for name, numbers in expected.items():
        np.testing.assert_allclose(predicted.of(name)["predicted"], numbers, rtol=1e-10, err_msg=name)


def test_errors_are_scipys(predicted):
    number, reference = predicted.of("plain")["predicted"].to_numpy(), predicted.reference()

    def density(median, covariance, relative=False):
        errors, weights = np.log(ESTIMATES / median), np.linalg.solve(covariance, np.ones(4))
        return stats.multivariate_normal.logpdf(errors - relative * (weights @ errors) / weights.sum(), cov=covariance)

    def serial(correlation, sd):
        return correlation ** np.abs(YEARS[:, None] - YEARS) * np.outer(sd, sd)

    first, capacity = (sum(reference_marks.in_area(reference, "bay", 2000)[1].values()), 1500 + 0.7 * 400)
    additional = 0.04 * (0.1 + 0.3 * capacity / number) / (0.1 + 0.3 * capacity / first)
    exact = np.log1p(CVS**2) + 0.01
    expected = {
        "bent": density(number**0.6, np.diag(CVS**2), relative=True),
        "serial": density(number, serial(0.6, np.hypot(CVS, 0.15))),
        "serial_index": density(number, serial(-0.5, CVS), relative=True),
        "both": density(number, 0.005 * (1 - np.eye(4)) + np.diag(CVS**2 + additional)),
        "conventions": density(number * np.exp(-exact / 2), np.diag(exact)),
        "whole": density(number, 0.36 * np.eye(4)),
        "whole_index": density(number, 0.36 * np.eye(4), relative=True),
    }
    normal = stats.multivariate_normal.logpdf
    shared = (0.005 * (1 - np.eye(4)) + np.diag(CVS**2)) * np.outer(ESTIMATES, ESTIMATES)
    expected |= {
        "normal": normal(ESTIMATES, 0.9 * number, (CVS * ESTIMATES) ** 2 + (0.09 * number) ** 2),
        "normal_shared": normal(ESTIMATES, number, shared),
        "normal_serial": normal(ESTIMATES, number, serial(0.6, CVS * ESTIMATES)),
        "whole_normal": normal([*ESTIMATES, 0], predicted.of("whole_normal")["predicted"], 150**2),
    }
    assert {name: predicted.log_likelihood(name) for name in expected} == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_gradients_samples_and_saving_pass_the_checks_of_a_users_class():
    assert "gradient" in gw.check_classes(hypothesis(**SETS))["check"].tolist()


def test_a_span_in_one_cell_is_a_mean_only_when_that_is_said(tmp_path):
    (path := tmp_path / "means.csv").write_text("Years,N,CV\n2004-2006,800,0.1\n2008,900,0.1\n")
    with pytest.raises(gw.InputError, match='set `spans` to "yearly"'):
        gw.read_table(path, "abundance")
    rows = gw.read_table(path, "abundance", spans="yearly").rows
    assert [(row["first_year"], row["year"]) for row in rows] == [(2004, 2006), (2008, 2008)]
    assert gw.read_table(list(rows), "abundance").rows == rows
    with pytest.raises(gw.InputError, match="cuts through 2004-2006"):
        gw.read_table(path, "abundance", spans="yearly", years=(2005, 2010))


def test_a_year_beside_the_years_of_its_season_is_still_one_year(tmp_path):
    (path := tmp_path / "counts.csv").write_text("Year,Start year,End year,N,CV\n1968,1967,1968,800,0.1\n")
    assert gw.read_table(path, "abundance").rows == ({"year": 1968, "estimate": 800, "cv": 0.1},)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({}, "say what is counted"),
        (BAY | {"total": True}, "only one of groups, stock and total"),
        (BAY | {"stock": "far"}, "none of the groups that it counts is exposed"),
        (BAY | {"nonlinearity": 0.2}, "is for an index"),
        (BAY | {"relative": True, "bias": 0.5}, "free scale"),
        (BAY | {"bias": {"2001": 0.5}}, 'inside "by_year"'),
        (BAY | {"correlation": 1}, "below 1"),
        (BAY | {"correlation": 0.5, "table": TABLE + TABLE[:1]}, "one estimate a year"),
        (BAY | SHARED | {"correlation": 0.5}, "only one of covariance"),
        (BAY | SHARED | {"log_variance": "exact"}, "of the logs already"),
        (BAY | {"table": BARE}, "give the data set an `sd`"),
        (BAY | {"table": {"rows": BARE, "missing": "keep"}}, "give the data set an 'sd'"),
        (BAY | {"sd": 0.2, "additional_cv": 0.1}, "'sd' is the whole error"),
        (BAY | {"sd": 0.2, "table": [{"year": 2003, "estimate": 0}]}, "estimate for 2003 is 0"),
        (BAY | NORMAL | {"relative": True}, "give it as 'bias'"),
    ],
)
def test_faults_name_the_fix(declared, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.load(hypothesis(survey=declared))


@pytest.mark.parametrize("errors", ["log_normal", "normal"])
def test_a_wholly_estimated_sd_is_the_scatter_and_serves_a_trial(errors, tmp_path):
    on_scale = np.log if errors == "log_normal" else np.asarray
    survey = {"kind": "abundance", "area": "bay", "table": BARE, "errors": errors, "sd": "spread"}
    document = steady(K={"uniform": [100, 2000]}, times=1, spread={"uniform": [0.01, 1 if errors != "normal" else 500]})
    del document["parameters"]["extra"]
    gw.fit(document | {"years": {"from": 2000, "to": 2008}, "observations": {"bay": survey}}).save(tmp_path / "fit.nc")
    fit = gw.open_fit(tmp_path / "fit.nc")
    assert fit.parameters.estimate["spread"] == pytest.approx(on_scale(ESTIMATES).std(), rel=1e-4)
    assert not fit.warnings
    assert absolute_estimates(fit)["sd"].to_numpy() == pytest.approx(np.log(ESTIMATES).std(), rel=0.02)
