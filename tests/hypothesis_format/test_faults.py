"""Each fault is reported once, at its place, with its likely fix."""

import pickle

import pytest

from graywhale_spatial.declarations.faults import HypothesisError
from graywhale_spatial.hypothesis.loading import load
from graywhale_spatial.runtime import limits

NORTH, SOUTH, FAR = "stocks.east.groups.north", "stocks.east.groups.south", "stocks.west.groups.far"
BACKWARDS = {"abundance": 100, "year": 2000}
INERTIA = {"strength": 1, "birth_rate_ceiling": 0.5}
INHERITED = {"life_history.inertia": INERTIA | {"maturity": {"response": 1, "earliest": 5, "latest": 9}}}
OWN_SURVIVAL = {f"{group}.life_history.survival": 0.96 for group in (NORTH, SOUTH, FAR)}
SHARE = {"area": "shelf", "year": 2000, "group": "north", "proportion": 0.5, "sd": 0.1}
FIRST = {"quantity": "abundance", "group": "north", "statistic": "first"}

CASES = [
    ({"fleets.hunt.area": "shelv"}, "fleets.hunt.area: no area 'shelv'; did you mean 'shelf'?"),
    ({"dispersal.drift.to": "suoth"}, "dispersal.drift.to: no group 'suoth'; did you mean 'south'?"),
    ({"life_history.survival": "survivel"}, "life_history.survival: no parameter 'survivel'; did you mean"),
    ({"fleets.hunt.agse": {"from": 5}}, "fleets.hunt.agse: unknown key; did you mean 'ages'?"),
    ({"observations.survey.kind": "abundence"}, "did you mean 'abundance'?"),
    ({"life_history.density.form": "ricker"}, "choose from pella_tomlinson, exponential"),
    ({"life_history.density.lag": True}, "life_history.density.lag: give a number"),
    ({"parameters.survival": {"value": True}}, "parameters.survival.value: give a number"),
    ({"life_history.calf_survival": "0,8"}, "write a number without quotes"),
    ({"fleets.hunt.ages": [5, 10]}, 'give an object such as {"from"'),
    ({"dispersal.drift.to": "far"}, "dispersal.drift: joins the stocks 'east' and 'west'"),
    ({"dispersal.drift.pulses": {"1980": 5}}, "dispersal.drift.pulses: 1980: outside the model's years"),
    ({"fleets.hunt.area": "void"}, "fleets.hunt.area: no group is exposed in 'void'"),
    ({"observations.survey.area": "void"}, "observations.survey: no group is exposed in 'void'"),
    ({"bycatch.void": {"catchability": 0.1}}, "bycatch.void: no group is exposed"),
    ({"mixing.far.lagoon": 0}, "mixing.far: the group 'far' occurs nowhere"),
    ({f"{NORTH}.regulated_by": ["lagoon"]}, "the group is not exposed in 'lagoon'"),
    ({"K.start": 100}, "parameters.K.start: 100 is outside the bounds"),
    ({"K": {"uniform": [900, 500]}}, "the low end (900) is not below the high end (500)"),
    ({"K": {"normal": [900, 400]}}, "'K' ranges from -inf to inf"),
    ({"K": {"normal": [900, -1], "bounds": [1, 2000]}}, "parameters.K.normal.1: -1 is impossible"),
    ({"K": {"whole_numbers": [500, 600], "start": 550.5}}, "parameters.K.start: must be a whole number"),
    ({"survival": 1.2}, "life_history.survival: 'survival' is 1.2, which is impossible"),
    ({"survival": {"formula": "survival / 2"}}, "defined by itself"),
    ({"parameters.spare": 1}, "parameters.spare: is not used"),
    (OWN_SURVIVAL, "parameters.survival: is not used"),
    ({"years.to": 2003}, "observations.survey: 2005: outside the model's years"),
    ({"observations.survey.shared_covariance": [{"covariance": 0.02}]}, "not positive definite"),
    ({"observations.survey.skip_years": [1996]}, "has no observation in 1996"),
    ({"observations.share": {"kind": "mixing", "table": [SHARE], "rename": {"nort": "south"}}}, "did you mean 'north'"),
    ({"fleets.hunt.catches": "nowhere.csv"}, "nowhere.csv"),
    ({"fleets.hunt.catches": "https://example.invalid/catches.csv"}, "fleets.hunt.catches"),
    ({"fleets.hunt.ages": {"from": 20}}, "beyond the plus group"),
    ({"fleets.hunt": {"even_sexes": True, "female_share": 0.6}}, "female_share has no effect"),
    ({"fleets.hunt.high": {"catches": [{"year": 1996, "female": 9, "male": 9}], "position": 0.5}}, "below the fleet"),
    ({"life_history.productivity.msyl": None}, "msyr does not define pella-tomlinson growth"),
    ({"life_history.productivity.max_birth_rate": 0.5}, "life_history.calf_survival: the productivity solves"),
    ({"life_history.inertia": INERTIA, "life_history.rest_year": True}, "do not combine with a rest year"),
    (INHERITED | {"life_history.maturity.age_at_first_birth": 7.5}, "must be a whole number"),
    (INHERITED | {"life_history.maturity.age_at_first_birth": 10}, "must enclose age_at_first_birth"),
    ({"life_history.inertia": INERTIA, f"{FAR}.life_history.inertia": None}, "cannot take a shared entry away"),
    (
        {
            "life_history.inertia": INERTIA,
            f"{NORTH}.start": BACKWARDS,
            SOUTH: {"capacity": None, "start": BACKWARDS | {"solve_capacity": {"between": [90, 900]}}},
        },
        "linked groups cannot be scanned",
    ),
    ({FAR: {"capacity": None, "start": BACKWARDS | {"solve_capacity": {"between": [900, 90]}}}}, "swap them"),
    ({"environment.ice": {"sd": 0.5, "event_deviation": "survival"}}, "acts in no year"),
    ({"derived.stock_abundance": FIRST}, "a built-in result has this name"),
    ({"derived.early": FIRST | {"at_least": 9, "at_most": 1}}, "at_least is above at_most"),
    ({"derived.early": {"quantity": "abundance", "group": "north", "year": 0}}, "outside the model's years"),
    ({"derived.early": {"quantity": "depletion", "area": "void", "year": 2000}}, "no group is exposed"),
    ({"derived.early": {"quantity": "abundance", "year": 2000}}, "say whose abundance"),
    ({"events.dieoff": None}, "events.dieoff: null removes an entry, but there is none of this name; did you mean"),
    ({"fleets.whalers": None}, "fleets.whalers: null removes an entry"),
    ({"years.to": 1990 + limits.YEARS}, "calendar years at most"),
    ({"events.die_off.years": {"from": 0, "to": 10**12}}, "years apart"),
    ({"max_age": "thirty", "fleets.hunt.ages": {"from": 20}}, "max_age: give a whole number"),
    ({"scenarios.odd.title": "\ud800"}, "scenarios.odd.title: holds half of a"),
    ({"max_age": limits.MAX_AGE + 1}, "max_age"),
    ({"areas": [f"area{index}" for index in range(limits.AREAS)]}, "areas"),
    ({"stocks.west.groups": {f"g{index}": {"capacity": 9} for index in range(limits.GROUPS)}}, "more than the limit"),
]


