"""A large case's time beside the small case's: `growth.py KIND CHANGES`, as one JSON object.

The cases are those of whichever checkout's `probes` is on the path, so that two checkouts are timed in the same way.
"""

import json
import sys

import numpy as np
from probes import SMALL, job, seconds, timed

TURNS = {"draws": 7, "gradient": 300, "replicates": 1, "marks": 5, "laplace": 5}


def growth(kind: str, changes: str) -> dict[str, float]:
    """The two cases take turns, so that both meet the same state of the machine."""
    large = job(kind, SMALL | json.loads(changes))
    compiling = timed(large, 1)["compile"] if kind != "replicates" else 0.0
    if not json.loads(changes):
        large()
        return {"compile": compiling}
    small = job(kind, SMALL)
    small()
    turns = np.array([(seconds(large), np.median([seconds(small) for _ in range(3)])) for _ in range(TURNS[kind])])
    return {"compile": compiling, "each": np.median(turns[:, 0]), "ratio": np.median(turns[:, 0] / turns[:, 1])}


if __name__ == "__main__":
    print(json.dumps(growth(*sys.argv[1:])))
