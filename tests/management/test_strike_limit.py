"""The IWC's cases, the tables that a user gives, and the batched form."""

import dataclasses
import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.io.tables import read_table
from graywhale_spatial.management.strike_limit import StrikeLimitBatch, strike_limit
from graywhale_spatial.runtime.errors import InputError

CASES = json.loads((Path(__file__).parent / "strike-limit-cases.json").read_text())
CATCHES = {int(year): catch for year, catch in CASES[0]["catches"].items() if int(year) < 2009}
SURVEYS = [survey for survey in CASES[0]["surveys"] if survey["year"] < 2009]


def limit(catches=CATCHES, surveys=SURVEYS, year=2009, need=3000):
    return strike_limit(catches, surveys, year=year, need=need)


def numbers(result):
    return dataclasses.astuple(result)[:-1]


@pytest.mark.slow
def test_xla_gives_the_same_where_there_are_no_kernels():
    with compiler_options.withheld((compiler_options.KERNELS,)):
        by_xla = limit()
    assert numbers(by_xla) == pytest.approx(numbers(limit()), rel=1e-6)


def test_the_cases_hold_420_blocks():
    assert sum(len(case["blocks"]) for case in CASES) == 420


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_iwc_case(case):
    batch, table = StrikeLimitBatch(1), read_table(case["surveys"], "abundance")
    for block in case["blocks"]:
        year, need = block["year"], block["need"]
        result = limit(case["catches"], table, year, need)
        assert result.johnston_butterworth == pytest.approx(block["component_jb"], abs=0.01)
        assert result.dereksdottir_magnusson == pytest.approx(block["component_kalman"], abs=0.01)
        assert result.strike_limit == pytest.approx(block["strike_limit"], abs=0.01)
        surveys = ([row[key] for row in table.rows if row["year"] < year] for key in ("year", "estimate", "cv"))
        catches = [case["catches"][str(each)] for each in range(1930, year)]
        assert batch.limits(catches, *surveys, year=year, need=need).tolist() == [result.strike_limit]


def test_files_tables_and_mappings_agree(tmp_path):
    (tmp_path / "catches.csv").write_text(
        "year,female,male\n" + "".join(f"{year},{catch // 3},{catch - catch // 3}\n" for year, catch in CATCHES.items())
    )
    surveys = read_table(SURVEYS[::-1], "abundance")
    (tmp_path / "surveys.csv").write_text(surveys.to_csv())
    expected = limit()
    assert expected.notes == ()
    assert {type(each) for each in numbers(expected)} == {float, int}
    assert numbers(limit(tmp_path / "catches.csv", str(tmp_path / "surveys.csv"))) == numbers(expected)
    assert numbers(limit(read_table(tmp_path / "catches.csv", "catches"), surveys)) == numbers(expected)
    assert not jax.config.jax_enable_x64


def test_rows_outside_the_years_are_listed_and_change_nothing():
    extra = [{"year": year, "estimate": 100, "cv": 0.1} for year in (1930, 2009)]
    result = limit({1928: 500, 1929: 500, **CATCHES, 2009: 900}, SURVEYS + extra)
    assert numbers(result) == numbers(limit())
    assert any("catches of 1928-1929, 2009 were not used" in note for note in result.notes)
    assert any("surveys of 1930, 2009 were not used" in note for note in result.notes)


def test_two_estimates_for_a_year_are_merged():
    pair = [{"year": 2008, "estimate": 10_000, "cv": 0.1}, {"year": 2008, "estimate": 20_000, "cv": 0.2}]
    merged = {"year": 2008, "estimate": 10_000 * 2**0.2, "cv": 125**-0.5}  # weights of 100 and 25
    result = limit(surveys=SURVEYS + pair)
    assert numbers(result) == pytest.approx(numbers(limit(surveys=[*SURVEYS, merged])), rel=1e-7)
    assert any("2008 were merged" in note for note in result.notes)


