"""Groups without a carrying capacity: what may be declared of them, and the advice that they get."""

import re

import numpy as np
import pytest
from scipy import special

import graywhale_spatial as gw

GROUP = "stocks.all.groups.free"
COUNTS = [400, 391, 372, 370, 349, 345, 330, 327, 310, 301, 299, 284]
FALLING = {
    "name": "falling",
    "years": {"from": 2000, "to": 2013},
    "form": "aggregated",
    "areas": ["bay"],
    "stocks": {"all": {"groups": {"free": {"start": {"abundance": "N0"}}}}},
    "life_history": {"log_growth_rate": "r"},
    "mixing": {"free": {"bay": 1}},
    "fleets": {"boats": {"area": "bay", "catches": [{"year": 1999, "total": 0}]}},
    "observations": {
        "counts": {
            "kind": "abundance",
            "area": "bay",
            "table": [{"year": 2000 + i, "estimate": each, "cv": 0.2} for i, each in enumerate(COUNTS)],
        }
    },
    "parameters": {"N0": {"log_uniform": [50, 5000]}, "r": {"uniform": [-0.3, 0.3]}},
}
WITH_AGES = {
    "form": "age_structured",
    "life_history": {"survival": 0.9, "calf_survival": 0.7, "maturity": {"by_age": [0, 0, 0.5, 1]}},
}
NEIGHBOUR = {
    "stocks.all.groups.held": {"capacity": 900, "start": {"depletion": 0.5}},
    "life_history.productivity": {"growth_rate": 0.1, "compensation": 1},
    "mixing.held": {"bay": 0.001},
}
OF_CAPACITY = re.compile(r"\bK\b|capacity|[Dd]epletion|MSY")


def changed(changes):
    return gw.load(FALLING, changes=changes)


