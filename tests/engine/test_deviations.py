"""Deviations on each rate, and density-dependent survival, against hand-worked cases and plainer declarations."""

import numpy as np
import pytest
from scipy import optimize, special

import graywhale_spatial as gw

YEARS = list(range(2000, 2008))
SCORES = np.array([0.5, -1.0, 1.5, 0.2, -0.7, 1.1, -0.4, 0.9])
COLD = [0.3, -1.2, 0.8, 2.0, -0.5, 0.1, 1.4, -0.9]
AGED = {"survival": 0.9, "calf_survival": 0.7, "maturity": {"age_at_first_birth": 3}}
AGED["productivity"] = {"resilience": 0.8, "compensation": 2}


def pair(aggregated=False, **changes):
    groups = {"a": {"capacity": 1000, "start": {"depletion": 0.6}}, "b": {"capacity": 400}}
    document = {
        "years": {"from": YEARS[0], "to": YEARS[-1]},
        "max_age": 4,
        "areas": ["bay", "shelf"],
        "stocks": {"all": {"groups": groups}},
        "life_history": AGED,
        "mixing": {"a": {"bay": 0.4, "shelf": 0.6}, "b": {"bay": 0.5}},
        "fleets": {"hunt": {"area": "bay", "catches": [{"year": year, "total": 10} for year in YEARS]}},
    }
    if aggregated:
        document |= {"form": "aggregated", "life_history": {"productivity": {"growth_rate": 0.1, "compensation": 2}}}
    return gw.load(document, changes={path.replace("__", "."): value for path, value in changes.items()})


def run(hypothesis, *names, **scores):
    return hypothesis.build().simulate(scores, quantities=names or ["abundance", "area_abundance"])


def by_year(values):
    return {"by_year": dict(zip(YEARS, values, strict=True))}


def test_each_kind_of_series_by_hand():
    growth, span = {"moves": ["growth"], "sd": 0.2}, {"years": {"from": 2002, "to": 2005}}
    cold = {"table": [{"year": y, "value": v} for y, v in zip(YEARS, COLD, strict=True)], "slope": -0.1}
    environments = {
        "serial": growth | span | {"autocorrelation": 0.6, "covariates": {"cold": cold, "again": cold}},
        "walk": growth | {"random_walk": True, "groups": ["a"]},
        "own": growth | {"shared": False},
        "driven": {"moves": ["growth"], "covariates": {"cold": cold}, "groups": ["b"]},
    }
    scores = {"serial_scores": SCORES[:4], "walk_scores": SCORES, "own_a_scores": -SCORES, "own_b_scores": SCORES / 2}
    hypothesis = pair(True, environment=environments, fleets=None)
    assert hypothesis.build().space.size == 28
    found = run(hypothesis, "abundance", "deviation", **scores)
    serial = [0.2 * SCORES[0]]
    for score in SCORES[1:4]:
        serial.append(0.6 * serial[-1] + 0.2 * 0.8 * score)
    expected = {"serial": np.pad(serial - 0.2 * np.array(COLD[2:6]), 2), "walk": 0.2 * SCORES.cumsum()}
    expected |= {"own_a": -0.2 * SCORES, "own_b": 0.1 * SCORES, "driven": -0.1 * np.array(COLD)}
    for name, values in expected.items():
        np.testing.assert_allclose(found["deviation"].sel(environment=name), values, atol=1e-12)
    for group, capacity, names in (("a", 1000, ["serial", "walk", "own_a"]), ("b", 400, ["serial", "own_b", "driven"])):
        now = found["abundance"].sel(group=group).values
        grown = (now + 0.1 * now * (1 - (now / capacity) ** 2)) * np.exp(sum(expected[name] for name in names))
        np.testing.assert_allclose(now[1:], grown[:-1])


LINKS = {
    "log": (lambda b, e: b * np.exp(e), lambda s, e: s ** np.exp(-e)),
    "logit": [lambda p, e: special.expit(special.logit(p) + e)] * 2,
    "exact_mean": [lambda p, e: special.ndtr((special.ndtri(p) * (2.76 + 0.25) ** 0.5 + e) / 2.76**0.5)] * 2,
}


@pytest.mark.parametrize("link", LINKS)
def test_links_act_within_their_years_alone_and_after_crowded_survival(link):
    changes = {"environment": {"ice": {"sd": 0.5, "link": link, "years": {"from": 2002, "to": 2004}}}}
    changes |= {"fleets": None, "life_history__density": {"mortality": 0.5, "mortality_ages": {"from": 1}}}
    found = run(pair(**changes), "numbers", "mature_females", "crowding", ice_scores=SCORES[:3]).sel(group="a")
    numbers, crowding = found["numbers"].sum("sex").values, found["crowding"].values
    plain_births = 2 * 0.1 / (0.7 * 0.9**2) * (1 + 0.8 * (1 - crowding))
    survival, births = 0.9 ** (1 - 0.5 * (1 - crowding)), plain_births.copy()
    calves = np.full(len(YEARS), 0.7)
    survival[2:5], calves[2:5] = (LINKS[link][1](each[2:5], 0.5 * SCORES[:3]) for each in (survival, calves))
    births[3:6] = LINKS[link][0](plain_births[3:6], 0.5 * SCORES[:3])
    np.testing.assert_allclose(numbers[1:, 2] / numbers[:-1, 1], survival[:-1])
    np.testing.assert_allclose(numbers[1:, 1] / numbers[:-1, 0], calves[:-1])
    np.testing.assert_allclose(numbers[:, 0] / found["mature_females"], births)


