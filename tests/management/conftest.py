import numpy as np
import pytest
import xarray as xr

import graywhale_spatial as gw
from graywhale_spatial.cli import main
from graywhale_spatial.results import embedding, storage

TWO_GROUPS = {
    "name": "two",
    "form": "aggregated",
    "years": {"from": 2000, "to": 2010},
    "areas": ["bay", "shelf"],
    "stocks": {
        "stock": {
            "groups": {
                "small": {"capacity": 200, "start": {"depletion": 0.5}},
                "large": {"capacity": "K", "start": {"depletion": 0.5}},
            }
        }
    },
    "life_history": {"productivity": {"growth_rate": 0.04, "compensation": 2}},
    "mixing": {"small": {"bay": 1}, "large": {"shelf": 1}},
    "fleets": {
        "boats": {"area": "shelf", "catches": [{"year": year, "total": 10} for year in range(2000, 2010)]},
        "closed": {"area": "bay", "catches": [{"year": 1990, "total": 3}]},
    },
    "bycatch": {"bay": {"catchability": 0.01}},
    "observations": {
        "count": {
            "kind": "abundance",
            "area": "shelf",
            "additional_cv": 0.3,
            "table": [{"year": 2002, "estimate": 900, "cv": 0.1}, {"year": 2008, "estimate": 1000, "cv": 0.2}],
        }
    },
    "parameters": {"K": {"uniform": [500, 50000]}},
}


def _fit_with_draws(hypothesis, **values):
    model = gw.build(hypothesis)
    observations = model.observations
    frame = observations.frame
    columns = {name: np.array(column.tolist()) for name, column in frame.items()}
    attributes = {"hypothesis_name": model.hypothesis.name, "method": "sir", "seed": 1, "verdict": "converged"}
    groups = {
        "/": xr.Dataset(attrs=attributes | {"notices": "[]", "statistics": "{}"} | storage.provenance()),
        "hypothesis": embedding.dataset_of(model.hypothesis),
        "posterior": model.space.to_dataset(model.space.to_draws(values)[0]).expand_dims(chain=[0]),
        "residuals": xr.Dataset({name: ("observation", column) for name, column in columns.items()}),
        "data_sets": xr.Dataset({"weight": ("data_set", observations.weights)}, {"data_set": observations.names}),
    }
    return gw.Fit(xr.DataTree.from_dict(groups))


@pytest.fixture(scope="session")
def fit_with_draws():
    """`fit_with_draws(hypothesis, K=[...])`: as much of a fit as a future needs, with chosen draws and no fitting."""
    return _fit_with_draws


@pytest.fixture(scope="session")
def two_groups():
    return gw.load(TWO_GROUPS)


@pytest.fixture(scope="session")
def toy(two_groups):
    return _fit_with_draws(two_groups, K=[1000, 2000, 40000])


@pytest.fixture(scope="session")
def icy():
    """Four plausible draws of the eastern stock with its environment."""
    return _fit_with_draws(
        "enp-environment",
        K=[21000, 23000, 25000, 27000],
        abundance_1930=[3000, 4000, 5000, 9000],
        survival=0.985,
        survival_gap=0.15,
        age_at_first_birth=7.5,
        f_max=0.9,
        additional_cv=0.1,
        beta=[-1.5, -2, -2, -2.5],
        event_deviation=-2,
        ice_scores=np.random.default_rng(1).normal(size=(4, 80)),
    )


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs in this process, so that it shares its compilations."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["graywhale", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def steady():
    """`steady(rare=3, common=6)`: groups that stay at these sizes, with sexes and no density dependence.

    In the bay, `common` has an exposure of a half.
    """

    def fit(rare, common, changes=None):
        document = {
            "name": "steady",
            "years": {"from": 2000, "to": 2009},
            "max_age": 2,
            "areas": ["bay", "home"],
            "stocks": {"stock": {"groups": {"rare": {"capacity": "K"}, "common": {"capacity": "other_K"}}}},
            "life_history": {
                "survival": 0.8,
                "calf_survival": 0.6,
                "maturity": {"age_at_first_birth": 1},
                "productivity": {"resilience": 0, "compensation": 1},
            },
            "mixing": {"rare": {"bay": 1, "home": 1}, "common": {"bay": 0.5}},
            "observations": {
                "count": {"kind": "abundance", "area": "home", "table": [{"year": 2005, "estimate": 200, "cv": 0.1}]}
            },
            "parameters": {"K": {"uniform": [1, 1e7]}, "other_K": {"uniform": [1, 1e7]}},
        }
        return _fit_with_draws(gw.load(document, changes=changes), K=rare, other_K=common)

    return fit
