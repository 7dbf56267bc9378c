"""Marks: against the plain reference model, the Petersen estimate and SciPy, and what their tables may not hide."""

import json
from pathlib import Path

import numpy as np
import pytest
import reference_marks
from generated import AREAS, generated
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw

RELEASES = [(1952, AREAS[0], 40), (1957, AREAS[0], 25), (1957, AREAS[1], 60), (1971, AREAS[1], 30)]


def with_marks(document, **settings):
    """Recoveries of sets by area, and resightings of sets by area and year."""
    releases = [{"year": year, "area": area, "marks": marks} for year, area, marks in RELEASES]
    common = {"kind": "marks", "releases": releases, "yearly_loss": 0.04, **settings}
    caught = [
        {"year": year, "area": area, "release_area": origin, "marks": 0}
        for year in range(1953, 1983)
        for area in AREAS[:2]
        for origin in AREAS[:2]
    ]
    seen = [
        {"year": year, "area": area, "release_area": origin, "release_year": since, "sampled": 90, "marks": year % 4}
        for year in (1958, 1960, 1973, 1984)
        for area in (AREAS[0], AREAS[2])
        for since, origin, _ in RELEASES
        if since < year
    ]
    young, grown = ({}, {}) if settings else ({"component": "0+"}, {"component": "mature"})
    shares = {AREAS[0]: 0.7, AREAS[1]: 0.4}
    observations = {
        "caught": common | young | {"detection": "catch", "table": caught, "reported_share": shares},
        "one_fleet": common | {"detection": "catch", "table": caught, "fleets": ["fleet2", "fleet1"]},
        "seen": common | grown | {"detection": "live", "table": seen, "first_year_loss": 0.2, "variance_ratio": 1.8},
    }
    return document | {"observations": observations, "derived": {}}


def compare(document):
    used = str({key: value for key, value in document.items() if key != "parameters"})
    used += str([each for name, each in document["parameters"].items() if f"'{name}'" in used])
    parameters = {name: each for name, each in document["parameters"].items() if f"{name}'" in used}
    predicted = Predicted(document | {"parameters": parameters})
    reference = predicted.reference()
    for name, data_set in predicted.hypothesis.observations.items():
        expected = reference_marks.expected(reference, data_set)
        assert max(expected) > 0.05
        np.testing.assert_allclose(predicted.of(name)["predicted"], expected, rtol=1e-10, atol=1e-14)
    seen = predicted.of("seen")
    plain = stats.nbinom.logpmf(seen["observed"], seen["predicted"] / 0.8, 1 / 1.8).sum()
    assert predicted.log_likelihood("seen") == pytest.approx(plain, rel=1e-10)
    assert predicted.log_likelihood("caught") == pytest.approx(-predicted.of("caught")["predicted"].sum(), rel=1e-10)


def test_marks_with_ages_agree_with_the_plain_reference():
    document = generated(3, groups=3, varying=("year", "sex", "age"), overhunted=True)
    for stock in document["stocks"].values():
        for group in stock["groups"].values():
            group["life_history"].get("inertia", {}).pop("maturity", None)
    compare(with_marks(document))


@pytest.mark.parametrize("groups", [4, pytest.param(8, marks=pytest.mark.slow)])
def test_marks_in_the_aggregated_form_agree_with_the_plain_reference(groups):
    compare(with_marks(generated(2, groups=groups, aggregated=True), survival=0.95))


def closed(**settings):
    marks = {
        "kind": "marks",
        "detection": "live",
        "survival": 1,
        "releases": [{"year": 2000, "area": "bay", "marks": 120}],
        "table": [{"year": 2001, "area": "bay", "sampled": 150, "marks": 16}],
    }
    return {
        "years": {"from": 2000, "to": 2004},
        "form": "aggregated",
        "areas": ["bay", "shelf"],
        "stocks": {"all": {"groups": {"whales": {"capacity": "N"}}}},
        "life_history": {"productivity": {"growth_rate": 0, "compensation": 1}},
        "mixing": {"whales": {"bay": 1, "shelf": 1}},
        "fleets": {"hunt": {"area": "shelf", "catches": [{"year": year, "total": 10} for year in (2002, 2003, 2004)]}},
        "observations": {"photographs": marks | settings},
        "parameters": {"N": {"log_uniform": [200, 20000]}},
    }


