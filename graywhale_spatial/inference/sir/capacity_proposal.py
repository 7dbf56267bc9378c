"""A conditional proposal for one capacity, given each draw of the other parameters, by adaptive quadrature.

A group that was hunted almost to nothing fits the data only on narrow ridges of capacities, which move with every other
parameter. With cycles there can be several, some on islands of K between which the group dies out. No learnt proposal
follows them. So for each draw, the likelihood is mapped along the capacity, on a mesh refined where a ridge may hide.

A capacity's *share* is its quantile in its prior. Its *position* is its quantile in that map, and is what the learnt
proposal draws. The two are one to one and the Jacobian is exact, so a poor mesh biases nothing in the long run. But a
ridge that it misses is hardly ever drawn, so `missed_mass` checks it against a finer one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from graywhale_spatial.engine import constraints
from graywhale_spatial.engine.batches import BatchedEvaluator
from graywhale_spatial.inference.likelihood import Likelihood, Plan, compared
from graywhale_spatial.inference.viability import with_share

_HALVINGS = 18
_MOST_NEW_NODES = 1024  # for a draw; more would mean a likelihood that is chaotic along the capacity
_NEAR = 2.5  # standard errors
_LEVEL_STEP = 2.0  # standard errors
_LIFESPAN_STEP = 20  # years
_NOTABLE_SHARE = 0.05
_LOG_LIKELIHOOD_STEP = 1.5
_EVEN_SHARE = 0.1
_FINER = 16


class _Mesh(NamedTuple):
    """Nodes, in order of draw and then of share. A cell lies between each node and the next of the same draw."""

    draw: np.ndarray
    share: np.ndarray
    log_likelihood: np.ndarray
    level: np.ndarray  # the standard errors by which the data lie above the predictions
    lifespan: np.ndarray  # the years in which a group has animals, summed over the groups

    @property
    def width(self) -> np.ndarray:
        """[cell]. It is zero between one draw's last node and the next draw's first."""
        return np.maximum(np.diff(self.share), 0.0)

    def integrate(self) -> tuple[np.ndarray, np.ndarray]:
        """By the trapezium rule: each draw's log mean likelihood [draw], and each cell's part of that [cell]."""
        highest = np.maximum(np.maximum.reduceat(self.log_likelihood, np.flatnonzero(self.share == 0)), -1e300)
        relative = np.exp(self.log_likelihood - highest[self.draw])
        mass = self.width * (relative[:-1] + relative[1:]) / 2
        total = np.maximum(np.bincount(self.draw[:-1], mass), 1e-300)
        return highest + np.log(total), mass / total[self.draw[:-1]]

    def coarse_cells(self) -> np.ndarray:
        """Which cells to halve [cell].

        They are those in which the predictions cross the data; those that hold much of the likelihood and are far from
        flat; and those in which a group that dies out at the nodes may survive in between.
        """
        lowest, highest = _ends(self.level)
        crossing = (lowest < _NEAR) & (highest > -_NEAR) & (highest - lowest > _LEVEL_STEP)
        lowest, highest = _ends(self.log_likelihood)
        steep = (self.integrate()[1] > _NOTABLE_SHARE) & (lowest < highest - _LOG_LIKELIHOOD_STEP)
        change = np.diff(self.lifespan) * (self.width > 0)
        is_peak = (change[:-1] > 0) & (change[1:] < 0)
        island = (np.abs(change) > _LIFESPAN_STEP) | np.append(is_peak, False) | np.append(False, is_peak)
        return (crossing | steep | island) & (self.width > 0)


def _ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the higher of the values [node] at each cell's two ends."""
    return np.minimum(values[:-1], values[1:]), np.maximum(values[:-1], values[1:])


@dataclass(frozen=True)
class CapacityProposal:
    """The proposal for the capacity with the index `parameter`. Its mesh begins with so many equal `cells`."""

    likelihood: Likelihood
    parameter: int
    cells: int

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's own z, and the log Jacobian, for z [parameter, draw] whose capacity is a position."""
        mesh = self._mesh(z)
        is_cell = mesh.width > 0
        draw = mesh.draw[:-1][is_cell]
        low = mesh.share[:-1][is_cell]
        width = mesh.width[is_cell]
        probability = (1 - _EVEN_SHARE) * mesh.integrate()[1][is_cell] + _EVEN_SHARE * width
        probability /= np.bincount(draw, probability)[draw]

        # Each draw's probabilities sum to 1, so draw i's cells end between i and i + 1.
        each = np.arange(z.shape[1])
        ends = np.cumsum(probability)
        wanted = each + special.ndtr(z[self.parameter])
        first = np.searchsorted(draw, each)
        last = np.searchsorted(draw, each, "right") - 1
        chosen = np.clip(np.searchsorted(ends, wanted), first, last)
        along = np.clip(1 - (ends[chosen] - wanted) / probability[chosen], 0.0, 1.0)
        return with_share(z, self.parameter, low[chosen] + along * width[chosen]), np.log(width / probability)[chosen]

    def missed_mass(self, z: np.ndarray, log_evidence: float) -> float:
        """The share of the posterior that only a much finer mesh finds, judged by prior draws z [parameter, draw]."""
        own = self._mesh(z).integrate()[0]
        finer = replace(self, cells=_FINER * self.cells)._mesh(z).integrate()[0]
        is_missed = finer > own + np.log(2)  # A smaller gap is the error of the trapezium rule.
        log_missed = np.logaddexp.reduce(finer[is_missed], initial=-np.inf) - np.log(len(own))
        return float(special.expit(log_missed - log_evidence))

    def _mesh(self, z: np.ndarray) -> _Mesh:
        def nodes(draw: np.ndarray, share: np.ndarray) -> _Mesh:
            return _Mesh(draw, share, *self._evaluate(with_share(z[:, draw], self.parameter, share)))

        draw, node = np.divmod(np.arange(z.shape[1] * (self.cells + 1)), self.cells + 1)
        mesh = nodes(draw, node / self.cells)
        for _ in range(_HALVINGS):
            has_room = np.bincount(mesh.draw) < self.cells + _MOST_NEW_NODES
            if not len(cells := np.flatnonzero(mesh.coarse_cells() & has_room[mesh.draw[:-1]])):
                break
            middles = nodes(mesh.draw[cells], (mesh.share[cells] + mesh.share[cells + 1]) / 2)
            mesh = _Mesh(*(np.insert(old, cells + 1, new) for old, new in zip(mesh, middles, strict=True)))
        return mesh

    def _evaluate(self, z: np.ndarray) -> np.ndarray:
        """The log-likelihood, level and lifespan [3, draw]."""
        return self._evaluator.shared_out(self.likelihood.space.from_z(z))

    @cached_property
    def _evaluator(self) -> BatchedEvaluator:
        likelihood = self.likelihood
        plan = likelihood.plan(["abundance"])
        return BatchedEvaluator(likelihood.model, _at_nodes, plan, likelihood.observations.fixed)


def _at_nodes(plan: Plan, draws: Array, arrays: Mapping[str, Array], data: Mapping[str, Any]) -> Array:
    run, _, terms, excess = compared(plan, arrays, draws, data)
    total = terms.total(integrated=True)
    is_possible = (constraints.first_failure(excess) == 0) & jnp.isfinite(total)
    lifespan = jnp.where(run.history["abundance"] >= 1, 1.0, 0.0).sum((0, 1))
    return jnp.stack([jnp.where(is_possible, total, -jnp.inf), terms.level, lifespan])
