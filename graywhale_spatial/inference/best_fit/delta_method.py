"""The delta method: standard errors of anything that a best fit derives, from the covariance of its parameters."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.inference.objective import Box
from graywhale_spatial.numerics.riccati import covariance_root

if TYPE_CHECKING:
    from graywhale_spatial.inference.best_fit.conditional_mode import Linearised

Z_90: float = float(special.ndtri(0.95))  # the standard errors to each end of a 90% interval
_STEP = 1e-6


class JointCovariance(NamedTuple):
    """The covariance of a best fit's named parameters and any random effects.

    `named` [parameter, parameter] is in the box's coordinates, and is zero for a parameter that is held on a bound. The
    `effects` have the variance that is left when the parameters are known, and what those add by moving them.
    """

    named: np.ndarray
    effects: "Linearised | None" = None

    @property
    def factors(self) -> int:
        return len(self.named) + (self.effects.hessian.factors if self.effects else 0)

    def root_times(self, box: Box, normal: np.ndarray) -> np.ndarray:
        """Steps [parameter, draw] in a box with the random effects, for standard normal variates [factor, draw]."""
        named = covariance_root(self.named) @ normal[: len(self.named)]
        if not self.effects:
            return named
        effects = self.effects.response @ named + self.effects.hessian.root_times(normal[len(named) :])
        return np.vstack([named, effects / box.width[-1]])

    @property
    def effect_sds(self) -> np.ndarray:
        """The standard error of each random effect."""
        assert self.effects
        response = self.effects.response
        return np.sqrt(self.effects.hessian.effect_variances + (response @ self.named * response).sum(1))


class DeltaMethod:
    """Derivatives at a best fit, by central differences within the box, and the covariance that they carry over.

    Evaluate whatever is wanted at `points` [parameter, point], of which the first is the best fit, and give the values
    to `loadings`. The box must hold the random effects.
    """

    def __init__(self, box: Box, best: np.ndarray, covariance: JointCovariance | None) -> None:
        named = np.zeros((box.named, box.named)) if covariance is None else covariance.named
        varying = np.flatnonzero(np.diag(named))
        self.x = box.coordinates(best)
        steps = _STEP * np.eye(box.named, len(best))[varying]
        above, below = (np.clip(self.x + sign * steps, box.low, box.high) for sign in (1, -1))
        moved = np.where(np.concatenate([steps, steps]) > 0, box.values(np.concatenate([above, below])), best)
        self._effects = covariance.effects if covariance else None
        if self._effects:
            taken = np.concatenate([above, below]) - self.x
            moved[:, box.named :] += taken[:, : box.named] @ self._effects.response.T
        self.points = np.column_stack([best, moved.T])
        self._covariance = named[np.ix_(varying, varying)]
        self._widths = (above - below).sum(1)
        self.x_sd = np.where(np.diag(named) > 0, np.sqrt(np.diag(named)), np.nan)

    def loadings(self, values: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """How values [number, point] change with each of some independent standard normal factors [number, factor].

        With random effects, the last column is the standard error that is left when the parameters are known. It needs
        the `function` that gives such values for further points.
        """
        count = len(self._widths)
        slopes = (values[:, 1 : 1 + count] - values[:, 1 + count :]) / self._widths
        found = slopes @ covariance_root(self._covariance)
        if not self._effects:
            return found
        return np.column_stack([found, np.sqrt(self._effects.hessian.variances(function)) + 0 * values[:, 0]])
