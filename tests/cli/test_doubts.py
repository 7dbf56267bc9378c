"""What can be run, but is probably not what was meant, is said by `check`, the fit and its futures."""

import json
from pathlib import Path

import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.hypothesis import templates
from graywhale_spatial.hypothesis.checks.size import memory_needed, require_memory_for
from graywhale_spatial.hypothesis.input_warnings import input_warnings
from graywhale_spatial.management.trial_checks import trial_warnings
from graywhale_spatial.management.trial_files import is_trial, shipped_trials

pytestmark = pytest.mark.xdist_group("steady")

SURVEYS = steady()["observations"]["bay"]
TRIAL = {"years": 5, "fleets": {"boats": {"area": "bay", "rule": "pbr"}}, "surveys": {"count": {"area": "bay"}}}


def rows(first, *catches):
    return [{"year": first + index, "catch": catch} for index, catch in enumerate(catches)]


def hunted(*tables, **more):
    fleets = {f"fleet{index}": {"area": "bay", "catches": table, **more} for index, table in enumerate(tables)}
    return {"years.from": 1950, "fleets": fleets}


def codes(changes):
    return [each.code for each in input_warnings(gw.load(steady(), changes=changes))]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        (hunted(rows(60, 5, 9, 7)), "catches_outside_years"),
        (hunted(rows(1900, 5, 9, 7)), "catches_outside_years"),
        (hunted([{"rows": rows(98, 5, 9)}, {"rows": rows(2000, 4, 4, 4)}]), "catches_outside_years"),
        (hunted(rows(1960, 50, 90, 70)), "catches_end_abruptly"),
        (hunted(rows(1960, 400, *[90] * 12)), "catches_end_abruptly"),
        (hunted(rows(1960, 50, 90, 70), rows(1960, *[3] * 46)), "catches_end_abruptly"),
        (hunted(rows(2000, 5, 9, 7), rows(2000, 5, 9, 7)), "catches_twice"),
        (hunted({"rows": rows(2000, 5), "notes": ["doubt: the column 'lost' is not used"]}), "table_in_doubt"),
        ({"observations.again": SURVEYS}, "data_twice"),
        ({"observations.again": SURVEYS | {"area": "shelf", "relative": True, "skip_years": [2001]}}, "data_twice"),
        ({"observations.again": steady()["observations"]["shelf"]}, "data_twice"),
        ({"reporting.recovery_factor": 5}, "setting_out_of_range"),
        ({"reporting.max_growth_rate": 4}, "setting_out_of_range"),
        ({"observations.shelf.additional_cv": 15}, "setting_out_of_range"),
    ],
)
def test_a_likely_slip_is_doubted(changes, code):
    assert codes(changes) == [code]


@pytest.mark.parametrize(
    "changes",
    [
        hunted(rows(1960, 50, 90, 70, 0)),
        hunted(rows(1960, 50, 90, 40, 10)),
        hunted(rows(2000, 50, 90, 70)),
        hunted(rows(1960, 400, *[90] * 12), rows(1973, *[3] * 33)),
        hunted([{"rows": rows(1900, 5, 9)}, {"rows": rows(2000, 4, 4, 4)}]),
        hunted(rows(2000, 5, 9, 7), rows(2000, 5, 9, 7), multipliers={"half": {"factor": 0.5}}),
        hunted({"rows": rows(2000, 5), "notes": ["a note"]}),
        {"observations.again": SURVEYS | {"fitted": False}},
        {"observations.again": SURVEYS | {"weight": 0.5}, "observations.bay.weight": 0.5},
        {"reporting.recovery_factor": 1, "reporting.max_growth_rate": 0.12},
    ],
)
def test_what_is_meant_is_not(changes):
    assert codes(changes) == []


