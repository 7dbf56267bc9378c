"""Rules over several areas, and reviews of them, against cases worked by hand."""

from typing import Literal

import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.management.knowledge import as_batch
from graywhale_spatial.management.unions import union

NAN = np.nan


class Tenth(gw.Rule):
    """A tenth of the latest estimate, less last year's catch."""

    kind: Literal["tenth"] = "tenth"

    def limit(self, known):
        return known.estimates[-1] / 10 - known.catches[-1]


class TenthAsNominal(gw.CatchLimitAlgorithm):
    """With the algorithm's own phase-out and sex ratio."""

    def nominal_limits(self, known):
        return Tenth().limits(known)


def survey(*rows):
    """Each row is a year, an estimate, a CV and any multiplier."""
    years, *others = np.array([(*row, NAN)[:4] for row in rows]).T
    return gw.SurveyEstimates(years.astype(int), *others)


def limits(rule, surveys, females=None, **settings):
    """In 2020 to 2024, by fleet. Each fleet took 2 whales in 2019."""
    past = np.array([2019])
    shares = dict.fromkeys(surveys, 0.5) | (females or {})
    fleets = {name: gw.FleetCatches(past, *np.array([[2], [2 * f], [2 - 2 * f]])) for name, f in shares.items()}
    nothing = np.zeros(0)
    known = gw.Knowledge(2020, 5, None, past, np.zeros(1), nothing, nothing, nothing, surveys=surveys, fleets=fleets)
    batch = as_batch(gw.Knowledge(**vars(known) | {"needs": dict.fromkeys(surveys)}))
    found = gw.Areas(rule=rule, **settings).limits(batch)
    assert not batch.failures
    return {fleet: pytest.approx(np.broadcast_to(each, (5, 1))[:, 0].tolist()) for fleet, each in found.items()}


EACH_ITS_OWN = {"a": {"taken_by": "a"}, "b": {"taken_by": "b"}}
TWO = {"a": survey((2018, 1000, 0.2)), "b": survey((2018, 3000, 0.1))}


def test_small_areas_alone_and_as_a_union_taken_in_one_place():
    assert limits(Tenth(), TWO, small_areas=EACH_ITS_OWN) == {"a": [98] * 5, "b": [298] * 5}
    both = {"both": {"surveys": ["a", "b"], "fleets": ["a", "b"], "taken_by": "b"}}
    assert limits(Tenth(), TWO, small_areas=both) == {"a": [0] * 5, "b": [396] * 5}


def test_cascading_by_hand():
    """The weights of a's estimates are 0.9³/0.1² and 0.9²/0.2², or 3.6 to 1. Its estimate of zero has none."""
    surveys = {
        "a": survey((2016, 0, 0.5, 80), (2017, 500, 0.1), (2018, 1000, 0.2)),
        "b": survey((2016, 3000, 0.1), (2017, 3000, 0.1), (2018, 3000, 0.1)),
    }
    size = 500 ** (3.6 / 4.6) * 1000 ** (1 / 4.6)
    found = limits(Tenth(), surveys, small_areas={"a": {"taken_by": "a"}, "b": {}}, cascade={"both": ["a", "b"]})
    assert found == {"a": [396 * size / (size + 3000)] * 5, "b": [0] * 5}


def test_capping_by_hand():
    """The Medium Area's only whole survey is that of 2010. It allows 196, and the Small Areas 98 and 298."""
    surveys = {"a": survey((2010, 500, 0.2), (2018, 1000, 0.2)), "b": survey((2010, 1500, 0.2), (2019, 3000, 0.1))}
    settings = {"small_areas": EACH_ITS_OWN, "cap": {"medium": ["a", "b"]}, "incomplete_surveys": "skip"}
    capped = {"a": [98 * 196 / 396] * 5, "b": [298 * 196 / 396] * 5}
    assert limits(Tenth(), surveys, **settings) == capped
    assert limits(TenthAsNominal(), surveys, **settings) == capped  # The Medium Area's old survey is not phased out.
    assert limits(Tenth(), surveys, **settings | {"survey_span": 2}) == {"a": [98] * 5, "b": [298] * 5}


def test_phase_out_and_the_sex_ratio_come_between_cascading_and_capping():
    """The union's survey is that of 2013, and shares 396 as 99 and 297. Four fifths of a's catch was female."""
    surveys = {"a": survey((2013, 1000, 0.2)), "b": survey((2012, 3000, 0.1))}
    settings = {"small_areas": EACH_ITS_OWN, "cascade": {"both": ["a", "b"]}, "survey_span": 2}
    left = np.array([1, 1, 0.8, 0.6, 0.4])
    found = limits(TenthAsNominal(sex_ratio=True), surveys, {"a": 0.8}, **settings)
    assert found == {"a": list(99 * left * 0.5 / 0.8), "b": list(297 * left)}
    surveys["a"] = survey((2013, 1000, 0.2), (2019, 600, 1e6))  # It leaves the shares alone, and caps a at 58.
    found = limits(TenthAsNominal(), surveys, **settings, cap={"only a": ["a"]})
    assert found == {"a": [58, 58, 58, 58, 39.6], "b": list(297 * left)}