def test_capacity_and_exposure_deviate_as_if_they_were_declared_by_year():
    factor, shared = np.exp(0.3 * SCORES), {"stocks__all__groups__a__exposure_shares": True}
    environments = {
        "food": {"moves": ["capacity"], "sd": 0.3, "groups": ["a"]},
        "current": {"moves": ["exposure"], "sd": 0.3, "groups": ["a"], "areas": ["bay"]},
        "tide": {"moves": ["exposure"], "sd": 0.3, "groups": ["b"], "areas": ["bay"], "link": "logit"},
    }
    found = run(pair(environment=environments, **shared), **{f"{name}_scores": SCORES for name in environments})
    declared = {"mixing__a__bay": by_year(0.4 * factor), "mixing__b__bay": by_year(factor / (1 + factor))}
    declared["processes"] = {"food": {"kind": "capacity", "groups": ["a"], "multiplier": by_year(factor)}}
    expected = run(pair(**declared, **shared))
    for name in ("abundance", "area_abundance"):
        np.testing.assert_allclose(found[name], expected[name])


@pytest.mark.parametrize("productivity", [{"resilience": 0.5, "compensation": 2}, {"strength": 0.6}])
def test_reference_points_and_the_start_allow_for_crowded_survival(productivity):
    density = {"mortality": 0.4, "form": "exponential" if "strength" in productivity else "pella_tomlinson"}
    life = {"life_history": None}
    hypothesis = pair(fleets=None).with_changes(
        life
        | {"life_history.productivity": productivity}
        | {
            f"life_history.{key}": value
            for key, value in (AGED | {"density": density}).items()
            if key != "productivity"
        }
    )
    found = run(hypothesis, "abundance", "numbers", "msyr", "msyl", "lambda_max")

    def replaced(depletion, rate, calf_rate=0.0):
        """Each calf's calves over its life, less 1."""
        crowding = depletion ** productivity.get("compensation", 1)
        calf, adult = (each ** (1 - 0.4 * (1 - crowding)) for each in (0.7, 0.9))
        rise = np.exp(0.6 * (1 - crowding)) if "strength" in productivity else 1 + 0.5 * (1 - crowding)
        mothers = calf * (1 - calf_rate) * (adult * (1 - rate)) ** 2 / (1 - adult * (1 - rate))
        return rise * mothers / (0.7 * 0.9**2 / 0.1) - 1

    def sustained(depletion):
        return optimize.brentq(lambda rate: replaced(depletion, rate), 0, 0.9, xtol=1e-14)

    best = optimize.minimize_scalar(lambda each: -each * sustained(each), bounds=(0.1, 0.9), options={"xatol": 1e-9})
    assert [found[name][0] for name in ("msyl", "msyr")] == pytest.approx([best.x, sustained(best.x)], rel=1e-5)
    assert found["lambda_max"][0] == pytest.approx(1 / (1 - optimize.brentq(lambda f: replaced(0, f, f), 0, 0.9)))
    np.testing.assert_allclose(found["abundance"].sel(group="b"), 400)
    first = found["numbers"].sel(group="a", year=2000).sum("sex").values
    crowding = 0.6 ** productivity.get("compensation", 1)
    assert first[2] / first[1] == pytest.approx(0.9 ** (1 - 0.4 * (1 - crowding)) * (1 - sustained(0.6)))


SERIES = {"table": [{"year": 2000, "value": 1}], "slope": 1}


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        ({}, "give 'sd'"),
        ({"sd": 1, "moves": ["growth"]}, "aggregated form's"),
        ({"sd": 1, "moves": ["exposure"]}, "their 'areas'"),
        ({"sd": 1, "moves": ["exposure"], "areas": ["shelf"], "groups": ["b"]}, "none of its groups is exposed"),
        ({"sd": 1, "moves": ["capacity"], "link": "logit"}, "only on logs"),
        ({"sd": 1, "random_walk": True}, "log or logit"),
        ({"sd": 1, "random_walk": True, "autocorrelation": 0.5}, "not both"),
        ({"sd": 1, "autocorrelation": 1}, "below 1"),
        ({"sd": 1, "years": {"from": 2010}}, "none of the model's years"),
        ({"sd": 1, "years": {"from": 2004}, "event_years": [2001]}, "outside this environment"),
        ({"covariates": {"ice": SERIES}}, "too few values"),
        ({"covariates": {"ice": SERIES}, "shared": False}, "give it an 'sd'"),
    ],
)
def test_faults(environment, words):
    with pytest.raises(gw.HypothesisError, match=words):
        pair(environment={"ice": environment})


def test_growth_cannot_be_declared_by_births_alone_when_survival_responds():
    growth = {"msyr": 0.03, "resilience": None}
    with pytest.raises(gw.HypothesisError, match="msyr cannot set the birth rate"):
        pair(life_history={"density": {"mortality": 0.3}, "productivity": growth})