def test_a_closed_population_with_two_samples_gives_the_petersen_estimate():
    estimate, sd = gw.fit(closed(), starts=2).parameters.loc["N", ["estimate", "sd"]]
    assert estimate == pytest.approx(120 * 150 / 16, rel=1e-5)
    assert sd == pytest.approx(estimate / 16**0.5, rel=1e-3)


def recoveries(*rows):
    return {"detection": "catch", "table": [{"year": year, "area": area, "marks": n} for year, area, n in rows]}


def test_a_missing_zero_is_refused_until_it_is_said_to_be_one():
    sparse = recoveries((2002, "shelf", 2), (2004, "shelf", 1))
    with pytest.raises(gw.HypothesisError, match=r"no row for marks from bay found in shelf in 2003.*absent_rows"):
        gw.load(closed(**sparse))
    for settings, years in (({"absent_rows": "zero"}, [2002, 2004, 2003]), ({"skip_years": [2003]}, [2002, 2004])):
        assert gw.build(closed(**sparse, **settings)).observations.frame["year"].tolist() == years


def test_the_hunts_before_the_first_recovery_and_after_the_last_are_zeros_too():
    one = recoveries((2003, "shelf", 2))
    with pytest.raises(gw.HypothesisError, match=r"no row for marks from bay found in shelf in 2002 or 1 more"):
        gw.load(closed(**one))
    document = closed(**one, absent_rows="zero", skip_years=[2002])
    document["fleets"]["other"] = {"area": "bay", "catches": [{"year": 2001, "total": 10}]}
    frame = gw.build(document).observations.frame
    assert frame[["year", "area"]].values.tolist() == [[2003, "shelf"], [2001, "bay"], [2004, "shelf"]]
    assert gw.build(closed(**one, searched="as_in_table")).observations.frame["year"].tolist() == [2003]


def test_a_table_of_recoveries_alone_gives_the_fit_of_one_with_its_zeros():
    for name in ("only_recoveries_listed", "only_recoveries_listed_written_out"):
        fit = gw.fit(Path(__file__).with_name(f"{name}.json"), starts=2)
        assert fit.parameters.estimate["K"] == pytest.approx(4264, abs=1)


def test_counts_that_can_only_be_zero_are_shown_but_not_counted():
    frame = gw.build(
        closed(**recoveries((2000, "shelf", 0), (2001, "shelf", 0), (2002, "shelf", 1)))
    ).observations.frame
    assert frame["used"].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (recoveries((2001, "shelf", 1)), "nothing was caught"),
        (recoveries((2002, "bay", 0)), "none of its fleets hunts"),
        (recoveries((2002, "shelf", 1), (2002, "shelf", 2)), "two rows for .*release_year"),
        ({"table": [{"year": 2000, "area": "bay", "sampled": 50, "marks": 3}]}, "none was released before"),
        ({"table": [{"year": 2001, "area": "bay", "sampled": 5, "marks": 30}]}, "below 'marks'"),
        ({"table": [{"year": 2001, "area": "bay", "marks": 3}]}, "no sampled column"),
        ({"releases": [{"year": 1990, "area": "bay", "marks": 9}]}, "1990: outside the model's years"),
        ({"releases": [{"year": 2000, "area": "buy", "marks": 9}]}, "did you mean 'bay'"),
        ({"releases": [{"year": 2000, "area": each, "marks": 9} for each in ("bay", "shelf")]}, "release_area"),
        ({"survival": None}, "no natural survival of its own"),
        ({"reported_share": {"shelf": 0.5}}, "no value for 'bay'"),
        ({"dispersion": 2, "variance_ratio": 2}, "not both"),
    ],
)
def test_faults_name_the_fix(settings, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.load(closed(**settings))


def test_tables_are_read_beside_the_file_and_saved_inside_it(tmp_path):
    (tmp_path / "put_on.csv").write_text("Year;Area;Marks\n2000;bay;120\n")
    (tmp_path / "seen.csv").write_text("Year,Area,Release area,Release year,Sampled,Marks\n2001,bay,bay,2000,150,16\n")
    (tmp_path / "a.json").write_text(json.dumps(closed(releases="put_on.csv", table="seen.csv")))
    gw.load(tmp_path / "a.json").save(tmp_path / "b.json")
    (tmp_path / "put_on.csv").unlink()
    assert "120 marks released" in gw.load(tmp_path / "b.json").describe()
    assert gw.build(tmp_path / "b.json").observations.frame["observed"].tolist() == [16]