def test_no_need_means_no_strikes():
    assert limit(need=0).strike_limit == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"year": 2012}, "no catch for 2009-2011"),
        ({"catches": {year: catch for year, catch in CATCHES.items() if year not in (1930, 1944)}}, "1930, 1944"),
        ({"catches": {}}, "no catch for 1930-2008"),
        ({"catches": {**CATCHES, "1950": 3}}, "more than one catch for 1950"),
        ({"catches": {**CATCHES, 1950: -1}}, "1950 maps to -1"),
        ({"catches": {**CATCHES, 1950: math.nan}}, "1950 maps to nan"),
        ({"catches": {**CATCHES, 1950.5: 1}}, "whole year"),
        ({"catches": {**CATCHES, 2000: 60_000}}, "survives the catches"),
        ({"catches": read_table(SURVEYS, "abundance")}, "catches first"),
        ({"year": 1968}, "no survey from 1931 to 1967"),
        ({"year": 1934}, "from 1935"),
        ({"year": 2009.5}, "whole number"),
        ({"year": 2301}, "to 2300"),
        ({"need": -1}, "need is -1"),
        ({"need": math.nan}, "need is nan"),
        ({"need": "plenty"}, "need must be numeric"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        limit(**change)


class Trial:
    """A closed loop whose replicates share a past and then meet their own trends."""

    years = np.array([survey["year"] for survey in SURVEYS] + [2017, 2022, 2027, 2027])
    cvs = np.array([survey["cv"] for survey in SURVEYS] + [0.1] * 4)

    def __init__(self, replicates):
        future = [20_000 * np.random.default_rng(each).lognormal(-(each % 4) / 2, 0.2, 4) for each in replicates]
        self.estimates = np.array([[survey["estimate"] for survey in SURVEYS] + list(each) for each in future]).T
        self.catches = np.repeat(np.array(list(CATCHES.values()), float)[:, None], len(replicates), axis=1)
        self.batch = StrikeLimitBatch(len(replicates))

    def block(self, year, need=1900):
        seen = self.years < year
        surveys = self.years[seen], self.estimates[seen], self.cvs[seen]
        return self.batch.limits(self.catches[: year - 1930], *surveys, year=year, need=need)

    def run(self):
        for year in range(2009, 2035, 5):
            self.catches = np.vstack([self.catches, np.tile(self.block(year) / 5, (5, 1))])
        return self

    def alone(self, replicate, year, need=1900):
        columns = zip(self.years.tolist(), self.estimates[:, replicate].tolist(), self.cvs.tolist(), strict=True)
        surveys = [dict(zip(("year", "estimate", "cv"), row, strict=True)) for row in columns]
        return limit(dict(enumerate(self.catches[:, replicate], 1930)), surveys, year, need).strike_limit


def test_a_batch_gives_the_standalone_limits():
    trial = Trial(range(70)).run()
    assert len(set(trial.catches[-1])) > 20
    for replicate in (0, 1, 34, 67):
        for year in (2014, 2019, 2034):
            assert trial.catches[year - 1930, replicate] == trial.alone(replicate, year) / 5


def test_results_depend_on_neither_batch_nor_thread():
    parts = [list(range(70)), list(range(69, 2, -2)), [7], [5, 5]]
    with ThreadPoolExecutor(2) as pool:
        whole, *others = pool.map(lambda part: Trial(part).run().catches, parts)
    for part, catches in zip(parts[1:], others, strict=True):
        np.testing.assert_array_equal(catches, whole[:, part])


def test_a_batch_follows_a_changed_past_an_earlier_year_and_separate_needs():
    trial = Trial(range(3)).run()
    trial.catches[60, 1] += 900
    trial.estimates[-3, 2] *= 3
    for year, needs in [(2039, [9000] * 3), (2039, [300, 1500, 9000]), (1985, [900] * 3), (1990, [300, 1500, 9000])]:
        assert trial.block(year, needs).tolist() == [trial.alone(each, year, needs[each]) for each in range(3)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"catches": np.ones((78, 2))}, r"catches for 1930 to 2008 has the shape \(78, 2\)"),
        ({"catches": np.ones((79, 3))}, r"give \(79, 2\)"),
        ({"estimates": [[9000, math.nan]]}, "2000 in replicate 1 of the batch is nan"),
        ({"estimates": [0]}, "estimates: the value for 2000"),
        ({"cvs": [0]}, "cvs: the value for 2000"),
        ({"survey_years": [2009]}, "from 1931 to 2008"),
        ({"survey_years": []}, "no survey"),
        ({"need": [1, 2, 3]}, "need has the shape"),
    ],
)
def test_bad_batch_input(change, message):
    given = {"catches": np.ones((79, 2)), "survey_years": [2000], "estimates": [9000], "cvs": [0.1], "need": 600}
    with pytest.raises(InputError, match=message):
        StrikeLimitBatch(2).limits(**{**given, **change}, year=2009)
