"""User-defined rules and statistics, and that the built-in ones are no different."""

import json
import re
from pathlib import Path
from typing import ClassVar, Literal

import copies
import numpy as np
import pytest
import shared_quota
import years_below_peak

import graywhale_spatial as gw
from graywhale_spatial.management import areas, catch_statistics, rules, statistics
from graywhale_spatial.management.loop import TrialPlan
from graywhale_spatial.management.standard import statistics_of

TRIAL = {"years": 12, "fleets": {"boats": {"rule": "pbr", "need": 40, "interval": 3}}, "surveys": {"count": {}}}
TWO_SURVEYS = {"home": {"area": "home", "every": 2}, "bay": {"area": "bay", "every": 2, "cv": 0.3}}


def future(outcome, name, **labels):
    return outcome.paths[name].sel(year=slice(outcome.first_year, None), **labels)


class Fraction(gw.Rule):
    kind: Literal["fraction"] = "fraction"
    share: gw.Share

    def limit(self, known):
        return self.share * known.estimates[-1]


class Split(gw.Rule):
    """Runs another rule on each fleet's own survey, and lowers its limit through the interval."""

    kind: Literal["split"] = "split"
    joint: ClassVar = True
    rule: gw.Rule
    surveys: dict[gw.FleetName, gw.SurveyName]

    def limits(self, known):
        parts = {fleet: known.about(fleet, known.surveys[name], [fleet]) for fleet, name in self.surveys.items()}
        return {fleet: self.rule.limits(part) / np.array([[1], [2], [4]]) for fleet, part in parts.items()}


class Returns(gw.Statistic):
    kind: Literal["returns"] = "returns"
    what: str

    def value(self, replicates):
        return eval(self.what, {"np": np, "replicates": replicates, "N": replicates["abundance"]})


@pytest.mark.parametrize("module", [shared_quota, years_below_peak])
def test_each_example_is_short_and_uses_only_the_public_interface(module):
    text = Path(module.__file__).read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60 and "graywhale_spatial." not in text and not copies.private_names(module)


def test_the_example_rule_matches_a_plain_calculation(steady):
    past = [{"year": 2008, "female": 1, "male": 4}, {"year": 2009, "female": 2, "male": 0}]
    fit = steady([400, 500], [600, 700], {"fleets.boats": {"area": "bay", "catches": past}})
    fleets = {"boats": {"need": 30, "female_share": 0.9}, "shore": {"area": "home", "need": 10, "female_share": 0.4}}
    trial = {
        "years": 9,
        "rules": {"quota": {"kind": "shared_quota", "surveys": ["home", "bay"], "rate": 0.01}},
        "fleets": {name: each | {"rule": "quota", "interval": 3} for name, each in fleets.items()},
        "surveys": TWO_SURVEYS,
    }
    outcome = gw.evaluate(fit, json.loads(json.dumps(gw.load_trial(trial).to_dict())))

    def n_min(estimate, cv):
        return estimate / np.exp(0.842 * np.sqrt(np.log(1 + cv**2)))

    for replicate in (0, 1):
        estimates = outcome.paths["estimate"].sel(replicate=replicate).to_pandas()
        females, males = [1, 2], [4, 0]
        for year, surveyed in ((2010, None), (2013, 2012), (2016, 2014)):
            numbers = n_min(200, 0.1)
            if surveyed:
                numbers = n_min(estimates.loc[surveyed, "home"], 0.1) + n_min(estimates.loc[surveyed, "bay"], 0.3)
            female_share = sum(females[-5:]) / sum(females[-5:] + males[-5:])
            assert (female_share > 0.5) == bool(surveyed)
            quota = 0.01 * numbers * min(1, 0.5 / female_share)
            limits = outcome.paths["limit"].sel(replicate=replicate, year=year + 2, fleet=["boats", "shore"])
            np.testing.assert_allclose(limits, [0.75 * quota, 0.25 * quota], rtol=1e-6)
            females += [quota * (0.75 * 0.9 + 0.25 * 0.4)] * 3
            males += [quota * (0.75 * 0.1 + 0.25 * 0.6)] * 3


