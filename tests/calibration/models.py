"""The small models of the calibration study. Each has two series of surveys, whose values the study replaces."""

FIRST, LAST = 1990, 2019
GROWTH = {"uniform": [0.01, 0.1]}


def surveys(first_year, cv, area="sea", step=2):
    rows = [{"year": year, "estimate": 1000, "cv": cv} for year in range(first_year, LAST + 1, step)]
    return {"kind": "abundance", "area": area, "table": rows}


def fleet(catch, years, area="sea"):
    rows = [{"year": year, "unsexed": catch * (year in years)} for year in range(years[0], LAST + 1)]
    return {"area": area, "catches": rows}


def stock(group=None, **more):
    return {
        "form": "aggregated",
        "years": {"from": FIRST, "to": LAST},
        "areas": ["sea"],
        "stocks": {"stock": {"groups": {"whales": group or {"capacity": "K"}}}},
        "mixing": {"whales": {"sea": 1}},
        "life_history": {"productivity": {"growth_rate": "r", "compensation": 2}},
        "fleets": {"hunt": fleet(300, range(FIRST, 2002))},
        "observations": {"ships": surveys(FIRST + 1, 0.15), "shore": surveys(FIRST, 0.15)},
        "parameters": {"K": {"log_uniform": [4000, 12000]}, "r": GROWTH},
    } | more


DEPLETED = {"capacity": "K", "start": {"depletion": "start"}}


def near_capacity():
    parameters = {"K": {"log_uniform": [2000, 20000]}, "r": GROWTH, "start": {"uniform": [0.8, 1]}}
    return stock(DEPLETED, fleets={"hunt": fleet(10, range(FIRST, LAST + 1))}, parameters=parameters)


def bottleneck():
    """The prior holds only stocks that the hunt took below 5% of K."""
    return stock(
        years={"from": 1950, "to": LAST},
        fleets={"hunt": fleet(1000, range(1950, 1960))},
        derived={"left": {"quantity": "depletion", "group": "whales", "year": 1960, "at_most": 0.05}},
        parameters={"K": {"uniform": [6000, 11000]}, "r": {"uniform": [0.02, 0.1]}},
    )


def with_deviations(sigma):
    return stock(
        DEPLETED,
        life_history={"productivity": {"growth_rate": 0.08, "compensation": 2}},
        fleets={"hunt": fleet(10, range(FIRST, LAST + 1))},
        environment={"weather": {"moves": ["growth"], "sd": "sigma"}},
        parameters={"K": {"log_uniform": [3000, 20000]}, "start": {"uniform": [0.2, 0.8]}, "sigma": sigma},
    )


def without_capacity():
    """The log of abundance is a random walk with drift."""
    document = stock(
        {"start": {"abundance": "first"}},
        life_history={"log_growth_rate": "growth"},
        environment={"weather": {"moves": ["growth"], "sd": "sigma"}},
        parameters={
            "first": {"log_uniform": [500, 20000]},
            "growth": {"uniform": [-0.05, 0.05]},
            "sigma": {"uniform": [0, 0.1]},
        },
    )
    del document["fleets"]
    return document


def informative_priors():
    """Few years are surveyed, so the priors say as much as the data."""
    parameters = {
        "K": {"log_normal": [8000, 0.15]},
        "r": {"normal": [0.05, 0.01], "bounds": [0.01, 0.1]},
        "start": {"normal": [0.5, 0.07], "bounds": [0.2, 0.9]},
    }
    return stock(
        DEPLETED,
        fleets={"hunt": fleet(60, range(FIRST, LAST + 1))},
        observations={"ships": surveys(2005, 0.15), "shore": surveys(2004, 0.15)},
        parameters=parameters,
    )


def compositions():
    rows = [
        {"year": year, "age": ages, "count": 25}
        for year in range(FIRST + 2, LAST + 1, 3)
        for ages in ("0-1", "2-4", "5-7", "8+")
    ]
    document = stock(
        max_age=8,
        life_history={
            "survival": "survival",
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 5},
            "productivity": {"resilience": "resilience", "compensation": 2},
        },
        parameters={
            "K": {"log_uniform": [4000, 12000]},
            "survival": {"uniform": [0.93, 0.98]},
            "resilience": {"uniform": [0.3, 1.5]},
        },
    )
    del document["form"]
    document["observations"]["ages"] = {"kind": "composition", "of": "age", "area": "sea", "table": rows}
    return document


def marks():
    document = stock()
    document["observations"]["photographs"] = {
        "kind": "marks",
        "detection": "live",
        "survival": 0.96,
        "releases": [{"year": year, "area": "sea", "marks": 60} for year in range(2000, 2010)],
        "table": [{"year": year, "area": "sea", "sampled": 80, "marks": 3} for year in range(2001, LAST + 1)],
    }
    return document


def two_stocks():
    """Both are hunted and counted at sea. Only one is counted in the bay."""
    document = stock(
        areas=["sea", "bay"],
        stocks={name: {"groups": {name: {"capacity": f"K_{name}"}}} for name in ("east", "west")},
        mixing={"east": {"sea": 1}, "west": {"sea": "visits", "bay": 1}},
        parameters={
            "K_east": {"log_uniform": [4000, 12000]},
            "K_west": {"log_uniform": [1000, 4000]},
            "visits": {"uniform": [0.2, 1]},
            "r": GROWTH,
        },
    )
    shares = [
        {"year": year, "area": "sea", "group": "west", "proportion": 0.2, "sd": 0.03} for year in (2005, 2010, 2015)
    ]
    document["observations"] |= {
        "bay": surveys(FIRST, 0.15, "bay", step=3),
        "shares": {"kind": "mixing", "table": shares},
    }
    return document


MODELS = {
    "ordinary": (stock(), ["ml", "sir"]),
    "near K": (near_capacity(), ["ml", "sir"]),
    "bottleneck": (bottleneck(), ["ml", "sir"]),
    "small σ": (with_deviations({"uniform": [0, 0.04]}), ["laplace", "nuts"]),
    "large σ": (with_deviations({"uniform": [0.04, 0.15]}), ["laplace", "nuts"]),
    "known σ": (with_deviations(0.05), ["mode"]),
    "no K": (without_capacity(), ["laplace", "nuts"]),
    "informative priors": (informative_priors(), ["mode", "sir"]),
    "compositions": (compositions(), ["ml", "sir"]),
    "marks": (marks(), ["ml", "sir"]),
    "two stocks": (two_stocks(), ["ml", "sir"]),
}
"""Each model, with the methods that it is fitted by."""
