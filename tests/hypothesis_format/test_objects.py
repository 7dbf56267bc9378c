"""A hypothesis that is built in Python is checked, and cannot be changed."""

import copy
import pickle

import pydantic
import pytest

import graywhale_spatial as gw


def test_constructing_checks_the_meaning(document):
    with pytest.raises(gw.HypothesisError, match=r"fleets\.hunt\.area: no area 'shlef'; did you mean 'shelf'"):
        gw.Hypothesis(**document | {"fleets": {"hunt": gw.Fleet(area="shlef")}})
    with pytest.raises(gw.HypothesisError, match="no parameter 'survivl'"):
        gw.Hypothesis.model_validate(document | {"life_history": document["life_history"] | {"survival": "survivl"}})


def test_a_misshapen_argument_raises_an_error_that_is_ours_and_pydantics(document):
    with pytest.raises(gw.HypothesisError, match="did you mean 'max_age'") as caught:
        gw.Hypothesis(**document, max_ag=12)
    assert isinstance(caught.value, pydantic.ValidationError) and caught.value.errors()[0]["loc"] == ("max_ag",)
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
