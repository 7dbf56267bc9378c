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

import numpy as np
from jax import Array
from scipy import special

from graywhale_spatial.engine.batches import BatchedEvaluator, in_pieces
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir.ridge import STEP, Ridges
from graywhale_spatial.inference.sir.ridge_search import Crossing, RidgeSearch

_MOST_TRIALS, _MOST_TRIALS_AGAIN = 120, 10
_FIRST_RADIUS = 0.25  # in scores
_FARTHEST_SCORE = 8.0
_PRIOR_SHARE = 0.05
_BISECTIONS = 40
_SCAN = np.linspace(-3, 3, 97)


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
        start = np.tile(self.ridges.start, (scores.shape[1], 1))
        search = RidgeSearch(self.ridges, start, _FIRST_RADIUS, self.ridges.turns >= 0)
        prior = Crossing(0 * start, np.eye(start.shape[1]), start > np.inf)
        return self._run(search, scores, _MOST_TRIALS).result(prior)

    def _given(self, scores: np.ndarray, crossing: Crossing, turn: int) -> Crossing:
        """The crossing for the earlier turns, now that this turn's rows of the scores are drawn. Ridges bend."""
        ridges, (mean, precision, found) = self.ridges, crossing
        is_drawn, free = ridges.turns == turn, ridges.turns < turn
        away = (scores[ridges.rows].T - mean) * is_drawn
        held = np.where(free[:, None] & free, precision, np.eye(len(free)))
        shift = away - np.linalg.solve(held, free[:, None] * precision @ away[:, :, None])[:, :, 0]
        straight = Crossing(mean + shift, held, found)
        radius = 0.1 * np.abs(shift) @ ridges.linked + STEP
        search = RidgeSearch(ridges, straight.mean, radius, free & (is_drawn @ ridges.linked))
        return self._run(search, scores, _MOST_TRIALS_AGAIN).result(straight)

    def _run(self, search: RidgeSearch, scores: np.ndarray, most_trials: int) -> RidgeSearch:
        for _ in range(most_trials):
            draws, trial = search.trials()
            if not len(draws):
                break
            totals, jacobian = self._totals(scores[:, draws], trial), np.zeros((*trial.shape, trial.shape[1]))
            if (kept := search.keeps(draws, totals).any(1)).any():
                jacobian[kept] = self._jacobian(scores[:, draws[kept]], trial[kept], totals[kept], search.free)
            search.advance(draws, totals, jacobian)
        return search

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
        return np.nan_to_num(self._evaluator(self.likelihood.space.from_z(scores)).T / self.ridges.targets)

    def _jacobian(self, scores: np.ndarray, pinned: np.ndarray, totals: np.ndarray, free: np.ndarray) -> np.ndarray:
        """[draw, total, pinned row], for the free rows. Those of one turn share a run."""
        turns = self.ridges.turns * free
        moved = [self._totals(scores, pinned + STEP * (free & (turns == turn))) for turn in range(turns.max() + 1)]
        return self.ridges.linked * free * (np.stack(moved, 2)[:, :, turns] - totals[:, :, None]) / STEP

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        model = self.likelihood.model
        return BatchedEvaluator(model, _group_totals, model.structure, self.ridges.groups, self.ridges.years)


def _group_totals(
    structure: Structure, draws: Array, arrays: Mapping[str, Array], groups: Array, years: Array
) -> Array:
    return (groups[:, :, None] * Run(structure, arrays, draws, ()).history["abundance"][years]).sum(1)


def _transform(proposal: RidgeProposal, scores: np.ndarray) -> np.ndarray:
    """The scores, with the log Jacobian as a last row. Of linked ridges, the thinnest is drawn last."""
    ridges, crossing = proposal.ridges, proposal.crossing(scores)
    scores, log_jacobian = scores.copy(), np.zeros(scores.shape[1])
    for turn in reversed(range(ridges.turns.max() + 1)):
        widths = 1 / np.linalg.cholesky(crossing.precision).diagonal(0, 1, 2)
        for ridge in np.flatnonzero(ridges.turns == turn):
            row, centre = ridges.rows[ridge], np.clip(crossing.mean[:, ridge], -_FARTHEST_SCORE, _FARTHEST_SCORE)
            scores[row], more = _quantile(special.ndtr(scores[row]), centre, widths[:, ridge])
            log_jacobian += more
        if turn:
            crossing = proposal._given(scores, crossing, turn)
    return np.vstack([scores, log_jacobian])


def _quantile(share: np.ndarray, centre: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a mixture of the prior and Student's t with 2 degrees of freedom; and ln(the prior's density over its)."""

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
