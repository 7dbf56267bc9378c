import pytest


@pytest.fixture
def two_groups():
    """A hunted group and its neighbour, for classes to be tried on."""
    return {
        "name": "two",
        "years": {"from": 2000, "to": 2011},
        "max_age": 6,
        "areas": ["bay", "shelf"],
        "stocks": {"one": {"groups": {"a": {"capacity": "K", "start": {"depletion": 0.6}}, "b": {"capacity": 300}}}},
        "life_history": {
            "survival": 0.95,
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 5},
            "rest_year": True,
            "productivity": {"resilience": 1, "compensation": 2},
        },
        "mixing": {"a": {"bay": 1, "shelf": 1}, "b": {"bay": 0.4}},
        "fleets": {"boats": {"area": "shelf", "catches": [{"year": year, "total": 8} for year in range(2000, 2012)]}},
        "observations": {
            "count": {"kind": "abundance", "area": "bay", "table": [{"year": 2009, "estimate": 800, "cv": 0.1}]}
        },
        "parameters": {"K": {"uniform": [600, 2000], "start": 1000}},
    }