def test_the_estimates_of_a_union_by_hand():
    parts = {
        "a": survey((2001, 100, 0.1), (2003, 400, 0.1), (2010, 0, 0.5, 10), (2015, 0, 0.5, 10), (2020, 70, 0.2)),
        "b": survey((2002, 300, 0.2), (2010, 50, 0.3), (2015, 0, 0.5, 40), (2030, 9, 0.2)),
    }
    found = union(parts, 2031, 3, "add")
    assert found.years.tolist() == [2002, 2010, 2015, 2020]
    np.testing.assert_allclose(found.estimates, [500, 50, 0, 70])
    np.testing.assert_allclose(found.cvs[:2], [np.sqrt(200**2 * 0.005 + 60**2) / 500, 0.3])
    np.testing.assert_allclose(found.multipliers, [NAN, NAN, 16, NAN])
    assert union(parts, 2031, 3, "skip").years.tolist() == [2002, 2010, 2015]
    with pytest.raises(gw.InputError, match="2020 has no estimate from b"):
        union(parts, 2031, 3, "refuse")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"small_areas": {"a": {}}}, "no limit would be taken"),
        ({"small_areas": {"a": {"taken_by": "b"}}}, "would not see what 'b' takes"),
        ({"small_areas": {"a": {"taken_by": "a"}, "b": {"surveys": ["a"]}}}, "count 'a' twice"),
        ({"cascade": {"one": ["a", "b"], "two": ["b"]}}, "two Combination Areas"),
        ({"cap": {"medium": ["a", "c"]}}, "no Small Area 'c'"),
    ],
)
def test_areas_that_make_no_sense_are_refused(settings, message):
    with pytest.raises(gw.InputError, match=message):
        gw.load_trial({"rules": {"mine": {"kind": "areas", "rule": "cla", "small_areas": EACH_ITS_OWN} | settings}})


def thresholds(acceptable, borderline):
    levels = {"acceptable": acceptable, "borderline": borderline}
    return {level: {"final_depletion": final, "lowest_ratio": lowest} for level, (final, lowest) in levels.items()}


REVIEW = {
    "years": 2,
    "fleets": {"boats": {"area": "home", "rule": "need", "need": 10}, "others": {"area": "home", "catch": 25}},
    "review": {"thresholds": {"rare": thresholds((0.8, 0.95), (0.7, 0.95))}},
}


@pytest.mark.parametrize(("catch", "verdict"), [(4, "acceptable"), (10, "borderline"), (20, "unacceptable")])
def test_a_verdict_by_hand(steady, catch, verdict):
    """Of 100 animals the others leave 80, which is the baseline, and each of our catch takes 0.8 more."""
    outcome = gw.evaluate(steady(100, 100), REVIEW, rule=catch)
    rows = outcome.verdicts.set_index("group")
    assert rows.loc["rare", ["final_depletion", "lowest_ratio"]].tolist() == pytest.approx(
        [0.8 - 0.008 * catch, 1 - catch / 100]
    )
    assert (outcome.verdict, rows.loc["common", "verdict"]) == (verdict, "acceptable")
    assert outcome.replicates["catch_in_all"].item() == pytest.approx(catch)


def test_the_statistics_of_catches_by_hand(steady):
    """The first replicate takes 1, 2 and 4, and the second always 10. The last year does not count."""

    class Given(gw.Rule):
        def limits(self, known):
            return np.array([[1, 10], [2, 10], [4, 10], [9, 9], [9, 9]])

    statistics = {"aav": {"kind": "catch_variation"}, "early": {"kind": "summed_catch", "first": 2}}
    statistics |= {"late": {"kind": "summed_catch", "last": 2, "yearly": True, "unit": "K"}}
    trial = {"years": 4, "fleets": {"boats": {"area": "home", "rule": Given()}}, "statistics": statistics}
    outcome = gw.evaluate(steady([400, 900], 100), trial)
    found = outcome.replicates.squeeze("all")
    np.testing.assert_allclose([found["aav"], found["early"], found["late"]], [[1, 0], [3, 20], [3 / 500, 10 / 1000]])
    assert outcome.summary().set_index("quantity").loc["aav", "estimate"] == pytest.approx(3 / 23)
