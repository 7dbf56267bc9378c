"""A conditional proposal for the parameters that ridges determine, given each draw of the others.

For each draw, Newton's method finds where the ridges cross, and how wide they are there. The solved parameters are
drawn around that point, with long tails, and now and then from their priors. Their *positions*, which the learnt
proposal draws, are their standardised values in that distribution. In positions a ridge is flat and of even width.

Positions and z are one to one and the Jacobian is exact, whatever Newton's method returns. So a poor solution costs
effective samples, and biases nothing.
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

_MOST_TRIALS = 120
_MOST_TRIALS_AGAIN = 10
_FIRST_RADIUS = 0.25  # in z
_FARTHEST_Z = 8.0
_PRIOR_SHARE = 0.05
_BISECTIONS = 40
_SCAN = np.linspace(-3, 3, 97)


@dataclass(frozen=True)
class RidgeProposal:
    likelihood: Likelihood
    ridges: Ridges

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's own z, and the log Jacobian, for z [parameter, draw] whose solved parameters are positions."""
        found = in_pieces(_transform, self, z)
        return found[:-1], found[-1]

    def crossing(self, z: np.ndarray) -> Crossing:
        """Where the ridges cross, for each draw of z [parameter, draw]. The solved parameters' own are not read."""
        start = np.tile(self.ridges.start, (z.shape[1], 1))
        search = RidgeSearch(self.ridges, start, _FIRST_RADIUS, self.ridges.turns >= 0)
        prior = Crossing(0 * start, np.eye(start.shape[1]), start > np.inf)
        return self._run(search, z, _MOST_TRIALS).result(prior)

    def _given(self, z: np.ndarray, crossing: Crossing, turn: int) -> Crossing:
        """The crossing for the earlier turns, now that this turn's parameters are drawn. Ridges bend, so it moves."""
        ridges = self.ridges
        mean, precision, found = crossing
        is_drawn = ridges.turns == turn
        free = ridges.turns < turn
        away = (z[ridges.parameters].T - mean) * is_drawn
        held = np.where(free[:, None] & free, precision, np.eye(len(free)))
        shift = away - np.linalg.solve(held, free[:, None] * precision @ away[:, :, None])[:, :, 0]
        straight = Crossing(mean + shift, held, found)
        radius = 0.1 * np.abs(shift) @ ridges.linked + STEP
        search = RidgeSearch(ridges, straight.mean, radius, free & (is_drawn @ ridges.linked))
        return self._run(search, z, _MOST_TRIALS_AGAIN).result(straight)

    def _run(self, search: RidgeSearch, z: np.ndarray, most_trials: int) -> RidgeSearch:
        for _ in range(most_trials):
            draws, trial = search.trials()
            if not len(draws):
                break
            totals = self._totals(z[:, draws], trial)
            jacobian = np.zeros((*trial.shape, trial.shape[1]))
            if (kept := search.keeps(draws, totals).any(1)).any():
                jacobian[kept] = self._jacobian(z[:, draws[kept]], trial[kept], totals[kept], search.free)
            search.advance(draws, totals, jacobian)
        return search

    def parameter_with_several_roots(self, z: np.ndarray) -> int | None:
        """A solved parameter along which its total passes the target more than once in some draw, as with cycles."""
        solved = self.ridges.parameters
        count = len(_SCAN)
        for ridge, parameter in enumerate(solved):
            scanned = np.repeat(z, count, 1)
            scanned[parameter] = np.tile(_SCAN, z.shape[1])
            above = self._totals(scanned, scanned[solved].T)[:, ridge].reshape(-1, count) > 1
            if (np.diff(above).sum(1) > 1).any():
                return int(parameter)
        return None

    def _totals(self, z: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """Each total over its target [draw, ridge], with the solved parameters at these z [draw, ridge]."""
        z = z.copy()
        z[self.ridges.parameters] = solved.T
        return np.nan_to_num(self._evaluator(self.likelihood.space.from_z(z)).T / self.ridges.targets)

    def _jacobian(self, z: np.ndarray, solved: np.ndarray, totals: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The totals' derivatives [draw, total, solved parameter], by the free ones. Those of one turn share a run."""
        turns = self.ridges.turns * free
        moved = [self._totals(z, solved + STEP * (free & (turns == turn))) for turn in range(turns.max() + 1)]
        return self.ridges.linked * free * (np.stack(moved, 2)[:, :, turns] - totals[:, :, None]) / STEP

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        model = self.likelihood.model
        return BatchedEvaluator(model, _group_totals, model.structure, self.ridges.groups, self.ridges.years)


def _group_totals(
    structure: Structure, draws: Array, arrays: Mapping[str, Array], groups: Array, years: Array
) -> Array:
    return (groups[:, :, None] * Run(structure, arrays, draws, ()).history["abundance"][years]).sum(1)


def _transform(proposal: RidgeProposal, z: np.ndarray) -> np.ndarray:
    """The prior's z with the log Jacobian stacked below. Of linked ridges, the thinnest is drawn last."""
    ridges = proposal.ridges
    crossing = proposal.crossing(z)
    z = z.copy()
    log_jacobian = np.zeros(z.shape[1])
    for turn in reversed(range(ridges.turns.max() + 1)):
        widths = 1 / np.linalg.cholesky(crossing.precision).diagonal(0, 1, 2)
        for ridge in np.flatnonzero(ridges.turns == turn):
            parameter = ridges.parameters[ridge]
            centre = np.clip(crossing.mean[:, ridge], -_FARTHEST_Z, _FARTHEST_Z)
            z[parameter], more = _quantile(special.ndtr(z[parameter]), centre, widths[:, ridge])
            log_jacobian += more
        if turn:
            crossing = proposal._given(z, crossing, turn)
    return np.vstack([z, log_jacobian])


def _quantile(share: np.ndarray, centre: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of a mixture of the prior and Student's t with 2 degrees of freedom; and ln(prior/mixture) there."""

    def below(t: np.ndarray) -> np.ndarray:
        return (1 - _PRIOR_SHARE) * t / (2 * np.sqrt(2 + t**2)) + _PRIOR_SHARE * special.ndtr(centre + width * t)

    ends = (np.array([[-_FARTHEST_Z], [_FARTHEST_Z]]) - centre) / width
    first, last = below(ends)
    low, high = np.arcsinh(ends)
    wanted = first + share * (last - first)
    for halving in 0.5 ** np.arange(1, _BISECTIONS + 1)[:, None] * (high - low):
        low = low + halving * (below(np.sinh(low + halving)) < wanted)
    t = np.sinh(low)
    z = centre + width * t
    prior = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    density = ((1 - _PRIOR_SHARE) * (2 + t**2) ** -1.5 / width + _PRIOR_SHARE * prior) / (last - first)
    return z, np.log(prior / density)
