import pytest

from graywhale_spatial.declarations.faults import HypothesisError
from graywhale_spatial.hypothesis.loading import load


@pytest.fixture
def document():
    """A small valid hypothesis with two stocks."""
    return {
        "years": {"from": 1990, "to": 2010},
        "areas": ["bay", "shelf", "lagoon", "void"],
        "stocks": {
            "east": {"groups": {"north": {"capacity": "K"}, "south": {"capacity": 300, "regulated_by": ["bay"]}}},
            "west": {"groups": {"far": {"capacity": 200}}},
        },
        "life_history": {
            "survival": "survival",
            "calf_survival": 0.8,
            "maturity": {"age_at_first_birth": 7},
            "productivity": {"msyr": 0.03, "msyl": 0.6},
            "density": {"lag": 2},
        },
        "mixing": {"north": {"shelf": 1}, "south": {"bay": 1, "shelf": 0.5}, "far": {"lagoon": 1}},
        "dispersal": {"drift": {"from": "north", "to": "south", "rate": 0.01}},
        "events": {"die_off": {"years": [1999], "survival": 0.9}},
        "fleets": {"hunt": {"area": "shelf", "catches": [{"year": 1995, "female": 5, "male": 4}]}},
        "observations": {
            "survey": {
                "kind": "abundance",
                "area": "shelf",
                "table": [{"year": year, "estimate": 900, "cv": 0.1} for year in (1995, 2000, 2005)],
            }
        },
        "parameters": {"K": {"uniform": [500, 5000], "start": 1000, "description": "capacity"}, "survival": 0.97},
    }


@pytest.fixture
def faults():
    """Loads a hypothesis that must be refused, and gives its faults as lines of text."""

    def of(source, **options):
        with pytest.raises(HypothesisError) as caught:
            load(source, **options)
        return [str(fault) for fault in caught.value.faults]

    return of
