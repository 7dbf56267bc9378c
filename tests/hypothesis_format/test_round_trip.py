"""JSON and Python are equals, the schema fits the format, and no document causes a crash."""

import contextlib
import copy
import json
import subprocess
import sys

import jsonschema
import pandas as pd
import pytest
from generated import generated
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from graywhale_spatial.components.observations.abundance import Abundance
from graywhale_spatial.components.processes import Dispersal, Fleet
from graywhale_spatial.hypothesis.declaration import Hypothesis, Years
from graywhale_spatial.hypothesis.loading import load, shipped_names
from graywhale_spatial.hypothesis.parameters import Parameter
from graywhale_spatial.hypothesis.schema import json_schema
from graywhale_spatial.io import shipped
from graywhale_spatial.runtime.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


@settings(seeded, max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, "depletion", "capacity"]), st.text())
def test_json_and_python_round_trip_exactly(seed, aggregated, backwards, title):
    hypothesis = load(generated(seed, aggregated=aggregated, backwards=backwards) | {"title": title})
    assert load(json.loads(hypothesis.to_json())) == hypothesis
    assert load(hypothesis).to_json() == hypothesis.to_json()


@pytest.mark.parametrize("name", shipped_names())
def test_a_saved_hypothesis_stands_alone(name, tmp_path):
    hypothesis = load(name)
    hypothesis.save(tmp_path / "saved.json")
    saved = load(tmp_path / "saved.json")
    assert saved == hypothesis.embedded() == saved.embedded()
    for (_, table), (_, original) in zip(saved.tables(), hypothesis.tables(), strict=True):
        assert table.file is None
        assert table.read().rows == original.read().rows


def test_python_objects_and_data_frames_equal_json(document):
    survey = pd.DataFrame({"Year": [1995, 2000, 2005], "Nhat": [900.0] * 3, "SE": [90.0] * 3})
    catches = pd.DataFrame({"year": [1995], "female": [5], "male": [4]})
    parts = document | {
        "years": Years(from_=1990, to=2010),
        "dispersal": {"drift": Dispersal(from_="north", to="south", rate=0.01)},
        "fleets": {"hunt": Fleet(area="shelf", catches=catches)},
        "observations": {"survey": Abundance(area="shelf", table=survey)},
        "parameters": {"K": Parameter(uniform=(500, 5000), start=1000, description="capacity"), "survival": 0.97},
    }
    plain_frames = load(document, changes={"observations.survey.table": survey, "fleets.hunt.catches": catches})
    expected = load(document)
    for built in (load(Hypothesis(**parts)), load(parts), plain_frames):
        assert [table.read().rows for _, table in built.tables()] == [each.read().rows for _, each in expected.tables()]
        assert load(built, changes={"fleets": None, "observations": None}) == load(
            expected, changes={"fleets": None, "observations": None}
        )


@pytest.fixture(scope="module")
def schema():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    return jsonschema.Draft202012Validator(json_schema())


@pytest.mark.parametrize("name", shipped_names())
def test_the_schema_accepts_shipped_files(schema, name):
    schema.validate(json.loads((shipped.folder("stock_hypotheses") / f"{name}.json").read_text(encoding="utf-8")))


def test_the_schema_accepts_every_option(schema, document):
    for each in (document, generated(0, groups=8), load(generated(1, backwards="capacity")).to_dict()):
        schema.validate(json.loads(json.dumps(each)))


@pytest.mark.parametrize(
    "misspelt",
    [
        {"yaers": {}},
        {"fleets": {"hunt": {"aera": "bay"}}},
        {"fleets": {"hunt": {"catches": {"fiel": "catches.csv"}}}},
        {"stocks": {"east": {"groups": {"north": {"start": {"depleton": 0.5}}}}}},
        {"observations": {"survey": {"kind": "abundance", "relativ": True}}},
        {"parameters": {"K": {"unifrom": [0, 1]}}},
        {"scenarios": {"one": {"life_history": {"survivl": 0.9}}}},
    ],
    ids=str,
)
def test_the_schema_rejects_misspelt_keys(schema, misspelt):
    assert not schema.is_valid(misspelt)


WORDS = ["", "K", "bay", "north", "from", "to", "file", "rows", "kind", "0", "formula", "uniform", "years", "\0", "a:b"]
WORDS += ["shipped:", "shipped:bycatch.csv", "mixing", "x" * 5000, "\ud800", "extends", "scenarios", "description"]
ANYTHING = st.recursive(
    st.sampled_from([None, True, 0, -1, 1, 2000, 10**400, 0.5, 1e308, float("nan"), float("inf"), *WORDS]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2),
    max_leaves=4,
)


def places(value, place=()):
    yield place
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield from places(value[key], (*place, key))


def survives_damage(original, data):
    document = copy.deepcopy(original)
    for _ in range(data.draw(st.integers(1, 3))):
        *route, last = data.draw(st.sampled_from(list(places(document))[1:]))
        holder = document
        for step in route:
            holder = holder[step]
        adds_key = isinstance(holder, dict) and data.draw(st.integers(0, 4)) == 0
        holder[data.draw(st.sampled_from(WORDS)) if adds_key else last] = data.draw(ANYTHING)
    scenarios = data.draw(st.lists(st.sampled_from([*original["scenarios"]]), max_size=2))
    changes = data.draw(st.dictionaries(st.sampled_from(["K", "K.start", "years.to", "areas"]), ANYTHING, max_size=1))
    with contextlib.suppress(InputError):
        load(document, scenarios=scenarios, changes=changes).embedded().describe()


@settings(seeded, max_examples=200)
@given(data=st.data())
def test_a_damaged_document_gives_an_input_error_or_loads(document, data):
    scenarios = {"calm": {"events": {"die_off": None}}, "rich": {"parameters": {"K": {"uniform": [600, 900]}}}}
    survives_damage(document | {"scenarios": scenarios}, data)


@pytest.mark.slow
@settings(seeded, max_examples=1500)
@given(data=st.data(), name=st.sampled_from([*shipped_names(), "generated"]))
def test_damaged_documents_with_every_option(data, name):
    if name == "generated":
        survives_damage(json.loads(json.dumps(generated(1, backwards="capacity"))) | {"scenarios": {"same": {}}}, data)
    else:
        document = json.loads((shipped.folder("stock_hypotheses") / f"{name}.json").read_text(encoding="utf-8"))
        survives_damage(document | {"scenarios": document.get("scenarios") or {"same": {}}}, data)


@pytest.mark.parametrize("source", [None, 3, ["enp-2009"], "", "\0", "x" * 5000], ids=lambda source: repr(source)[:12])
def test_what_is_no_hypothesis_gives_an_input_error(source):
    with pytest.raises(InputError):
        load(source)


def test_a_document_that_holds_itself_is_refused(document):
    document["scenarios"] = {"again": document}
    with pytest.raises(InputError, match="levels deep"):
        load(document)


def test_loading_does_not_import_jax():
    code = "import sys, graywhale_spatial.hypothesis.loading as m; m.load('enp-2009'); sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
