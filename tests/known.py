"""A problem whose answer can be worked out by hand: an unhunted group stays at K, so every survey measures K."""

import numpy as np
from scipy import stats

ESTIMATES = [930.0, 1100.0, 1010.0, 1210.0, 880.0, 1050.0]
CV = 0.1
SHELF, SHELF_CV = 2600.0, 0.25
CEILING = 1080.0


def steady(**parameters):
    """The shelf holds `times` times the bay's animals. K cannot exceed `ceiling`."""
    rows = [{"year": 2000 + index, "estimate": estimate, "cv": CV} for index, estimate in enumerate(ESTIMATES)]
    return {
        "name": "steady",
        "years": {"from": 2000, "to": 2005},
        "form": "aggregated",
        "areas": ["bay", "shelf"],
        "stocks": {"stock": {"groups": {"whales": {"capacity": "K"}}}},
        "life_history": {"productivity": {"growth_rate": 0.05, "compensation": 2}},
        "mixing": {"whales": {"bay": 1, "shelf": "times"}},
        "observations": {
            "bay": {"kind": "abundance", "area": "bay", "table": rows, "additional_cv": "extra"},
            "shelf": {
                "kind": "abundance",
                "area": "shelf",
                "table": [{"year": 2003, "estimate": SHELF, "cv": SHELF_CV}],
            },
        },
        "derived": {"capped": {"quantity": "carrying_capacity", "at_most": "ceiling"}},
        "parameters": {"K": {"log_normal": [800, 0.8]}, "times": {"uniform": [1, 5]}, "extra": 0, "ceiling": 1e6}
        | parameters,
    }


def by_quadrature(times, ceiling=np.inf):
    """The log evidence and the posterior means of K and `times`, which takes each of its values with equal chance."""
    log_k = np.linspace(np.log(800) - 6, min(np.log(800) + 6, np.log(ceiling)), 40_001)[:, None]
    prior = stats.norm.pdf(log_k, np.log(800), 0.8) * np.ones(len(times))
    likelihood = stats.norm.pdf(np.log(ESTIMATES), log_k, CV).prod(1, keepdims=True)
    joint = prior * likelihood * stats.norm.pdf(np.log(SHELF), log_k + np.log(times), SHELF_CV)
    posterior = joint / joint.sum()
    return np.log(joint.sum() / prior.sum()), (posterior * np.exp(log_k)).sum(), (posterior * times).sum()