@pytest.mark.parametrize("with_scenarios", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_nothing_shipped_is_doubted_or_too_large_or_taken_for_the_other_kind(with_scenarios):
    folder = Path(templates.__file__).parent
    for name in [*gw.shipped_names(), *(str(folder / each / "hypothesis.json") for each in templates.TEMPLATES)]:
        base = gw.load(name)
        for hypothesis in map(base.with_scenarios, base.scenarios) if with_scenarios else [base]:
            require_memory_for(hypothesis)
            assert input_warnings(hypothesis) == [] and not is_trial(name), hypothesis.name
    for name, path in shipped_trials().items():
        assert is_trial(name) and is_trial(str(path)) and not list(trial_warnings(gw.load_trial(name))), name


def test_a_doubt_reaches_check_the_verdict_and_the_future(command):
    status, out, _ = command("check steady.json --set reporting.recovery_factor=5")
    assert status == 0 and "recovery_factor is 5" in out.partition("Warnings (1)")[2]
    status, out, errors = command("check steady.json --set reporting.recovery_factor=5 --json")
    assert json.loads(out)["reporting"] == {"recovery_factor": 5} and "recovery_factor is 5" in errors
    gw.fit(gw.load("steady.json", changes={"reporting.recovery_factor": 5}), starts=2).save("fit.nc")
    fit = gw.open_fit("fit.nc")
    assert fit.verdict == "converged with warnings" and "recovery_factor is 5" in fit.warnings[0]
    outcome = gw.evaluate(fit, gw.load_trial(TRIAL, changes={"surveys.count.cv": 9.4}), replicates=2)
    assert "surveys.count.cv is 9.4" in outcome.warnings[-2] and outcome.warnings[-1] == fit.warnings[0]


@pytest.mark.parametrize(
    ("setting", "expected", "said"),
    [
        ("surveys.count.cv=9.4", 0, "write 0.094"),
        ("surveys.count.bias=120", 0, "by 120"),
        ("fleets.boats.max_growth_rate=0.4", 0, "40% a year"),
        ('fleets.boats.need={"1":5,"20":9}', 0, "the years 1 to 20"),
        ("fleets.boats.recovery_factor=5", 2, "fleets.boats.recovery_factor"),
        ("surveys.count.evry=2", 2, "did you mean 'every'"),
    ],
)
def test_check_takes_a_trial(command, setting, expected, said):
    Path("trial.json").write_text(json.dumps(TRIAL))
    Path("variant.json").write_text(json.dumps({"extends": "trial.json"}))
    status, out, errors = command(f"check variant.json --set {setting}")
    assert status == expected and said in " ".join((out + errors).split())
    assert gw.load_trial(json.loads(command("check trial.json --json")[1])) == gw.load_trial("trial.json")


def test_sizes_that_are_too_large_together_are_refused_before_any_is_taken(command, monkeypatch):
    groups, areas = [f"g{index}" for index in range(500)], [f"a{index}" for index in range(2000)]
    document = {
        "years": {"from": 1, "to": 5000},
        "max_age": 200,
        "areas": areas,
        "stocks": {"stock": {"groups": {name: {"capacity": 100} for name in groups}}},
        "life_history": gw.open_fit(Path(__file__).parents[1] / "released/ml.nc").hypothesis.to_dict()["life_history"],
        "mixing": {name: dict.fromkeys(areas[index::500], 1) for index, name in enumerate(groups)},
    }
    Path("large.json").write_text(json.dumps(document))
    monkeypatch.setattr("graywhale_spatial.engine.model.ParameterSpace", None)
    for line in ("check large.json", "fit large.json --out results"):
        status, _, errors = command(line)
        assert status == 2 and "500 groups, 2,000 areas, 5,000 years" in errors
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", errors.rpartition(" to ")[2].strip(".\n"))
    require_memory_for(gw.load("large.json"))


def test_the_memory_of_a_best_fits_deviations_is_counted_for_the_method_that_is_used(monkeypatch):
    hypothesis = gw.load("enp-environment")
    plain, with_deviations = (memory_needed(hypothesis, each) for each in (False, True))
    assert hypothesis.method == "nuts" and with_deviations > 2 * plain
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", str(2 * plain / 1e9))
    with pytest.raises(gw.InputError, match="GB of memory"):
        gw.fit(gw.build(hypothesis), method="laplace")


def test_a_long_chain_or_many_replicates_are_held_to_the_same_limit(monkeypatch):
    fit = gw.fit(steady(), starts=2)
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", "0.01")
    with pytest.raises(gw.InputError, match="fewer draws"):
        gw.fit(steady(), method="nuts", draws=200_000)
    with pytest.raises(gw.InputError, match="fewer replicates"):
        gw.evaluate(fit, TRIAL, replicates=1_000_000)
    monkeypatch.setenv("GRAYWHALE_MEMORY_GB", "lots")
    with pytest.raises(gw.InputError, match="a number of gigabytes"):
        gw.fit(steady())
