"""Tables as hypotheses use them: zeros, gaps, wide tables, and names in other forms."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw
from graywhale_spatial.reporting import geography, reading

CASES = Path(__file__).parent / "hypotheses"
CALVES = {"kind": "calves", "table": str(CASES.parent / "cases/calves_with_zero.csv")}


def load(name, **changes):
    return gw.load(CASES / f"{name}.json", changes={key.replace("__", "."): each for key, each in changes.items()})


def records(hypothesis, name):
    return [(each.year, each.label, each.observed) for each in hypothesis.observations[name].records(float)]


def with_data(**data):
    return load("ages_across", years__to=2017, observations__ages=None, observations__data=data)


def test_a_sample_size_of_zero_is_a_year_without_a_sample():
    expected = [(2007, "female", 11), (2007, "male", 14), (2009, "female", 19), (2009, "male", 13)]
    assert records(load("sample_size_zero"), "sexes") == expected


def test_ages_across_a_table():
    hypothesis = load("ages_across")
    assert records(hypothesis, "ages")[:3] == [(2007, "age 0-4", 12), (2007, "age 5-9", 9), (2007, "age 10+", 30)]
    assert records(gw.load(hypothesis.embedded().to_dict()), "ages") == records(hypothesis, "ages")


def test_releases_by_area():
    rows = load("releases_by_area").observations["tags"].releases.read().rows
    expected = [(2003, "north", 60), (2003, "south", 25), (2004, "south", 40)]
    assert [tuple(row.values()) for row in rows if row["marks"]] == expected


def test_an_area_with_a_no_break_space():
    assert "100 marks released, in 1 set;" in load("area_with_nbsp").describe()


def test_a_declared_name_in_another_unicode_form():
    text = (CASES / "accented_title.json").read_text("utf-8").replace('"sea"', '"e\u0301te\u0301\u00a0sea"')
    table = [{"year": 2005, "area": "été sea", "sex": "female", "count": 4, "sample_size": 9}]
    changes = {"observations.sexes": {"kind": "composition", "of": "sex", "table": table}}
    assert list(gw.load(json.loads(text), changes=changes).areas) == ["été sea"]


def test_proportions_that_cannot_add_up_to_one():
    with pytest.raises(gw.InputError, match=r"has 1 fault:\s+.*sample of 2009 lists every category.*0\.95"):
        load("catch_ages_short_of_one")
    assert load("catch_ages_short_of_one", fleets__boats__ages={"from": 1})  # The rest may be aged 1 or 2.
    with pytest.raises(gw.InputError, match="sample of 2009 lists every category"):
        load("catch_ages_short_of_one", fleets__boats__ages={"from": 1}, mixing__whales__sea=[0, 0, 0, 1])
    with pytest.raises(gw.InputError, match="animals of '3-5', which cannot be in it"):
        load("catch_ages_short_of_one", fleets__boats__ages={"from": 6})


def test_mixing_proportions_that_cannot_add_up_to_one():
    def mixing(*shares):
        rows = zip(("pcfg", "north"), shares, strict=True)
        table = [{"area": "southeast_alaska", "year": 2012, "group": g, "proportion": p, "sd": 0.03} for g, p in rows]
        return gw.load("rangewide-3e", changes={"observations.new": {"kind": "mixing", "table": table}})

    assert mixing(0.56, 0.47)
    with pytest.raises(gw.InputError, match=r"add up to 1\.5, not 1"):
        mixing(0.8, 0.7)


def test_a_circumpolar_outline_is_a_band():
    band = geography.polygon(np.array(load("circumpolar_outline").areas["sea"].outline))
    assert np.ptp(band, axis=0).tolist() == [360, 10]


def test_json_is_valid_under_any_console_encoding():
    command = [sys.executable, "-m", "graywhale_spatial.cli", "check", CASES / "accented_title.json", "--json"]
    printed = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1251"})
    assert json.loads(printed.stdout)["title"] == "Baleines de la baie d'été"


@pytest.mark.parametrize("dispersion", [None, 3.0])
def test_calves_are_fitted_as_counts(dispersion):
    hypothesis = with_data(**CALVES, bias=0.05, **({"dispersion": dispersion} if dispersion else {}))
    predicted = Predicted(hypothesis)
    born = predicted.model.simulate({}, quantities=["calves"]).calves
    mean = 0.05 * born.sel(year=[2014, 2015, 2016, 2017]).values.ravel()
    counts = stats.nbinom(dispersion, dispersion / (dispersion + mean)) if dispersion else stats.poisson(mean)
    assert predicted.log_likelihood("data") == pytest.approx(counts.logpmf([9, 4, 0, 6]).sum())


@pytest.mark.slow
def test_counts_of_calves_are_saved_and_drawn_as_counts(tmp_path):
    gw.fit(with_data(**CALVES, bias=0.05)).save(tmp_path / "fit.nc")
    rows = reading.observations(gw.open_fit(tmp_path / "fit.nc")).query("data_set == 'data'")
    assert rows["observed"].tolist() == [9, 4, 0, 6]
    assert rows["error_bars"].isna().all()


def test_the_settings_of_estimates_are_refused_for_counts():
    with pytest.raises(gw.InputError, match=r"relative: is for estimates with CVs.*'bias'"):
        with_data(**CALVES, relative=True)
    with pytest.raises(gw.InputError, match="dispersion: is for counts"):
        with_data(kind="calves", table=[{"year": 2005, "estimate": 80, "cv": 0.2}], dispersion=3)


def test_the_command_shows_a_kind_of_ones_own(tmp_path):
    (tmp_path / "own.py").write_text(
        "from typing import ClassVar, Literal\n"
        "import graywhale_spatial as gw\n"
        "class Seen(gw.Observation):\n"
        "    kind: Literal['seen'] = 'seen'\n"
        "    columns: ClassVar = {'year': gw.Year, 'ground': gw.AreaName, 'seen': gw.Count}\n"
    )
    command = ["table", CASES / "releases_by_area.csv", "--as", "seen", "--plugin", tmp_path / "own.py"]
    printed = subprocess.run([sys.executable, "-m", "graywhale_spatial.cli", *command], capture_output=True, check=True)
    assert printed.stdout.decode().split()[:2] == ["year,ground,seen", "2003,north,60"]
