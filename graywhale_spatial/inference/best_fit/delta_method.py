"""The delta method: standard errors of anything that a best fit derives, from the covariance of its parameters."""

import numpy as np
from scipy import special

from graywhale_spatial.inference.objective import Box

SCORE: float = float(special.ndtri(0.95))  # the standard errors to each end of a 90% interval
_STEP = 1e-6


class DeltaMethod:
    """Evaluate whatever is wanted at `points` [row, point], and give the values to `loadings`. The first is the best.

    Derivatives are central differences within the box. `covariance` is in the box's coordinates, if there is one.
    """

    def __init__(self, box: Box, best: np.ndarray, covariance: np.ndarray | None) -> None:
        whole = np.zeros((len(best), len(best))) if covariance is None else covariance
        rows, self.x = np.flatnonzero(np.diag(whole)), box.coordinates(best)
        steps = _STEP * np.eye(len(best))[rows]
        above, below = (np.clip(self.x + sign * steps, box.low, box.high) for sign in (1, -1))
        moved = np.where(np.concatenate([steps, steps]) > 0, box.values(np.concatenate([above, below])), best)
        self.points = np.column_stack([best, moved.T])
        self._covariance, self._widths = whole[np.ix_(rows, rows)], (above - below).sum(1)
        self.x_sd = np.where(np.diag(whole) > 0, np.sqrt(np.diag(whole)), np.nan)

    def loadings(self, values: np.ndarray) -> np.ndarray:
        """How values [..., point] change with each of a set of independent standard normal scores [..., score]."""
        count = len(self._widths)
        variances, directions = np.linalg.eigh(self._covariance)
        slopes = (values[..., 1 : 1 + count] - values[..., 1 + count :]) / self._widths
        return slopes @ (directions * np.sqrt(np.maximum(variances, 0.0)))
