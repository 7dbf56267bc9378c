"""The strike limit that a hypothesis declares, and the assessment that uses it."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pytest
import template_data
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.io import shipped
from graywhale_spatial.reporting.advice import pbr_table
from graywhale_spatial.reporting.page import Page

BLOCK = "reporting.strike_block"


def rows(name):
    with (shipped.folder("data") / name).open() as file:
        return list(csv.DictReader(file))


def by_hand():
    """The current assessment's catches and surveys, without the hypothesis or the table reader."""
    catches = dict.fromkeys(range(1930, 2025), 0.0) | {2025: 130.0, 2026: 130.0}
    for row in rows("enp_catches_1846_2008.csv") + rows("chukotka_catches_2009_2024.csv"):
        if (year := int(row.pop("year"))) >= 1930:
            catches[year] += sum(map(float, row.values()))
    for row in rows("enp_aboriginal_catches_1600_1943.csv"):
        first, last, kill = map(float, row.values())
        for year in range(max(int(first), 1930), int(last) + 1):
            catches[year] += kill
    surveys = [
        {"year": int(row["season"][:4]) + 1, "estimate": float(row["estimate"])}
        | {"cv": float(row.get("cv") or math.log(float(row["upper_95"]) / float(row["lower_95"])) / 3.92)}
        for row in rows("enp_abundance_laake.csv")[:-1] + rows("enp_abundance_2006_2026.csv")
    ]
    return catches, surveys


@pytest.mark.parametrize("year", [2027, 2012])
def test_the_limit_is_that_of_the_same_tables_given_by_hand(year):
    found, expected = (
        gw.strike_limit_of("enp-current", year=year, need=5000),
        gw.strike_limit(*by_hand(), year=year, need=5000),
    )
    assert found.strike_limit < 5000
    for name in ("strike_limit", "abundance", "dereksdottir_magnusson_unconstrained"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-4)


def test_the_current_assessment_counts_no_season_twice_and_names_its_assumptions():
    hypothesis = gw.load("enp-current")
    counts = [each for each in hypothesis.observations.values() if each.kind == "abundance"]
    years = [record.year for each in counts for record in each.records(hypothesis.number)]
    assert len(years) == len(set(years)) == 34
    assert "catches after 2024: Our assumption" in hypothesis.describe()
    limit = gw.strike_limit_of(hypothesis.embedded())
    assert (limit.year, limit.need) == (2027, 700)


def test_only_the_named_fleets_count_and_as_recorded():
    other = {"fleets.other": {"area": "north_pacific", "catches": [{"year": 2020, "total": 900}]}}
    plain, both = (gw.strike_limit_of(gw.load("enp-current", changes=each)) for each in ({}, other))
    changes = other | {f"{BLOCK}.fleets": ["hunt"], "fleets.hunt.multipliers.lost.factor": 2}
    chosen = gw.strike_limit_of(gw.load("enp-current", changes=changes))
    assert chosen.abundance == plain.abundance != both.abundance
    assert "as recorded" in chosen.notes[0]


