"""A conditional proposal for the parameters that ridges pin, given each draw of the others.

For each draw, Newton's method finds where the ridges cross, and how wide they are there. The pinned parameters are
drawn around that point, with long tails, and now and then from their priors. Their *positions*, which the learnt
proposal draws, are their scores in that distribution. In positions a ridge is flat and of even width.

Positions and scores are one to one and the Jacobian is exact, whatever Newton's method returns. So a poor solution
costs effective samples, and biases nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy import special

from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.ridge import STEP, Ridges
from graywhale_spatial.model.batches import BatchedEvaluator, in_pieces

_MOST_TRIALS = 60
_FIRST_RADIUS, _WIDEST_RADIUS = 0.25, 1.0  # in scores
_FARTHEST_SOLUTION, _FARTHEST_SCORE = 5.0, 8.0
_COLLAPSED = 0.25  # of the target: below this, a group may have been emptied, and its slope tells nothing
_SETTLED = 0.5  # the last step, in widths of the ridge
_PRIOR_SHARE = 0.05
_BISECTIONS = 40
_SCAN = np.linspace(-3, 3, 97)


class Crossing(NamedTuple):
    """Where the ridges cross, for each draw: a normal approximation in the pinned parameters' scores."""

    mean: np.ndarray  # [draw, ridge]
    precision: np.ndarray  # [draw, ridge, ridge]
    lost: np.ndarray  # [draw]: whether the search ran out of trials


