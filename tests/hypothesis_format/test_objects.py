"""A hypothesis that is built in Python is checked, and cannot be changed."""

import copy
import json
import pickle
from typing import ClassVar, Literal

import pytest
from generated import generated

import graywhale_spatial as gw
from graywhale_spatial.declarations.base import marked
from graywhale_spatial.declarations.trees import rebuilt


def test_constructing_checks_the_meaning(document):
    with pytest.raises(gw.HypothesisError, match=r"fleets\.hunt\.area: no area 'shlef'; did you mean 'shelf'"):
        gw.Hypothesis(**document | {"fleets": {"hunt": gw.Fleet(area="shlef")}})
    with pytest.raises(gw.HypothesisError, match="no parameter 'survivl'"):
        gw.Hypothesis.model_validate(document | {"life_history": document["life_history"] | {"survival": "survivl"}})


def test_a_misshapen_argument_raises_our_error(document):
    with pytest.raises(gw.HypothesisError, match="did you mean 'max_age'") as caught:
        gw.Hypothesis(**document, max_ag=12)
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


def test_an_unfinished_hypothesis_can_still_be_constructed_and_completed(document):
    parameters = document.pop("parameters")
    with pytest.warns(UserWarning, match="no parameter 'K'"):
        draft = gw.Hypothesis(**document)
    with pytest.raises(gw.HypothesisError, match="no parameter 'K'"):
        draft.build()
    assert draft.with_changes({"parameters": parameters}) == gw.load(document | {"parameters": parameters})


def test_nothing_changes_a_hypothesis(document):
    stock = gw.Stock(**document["stocks"]["east"])
    hypothesis = gw.Hypothesis(**document | {"stocks": document["stocks"] | {"east": stock}})
    before = hypothesis.to_json()
    stock.groups.clear()
    for each in (hypothesis, hypothesis.embedded(), copy.deepcopy(hypothesis), pickle.loads(pickle.dumps(hypothesis))):
        for change in (
            lambda h: h.parameters.pop("K"),
            lambda h: h.mixing["north"].update(bay=9),
            lambda h: h.fleets["hunt"].catches.clear(),
            lambda h: h.observations["survey"].table.rows[0].update(estimate=1),
            lambda h: h.observations["survey"].skip_years.append(1995),
        ):
            with pytest.raises(TypeError, match="with_changes"):
                change(each)
    assert hypothesis.to_json() == before
    hypothesis.to_dict()["mixing"]["north"]["bay"] = 9  # What it hands out is the caller's own.


class Thinning(gw.Process):
    kind: Literal["thinning"] = "thinning"
    stage: ClassVar = gw.Stage.END
    kept: gw.Share
    groups: list[gw.GroupName]

    def rate(self, population):
        return population.only(self.kept, self.groups)


def of_objects():
    bay, shelf, far = gw.Area(), gw.Area(), gw.Area(name="St. Paul", title="An island")
    shared, typical = gw.Parameter(uniform=(0.1, 0.9)), gw.Parameter(uniform=(500, 900), name="typical")
    north = gw.Group(capacity=gw.Parameter(log_normal=(typical, 0.2)), start=gw.Start(depletion=shared), name="north")
    south = gw.Group(capacity=300, start=gw.Start(depletion=shared), regulated_by=[bay], name="south")
    by_year = gw.ByYear(by_year={2000: 1, 2005: gw.Parameter(uniform=(0, 2))})
    return {
        "years": gw.Years(from_=2000, to=2010),
        "form": "aggregated",
        "areas": {"bay": bay, "shelf": shelf},
        "stocks": {"all": gw.Stock(groups=[north, south])},
        "life_history": gw.LifeHistory(productivity=gw.Productivity(msyr=gw.Parameter(uniform=(0, 0.1)), msyl=0.6)),
        "mixing": {north: {bay: 1, shelf: gw.Parameter(uniform=(0, 1)), far: 0.1}, south: {bay: by_year}},
        "dispersal": {"out": gw.Dispersal(from_=north, to=south, rate=gw.Parameter(value=0.01))},
        "fleets": {"boats": gw.Fleet(area=shelf), "shore": {"area": far}},
        "processes": {"thin": Thinning(kept=gw.Parameter(uniform=(0.9, 1)), groups=[south])},
    }


WRITTEN_OUT = {
    "years": {"from": 2000, "to": 2010},
    "form": "aggregated",
    "areas": {"bay": {}, "shelf": {}, "St. Paul": {"title": "An island"}},
    "stocks": {
        "all": {
            "groups": {
                "north": {"capacity": "capacity_north", "start": {"depletion": "start_depletion"}},
                "south": {"capacity": 300, "start": {"depletion": "start_depletion"}, "regulated_by": ["bay"]},
            }
        }
    },
    "life_history": {"productivity": {"msyr": "msyr", "msyl": 0.6}},
    "mixing": {
        "north": {"bay": 1, "shelf": "exposure_north_shelf", "St. Paul": 0.1},
        "south": {"bay": {"by_year": {"2000": 1, "2005": "exposure_south_bay_2005"}}},
    },
    "dispersal": {"out": {"from": "north", "to": "south", "rate": "rate_out"}},
    "fleets": {"boats": {"area": "shelf"}, "shore": {"area": "St. Paul"}},
    "processes": {"thin": {"kind": "thinning", "kept": "kept_thin", "groups": ["south"]}},
    "parameters": {
        "capacity_north": {"log_normal": ["typical", 0.2]},
        "typical": {"uniform": [500, 900]},
        "start_depletion": {"uniform": [0.1, 0.9]},
        "msyr": {"uniform": [0, 0.1]},
        "exposure_north_shelf": {"uniform": [0, 1]},
        "exposure_south_bay_2005": {"uniform": [0, 2]},
        "rate_out": 0.01,
        "kept_thin": {"uniform": [0.9, 1]},
    },
}