def test_a_year_without_a_row_has_no_catch_only_within_the_model():
    late = {"fleets.hunt.catches": [{"year": year, "total": 100} for year in range(1950, 2027)]}
    assert "no row for 1930-1949" in gw.strike_limit_of(gw.load("enp-current", changes=late)).notes[0]
    with pytest.raises(gw.InputError, match="no catch for 1930-1939"):
        gw.strike_limit_of(gw.load("enp-current", changes=late | {"years.from": 1940}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{BLOCK}.year": 2030}, "no catch row for 2029"),
        ({f"{BLOCK}.year": 1960}, "no estimate before 1960"),
        ({f"{BLOCK}.year": 27}, "1935"),
        ({"need": -1}, "at least 0"),
        ({"need": {"uniform": [600, 800]}}, "strike_block.need"),
        ({f"{BLOCK}.surveys": ["californa"]}, "did you mean 'california'"),
        ({f"{BLOCK}.surveys": ["california", "california"]}, "twice"),
        ({f"{BLOCK}.fleets": ["hnut"]}, "did you mean 'hunt'"),
        ({"observations.california.relative": True}, "not a series of absolute abundance"),
        ({"areas": ["bay"], "mixing.eastern.bay": 0.1, "observations.california.area": "bay"}, "different areas"),
        ({"fleets.hunt.incidental": True}, "no catch row"),
        ({"fleets.hunt.catches": "absent.csv"}, "absent.csv"),
        ({"observations.california.kind": "abundanse"}, "1 fault"),
    ],
)
def test_a_block_that_cannot_be_set_is_a_fault(changes, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.load("enp-current", changes=changes)


def test_a_hypothesis_without_a_block_says_how_to_declare_one():
    with pytest.raises(gw.InputError, match="strike_block"):
        gw.strike_limit_of("enp-2009")


@pytest.mark.xdist_group("rangewide")
@pytest.mark.slow
def test_western_bycatch_is_several_times_its_pbr(fitted):
    fit = fitted("rangewide-3e")
    best = fit.trajectories.sel(statistic="estimate", year=2012)
    assert best["pbr_recovery_factor"].values.tolist() == [0.1, 0.5, 0.5, 0.5]
    quantiles = fit.trajectories["abundance"].sel(statistic=["q05", "q25"], year=2012).values.T
    least = np.exp([np.interp(stats.norm.ppf(0.2), stats.norm.ppf([0.05, 0.25]), np.log(each)) for each in quantiles])
    np.testing.assert_allclose(best["pbr"], least * (best["lambda_max"] - 1) / 2 * [0.1, 0.5, 0.5, 0.5])
    assert float((best["bycatch"] / best["pbr"]).sel(group="western")) == pytest.approx(4.6, abs=0.2)
    recent = fit.trajectories["bycatch"].sel(statistic="estimate", year=slice(2008, 2012)).mean("year")
    times = float((recent / best["pbr"]).sel(group="western"))
    page = Page("PBR")
    pbr_table(page, fit)
    assert page.html().count(", above") == 1 and f"{times:.2f}, above" in page.html()
    assert f"{float(best['lambda_max'][0] - 1):.3f}" in page.html()


def report_with(changes, tmp_path):
    """The report of the aggregated template, with a block declared."""
    block = {"year": 2026, "need": 4000, "surveys": ["survey"]}
    recent = {"area": "ocean", "catches": [{"year": year, "total": 10} for year in range(2015, 2026)]}
    template = template_data.FOLDER / "aggregated" / "hypothesis.json"
    hypothesis = gw.load(template, changes={BLOCK: block, "fleets.recent": recent} | changes)
    fit = gw.fit(hypothesis, effective_samples=200)
    return fit, gw.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_report_shows_the_declared_limit(tmp_path):
    fit, page = report_with({}, tmp_path)
    limit = gw.strike_limit_of(fit).strike_limit
    assert 0 < limit < 4000 and f"{limit:,.1f}" in page and "2026–2030" in page


@pytest.mark.slow
def test_a_report_says_why_no_limit_could_be_set(tmp_path):
    late = {f"{BLOCK}.fleets": ["recent"], "years.from": 1940}
    assert "no catch for 1930-1939" in report_with(late, tmp_path)[1]


@pytest.mark.slow
def test_the_manual_gives_the_current_assessments_figures(fitted):
    """Within the rounding of the page, and four Monte Carlo errors."""
    page = (Path(__file__).parents[2] / "docs/current-assessment.md").read_text(encoding="utf-8")
    abundance, depletion, above, pbr = (
        float(cell.replace(",", "")) for cell in re.search(r"^\| None \|(.*)\|", page, re.M)[1].split("|")
    )
    now = fitted("enp-current").trajectories.sel(year=2026, group="eastern")
    assert now["abundance"].sel(statistic="q50") == pytest.approx(abundance, abs=200)
    assert now["depletion"].sel(statistic="q50") == pytest.approx(depletion, abs=0.02)
    assert now["above_msyl"].sel(statistic="estimate") == pytest.approx(above, abs=0.05)
    assert now["pbr"].sel(statistic="estimate") == pytest.approx(pbr, abs=10)