def test_the_example_statistic_matches_a_plain_calculation_and_is_tuned_and_reported(toy, tmp_path):
    trial = TRIAL | {"statistics": {"lean_years": {"kind": "years_below_peak", "share": 0.9}}}
    outcome = gw.evaluate(toy, trial, rule=30)
    for replicate, group in np.ndindex(3, 2):
        numbers = outcome.paths["abundance"].values[replicate, :, group].tolist()
        expected = sum(number < 0.9 * max(numbers[:10]) for number in numbers[10:])
        assert outcome.replicates["lean_years"].values[replicate, group] == expected
    assert 0 < outcome.replicates["lean_years"].max() < 12

    constant = gw.load_trial(trial, changes={"fleets.boats.catch": 0})
    tuned = gw.tune(toy, constant, "fleets.boats.catch", (0, 32), "mean of lean_years[large] <= 1", whole=True)
    means = [
        gw.evaluate(toy, trial, rule=each).replicates["lean_years"].sel(group="large").mean()
        for each in (tuned.value, tuned.value + 1)
    ]
    assert means[0] <= 1 < means[1]

    page = gw.report_outcomes(outcome, tmp_path).read_text(encoding="utf-8")
    assert "large: lean years" in page and "below a share of its highest past value (share = 0.9)" in page
    assert "lean_years[large]" in (tmp_path / "replicates.csv").read_text()
    assert "lean_years,large" in (tmp_path / "summary.csv").read_text()
    (saved,) = json.loads((tmp_path / "trials.json").read_text()).values()
    assert saved["trial"]["statistics"] == trial["statistics"]


@pytest.mark.parametrize("inner", ["pbr", {"kind": "fraction", "share": 0.01}, "need"])
def test_a_rule_can_wrap_any_other(toy, inner):
    fleets = {"boats": {"survey": "shelf", "need": 40}, "new": {"area": "bay", "survey": "bay", "need": 9}}
    trial = {
        "years": 3,
        "fleets": {name: each | {"rule": inner, "interval": 3} for name, each in fleets.items()},
        "surveys": {"shelf": {}, "bay": {"area": "bay", "past": [{"year": 2005, "estimate": 120, "cv": 0.2}]}},
    }
    trial["surveys"]["shelf"]["area"] = "shelf"
    split = {"kind": "split", "rule": inner, "surveys": {"boats": "shelf", "new": "bay"}}
    alone, wrapped = (future(gw.evaluate(toy, trial, rule=rule), "limit") for rule in (None, split))
    assert (alone.sel(fleet=["boats", "new"]) > 0).all()
    np.testing.assert_allclose(wrapped, alone / np.array([[1], [2], [4]]))


def test_only_the_landed_animals_of_a_season_have_a_known_sex(steady):
    seen = []

    def rule(known):
        seen.append((known.fleets["boats"], known.seasons["boats"]))
        return 6

    boats = {"area": "bay", "rule": rule, "interval": 1, "season": {"loss_chance": 0.3}}
    gw.evaluate(steady(400, 600), {"years": 6, "replicates": 2, "fleets": {"boats": boats}})
    catches, season = seen[-1]
    assert season["lost"].any() and catches.years[-5:].tolist() == season["year"].tolist()
    assert catches.total[-5:].tolist() == season["strikes"].tolist()
    assert catches.females[-5:].tolist() == season["landed_females"].tolist()
    assert (catches.females + catches.males)[-5:].tolist() == season["landed"].tolist()


def test_a_subclass_of_a_built_in_rule_keeps_its_override(toy):
    class Halved(gw.PBR):
        def limit(self, known):
            return super().limit(known) / 2

    trial = gw.load_trial(TRIAL, changes={"fleets.boats.need": None})
    halved, careful = (gw.evaluate(toy, trial, rule=each) for each in (Halved(), gw.PBR(recovery_factor=0.25)))
    np.testing.assert_allclose(future(halved, "limit"), future(careful, "limit"))
    assert (halved.rule, careful.rule) == ("Halved", "PBR (recovery factor = 0.25)")


