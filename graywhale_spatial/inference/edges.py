"""The edge of extinction: the lowest capacity at which a group outlasts its catches.

A group that was hunted almost to nothing fits the data only in a thin sheet of capacities just above that edge, which
moves with every other parameter. No search can follow such a sheet. But the edge is easy to find, by bisection on the
status, and measured on a log scale from there the sheet is thick and nearly flat.

A capacity's *share* is its place in its range, from 0 to 1. Its *position* is the new coordinate, also from 0 to 1.
This follows one edge, which is enough to search for a best fit. A posterior needs every sheet: see `slices.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from graywhale_spatial.dynamics.status import SHORTFALL
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.runtime.randomness import stream

_BISECTIONS = 22
_FOLDS = 14.0  # the log scale reaches down to exp(−14) of the range, a little above what the bisection resolves
_BELOW = 0.05  # the positions kept for shares below the edge, in case a group survives there too
_PROBES = 256
_STEPS = 32
_NEAR = 0.02
_RIVAL = 2.0  # log-likelihood units
_INSIDE = 1e-15

ValuesAt = Callable[[np.ndarray], np.ndarray]
"""Parameter values [row, draw] with the capacity at these shares [draw]."""


@dataclass(frozen=True)
class Edge:
    """`row` is the capacity that is measured from its edge."""

    likelihood: Likelihood
    row: int

    def locate(self, values_at: ValuesAt, count: int) -> np.ndarray:
        """The share at which the catches can just be taken [draw]."""
        shortfall, low = self.likelihood.model.reasons.index(SHORTFALL), np.zeros(count)
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            low = low + step * (self.likelihood.log_likelihood(values_at(low + step))[1] == shortfall)
        return low + 0.5 ** (_BISECTIONS + 1)

    def shares(self, values_at: ValuesAt, positions: np.ndarray) -> np.ndarray:
        """The shares at these positions [draw]."""
        edge, folds = self.locate(values_at, len(positions)), _FOLDS * (positions - _BELOW) / (1 - _BELOW)
        above = edge + (1 - edge) * np.expm1(folds) / np.expm1(_FOLDS)
        return np.where(positions < _BELOW, edge * positions / _BELOW, above)

    def along_prior(self, scores: np.ndarray) -> ValuesAt:
        """Shares as quantiles of the capacity's prior, with the other scores held."""
        return lambda shares: self.likelihood.space.from_scores(with_share(scores, self.row, shares))


def with_share(scores: np.ndarray, row: int, shares: np.ndarray) -> np.ndarray:
    """Scores [row, draw] with one row moved to these quantiles of its prior."""
    changed = scores.copy()
    changed[row] = special.ndtri(np.clip(shares, _INSIDE, 1 - _INSIDE))
    return changed


def edge_that_matters(likelihood: Likelihood, seed: int) -> Edge | None:
    """The edge, if any, just above which the data are fitted about as well as anywhere else, or better."""
    hypothesis, space = likelihood.model.hypothesis, likelihood.space
    if hypothesis.untaken_catch == "smooth":
        return None
    capacities = {group.capacity for group in hypothesis.groups.values()}
    edges = [Edge(likelihood, row) for row, name in enumerate(space.names) if name in capacities]
    scores = stream(seed, "edges").standard_normal((space.size, _PROBES))
    gains = [_gain_near(edge, scores) for edge in edges]
    return edges[int(np.argmax(gains))] if max(gains, default=-np.inf) > -_RIVAL else None


def _gain_near(edge: Edge, scores: np.ndarray) -> float:
    """For these draws of the other parameters: the best log-likelihood near the edge, less the best further off."""
    found = edge.locate(edge.along_prior(scores), scores.shape[1])
    inside = (found > 0.5**_BISECTIONS) & (found < 1 - _NEAR)
    if not inside.any():
        return -np.inf

    def best(draws: np.ndarray, shares: np.ndarray) -> float:
        values = edge.along_prior(np.tile(draws, _STEPS))(shares.ravel())
        return float(edge.likelihood.log_likelihood(values)[0].max())

    near = best(scores[:, inside], found[inside] + np.geomspace(np.exp(-_FOLDS), _NEAR, _STEPS)[:, None])
    far = best(scores, found + (1 - found) * np.linspace(_NEAR, 1, _STEPS, endpoint=False)[:, None])
    return near - far if np.isfinite(near) else -np.inf