@dataclass(frozen=True)
class RidgeProposal:
    likelihood: Likelihood
    ridges: Ridges

    def transform(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From scores [row, draw] whose pinned rows are positions: the prior's own scores, and the log Jacobian."""
        found = in_pieces(_transform, self, scores)
        return found[:-1], found[-1]

    def crossing(self, scores: np.ndarray) -> Crossing:
        """The pinned rows of the scores [row, draw] are not read."""
        search = _Newton(self.ridges, scores.shape[1])
        for _ in range(_MOST_TRIALS):
            if not len(draws := np.flatnonzero(~search.done.all(1))):
                break
            trial = search.point[draws] + search.step[draws]
            totals = self._totals(scores[:, draws], trial)
            kept, jacobian = search.judge(draws, totals), np.zeros((*trial.shape, trial.shape[1]))
            if (some := kept.any(1)).any():
                jacobian[some] = self._jacobian(scores[:, draws[some]], trial[some], totals[some])
            search.advance(draws, kept, totals, jacobian)
        return search.result()

    def rival_row(self, scores: np.ndarray) -> int | None:
        """A pinned row along which its total passes the target more than once, as with cycles, for any of the draws."""
        pinned, count = self.ridges.rows, len(_SCAN)
        for ridge, row in enumerate(pinned):
            scanned = np.repeat(scores, count, 1)
            scanned[row] = np.tile(_SCAN, scores.shape[1])
            above = self._totals(scanned, scanned[pinned].T)[:, ridge].reshape(-1, count) > 1
            if (np.diff(above).sum(1) > 1).any():
                return int(row)
        return None

    def _totals(self, scores: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """Each total over its target [draw, ridge], with the pinned rows at these scores [draw, ridge]."""
        scores = scores.copy()
        scores[self.ridges.rows] = pinned.T
        return np.nan_to_num(self._evaluator(self.likelihood.space.from_scores(scores)).T / self.ridges.targets)

    def _jacobian(self, scores: np.ndarray, pinned: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """[draw, total, pinned row]. Ridges that are not linked share a run."""
        linked = self.ridges.linked
        turns = np.tril(linked, -1).sum(1)
        moved = [self._totals(scores, pinned + STEP * (turns == turn)) for turn in range(turns.max() + 1)]
        return linked * (np.stack(moved, 2)[:, :, turns] - totals[:, :, None]) / STEP

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        model = self.likelihood.model
        return BatchedEvaluator(model, _group_totals, model.structure, self.ridges.groups, self.ridges.years)


def _group_totals(
    structure: Structure, arrays: Mapping[str, Array], table: Array, _: Array, groups: Array, years: Array
) -> list[Array]:
    return list((groups[:, :, None] * Run(structure, arrays, table, ()).history["abundance"][years]).sum(1))


class _Newton:
    """Gauss-Newton steps on the totals' misfit and the priors, within a trust region. Arrays are [draw, ridge, ...].

    Just below a ridge lies a cliff, beyond which a group was emptied and no slope points back. So the search first
    climbs until every group survives, and then takes back any step that goes over the cliff. Each set of linked ridges
    goes at its own pace, and no draw's steps depend on another's.
    """

    def __init__(self, ridges: Ridges, count: int) -> None:
        self._ridges, shape = ridges, (count, len(ridges.rows))
        self.point, self.step = np.tile(ridges.start, (count, 1)), np.zeros(shape)
        self.done, self._landed = np.zeros(shape, bool), np.zeros(shape, bool)
        self._totals, self._jacobian = np.ones(shape), np.zeros((*shape, shape[1]))
        self._radius, self._uphill = np.full(shape, _FIRST_RADIUS), np.linalg.pinv(ridges.directions, 1e-3)

    def _any(self, flags: np.ndarray) -> np.ndarray:
        """Whether it holds for any ridge that is linked to this one."""
        return flags @ self._ridges.linked

    def _largest(self, values: np.ndarray) -> np.ndarray:
        return (np.abs(values)[:, None] * self._ridges.linked).max(2)

    def _collapsed(self, draws: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return totals < _COLLAPSED * np.minimum(self._totals[draws], 1.0)

    def judge(self, draws: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Which steps are kept, given the totals that they led to."""
        return ~self._any(self._collapsed(draws, totals)) & ~self.done[draws]

    def advance(self, draws: np.ndarray, kept: np.ndarray, totals: np.ndarray, jacobian: np.ndarray) -> None:
        last, done, collapsed = self.step[draws], self.done[draws], self._collapsed(draws, totals)
        had_landed, radius = self._landed[draws], self._radius[draws]
        landed = self._landed[draws] = had_landed | kept
        point = self.point[draws] = self.point[draws] + last * (~done & (kept | ~landed))
        totals = self._totals[draws] = np.where(kept, totals, self._totals[draws])
        jacobian = self._jacobian[draws] = np.where(kept[:, :, None], jacobian, self._jacobian[draws])

        precision, full = self._newton(point, jacobian, 1 - totals)
        length, onward = self._largest(last), (full * last) @ self._ridges.linked >= 0
        wider = np.minimum(np.maximum(radius, 1.5 * length), _WIDEST_RADIUS)
        radius = np.where(had_landed, np.where(kept & onward, wider, length / 2), np.where(kept, radius / 2, wider))
        reach = radius * np.linalg.norm(jacobian, axis=2)
        step = self._newton(point, jacobian, np.clip(1 - totals, -reach, reach))[1]
        step *= np.minimum(1, radius / np.maximum(self._largest(step), 1e-300))
        step = np.where(landed, step, (radius * collapsed) @ self._uphill.T)
        step = np.clip(point + step, -_FARTHEST_SOLUTION, _FARTHEST_SOLUTION) - point

        settled = landed & ((full * np.einsum("dij,dj->di", precision, full)) @ self._ridges.linked < _SETTLED**2)
        stuck = self._largest(step) < STEP / 100
        self._radius[draws], self.done[draws] = radius, done | settled | stuck
        self.step[draws] = np.where(done, last, np.where(settled, full, step))

    def _newton(self, point: np.ndarray, jacobian: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The precision, and the step that changes the totals by `wanted` as far as the priors allow."""
        precision = self._precision(jacobian)
        pull = np.einsum("dij,di->dj", jacobian, wanted / self._ridges.widths**2) - point
        return precision, np.linalg.solve(precision, pull[:, :, None])[:, :, 0]

    def _precision(self, jacobian: np.ndarray) -> np.ndarray:
        scaled = jacobian / self._ridges.widths[:, None]
        information = np.einsum("dij,dik->djk", scaled, scaled)
        return information + np.eye(len(self._ridges.rows)) * (1 + 1e-13 * information)

    def result(self) -> Crossing:
        """Where a group survives at no score, its part is the prior."""
        mean = np.where(self._landed, self.point + self.step, 0.0)
        return Crossing(mean, self._precision(self._jacobian), ~self.done.all(1))


def _transform(proposal: RidgeProposal, scores: np.ndarray) -> np.ndarray:
    """The scores, with the log Jacobian as a last row. Each pinned row is drawn given those after it."""
    mean, precision, _ = proposal.crossing(scores)
    roots, away = np.linalg.cholesky(precision), np.zeros_like(mean)
    found = np.vstack([scores, np.zeros(len(mean))])
    for ridge, row in reversed(list(enumerate(proposal.ridges.rows))):
        width = 1 / roots[:, ridge, ridge]
        centre = np.clip(mean[:, ridge] - width * (roots[:, :, ridge] * away).sum(1), -_FARTHEST_SCORE, _FARTHEST_SCORE)
        found[row], log_jacobian = _quantile(special.ndtr(scores[row]), centre, width)
        away[:, ridge] = found[row] - mean[:, ridge]
        found[-1] += log_jacobian
    return found


def _quantile(share: np.ndarray, centre: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a mixture of the prior and a t distribution with 2 degrees of freedom; and ln(the prior's density over its)."""

    def below(t: np.ndarray) -> np.ndarray:
        return (1 - _PRIOR_SHARE) * t / (2 * np.sqrt(2 + t**2)) + _PRIOR_SHARE * special.ndtr(centre + width * t)

    ends = (np.array([[-_FARTHEST_SCORE], [_FARTHEST_SCORE]]) - centre) / width
    (first, last), (low, high) = below(ends), np.arcsinh(ends)
    wanted = first + share * (last - first)
    for halving in 0.5 ** np.arange(1, _BISECTIONS + 1)[:, None] * (high - low):
        low = low + halving * (below(np.sinh(low + halving)) < wanted)
    t = np.sinh(low)
    score = centre + width * t
    prior = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    density = ((1 - _PRIOR_SHARE) * (2 + t**2) ** -1.5 / width + _PRIOR_SHARE * prior) / (last - first)
    return score, np.log(prior / density)
