"""The best fit where gradients mislead: cliffs where a group dies out, steps, and narrow ridges.

Each start is a run of SciPy's differential evolution, whose steps take the shape of whatever ridge its population
lies on. The population begins as the best of many draws of the prior.
"""

import numpy as np
from scipy.optimize import differential_evolution

from graywhale_spatial.inference.descent import Minimum
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Box
from graywhale_spatial.runtime.randomness import stream

_MEMBERS = 256
_SCREENED = 8192
_GENERATIONS = 400
_IMPOSSIBLE = 1e30
_AGREED = 1e-3


def evolve(job: tuple[Likelihood, Box, int], start: int) -> Minimum:
    likelihood, box, seed = job
    space, random = likelihood.space, stream(seed, "evolution", start)

    def rounded(x: np.ndarray) -> np.ndarray:
        values = box.values(x)
        return np.where(space.whole, np.round(values), values)

    def objective(x: np.ndarray) -> np.ndarray:
        return np.minimum(-likelihood.weigh(rounded(x.reshape(space.size, -1).T).T, profiled=True)[0], _IMPOSSIBLE)

    drawn = space.from_scores(random.standard_normal((space.size, _SCREENED)))
    candidates = box.coordinates(np.column_stack([space.start, drawn]).T)
    values = objective(candidates.T)
    if values.min() >= _IMPOSSIBLE or not space.size:
        return Minimum(candidates[0], float(values[0]) if values[0] < _IMPOSSIBLE else np.inf, not space.size)
    result = differential_evolution(
        objective,
        np.stack([box.low, box.high], 1),
        strategy="randtobest1bin",
        init=candidates[np.argsort(values, kind="stable")[:_MEMBERS]],
        recombination=0.95,
        maxiter=_GENERATIONS,
        tol=0.0,
        callback=lambda intermediate_result: _agreed(intermediate_result.population_energies),
        vectorized=True,
        updating="deferred",
        polish=False,
        rng=random,
    )
    return Minimum(box.coordinates(rounded(result.x)), float(result.fun), _agreed(result.population_energies))


def _agreed(values: np.ndarray) -> bool:
    return bool(np.median(values) - values.min() < _AGREED)