@pytest.mark.parametrize("make", [lambda keys: gw.Hypothesis(**keys), gw.Hypothesis.model_validate, gw.load])
def test_objects_that_hold_objects_are_the_same_as_names(make):
    keys = of_objects()
    hypothesis = make(keys)
    assert hypothesis == gw.load(WRITTEN_OUT) == gw.load(json.loads(hypothesis.to_json())) == make(keys)
    assert "unnamed" not in repr(hypothesis) and b"HeldObject" not in pickle.dumps(hypothesis)


def test_a_declared_parameter_keeps_its_name_and_an_automatic_name_takes_no_other():
    keys, capacity = copy.deepcopy(WRITTEN_OUT), gw.Parameter(uniform=(100, 900))
    keys["stocks"]["all"]["groups"]["south"]["capacity"] = capacity
    assert gw.load(keys | {"parameters": keys["parameters"] | {"K": capacity}}).groups["south"].capacity == "K"
    keys["derived"] = {"capacity_south": {"formula": "2 * typical"}}
    assert gw.load(keys).groups["south"].capacity == "capacity_south_2"


def test_changes_and_scenarios_may_hold_objects():
    base, new = gw.load(WRITTEN_OUT), gw.Parameter(uniform=(0.2, 0.4))
    replaced = base.with_changes({"dispersal.out.rate": new})
    assert replaced.parameters == base.parameters | {"rate_out": new}
    split = base.with_changes({"stocks.all.groups.south.start": gw.Start(depletion=new)})
    assert split.parameters == base.parameters | {"start_depletion_south": new}
    both = base.with_changes({f"stocks.all.groups.{name}.start.depletion": new for name in ("north", "south")})
    assert both.parameters == base.parameters | {"start_depletion": new}
    assert base.with_changes({"typical": gw.Parameter(value=600)}).parameters["typical"].value == 600
    scenarios = {"free": {"life_history": {"productivity": {"msyl": gw.Parameter(uniform=(0.5, 0.7))}}}}
    varied = gw.Hypothesis(**of_objects(), scenarios=scenarios)
    assert varied.with_scenarios("free").free_parameters == [*varied.free_parameters, "msyl"]


def test_a_trial_takes_an_object_that_has_a_name():
    bay, north = gw.Area(name="bay"), gw.Group(name="north")
    trial = gw.load_trial({"fleets": {"new": gw.Hunt(area=bay, catch=1)}, "mixing": {north: {bay: 1}}})
    assert (trial.fleets["new"].area, trial.mixing) == ("bay", {"north": {"bay": 1}})
    with pytest.raises(ValueError, match="this area has no `name`"):
        gw.Hunt(area=gw.Area(), catch=1)


TWICE = gw.Area()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets": {"boats": gw.Fleet(area=gw.Area())}}, "fleets.boats.area: this area is not one of those declared"),
        ({"fleets": {"boats": {"area": gw.Parameter(value=1, name="x")}}}, "fleets.boats.area: no area 'x'"),
        ({"areas": {"bay": TWICE, "shelf": TWICE}, "fleets": {"a": {"area": TWICE}}}, "as both 'bay' and 'shelf'"),
        ({"areas": {"bay": gw.Area(name="cove")}}, "areas.bay: its own name is 'cove'"),
        ({"areas": [gw.Area()]}, "an area in a list needs a `name`"),
        ({"areas": WRITTEN_OUT["areas"] | {"bay": {"name": "cove"}}}, "areas.bay.name: its key is its name"),
        ({"mixing": {"north": {"bay": gw.Parameter(value=1, name="typical")}}}, "two different objects have the name"),
    ],
)
def test_an_object_that_could_mean_two_things_is_refused(changes, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.Hypothesis(**WRITTEN_OUT | changes)


def test_an_object_of_the_wrong_kind_is_refused():
    with pytest.raises(ValueError, match="give an area here, not a Group"):
        gw.Fleet(area=gw.Group())


@pytest.mark.parametrize("name", ["rangewide-3e", "enp-environment", "enp-2003-inertia", *range(4)])
def test_every_field_that_names_a_parameter_an_area_or_a_group_takes_the_object(name):
    hypothesis = gw.load(
        name if isinstance(name, str) else generated(name, varying=("year", "sex", "age") if name % 2 else ())
    )
    objects = {("area", key): each.model_copy(update={"name": key}) for key, each in hypothesis.areas.items()}
    objects |= {("group", key): gw.Group(name=key) for key in hypothesis.groups}
    objects |= {("parameter", key): each.model_copy() for key, each in hypothesis.parameters.items()}
    held = {
        tuple(map(str, place)): objects[kind, value]
        for place, mark, value in marked(hypothesis)
        if (kind := getattr(mark, "kind", "parameter"), value) in objects and place[-1] != value
    }
    document = rebuilt(hypothesis.to_dict(), lambda place, part: held.get(tuple(map(str, place)), part))
    for section in ("stocks", "dispersal", "events", "environment", "fleets", "bycatch", "observations", "derived"):
        for key, part in getattr(hypothesis, section).items():
            document[section][key] = type(part).model_validate(document[section][key])
    document["life_history"] = gw.LifeHistory.model_validate(document.get("life_history", {}))
    document["areas"] = [objects["area", key] for key in hypothesis.areas]
    document["parameters"] = {key: objects["parameter", key] for key in hypothesis.parameters}
    assert len(held) > 3 and gw.Hypothesis(**document) == hypothesis
