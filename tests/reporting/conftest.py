from dataclasses import replace

import numpy as np
import pytest

import graywhale_spatial as gw

HOSTILE = "_<img src=x onerror=alert(1)> $\\frac{a$ & 鯨"


def series(years, values, cv=0.1):
    return [{"year": year, "estimate": value, "cv": cv} for year, value in zip(years, values, strict=True)]


def two_groups():
    """Aggregated, with names that HTML, Matplotlib's legends and its mathtext would each misread."""
    years = range(2000, 2012, 2)
    return {
        "name": "two",
        "title": "</title><script>alert(1)</script>",
        "description": "x" * 400,
        "years": {"from": 1995, "to": 2012},
        "form": "aggregated",
        "areas": {"bay": {"title": HOSTILE}, "sound": {}},
        "stocks": {
            "$one$": {
                "groups": {
                    HOSTILE: {"capacity": "K", "start": {"depletion": "start"}},
                    "small": {"capacity": 300, "start": {"depletion": 0.5}},
                }
            }
        },
        "life_history": {"productivity": {"growth_rate": 0.08, "compensation": 2.39}},
        "mixing": {HOSTILE: {"bay": 1, "sound": 0.1}, "small": {"sound": 1}},
        "fleets": {
            "zulu": {"area": "bay", "catches": [{"year": 2001, "total": 30}]},
            HOSTILE: {"area": "sound", "catches": [{"year": 2005, "total": 7}]},
        },
        "observations": {
            "counts": {
                "kind": "abundance",
                "title": HOSTILE,
                "area": "bay",
                "table": {"rows": series(years, [640, 760, 730, 880, 840, 950]), "stand_in": "<b>made up</b>"},
            },
            "aerial": {"kind": "abundance", "area": "sound", "fitted": False, "table": series([2003], [250])},
        },
        "parameters": {"K": {"log_uniform": [500, 5000]}, "start": {"uniform": [0.1, 1], "description": HOSTILE}},
    }


def every_kind():
    """Age-structured, with every process and every kind of data."""
    years, span = range(2001, 2009), {"from": 2002, "to": 2006}
    shares = [{"area": "coast", "year": y, "group": "near", "proportion": 0.5, "sd": 0.1} for y in range(2003, 2007)]
    deaths = [{"area": "coast", "first_year": y, "last_year": y, "estimate": 2, "cv": 0.3} for y in range(2003, 2008)]
    mean_deaths = [{"area": "coast", "first_year": 2000, "last_year": 2002, "estimate": 2, "cv": 0.2}]
    wobble = 1 + 0.15 * np.sin(np.arange(8))
    return {
        "name": "every-kind",
        "years": {"from": 2000, "to": 2009},
        "max_age": 6,
        "areas": ["sea", "coast"],
        "stocks": {
            "all": {
                "groups": {
                    "far": {"capacity": "K", "start": {"depletion": 0.7}, "regulated_by": ["sea"]},
                    "near": {"capacity": 200},
                }
            }
        },
        "life_history": {
            "survival": 0.96,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 5},
            "productivity": {"resilience": 1, "compensation": 2.39},
        },
        "mixing": {"far": {"sea": 1, "coast": "exposure"}, "near": {"coast": 1}},
        "dispersal": {"inshore": {"from": "far", "to": "near", "rate": 0.002}},
        "events": {"die_off": {"groups": ["far"], "years": [2004], "survival": 0.9}},
        "environment": {"ice": {"sd": 0.2}},
        "bycatch": {"coast": {"catchability": "q"}},
        "observations": {
            "survey": {"kind": "abundance", "area": "sea", "table": series(years, 1400 * wobble), "additional_cv": 0.1},
            "index": {"kind": "abundance", "area": "coast", "table": series(years, 3 * wobble), "relative": True},
            "calves": {"kind": "calves", "groups": ["far"], "table": series(years, 120 * wobble, 0.3), "weight": 0.5},
            "shares": {"kind": "mixing", "table": shares},
            "nets": {"kind": "bycatch", "table": deaths},
            "early_nets": {"kind": "bycatch", "table": mean_deaths},
            "arrivals": {"kind": "immigration", "dispersal": "inshore", "years": span, "estimate": 3, "sd": 1},
            "trend": {"kind": "rate_of_increase", "area": "sea", "years": span, "estimate": 0.0, "sd": 0.03},
            "beached": {
                "kind": "strandings",
                "table": [{"year": year, "count": year % 7 + 4} for year in years],
                "reported_share": 0.1,
                "dispersion": 5,
            },
            "ice_index": {
                "kind": "environment",
                "environment": "ice",
                "table": [{"year": year, "value": value} for year, value in zip(years, wobble, strict=True)],
                "slope": 4,
                "noise": 0.2,
            },
        },
        "parameters": {
            "K": {"uniform": [1500, 2500]},
            "exposure": {"log_normal": [0.15, 0.2]},
            "q": {"formula": "exposure / 30"},
        },
    }


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def declare():
    return two_groups


@pytest.fixture(scope="session")
def fits(tmp_path_factory):
    """`fits(name)`: a small fit, saved and opened again."""
    folder, made = tmp_path_factory.mktemp("fits"), {}
    recipes = {
        "ml": lambda: gw.fit(two_groups(), method="ml", starts=3),
        "fixed": lambda: gw.fit(two_groups() | {"parameters": {"K": 1000, "start": 0.5}}, method="ml", starts=2),
        "sir": lambda: gw.fit(two_groups(), method="sir", proposal="prior", draws=20_000),
        "prior": lambda: gw.fit(two_groups(), method="prior", draws=1000),
        "no data": lambda: gw.fit(two_groups() | {"observations": {}}, method="prior", draws=1000),
        "no intervals": without_intervals,
        "every kind": lambda: gw.fit(every_kind(), method="sir", proposal="prior", draws=4000),
        "nuts": lambda: gw.fit(every_kind(), method="nuts", chains=2, draws=100, warmup=200),
        "forty": lambda: gw.fit(forty_groups(), method="ml", starts=2),
    }

    def get(name):
        if name not in made:
            recipes[name]().save(folder / f"{name}.nc")
            made[name] = gw.open_fit(folder / f"{name}.nc")
        return made[name]

    return get


def without_intervals():
    """As a likelihood with jumps leaves a fit."""
    from graywhale_spatial.inference.best_fit.multistart import best_fit
    from graywhale_spatial.inference.likelihood import Likelihood
    from graywhale_spatial.inference.methods import ML
    from graywhale_spatial.results.assembly import assemble

    likelihood = Likelihood(gw.build(two_groups()))
    estimate = replace(best_fit(likelihood, seed=1, starts=1), covariance=None, region=None)
    return assemble(likelihood, estimate, ML, 1, 0.0)


def forty_groups():
    names = [f"group_{index}" for index in range(40)]
    stocks = {
        f"stock_{first // 8}": {"groups": {name: {"capacity": "K"} for name in names[first : first + 8]}}
        for first in range(0, 40, 8)
    }
    return two_groups() | {
        "name": "forty",
        "stocks": stocks,
        "mixing": {name: {"bay" if index % 3 else "sound": 1} for index, name in enumerate(names)},
        "dispersal": {"link": {"from": "group_1", "to": "group_6", "rate": 0.01}},
        "parameters": {"K": {"log_uniform": [15, 500]}},
    }
