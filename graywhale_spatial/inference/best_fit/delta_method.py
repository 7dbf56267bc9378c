"""The delta method: standard errors of anything that a best fit derives, from the covariance of its parameters."""

import numpy as np
from scipy import special

from graywhale_spatial.inference.objective import Box

Z_90: float = float(special.ndtri(0.95))  # the standard errors to each end of a 90% interval
_STEP = 1e-6


class DeltaMethod:
    """Derivatives at a best fit, by central differences within the box, and the covariance that they carry over.

    Evaluate whatever is wanted at `points` [parameter, point], of which the first is the best fit, and give the values
    to `loadings`. `covariance` is in the box's coordinates, if there is one.
    """

    def __init__(self, box: Box, best: np.ndarray, covariance: np.ndarray | None) -> None:
        whole = np.zeros((len(best), len(best))) if covariance is None else covariance
        varying = np.flatnonzero(np.diag(whole))
        self.x = box.coordinates(best)
        steps = _STEP * np.eye(len(best))[varying]
        above, below = (np.clip(self.x + sign * steps, box.low, box.high) for sign in (1, -1))
        moved = np.where(np.concatenate([steps, steps]) > 0, box.values(np.concatenate([above, below])), best)
        self.points = np.column_stack([best, moved.T])
        self._covariance = whole[np.ix_(varying, varying)]
        self._widths = (above - below).sum(1)
        self.x_sd = np.where(np.diag(whole) > 0, np.sqrt(np.diag(whole)), np.nan)

    def loadings(self, values: np.ndarray) -> np.ndarray:
        """How values [..., point] change with each of a set of independent standard normal factors [..., factor]."""
        count = len(self._widths)
        variances, directions = np.linalg.eigh(self._covariance)
        slopes = (values[..., 1 : 1 + count] - values[..., 1 + count :]) / self._widths
        return slopes @ (directions * np.sqrt(np.maximum(variances, 0.0)))
