"""The Cholesky factor of a Hessian that has the structure of a Markov chain, in time that is linear in its length.

Each segment s has a first state x and its own unknowns u, together z = (x, u). The next segment's state is F·z, and the
first is 0. The quadratic form is the sum of zᵀ·Q·z over the segments. A Riccati recursion from the last segment gives
the precision P that all later ones put on each state, as a backward information filter does (Mayne 1966).

Several independent blocks are worked on at once, so arrays are [segment, block, ...]. With one segment and no states,
this is the ordinary factor of each block.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix R such that R·Rᵀ is the covariance [..., row, row], which may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(variances, 0.0))[..., None, :]


def _inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor."""
    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return dtrtri(factor, lower=True, overwrite_c=True)[0]


class Riccati:
    """The matrix H of the form in u, as a root R of its inverse: H⁻¹ = R·Rᵀ.

    `curvature` is Q [..., z, z], and `transition` is F [..., x, z]. It raises `LinAlgError` unless H is positive
    definite.
    """

    def __init__(self, curvature: np.ndarray, transition: np.ndarray) -> None:
        *_, blocks, states, size = transition.shape
        x, u = slice(states), slice(states, size)
        self._transition = transition
        self._ahead = np.zeros((len(transition), blocks, states, states))  # P of the next segment
        self._roots = np.empty_like(curvature[..., u, u])  # of the covariance of u, given x
        halves = np.empty_like(curvature[..., u, x])
        for segment in reversed(range(len(transition))):
            step = transition[segment]
            total = curvature[segment] + step.mT @ self._ahead[segment] @ step
            inverse = np.array([_inverse_factor(each) for each in total[:, u, u]])
            self._roots[segment] = inverse.mT
            halves[segment] = half = inverse @ total[:, u, x]
            if segment:
                self._ahead[segment - 1] = total[:, x, x] - half.mT @ half
        self._gains = -self._roots @ halves  # the mean of u, given x
        self._onward = transition[..., x] + transition[..., u] @ self._gains
        self._noise = transition[..., u] @ self._roots

    @property
    def log_determinant(self) -> float:
        """ln det H."""
        return float(-2 * np.log(np.diagonal(self._roots, axis1=-2, axis2=-1)).sum())

    def root_times(self, columns: np.ndarray) -> np.ndarray:
        """R times columns [segment, block, u, column]."""
        pushes = self._noise @ columns
        states = np.zeros_like(pushes)
        for segment in range(len(states) - 1):
            states[segment + 1] = self._onward[segment] @ states[segment] + pushes[segment]
        return self._gains @ states + self._roots @ columns

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """H⁻¹ times columns [segment, block, u, column]."""
        if not self._transition.size:
            return self._roots @ (self._roots.mT @ columns)
        pulls = self._gains.mT @ columns
        later = np.zeros_like(pulls)
        backward = self._onward.mT
        for segment in range(len(later) - 1, 0, -1):
            later[segment - 1] = backward[segment] @ later[segment] + pulls[segment]
        return self.root_times(self._roots.mT @ columns + self._noise.mT @ later)

    @cached_property
    def marginal_roots(self) -> np.ndarray:
        """A root of the covariance of each segment's z [segment, block, z, factor], when that of u is H⁻¹."""
        if not self._transition.size:
            return self._roots
        added = self._noise @ self._noise.mT
        covariance = np.zeros_like(added)
        for segment, onward in enumerate(self._onward[:-1]):
            covariance[segment + 1] = onward @ covariance[segment] @ onward.mT + added[segment]
        of_states = covariance_root(covariance)
        by_states = np.concatenate([of_states, self._gains @ of_states], -2)
        by_own = np.concatenate([np.zeros_like(self._noise), self._roots], -2)
        return np.concatenate([by_states, by_own], -1)

    @property
    def multiplier_roots(self) -> np.ndarray:
        """P·F times the `marginal_roots`: how each of their factors moves the next state's Lagrange multiplier."""
        return self._ahead @ self._transition @ self.marginal_roots