def test_the_settings_of_a_rule_are_changed_by_path_and_never_leak_into_another(toy):
    def rule(trial, **changes):
        return gw.load_trial(trial, changes={f"fleets.boats.{k.replace('__', '.')}": v for k, v in changes.items()})

    assert rule(TRIAL, recovery_factor=0.2).rule_of("boats") == gw.PBR(recovery_factor=0.2)
    careful = rule(TRIAL, rule__recovery_factor=0.2)
    assert rule(careful, rule__max_growth_rate=0.1).rule_of("boats") == gw.PBR(recovery_factor=0.2, max_growth_rate=0.1)
    assert rule(careful, rule={"kind": "fraction", "share": 0.1}).rule_of("boats") == Fraction(share=0.1)
    for declared in (careful, rule(TRIAL, recovery_factor=0.2)):
        assert gw.evaluate(toy, declared, rule={"kind": "pbr"}).trial.rule_of("boats") == gw.PBR()
    named = TRIAL | {"rules": {"mine": {"kind": "fraction", "share": 0}}}
    tuned = gw.tune(toy, rule(named, rule="mine"), "rules.mine.share", (0, 0.1), "q05 of D8[large] >= 0.9")
    assert tuned.outcome.summary().set_index(["quantity", "group"])["q05"]["D8", "large"] == pytest.approx(0.9, 2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets.boats.rule": "fraction"}, "fleets.boats.rule.share: missing"),
        ({"fleets.boats.rule": {"kind": "fraction", "shar": 1}}, "rule.shar: unknown key; did you mean 'share'"),
        ({"fleets.boats.rule": {"kind": "fraction", "share": 2}}, "rule.share: 2 is out of range"),
        ({"fleets.boats.rule": {"kind": "fraction", "share": "K"}}, "rule.share: give a number"),
        ({"fleets.boats": {"rule": {"kind": "pbr"}, "recovery_factor": 0.1}}, "move 'recovery_factor' into the rule"),
        ({"rules.a": {"kind": "shared_quota", "surveys": ["cont"]}}, "rules.a.surveys.0: no survey 'cont'; did you"),
        ({"rules.pbr": {"kind": "need"}}, "rules.pbr: this is the kind of another rule"),
        ({"statistics.D1": {"kind": "final_depletion"}}, "statistics.D1: every run has"),
        ({"statistics.a": {"kind": "mine"}}, "--plugin"),
        ({"statistics.a": Returns(what="N[-1].mean(-1)")}, "'a' (Returns) returned an array of the shape (2,); return"),
        ({"statistics.a": Returns(what="None")}, "returned None; return numbers by [group, replicate], here (2, 3)"),
        ({"statistics.a": Returns(what="N[-1] / 0")}, "is infinite"),
        ({"statistics.a": Returns(what="replicates['abundanse']")}, "did you mean 'abundance'"),
        ({"statistics.a": Returns(what="N.fill(0)")}, "raised ValueError: assignment destination is read-only"),
    ],
)
def test_bad_rules_and_statistics_are_refused(toy, changes, message):
    with pytest.raises(gw.InputError, match=re.escape(message)):
        gw.evaluate(toy, gw.load_trial(TRIAL, changes=changes))


@pytest.mark.parametrize(
    ("is_joint", "returned", "message"),
    [
        (True, 3.0, "returned 3.0; it must return a dict with the catch of each of ['boats']"),
        (False, np.ones((2, 2)), "returned an array of the shape (2, 2); it must return the yearly catch"),
        (False, "many", "returned 'many';"),
        (False, -np.ones(3), "returned -1.0;"),
    ],
)
def test_nonsense_for_a_whole_batch_gets_a_short_message(toy, is_joint, returned, message):
    class Nonsense(gw.Rule):
        joint: ClassVar = is_joint

        def limits(self, known):
            return returned

    with pytest.raises(gw.FitError, match=re.escape(f"the rule Nonsense {message}")):
        gw.evaluate(toy, TRIAL, rule=Nonsense())


@pytest.mark.parametrize("module", [rules, statistics, catch_statistics, areas])
def test_the_built_in_classes_use_no_private_name(module):
    assert copies.private_names(module) == set()


def test_a_copy_of_each_built_in_rule_gives_the_same_trial(icy):
    trial = gw.load_trial("H5-HN", changes={"replicates": 4, "last_year": 2020})
    with copies.copied(rules):
        for cls in (each for each in copies.built_in(gw.Rule) if each.__module__ == rules.__name__):
            kind = cls.model_fields["kind"].default
            ours, theirs = (gw.evaluate(icy, trial, rule=each) for each in (kind, f"my_{kind}"))
            assert theirs.paths.identical(ours.paths) and theirs.replicates.identical(ours.replicates)
            assert [each.replace("my_", "") for each in theirs.notes + theirs.warnings] == ours.notes + ours.warnings


def test_a_copy_of_each_built_in_statistic_gives_the_same_numbers(steady):
    fit = steady([4, 40], [6, 60])
    trial = {"years": 6, "fleets": {"boats": {"area": "bay", "catch": 5, "season": {"loss_chance": 0.3}}}}
    trial["processes"] = {"nets": {"kind": "bycatch", "area": "bay", "catchability": 0.01}}
    trial["review"] = {"verdicts": False}
    standard = statistics_of(TrialPlan(fit, gw.load_trial(trial), 1, with_no_catch=True))
    without_capacity = {"growth": statistics.MeanGrowth(), "falls": statistics.Declines()}
    standard = {name: each.statistic for name, each in standard.items()} | without_capacity
    assert set(map(type, standard.values())) == set(copies.built_in(gw.Statistic))
    declared = {f"my_{name}": each.model_dump() for name, each in standard.items()}
    with copies.copied(statistics), copies.copied(catch_statistics):
        declared = {name: each | {"kind": f"my_{each['kind']}"} for name, each in declared.items()}
        found = gw.evaluate(fit, trial | {"statistics": declared | without_capacity}).replicates
    for name in standard:
        np.testing.assert_array_equal(found[f"my_{name}"], found[name])
        assert found[f"my_{name}"].attrs["long_name"] == found[name].attrs["long_name"]
