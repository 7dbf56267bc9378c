"""The commands run in this process, so that they share its compilations."""

import json

import pandas as pd
import pytest

import graywhale_spatial as gw


@pytest.fixture
def saved(toy, tmp_path, monkeypatch):
    monkeypatch.setattr("graywhale_spatial.results.fit.open_fit", lambda path: toy)
    return tmp_path / "fit.nc"


def test_project(command, saved, toy, tmp_path):
    catches = ("--catch", "boats=15", "--catch", "<b>@bay=1", "--effort", "bay=2")
    code, printed, said = command(
        "project", saved, "--out", tmp_path, *catches, "--years", 20, "--level", 0.5, "--json"
    )
    assert code == 0 and "'closed' has caught nothing" in said
    hunts = {"boats": 15, "<b>": gw.Hunt(area="bay", catch=1)}
    expected = gw.project(toy, hunts, effort={"bay": 2}, years=20, depletion_levels=[0.5])
    assert json.loads(printed) == [expected.to_dict()]
    summary = pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(summary.drop(columns=["run", "fit", "trial"]), expected.summary())
    yearly = pd.read_csv(tmp_path / "trajectories.csv").set_index(["quantity", "group", "year"])["q50"]
    assert yearly["abundance", "large", 2029] == pytest.approx(expected.replicates["final_abundance"][1, 1])
    assert yearly["fleet_catch", "<b>", 2029] == pytest.approx(1)
    assert "&lt;b&gt; (new, in bay)" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_evaluate_compares_rules(command, saved, tmp_path):
    code, _, _ = command(
        "evaluate", saved, "--out", tmp_path, "--rule", "need", "--rule", "boats=5", "--set", "years=10"
    )
    assert code == 0
    replicates = pd.read_csv(tmp_path / "replicates.csv")
    assert replicates.groupby("run")["N9[boats]"].mean().round(9).to_dict() == {
        "recent-need:5": 0.5,
        "recent-need:need": 1,
    }
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert all(heading in page for heading in ("Conservation against need", "Abundance", "Catches"))


def test_strike_limit(command, tmp_path):
    catches = dict.fromkeys(range(1930, 2010), 150)
    surveys = [{"year": 1990, "estimate": 6000, "cv": 0.1}, {"year": 2005, "estimate": 5000, "cv": 0.1}]
    pd.DataFrame(surveys).to_csv(tmp_path / "surveys.csv", index=False)
    for name, total in (("all", 150), ("some", 100), ("rest", 50)):
        pd.DataFrame({"year": list(catches), "total": total}).to_csv(tmp_path / f"{name}.csv", index=False)
    expected = gw.strike_limit(catches, surveys, year=2010, need=2000)
    assert expected.strike_limit < 2000
    options = ("--surveys", tmp_path / "surveys.csv", "--year", 2010, "--need", 2000, "--json")
    for names in (["all"], ["some", "rest"]):
        code, printed, _ = command("strike-limit", *(f"--catches={tmp_path / name}.csv" for name in names), *options)
        assert code == 0
        assert json.loads(printed)["strike_limit"] == expected.strike_limit
        assert json.loads(printed)["johnston_butterworth"] == expected.johnston_butterworth


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["project", "--catch", "many"], "NAME=NUMBER"),
        (["project", "--catch", "boats=1", "--catch", "boats=2"], "twice"),
        (["evaluate", "--trial", "H6-BN"], "did you mean 'H"),
        (["evaluate", "--rule", "os.getcwd"], "no rule 'os.getcwd'"),
    ],
)
def test_bad_input_exits_with_2(command, saved, tmp_path, arguments, message):
    code, _, said = command(*arguments, saved, "--out", tmp_path)
    assert code == 2 and message in said


def test_list_shows_the_trials(command):
    printed = command("list")[1]
    assert "H4-HN" in printed and "rangewide-projection" in printed
