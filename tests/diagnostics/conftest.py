"""Small hypotheses with known answers. They share one structure, and so most of their compilations."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest

import graywhale_spatial as gw

YEARS = np.arange(1981, 2011)
CV, EXTRA = 0.1, 0.08
STEADY = {"start": 1, "rate": 0.1, "extra": 0}
CONFOUNDED = {"seen": {"log_uniform": [0.1, 10], "start": 1}}


def hypothesis(bay, shelf, name="whales", weight=1, **parameters):
    """One unhunted group, counted by two surveys that each see the share `seen` of it."""

    def series(area, estimates):
        rows = [
            {"year": int(year), "estimate": float(each), "cv": CV} for year, each in zip(YEARS, estimates, strict=True)
        ]
        return {"kind": "abundance", "area": area, "table": rows, "weight": weight}

    declared = {
        "K": {"log_uniform": [100, 10000], "start": 1000},
        "start": {"log_uniform": [0.01, 1], "start": 0.2},
        "rate": {"uniform": [0.01, 0.4], "start": 0.1},
        "extra": {"uniform": [0, 0.6], "start": 0.1},
        "seen": 1,
    }
    return {
        "name": name,
        "years": {"from": 1981, "to": 2010},
        "form": "aggregated",
        "areas": ["bay", "shelf"],
        "stocks": {"stock": {"groups": {"whales": {"capacity": "K", "start": {"depletion": "start"}}}}},
        "life_history": {"productivity": {"growth_rate": "rate", "compensation": 2}},
        "mixing": {"whales": {"bay": "seen", "shelf": "seen"}},
        "observations": {"bay": series("bay", bay) | {"additional_cv": "extra"}, "shelf": series("shelf", shelf)},
        "parameters": declared | parameters,
    }


def surveys(seed, *, steady=False, correlation=0.0):
    """Both series, of a group that recovers from 200 toward 1,000; or that stays at 1,000, with no additional CV."""
    numbers = [1000.0 if steady else 200.0]
    for _ in YEARS[1:]:
        numbers.append(numbers[-1] * (1 + 0.1 * (1 - (numbers[-1] / 1000) ** 2)))
    sd = np.array([[CV if steady else np.hypot(CV, EXTRA)], [CV]])
    scores = np.random.default_rng(seed).standard_normal((2, len(YEARS)))
    for year in range(1, len(YEARS)):
        scores[:, year] = correlation * scores[:, year - 1] + np.sqrt(1 - correlation**2) * scores[:, year]
    return numbers * np.exp(sd * scores)


def fit(document, method="ml", seed=1):
    options = {"starts": 3} if method == "ml" else {"effective_samples": 1000}
    return gw.fit(document, method=method, seed=seed, **options)


@functools.cache
def case(fault, seed=1, method="ml"):
    """A fit to simulated data that are "clean", or have one fault."""
    bay, shelf = surveys(seed)
    collapse = 0.88 ** np.maximum(YEARS - 2004, 0)
    halving, noise = np.where(YEARS > 2007, 0.55, 1), np.random.default_rng([seed, 2]).standard_normal(len(YEARS))
    documents = {
        "halved": lambda: hypothesis(bay * halving, shelf * halving),
        "one survey halved": lambda: hypothesis(bay * halving, shelf),
        "correlated errors": lambda: hypothesis(surveys(seed, correlation=0.8)[0], shelf),
        "large additional CV": lambda: hypothesis(bay * np.exp(0.3 * noise), shelf),
        "outlier": lambda: hypothesis(bay, shelf * np.where(YEARS == 1995, 1.7, 1)),
        "low bound": lambda: hypothesis(bay, shelf, K={"log_uniform": [100, 850]}),
        "clean": lambda: hypothesis(bay, shelf),
        "biased series": lambda: hypothesis(bay, 1.3 * shelf),
        "trend": lambda: hypothesis(bay, shelf * np.exp(0.02 * (YEARS - YEARS.mean()))),
        "late decline": lambda: hypothesis(bay * collapse, shelf * collapse),
        "confounded": lambda: hypothesis(bay, shelf, **CONFOUNDED),
        "overweighted": lambda: hypothesis(bay, shelf, weight=9),
        "understated errors": lambda: hypothesis(
            bay, shelf * np.exp(0.15 * np.random.default_rng([seed, 1]).standard_normal(len(YEARS)))
        ),
        "steady": lambda: hypothesis(*surveys(seed, steady=True), **STEADY),
    }
    return fit(documents[fault](), method)


@pytest.fixture(scope="session")
def toy():
    """`toy.case(fault)` is a fit. In the "steady" case only K is free, and every survey measures it."""
    return SimpleNamespace(
        hypothesis=hypothesis, surveys=surveys, fit=fit, case=case, STEADY=STEADY, YEARS=YEARS, CV=CV
    )