@pytest.mark.parametrize(("changes", "expected"), CASES, ids=[expected[:50] for _, expected in CASES])
def test_a_fault_is_reported_once(document, faults, changes, expected):
    (fault,) = faults(document, changes=changes)
    assert expected in fault


def test_faults_of_shape_and_of_meaning_come_together(document, faults):
    changes = {
        "fleets.hunt.agse": {"from": 5},
        "events.die_off.timing": "middle",
        "dispersal.drift.to": "far",
        "observations.survey.area": "shelv",
        "K.start": 1,
    }
    places = {fault.split(":")[0] for fault in faults(document, changes=changes)}
    assert places == {*list(changes)[:2], "dispersal.drift", "observations.survey.area", "parameters.K.start"}


def test_a_misspelt_key_is_not_also_missing(document, faults):
    document["fleets"]["hunt"]["aera"] = document["fleets"]["hunt"].pop("area")
    assert faults(document) == ["fleets.hunt.aera: unknown key; did you mean 'area'?"]


def test_declared_years_trim_a_table_and_catches_outside_the_model_are_unused(document):
    changes = {"years": {"from": 1997, "to": 2003}, "observations.survey.table.years": {"from": 1997, "to": 2003}}
    hypothesis = load(document, changes=changes)
    assert [record.year for record in hypothesis.observations["survey"].records(hypothesis.number)] == [2000]


def test_separate_groups_may_both_be_solved_backwards(document):
    groups = load(document, changes={f"{NORTH}.start": BACKWARDS, f"{FAR}.start": BACKWARDS}).groups
    assert [name for name, group in groups.items() if group.start.year] == ["north", "far"]


def test_faults_survive_passing_between_processes(document):
    with pytest.raises(HypothesisError) as caught:
        load(document, changes={"K.start": 1})
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


@pytest.mark.parametrize(
    "formula",
    [
        "open('{marker}', 'w')",
        "__import__('pathlib').Path('{marker}').touch()",
        "K.real",
        "(lambda: 1)()",
        "[1][0]",
        "K ^ 2",
        "0,97",
        "",
        "9 ** 9 ** 9 ** 9",
        "(" * 140 + "x" + ")" * 140,
        "-" * 299 + "1",
        "log(-1)",
    ],
    ids=lambda formula: formula[:20],
)
def test_a_formula_is_only_arithmetic(document, faults, formula, tmp_path):
    marker = tmp_path / "ran"
    assert "survival" in faults(document, changes={"survival": {"formula": formula.format(marker=marker)}})[0]
    assert not marker.exists()


def test_a_formula_follows_the_usual_order_of_operations(document):
    formula = "min(1, 0.5 + 2 * sqrt(gap) ** 2 / exp(log(4))) - -2 ** 2 / 100"
    hypothesis = load(document, changes={"survival": {"formula": formula}, "parameters.gap": 0.8})
    assert hypothesis.number("survival") == pytest.approx(0.94)
