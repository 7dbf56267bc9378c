"""The delta method: standard errors of anything that a best fit derives, from the covariance of its parameters."""

import numpy as np

from graywhale_spatial.inference.objective import Box

_STEP = 1e-6


class DeltaMethod:
    """Evaluate whatever is wanted at `points` [row, point], and give the values to `sd`. The first is the best fit.

    Derivatives are central differences within the box. `covariance` is in the box's coordinates; None gives NaN.
    """

    def __init__(self, box: Box, best: np.ndarray, covariance: np.ndarray | None) -> None:
        self._known = covariance is not None
        whole = np.zeros((len(best), len(best))) if covariance is None else covariance
        rows, self.x = np.flatnonzero(np.diag(whole)), box.coordinates(best)
        steps = _STEP * np.eye(len(best))[rows]
        above, below = (np.clip(self.x + sign * steps, box.low, box.high) for sign in (1, -1))
        moved = np.where(np.concatenate([steps, steps]) > 0, box.values(np.concatenate([above, below])), best)
        self.points = np.column_stack([best, moved.T])
        self._covariance, self._widths = whole[np.ix_(rows, rows)], (above - below).sum(1)
        self.x_sd = np.where(np.diag(whole) > 0, np.sqrt(np.diag(whole)), np.nan)

    def sd(self, values: np.ndarray) -> np.ndarray:
        """The standard errors [...] of values [..., point]."""
        count = len(self._widths)
        slopes = (values[..., 1 : 1 + count] - values[..., 1 + count :]) / self._widths
        return np.sqrt(np.maximum((slopes @ self._covariance * slopes).sum(-1), 0.0)) * (1 if self._known else np.nan)
