"""Compositions: their shares against the plain reference model, their likelihood against SciPy, and their faults."""

from collections import defaultdict

import numpy as np
import pytest
import reference_marks
from predictions import Predicted
from scipy import stats

import graywhale_spatial as gw

YEAR = 2006


def hypothesis(**observations):
    groups = {"north": {"capacity": 900, "start": {"depletion": 0.5}}, "south": {"capacity": 400}}
    return {
        "years": {"from": 2000, "to": 2008},
        "max_age": 8,
        "areas": ["bay", "shelf", "coast"],
        "stocks": {"near": {"groups": groups}, "far": {"groups": {"far": {"capacity": "K"}}}},
        "life_history": {
            "survival": 0.95,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 5.5},
            "productivity": {"msyr": 0.04, "msyl": 0.6},
        },
        "mixing": {
            "north": {"bay": {"female": 1, "male": [0.2, 0.2, 0.6]}, "shelf": 0.5},
            "south": {"bay": 0.7, "coast": 1},
            "far": {"bay": [0, 0.1, 0.3], "shelf": 1},
        },
        "fleets": {
            "hunt": {
                "area": "bay",
                "selectivity": {"female": [0.1, 0.5, 1], "male": [0.1, 0.2, 0.2, 0.8]},
                "catches": [{"year": year, "female": 20, "male": 9} for year in range(2001, 2008)],
            }
        },
        "observations": {name: {"kind": "composition", **each} for name, each in observations.items()},
        "parameters": {"K": {"uniform": [1000, 2000]}},
    }


def rows(of, counts, year=YEAR, **more):
    return [{"year": year, of: name, "count": count, **more} for name, count in counts.items()]


GROUPS = {"north": 30, "south": 18, "far": 12}
AGES = {"0": 3, "1-3": 11, "4": 2, "5+": 24}
STAGES = {"calf": 4, "immature": 15, "mature": 21}
SETS = {
    "groups": {"of": "group", "area": "bay", "table": rows("group", GROUPS) + rows("group", GROUPS, 2002)},
    "loose": {"of": "group", "area": "bay", "concentration": 12, "table": rows("group", GROUPS)},
    "one_group": {"of": "group", "table": rows("group", {"south": 7}, area="bay", sample_size=25)},
    "herds": {"of": "group", "stock": "near", "table": rows("group", {"north": 5, "south": 4})},
    "grounds": {"of": "area", "stock": "near", "table": rows("area", {"shelf": 6, "coast": 9})},
    "sexes": {"of": "sex", "area": "bay", "categories": ["F", "M"], "table": [{"year": YEAR, "F": 13, "M": 8}]},
    "stages": {"of": "stage", "area": "bay", "groups": ["north"], "table": rows("stage", STAGES)},
    "calves": {"of": "stage", "total": True, "table": rows("stage", {"Calves": 5}, sample_size=60)},
    "ages": {"of": "age", "area": "bay", "table": rows("age", AGES)},
    "ages_caught": {"of": "age", "fleet": "hunt", "table": rows("age", {"1-3": 5, "4 to 7": 6, "8+": 9})},
    "groups_caught": {"of": "group", "fleet": "hunt", "table": rows("group", GROUPS)},
    "sexes_caught": {"of": "sex", "fleet": "hunt", "table": rows("sex", {"female": 20, "male": 9})},
    "printed": {
        "of": "group",
        "area": "shelf",
        "table": [
            {"year": YEAR, "group": g, "proportion": p, "sample_size": 27.2}
            for g, p in (("north", 0.21), ("far", 0.79))
        ],
    },
}


@pytest.fixture(scope="module")
def predicted():
    return Predicted(hypothesis(**SETS))


def shares(animals, category, wanted):
    totals = defaultdict(float)
    for cell, number in animals.items():
        totals[category(*cell)] += number
    found = np.array([totals[each] for each in wanted])
    return found / found.sum()


