"""Importance weights, accumulated as they stream past so that memory does not grow with the number of draws."""

from typing import NamedTuple

import numpy as np

_MOST_FOR_A_TAIL = 1_000_000
_LONGEST_TAIL = 3000  # Of n weights, the largest 3√n are the tail.


class WeightedDraws(NamedTuple):
    """Draws of z [parameter, draw], their log weights and random priorities, and how many had each status."""

    z: np.ndarray
    log_weights: np.ndarray
    priorities: np.ndarray
    statuses: np.ndarray


def systematic(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices of a resample in which each draw has its expected number of copies, rounded up or down."""
    cumulative = np.cumsum(weights)
    points = (random.random() + np.arange(count)) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, points, side="right"), np.flatnonzero(weights)[-1])


class WeightAccumulator:
    """Sums of the weights, their upper tail, and a fixed number of draws to resample from.

    The draws are kept by priority sampling (Duffield, Lund & Thorup 2007): those with the highest weight/uniform
    stay, and each counts with its weight or the cut-off, whichever is larger. Sums over them are unbiased.
    """

    def __init__(self, dimensions: int, statuses: int, room: int) -> None:
        self.statuses = np.zeros(statuses, dtype=np.int64)
        self.log_sum = self.log_squares = self._cut_off = -np.inf
        self._room = room
        self._tail = np.zeros(0)
        self._kept = [(np.zeros((dimensions, 0)), np.zeros(0), np.zeros(0))]

    @classmethod
    def of(cls, log_weights: np.ndarray) -> "WeightAccumulator":
        """An accumulator of some weights alone, without their draws. A weight of zero is left out."""
        finite = log_weights[np.isfinite(log_weights)]
        weights = cls(0, 1, len(log_weights))
        weights.add(WeightedDraws(np.zeros((0, len(finite))), finite, finite, np.array([len(log_weights)])))
        return weights

    def add(self, batch: WeightedDraws) -> None:
        self.statuses += batch.statuses
        weights = batch.log_weights
        if not len(weights):
            return
        relative = np.exp(weights - weights.max())
        self.log_sum = np.logaddexp(self.log_sum, weights.max() + np.log(relative.sum()))
        self.log_squares = np.logaddexp(self.log_squares, 2 * weights.max() + np.log(relative @ relative))
        self._tail = np.sort(np.concatenate([self._tail, weights]))[-_LONGEST_TAIL - 1 :]
        wanted = batch.priorities > self._cut_off
        self._kept.append((batch.z[:, wanted], weights[wanted], batch.priorities[wanted]))
        if len(self._kept) > 1000 or sum(len(part[1]) for part in self._kept) > 2 * self._room:
            self._compact()

    def _compact(self) -> None:
        z, weights, priorities = (np.concatenate(parts, -1) for parts in zip(*self._kept, strict=True))
        if len(priorities) > self._room:
            self._cut_off = np.partition(priorities, -self._room - 1)[-self._room - 1]
        wanted = priorities > self._cut_off
        self._kept = [(z[:, wanted], weights[wanted], priorities[wanted])]

    @property
    def drawn(self) -> int:
        return int(self.statuses.sum())

    @property
    def effective(self) -> float:
        return float(np.exp(2 * self.log_sum - self.log_squares)) if len(self._tail) else 0.0

    @property
    def largest_share(self) -> float:
        return float(np.exp(self._tail[-1] - self.log_sum))

    def resample(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A resample of z [parameter, count] in random order, and how many copies of each draw it holds [count]."""
        self._compact()
        z, log_weights, _ = self._kept[0]
        chosen = random.permutation(
            systematic(np.exp(np.maximum(log_weights, self._cut_off) - self.log_sum), count, random)
        )
        return z[:, chosen], np.bincount(chosen)[chosen]

    def pareto_k(self) -> float:
        """The shape of the weights' upper tail (Vehtari et al. 2024), as ArviZ estimates it.

        Below 0.5 the weights have a variance; above 0.7 the effective number of samples cannot be trusted.
        """
        from arviz_stats.base import array_stats  # It is slow to load.

        count = min(self.statuses[0], _MOST_FOR_A_TAIL)
        length = int(min(count / 5, 3 * np.sqrt(count)))
        if length < 10:
            return np.inf
        weights = np.pad(np.exp(self._tail - self._tail[-1]), (count - len(self._tail), 0))  # Only the tail is read.
        tail = weights[-length - 1 :]
        if tail[(length + 2) // 4] - tail[0] <= 1e-300:  # The weights are equal, or all but a few are zero.
            return 0.0 if self.effective > length else np.inf
        return float(array_stats.pareto_khat(weights[None], r_eff=1, tail="right"))
