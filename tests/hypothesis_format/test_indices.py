import json

import pytest

import graywhale_spatial as gw

HERDS = {"columns": ["stock", "ground"], "members": [["west", "bay"], ["west", "shelf"], ["east", "shelf"]]}
COMPACT = {
    "name": "herds",
    "indices": {"herd": HERDS},
    "years": {"from": 2000, "to": 2005},
    "form": "aggregated",
    "areas": ["{ground}"],
    "stocks": {"{stock}": {"groups": {"{herd}": {"capacity": "K_{herd}", "regulated_by": ["{ground}"]}}}},
    "life_history": {"productivity": {"growth_rate": 0.1, "compensation": 1}},
    "mixing": {"{herd}": {"{ground}": 1}},
    "events": {"{ground}": {"groups": ["{herd}"], "years": [2002], "survival": 0.9}},
    "parameters": {
        "K_{herd}": {"uniform": [10, 900], "description": "{stock} on {ground}, as in {braces}"},
        "K_east_shelf": 50,
        "all_{stock}": {"formula": "sum(K_{herd})"},
    },
    "penalties": {"even": "mean((sum(K_{herd}) / all_{stock})**2) + sum(1, 2)"},
    "scenarios": {
        "narrow": {"parameters": {"K_{herd}": {"uniform": [10, 20]}}},
        "apart": {"indices": {"herd": {"members": [["west", "bay"], ["east", "shelf"]]}}},
    },
}


def test_it_is_the_same_as_written_out():
    found = gw.load(COMPACT).to_dict()
    assert list(found["areas"]) == ["bay", "shelf"]
    assert found["stocks"]["east"] == {
        "groups": {"east_shelf": {"capacity": "K_east_shelf", "regulated_by": ["shelf"]}}
    }
    assert found["mixing"] == {"west_bay": {"bay": 1}, "west_shelf": {"shelf": 1}, "east_shelf": {"shelf": 1}}
    assert found["events"]["shelf"]["groups"] == ["west_shelf", "east_shelf"]
    assert found["parameters"]["K_west_bay"] == {"uniform": [10, 900], "description": "west on bay, as in {braces}"}
    assert found["parameters"]["K_east_shelf"] == 50
    assert found["parameters"]["all_west"] == {"formula": "sum(K_west_bay, K_west_shelf)"}
    terms = "(sum(K_west_bay, K_west_shelf) / all_west)**2, (sum(K_east_shelf) / all_east)**2"
    assert found["penalties"]["even"] == {"formula": f"mean({terms}) + sum(1, 2)"}
    assert gw.load(found) == gw.load(COMPACT)


def test_scenarios_changes_and_extensions_use_the_indices_as_they_end(tmp_path):
    loaded = gw.load(COMPACT)
    assert loaded.with_scenarios("narrow") == gw.load(COMPACT, scenarios=["narrow"])
    assert loaded.with_scenarios("narrow").parameters["K_east_shelf"].uniform == (10, 20)
    assert gw.load(COMPACT, changes={"K_{herd}": 7, "K_west_bay": 9}).parameters["K_west_shelf"].value == 7
    assert list(gw.load(COMPACT, scenarios=["apart"]).groups) == ["west_bay", "east_shelf"]
    with pytest.raises(gw.HypothesisError, match="as the file is loaded"):
        loaded.with_scenarios("apart")
    (tmp_path / "base.json").write_text(json.dumps(COMPACT))
    (tmp_path / "herds.csv").write_text("stock,ground,note\neast,shelf,a\neast,gulf,b\neast,shelf,c\n")
    child = {"extends": "base.json", "indices": {"herd": {"members": None, "table": "herds.csv"}}}
    (tmp_path / "child.json").write_text(json.dumps(child))
    assert gw.load(tmp_path / "child.json").free_parameters == ["K_east_gulf"]


def test_null_takes_one_repeat_away():
    document = COMPACT | {"events": COMPACT["events"] | {"bay": None}}
    assert list(gw.load(document).events) == ["shelf"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": {"K_{heard}": 1}}, "no index 'heard'; did you mean 'herd'"),
        ({"penalties": {"one": "K_{herd}"}}, "penalties.one: {herd} has many members"),
        ({"penalties": {"{herd}": "K_{herd} / sum(K_{herd})"}}, "is chosen already"),
        ({"penalties": {"one": "K_north"}}, "no derived number or parameter 'K_north'"),
        ({"indices": {"herd": {"columns": ["stock"], "members": [["a", "b"]]}}}, "one name for each"),
        ({"indices": {"herd": HERDS | {"members": [["a_b", "c"], ["a", "b_c"]]}}}, "two members have one name"),
        ({"indices": {"herd": {"columns": ["stock"], "table": "none.csv"}}}, "indices.herd: .*none.csv"),
        ({"indices": {"herd": [1, 2]}}, "names in quotes"),
        ({"penalties": {"long": "+".join(["1"] * 9000)}}, "cannot read|too many operations"),
    ],
)
def test_faults(changes, words):
    with pytest.raises(gw.HypothesisError, match=words):
        gw.load(COMPACT | changes)