def test_shares_are_those_of_the_plain_reference(predicted):
    reference = predicted.reference()
    numbers, caught = reference.history[YEAR - 2000]["numbers"], reference_marks.caught(reference, "hunt", YEAR)

    def present(area, component="1+"):
        return reference_marks.in_area(reference, area, YEAR, component)[1]

    def group(g, sex, age):
        return g

    def sex(g, sex, age):
        return sex

    def age_class(*edges):
        return lambda g, sex, age: sum(age >= edge for edge in edges)

    north = {
        part: sum(n for (g, *_), n in present("bay", part).items() if g == "north") for part in ("0+", "1+", "mature")
    }
    near = np.array([sum(n for (g, *_), n in present(area).items() if g != "far") for area in ("shelf", "coast")])
    whole = {(g, s, a): numbers[g][s][a] for g, s, a in reference_marks.cells(reference)}
    fleet = predicted.hypothesis.fleets["hunt"]
    vulnerable = {(g, s, a): n * reference.selected(fleet, "bay", g, YEAR, s, a) for (g, s, a), n in whole.items()}
    expected = {
        "groups": shares(present("bay"), group, GROUPS),
        "one_group": shares(present("bay"), group, GROUPS)[1:2],
        "herds": shares(whole, lambda g, _, age: age and g, ["north", "south"]),
        "grounds": near / near.sum(),
        "sexes": shares(present("bay"), sex, [0, 1]),
        "stages": np.array([north["0+"] - north["1+"], north["1+"] - north["mature"], north["mature"]]) / north["0+"],
        "calves": shares(whole, age_class(1), [0, 1])[:1],
        "ages": shares(present("bay", "0+"), age_class(1, 4, 5), range(4)),
        "ages_caught": shares(caught, age_class(1, 4, 8), [1, 2, 3]),
        "groups_caught": shares(caught, group, GROUPS),
        "sexes_caught": shares(vulnerable, sex, [0, 1]),
    }
    for name, share in expected.items():
        own = predicted.of(name).query(f"year == {YEAR}")
        size = {"one_group": 25, "calves": 60}.get(name, own["observed"].sum())
        np.testing.assert_allclose(own["predicted"], size * share, rtol=1e-10, err_msg=name)


def test_likelihoods_are_scipys(predicted):
    for name in ("groups", "herds", "grounds", "sexes", "stages", "ages", "ages_caught", "groups_caught"):
        samples = [each for _, each in predicted.of(name).groupby("year")]
        plain = [
            stats.multinomial.logpmf(
                s["observed"].to_numpy(), s["observed"].sum(), s["predicted"].to_numpy() / s["predicted"].sum()
            )
            for s in samples
        ]
        assert predicted.log_likelihood(name) == pytest.approx(sum(plain), rel=1e-10), name
    one, loose, printed = map(predicted.of, ("one_group", "loose", "printed"))
    assert predicted.log_likelihood("one_group") == pytest.approx(
        stats.binom.logpmf(7, 25, one["predicted"].item() / 25)
    )
    plain = stats.dirichlet_multinomial.logpmf(
        loose["observed"].to_numpy(), 12 * loose["predicted"].to_numpy() / 60, 60
    )
    assert predicted.log_likelihood("loose") == pytest.approx(plain, rel=1e-10)
    assert printed["observed"].tolist() == pytest.approx([0.21 * 27.2, 0.79 * 27.2])


def test_one_row_of_a_whole_sample_is_implied_by_the_others(predicted):
    assert predicted.of("groups")["used"].tolist() == [True, False, True] * 2
    assert predicted.of("one_group")["used"].all()


@pytest.mark.slow
def test_gradients_samples_and_saving_pass_the_checks_of_a_users_class():
    assert "gradient" in gw.check_classes(hypothesis(**SETS))["check"].tolist()


BAY = {"of": "group", "area": "bay"}


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (BAY | {"table": rows("group", {"north": 3, "south": 4})}, "no row for 'far'.*count of 0"),
        (BAY | {"table": rows("group", GROUPS, sample_size=90)}, "do not add up to its size"),
        (BAY | {"table": rows("group", GROUPS, sample_size=50)}, "more animals .60. than its size"),
        (BAY | {"table": rows("group", GROUPS) * 2}, "two rows for one group"),
        (BAY | {"table": rows("group", GROUPS, Region="shelf")}, "names the area 'shelf'"),
        (BAY | {"table": rows("group", {"North": 1, "south": 1, "far": 1})}, "did you mean 'north'"),
        (BAY | {"table": [{"year": YEAR, "group": "far", "proportion": 0.2}]}, 'need a column "sample_size"'),
        (BAY | {"table": [{"year": YEAR, "group": "far", "count": 0.2}]}, "not a whole number"),
        ({"of": "group", "table": rows("group", GROUPS)}, "say what was sampled"),
        ({"of": "group", "fleet": "hunt", "table": rows("group", GROUPS, 2008)}, "took nothing"),
        ({"of": "area", "table": rows("area", {"bay": 1, "shelf": 2})}, "whose shares"),
        ({"of": "area", "stock": "far", "table": rows("area", {"shelf": 2}, sample_size=9)}, "only one possible"),
        ({"of": "stage", "area": "bay", "table": rows("stage", {"immature": 1, "mature": 2})}, '"component": "1\\+"'),
        ({"of": "age", "area": "bay", "table": rows("age", {"1-4": 1, "4+": 2})}, "overlap"),
        ({"of": "age", "area": "bay", "table": rows("age", {"1-7": 1, "8": 2})}, "pool ages as 8\\+"),
        ({"of": "age", "area": "bay", "table": rows("age", {"young": 1, "old": 2})}, "write each as"),
    ],
)
def test_faults_name_the_fix(declared, message):
    with pytest.raises(gw.HypothesisError, match=message):
        gw.load(hypothesis(sample=declared))
