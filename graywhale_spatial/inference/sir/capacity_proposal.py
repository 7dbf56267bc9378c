"""A conditional proposal for one capacity, given each draw of the other parameters.

A group that was hunted almost to nothing fits the data only on narrow ridges of capacities, which move with every other
parameter. With cycles there can be several, some just above a smallest viable K and some not. No learnt proposal
follows them. So for each draw, the likelihood is mapped along the capacity, on a mesh refined where a ridge may hide.

A capacity's *share* is its quantile in its prior. Its *position* is its quantile in that map, and is what the learnt
proposal draws. The two are one to one and the Jacobian is exact, so a poor mesh costs effective samples and biases
nothing. A ridge that the mesh misses is drawn only through an even part of the map, and then has a large weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.viability import with_share

_CELLS = 128
_HALVINGS = 16
_MOST_CELLS = 1024  # for a draw; more would mean a likelihood that is chaotic along the capacity
_NEAR = 2.5  # standard errors
_LEVEL_STEP = 2.0  # standard errors
_NOTABLE_SHARE = 0.05
_LOG_LIKELIHOOD_STEP = 1.5
_EVEN_SHARE = 0.1


class _Cells(NamedTuple):
    """Intervals of shares. Each has its draw [cell], and the rest at its two ends [end, cell]."""

    draw: np.ndarray
    share: np.ndarray
    log_likelihood: np.ndarray
    level: np.ndarray  # how far the data lie above the predictions

    @property
    def width(self) -> np.ndarray:
        return self.share[1] - self.share[0]

    def part_of_mass(self, count: int) -> np.ndarray:
        """Each cell's part of its draw's likelihood, by the trapezium rule; zero if the draw has none."""
        highest = np.full(count, -1e300)
        np.maximum.at(highest, self.draw, self.log_likelihood.max(0))
        mass = self.width * np.exp(self.log_likelihood - highest[self.draw]).sum(0)
        return mass / np.maximum(np.bincount(self.draw, mass, count), 1e-300)[self.draw]


@dataclass(frozen=True)
class CapacityProposal:
    """The proposal for the capacity with the index `parameter`."""

    likelihood: Likelihood
    parameter: int

    def transform(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's own z, and the log Jacobian, for z [parameter, draw] whose capacity is a position."""
        count = z.shape[1]
        cells = self._mesh(z)
        order = np.lexsort((cells.share[0], cells.draw))
        draw = cells.draw[order]
        low = cells.share[0, order]
        width = cells.width[order]
        probability = (1 - _EVEN_SHARE) * cells.part_of_mass(count)[order] + _EVEN_SHARE * width
        probability /= np.bincount(draw, probability)[draw]

        # Each draw's probabilities sum to 1, so draw i's cells end between i and i + 1.
        ends = np.cumsum(probability)
        wanted = np.arange(count) + special.ndtr(z[self.parameter])
        first, beyond = (np.searchsorted(draw, np.arange(count), side) for side in ("left", "right"))
        chosen = np.clip(np.searchsorted(ends, wanted), first, beyond - 1)
        along = np.clip(1 - (ends[chosen] - wanted) / probability[chosen], 0.0, 1.0)
        return with_share(z, self.parameter, low[chosen] + along * width[chosen]), np.log(width / probability)[chosen]

    def _mesh(self, z: np.ndarray) -> _Cells:
        def at(draw: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...]:
            values = self.likelihood.space.from_z(with_share(z[:, draw], self.parameter, share))
            return share, *self.likelihood.log_likelihood_and_level(values)

        count = z.shape[1]
        draw, node = np.divmod(np.arange(count * (_CELLS + 1)), _CELLS + 1)
        ends = (np.stack([each[node < _CELLS], each[node > 0]]) for each in at(draw, node / _CELLS))
        cells = _Cells(draw[node > 0], *ends)
        for _ in range(_HALVINGS):
            if not (split := _coarse(cells, count)).any():
                break
            middles = at(cells.draw[split], cells.share[:, split].mean(0))
            halved = (
                np.concatenate([both[:, ~split], [both[0, split], middle], [middle, both[1, split]]], 1)
                for both, middle in zip(cells[1:], middles, strict=True)
            )
            cells = _Cells(np.concatenate([cells.draw[~split], *[cells.draw[split]] * 2]), *halved)
        return cells


def _coarse(cells: _Cells, count: int) -> np.ndarray:
    """The cells in which the predictions cross the data, or which hold much of the likelihood and are far from flat."""
    lowest, highest = np.sort(cells.level, 0)
    straddling = (lowest < _NEAR) & (highest > -_NEAR) & (highest - lowest > _LEVEL_STEP)
    steep = (cells.part_of_mass(count) > _NOTABLE_SHARE) & (
        cells.log_likelihood.min(0) < cells.log_likelihood.max(0) - _LOG_LIKELIHOOD_STEP
    )
    return (straddling | steep) & (np.bincount(cells.draw)[cells.draw] < _MOST_CELLS)