def text_of(path):
    return re.sub(r"(?s)<(style|svg|script).*?</\1>|<[^>]*>", " ", path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def fit():
    return gw.fit(FALLING)


def test_the_trend_and_pbr_are_those_of_a_regression_on_logs(fit):
    (slope, intercept), covariance = np.polyfit(range(12), np.log(COUNTS), 1, w=np.full(12, 5), cov="unscaled")
    now = fit.trajectories.sel(year=2013, group="free")
    best = now.sel(statistic="estimate")
    assert best["abundance_trend"] == pytest.approx(np.expm1(slope), rel=1e-4)
    assert best["abundance_ratio"] == pytest.approx(np.exp(13 * slope), rel=1e-4)
    assert best["declined"] == pytest.approx(special.ndtr(-slope / np.sqrt(covariance[0, 0])), abs=0.003)
    minimum = np.exp(intercept + 13 * slope - 0.842 * np.sqrt([13, 1] @ covariance @ [13, 1]))
    assert best["pbr"] == pytest.approx(minimum * 0.04 / 2 * 0.5, rel=2e-3)
    assert not {"depletion", "carrying_capacity", "msyl", "above_msyl"} & {*fit.summary()["quantity"]}


def test_no_page_speaks_of_a_capacity(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    outcome = gw.project(fit, 5, years=10, uncertainty=False)
    pages = [text_of(tmp_path / "report.html"), text_of(gw.report_outcomes(outcome, tmp_path / "future"))]
    assert not [found for page in pages for found in OF_CAPACITY.findall(page)]
    assert "Since 2003 it has fallen by an average of 3.0% a year" in pages[0]
    assert "N min, projected 2 years beyond the data," in pages[0]
    assert outcome.summary()["quantity"].tolist()[:4] == [
        "final_abundance",
        "mean_growth",
        "final_over_highest",
        "declines",
    ]


@pytest.mark.slow
def test_a_group_with_a_capacity_keeps_its_status_beside_one_without(tmp_path):
    fit = gw.fit(changed(NEIGHBOUR | {"reporting.reference_year": 2005}), method="sir")
    fit.report(tmp_path / "report.html")
    page = text_of(tmp_path / "report.html")
    assert re.search(r"held: .* of K", page) and re.search(r"free: .* of its number in 2005", page)
    rows = gw.project(fit, 5, years=10, replicates=50).summary().groupby("quantity")["group"].agg(list)
    assert rows["ever_below_0.6_K"] == rows["final_depletion"] == ["held"]
    assert rows["final_over_reference"] == rows["declines"] == ["free", "held"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_diagnostics_comparisons_and_trials_need_no_capacity(method, tmp_path):
    fits = [gw.fit(FALLING, method=method), gw.fit(changed({"r": 0, "name": "level"}), method=method)]
    trial = {"years": 12, "replicates": 20, "surveys": {"s": {"every": 2}}}
    trial["fleets"] = {"boats": {"rule": {"kind": "pbr"}}}
    pages = [gw.report_outcomes(gw.evaluate(fits[0], trial), tmp_path / "trial")]
    diagnosis = fits[0].diagnose(replicates=5, peels=2)
    assert not diagnosis.failed
    diagnosis.write(tmp_path / "diagnostics")
    gw.report(fits, tmp_path / "both.html")
    pages += [*(tmp_path / "diagnostics").glob("*.html"), tmp_path / "both.html"]
    assert len(pages) == 3
    assert not [found for page in pages for found in OF_CAPACITY.findall(text_of(page))]
    compared = set(gw.compare(fits).tables["status"]["quantity"])
    assert compared == {"abundance", "abundance_trend", "abundance_ratio"}


@pytest.mark.slow
@pytest.mark.parametrize("form", [{}, WITH_AGES], ids=["aggregated", "with ages"])
def test_a_start_is_solved_backwards_from_a_later_abundance(form):
    model = changed(form | {f"{GROUP}.start.year": 2010}).build()
    run = model.simulate({"N0": 300, "r": [-0.05, 0.08]}, quantities=["abundance"]).sel(group="free")
    np.testing.assert_allclose(run["abundance"], 300 * np.exp(np.outer([-0.05, 0.08], np.arange(-10, 4))), rtol=1e-6)


def test_drift_needs_no_table_of_ones():
    walks = {"level": {"drift": 0.02}, "walk": {"drift": -0.01, "random_walk": True, "sd": 0.1}}
    model = changed({f"environment.{name}": each | {"moves": ["growth"]} for name, each in walks.items()}).build()
    numbers = model.simulate({"r": 0.0}, quantities=["abundance"])["abundance"].values[:, 0]
    np.testing.assert_allclose(np.diff(np.log(numbers)), 0.02 - 0.01 * np.arange(1, 14), atol=1e-12)


def periods(*given):
    rows = [dict(zip(("first_year", "last_year", "age", "mature"), each, strict=True)) for each in given]
    return {"form": "age_structured", "life_history": WITH_AGES["life_history"] | {"maturity": {"table": rows}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{GROUP}.start": None}, "give the group a 'capacity'; or, for a group without one, its start.abundance"),
        ({f"{GROUP}.capacity": 900}, "log_growth_rate: with a capacity, births follow from the productivity"),
        ({"life_history.productivity": {"growth_rate": 0.1}}, "productivity: needs a carrying capacity"),
        ({"life_history.birth_rate": 0.1}, "log_growth_rate sets the birth rate too"),
        ({"life_history": {"log_growth_rate": None, "birth_rate": "N0"}}, "survival: missing"),
        ({"environment.food": {"moves": ["capacity"], "sd": 0.1}}, "needs a carrying capacity, and 'free' has none"),
        ({"derived.now": {"quantity": "depletion", "year": 2010}}, "'free' has no carrying capacity"),
        ({"reporting.reference_year": 1990}, "outside the model's years"),
        (NEIGHBOUR | {"stocks.all.groups.held.regulated_by": ["bay"]}, "'bay' has no carrying capacity"),
        (NEIGHBOUR | {"dispersal.link": {"from": "held", "to": "free", "balanced": True}}, "'free' has none"),
        ({"life_history.survival": {"table": [{"year": 2003, "value": 95}]}}, "has 95 in 2003; give a value above 0"),
        (periods((1990, 2001, 4, 1), (2001, 2005, 5, 1)), "periods from 1990 and from 2001 that overlap"),
        (periods((1990, 2001, 4, 0.5), (1990, 2001, 6, 1)), "has no row for age 5"),
        (periods((1990, 2001, 16, 1)), "maturity: runs beyond the plus group"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(gw.InputError, match=message):
        changed(changes)
