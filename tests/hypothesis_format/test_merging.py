"""`extends`, scenarios and changes."""

import json

import pytest

from graywhale_spatial.hypothesis.biology import Density
from graywhale_spatial.hypothesis.loading import load, parse_setting, shipped_names, short_name
from graywhale_spatial.runtime.errors import InputError


def write(path, document):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(document), encoding="utf-8")
    return path


def test_a_file_changes_the_one_it_extends_and_each_finds_its_own_tables(document, tmp_path):
    document["fleets"]["hunt"]["catches"] = "catches.csv"
    write(tmp_path / "base" / "base.json", document | {"title": "Base", "scenarios": {"late": {"years": {"to": 2020}}}})
    child = {
        "extends": "../base/base:late",
        "events": None,
        "fleets": {"new": {"area": "bay", "catches": "catches.csv"}},
    }
    write(tmp_path / "mine" / "child.json", child)
    for folder, catch in (("base", 3), ("mine", 8)):
        (tmp_path / folder / "catches.csv").write_text(f"year,female,male\n1995,{catch},1\n")
    hypothesis = load(tmp_path / "mine" / "child.json")
    assert (hypothesis.name, hypothesis.title, hypothesis.years.to, hypothesis.events) == ("child", None, 2020, {})
    assert [fleet.catches[0].read().rows[0]["female"] for fleet in hypothesis.fleets.values()] == [3, 8]


def test_a_cycle_of_extends_is_named(tmp_path):
    write(tmp_path / "b.json", {"extends": "a.json"})
    with pytest.raises(InputError, match=r"a cycle: a\.json -> b\.json -> a\.json"):
        load(write(tmp_path / "a.json", {"extends": "b"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"extends": "rangewide-3f"}', "extends: no shipped hypothesis or file 'rangewide-3f'; did you mean"),
        ('{"extends": "rangewide-3e:hi-bycatch"}', "did you mean 'high-bycatch'"),
        ('{"format": 2}', "upgrade the package"),
        ('{"title": "a", "title": "b"}', "twice"),
        ('{"title": "a",}', "remove the comma"),
        ("[" * 5000, "levels deep"),
        ("", "empty"),
    ],
    ids=lambda text: text[:30],
)
def test_an_unusable_file_is_named(tmp_path, text, message):
    (tmp_path / "mine.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "mine.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(document, tmp_path, encoding):
    text = json.dumps(document | {"title": "Año"}, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "hypothesis.json").write_bytes(text.encode(encoding))
    assert load(tmp_path / "hypothesis.json") == load(document | {"title": "Año"})


def test_scenarios_combine_in_any_order(document, tmp_path):
    document["scenarios"] = {
        "frail": {"parameters": {"survival": 0.96}},
        "calm": {"description": "No event.", "events": {"die_off": None}},
        "still": {"events": {"die_off": None}, "dispersal": None},
    }
    path = write(tmp_path / "mine.json", document)
    one, other = load(f"{path}:frail+calm+still"), load(path, scenarios=["still", "calm", "frail"])
    assert (one.name, one.number("survival"), one.events, one.dispersal) == ("mine:frail+calm+still", 0.96, {}, {})
    assert one == load(other, changes={"name": one.name, "description": one.description})
    assert short_name(f"{path}:frail+calm") == "mine:frail+calm"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"parameters": {"survival": 0.96}}, {"parameters": {"survival": 0.95}}),
        ({"parameters": {"K": 900}}, {"parameters": {"K": {"uniform": [600, 900]}}}),
        ({"parameters": {"K": {"log_uniform": [600, 900]}}}, {"parameters": {"K": {"uniform": [600, 900]}}}),
        ({"events": None}, {"events": {"flood": {"years": [2001], "survival": 0.5}}}),
        (
            {"observations": {"survey": {"table": {"years": {"to": 2000}}}}},
            {"observations": {"survey": {"table": [{"year": 2005, "estimate": 700, "cv": 0.1}]}}},
        ),
    ],
)
def test_scenarios_whose_order_would_matter_are_refused(document, faults, one, other):
    document["scenarios"] = {"one": one, "other": other}
    for order in (["one", "other"], ["other", "one"]):
        assert "set this differently" in faults(document, scenarios=order)[0]


@pytest.mark.parametrize("name", shipped_names())
def test_every_shipped_scenario_loads(name):
    hypothesis = load(name)
    for scenario in hypothesis.scenarios:
        assert load(f"{name}:{scenario}").name == f"{name}:{scenario}"
    assert name in hypothesis.describe()


@pytest.mark.parametrize(
    ("setting", "path", "expected"),
    [
        ("K=900", "parameters.K", 900),
        ("K.start=900", "parameters.K", {"uniform": [500, 5000], "start": 900, "description": "capacity"}),
        ("K.uniform.1=2000", "parameters.K", {"uniform": [500, 2000], "start": 1000, "description": "capacity"}),
        ('K={"log_uniform": [1, 9]}', "parameters.K", {"log_uniform": [1, 9], "description": "capacity"}),
        ("survival.description=adults", "parameters.survival", {"value": 0.97, "description": "adults"}),
        ("fleets.hunt.area=bay", "fleets.hunt.area", "bay"),
        ("events.die_off.years.0=2001", "events.die_off.years", [2001]),
        ('events.die_off.years={"from": 2001, "to": 2003}', "events.die_off.years", [2001, 2002, 2003]),
        ("dispersal.drift.pulses.1999=20", "dispersal.drift.pulses", {"1999": 20}),
        ("life_history.density=null", "life_history.density", None),
    ],
)
def test_a_setting_changes_one_place(document, setting, path, expected):
    found = load(document, changes=dict([parse_setting(setting)])).to_dict()
    for step in path.split("."):
        found = found.get(step)
    assert found == expected


@pytest.mark.parametrize(
    "setting",
    ["K", "KK=1", "K=20,000", "K=NaN", "events.die_off.years.00=2001", "events.die_off.years.²=1", "K.a" * 999 + "=1"],
    ids=lambda setting: setting[:30],
)
def test_an_unusable_setting_is_refused(document, setting):
    with pytest.raises(InputError):
        load(document, changes=dict([parse_setting(setting)]))


def test_a_python_object_can_set_a_value_back_to_its_default(document):
    assert load(document, changes={"life_history.density": Density(lag=0)}).life_history.density.lag == 0


def test_loading_leaves_its_arguments_unchanged(document):
    before = json.dumps(document)
    load(document).with_changes({"K": 900, "events": None})
    load(document, changes={"K.start": 900, "events.die_off": None})
    assert json.dumps(document) == before
