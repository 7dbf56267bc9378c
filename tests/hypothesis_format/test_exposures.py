"""The forms of the mixing matrix."""

import json

import jsonschema
import pandas as pd
import pytest
from generated import generated

import graywhale_spatial as gw

MATRIX = {"north": {"bay": 1.0, "shelf": "x"}, "south": {"shelf": 0.5}}


@pytest.fixture
def small():
    return {
        "years": {"from": 2000, "to": 2010},
        "max_age": 5,
        "areas": ["bay", "shelf"],
        "stocks": {"one": {"groups": {"north": {"capacity": 100}, "south": {"capacity": 200}}}},
        "life_history": {
            "survival": 0.95,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 4},
            "productivity": {"resilience": 1, "compensation": 2},
        },
        "mixing": MATRIX,
        "parameters": {"x": {"uniform": [0, 1]}},
    }


def test_the_matrix_may_be_a_table(small, tmp_path):
    frame = pd.DataFrame(MATRIX).T.rename_axis("group")
    frame.to_excel(tmp_path / "mixing.xlsx")
    frame.T.rename_axis("area").to_csv(tmp_path / "by_area.csv")
    for name, mixing in (("one", "by_area.csv"), ("other", {"file": "mixing.xlsx", "sheet": 1})):
        (tmp_path / f"{name}.json").write_text(json.dumps(small | {"mixing": mixing}))
        jsonschema.validate(small | {"mixing": mixing}, gw.json_schema())
        assert gw.load(tmp_path / f"{name}.json").mixing == MATRIX
    assert gw.load(small | {"mixing": frame}).mixing == gw.Hypothesis(**small | {"mixing": frame}).mixing == MATRIX


def test_a_table_replaces_the_whole_matrix_and_a_change_one_cell_of_it(small, tmp_path):
    (tmp_path / "mixing.csv").write_text("group,bay,shelf\nnorth,,x\nsouth,2,\n")
    changed = gw.load(small, changes={"mixing": tmp_path / "mixing.csv", "mixing.south.shelf": 3})
    assert changed.mixing == {"north": {"shelf": "x"}, "south": {"bay": 2, "shelf": 3}}


def test_an_exposure_in_another_form_replaces_the_old(small):
    by_sex = gw.load(small, changes={"mixing.south.shelf": gw.BySex(female=1, male=[0, 1])})
    assert by_sex.with_changes({"mixing.south.shelf.male": 2}).mixing["south"]["shelf"] == gw.BySex(female=1, male=2)
    by_year = by_sex.with_changes({"mixing.south.shelf": gw.ByYear(by_year={2000: 1, 2004: 2})})
    assert "1 in 2000, 2 in 2004" in by_year.describe()


def test_every_form_round_trips_and_fits_the_schema():
    document = generated(4, varying=("year", "sex", "age"))
    hypothesis = gw.load(document)
    assert gw.load(json.loads(hypothesis.to_json())) == hypothesis
    jsonschema.validate(json.loads(hypothesis.to_json()), gw.json_schema())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mixing.south.shelf": {"female": 1}}, r"mixing\.south\.shelf\.male: missing"),
        ({"mixing.south.shelf": {"female": 1, "mael": 1}}, "did you mean 'male'"),
        ({"mixing.south.shelf": {"2000": 1}}, 'inside "by_year"'),
        ({"mixing.south.shelf": {"by_year": {"2030": 1}}}, "2030: outside the model's years"),
        ({"mixing.south.shelf": {"by_year": {"2003": [1, -1]}}}, r"by_year\.2003\.1: -1 is impossible"),
        ({"mixing.south.shelf": {"female": "y", "male": 1}}, "no parameter 'y'"),
        ({"mixing.south.shelf": [1] * 7}, "runs beyond the plus group"),
        ({"mixing.south.shelf": [0, 0]}, "occurs nowhere"),
        (
            {"mixing.south.shelf": [0, 1], "stocks.one.groups.south.exposure_shares": True},
            "age 0 in 2000 occur nowhere",
        ),
        (
            {
                "mixing.south.shelf": {"by_year": {"2000": 1, "2005": 0}},
                "stocks.one.groups.south.regulated_by": ["shelf"],
            },
            "none of the animals that crowd is exposed there in 2005",
        ),
        ({"fleets.boats": {"area": "bay", "selectivity": {"female": [0, 2], "male": [1]}}}, "2 is impossible"),
        ({"processes.less": {"kind": "capacity", "multiplier": {"by_year": {"2005": 0}}}}, "0 is impossible"),
    ],
    ids=lambda each: str(each)[:50],
)
def test_faults(small, changes, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.load(small, changes=changes)
