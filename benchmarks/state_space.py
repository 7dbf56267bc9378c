"""A state-space logistic model, fitted by the Laplace approximation from one start.

    python state_space.py GROUPS YEARS TABLE

It writes its simulated surveys to TABLE, for `state_space.R`, and prints the results and CPU seconds as JSON.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import graywhale_spatial as gw

CAPACITY, FIRST_DEPLETION, GROWTH_RATE, SIGMA, CV = 10_000, 0.3, 0.06, 0.07, 0.1


def surveys(groups: int, years: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    numbers = np.full(groups, FIRST_DEPLETION * CAPACITY)
    rows = []
    for year in range(1, years + 1):
        estimates = numbers * random.lognormal(0, CV, groups)
        rows += [(year, f"area{group}", estimate, CV) for group, estimate in enumerate(estimates)]
        numbers = numbers * (1 + GROWTH_RATE * (1 - numbers / CAPACITY)) * random.lognormal(0, SIGMA, groups)
    return pd.DataFrame(rows, columns=["year", "area", "estimate", "cv"])


def hypothesis(table: pd.DataFrame) -> dict[str, Any]:
    """Each area has a stock of its own. They share their parameters."""
    areas = {str(area): rows.drop(columns="area").to_dict("records") for area, rows in table.groupby("area")}
    last = int(table["year"].max())
    group = {"capacity": CAPACITY, "start": {"depletion": "start"}}
    deviations = {"moves": ["growth"], "sd": "sigma", "shared": False, "years": {"to": last - 1}}
    return {
        "form": "aggregated",
        "method": "laplace",
        "years": {"from": 1, "to": last},
        "areas": list(areas),
        "stocks": {f"stock_{area}": {"groups": {f"group_{area}": group}} for area in areas},
        "mixing": {f"group_{area}": {area: 1} for area in areas},
        "life_history": {"productivity": {"growth_rate": "r", "compensation": 1}},
        "environment": {"weather": deviations},
        "observations": {area: {"kind": "abundance", "area": area, "table": rows} for area, rows in areas.items()},
        "parameters": {
            "r": {"uniform": [0.001, 0.2], "start": 0.05},
            "start": {"uniform": [0.1, 0.9], "start": 0.5},
            "sigma": {"uniform": [0.001, 0.3], "start": 0.1},
        },
    }


def measure(groups: str, years: str, path: str) -> dict[str, float]:
    table = surveys(int(groups), int(years))
    table.to_csv(path, index=False)
    model = gw.build(hypothesis(table))
    seconds = []
    for _ in range(4):  # A full collection of garbage, which takes 0.1 s, may fall in any one.
        began = time.process_time()
        fit = gw.fit(model, starts=1)
        seconds.append(time.process_time() - began)
    results = {"objective": fit.statistics["objective"], "sigma": fit.parameters.loc["sigma", "estimate"]}
    return results | {"with_compiling": seconds[0], "each": float(np.median(seconds[1:]))}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
