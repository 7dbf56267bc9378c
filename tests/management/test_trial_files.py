import json

import pytest

import graywhale_spatial as gw
from graywhale_spatial.hypothesis.documents import shipped_files
from graywhale_spatial.management.trial_files import shipped_trials


@pytest.mark.parametrize("name", shipped_trials())
def test_shipped_trials_round_trip(name):
    trial = gw.load_trial(name)
    assert trial.title and set(trial.written_for) <= set(shipped_files())
    assert gw.load_trial(json.loads(json.dumps(trial.to_dict()))) == gw.load_trial(trial) == trial


def test_extending_replaces_series_and_alternatives_and_finds_tables_beside_the_file(tmp_path):
    (tmp_path / "ice.csv").write_text("year,value\n2010,0.5\n2020,0.25\n")
    changes = {"years": 30, "fleets": {"hunt": {"catch": 5, "need": {"2050": 9}}}}
    document = {"extends": "H1-BN", "environment": {"ice": {"forecast": "ice.csv"}}, "stand_ins": None, **changes}
    (tmp_path / "mine.json").write_text(json.dumps(document))
    trial = gw.load_trial(tmp_path / "mine.json")
    assert (trial.name, trial.last_year, trial.years, trial.stand_ins) == ("mine", None, 30, {})
    assert trial.fleets["hunt"] == gw.Hunt(catch=5, need={2050: 9})
    assert trial.environment["ice"].forecast == {2010: 0.5, 2020: 0.25}


def test_a_cycle_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"extends": "a.json"}')
    with pytest.raises(gw.InputError, match="cycle"):
        gw.load_trial(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets.hunt.rule": "math:sqrt"}, "fleets.hunt.rule: no rule 'math:sqrt'"),
        ({"fleets.hunt.rule": "strike-limit"}, "did you mean 'strike_limit'"),
        ({"fleets.hunt.ned": 5}, "fleets.hunt.ned: unknown key; did you mean 'need'"),
        ({"fleets.hunt.need": None}, "needs a 'need'"),
        ({"fleets.hunt.need": {"2020": -1}}, "'2020' maps to -1"),
        ({"fleets.hunt.interval": 6}, "blocks of 5 years"),
        ({"fleets.hunt.ages": {"from": 2}}, "keeps its ages"),
        ({"fleets.hunt.survey": "other"}, "no survey 'other'"),
        ({"fleets.hunt.catches_of": ["hnut"]}, "did you mean 'hunt'"),
        ({"surveys": None}, "this rule needs estimates"),
        ({"surveys.california.first_year": 2000}, "2000 is outside the future years"),
        ({"surveys.california.bias": 0}, "surveys.california.bias: give a number"),
        ({"last_year": 2400}, "sets limits from 1935 to 2300"),
        ({"first_year": 1960}, "needs a fitted, absolute estimate that it can use in 1960"),
        ({"environment.ise": {}}, "did you mean 'ice'"),
        ({"environment.ice.event_chance": 0.1}, "the plain rates have no event deviation"),
        ({"environment.ice.deviations": "index"}, "need its 'forecast'"),
        ({"environment.ice.forecast": 1}, "has no effect"),
        ({"events.storm": {"survival": 0.5}}, "say when it strikes"),
        ({"events.storm": {"survival": 2, "chance": 0.1}}, "from 0 to 1"),
        ({"events.storm": {"survival": "K", "chance": 0.1}}, "not always from 0 to 1"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_faults_name_their_place(icy, changes, message):
    with pytest.raises(gw.InputError, match=message):
        gw.evaluate(icy, gw.load_trial("H0-BN", changes=changes))
