"""The likelihood-informed subspace of the yearly deviations (Cui et al. 2014; Zahm et al. 2022).

There may be hundreds of deviations, but the data inform only a few combinations of them: the leading eigenvectors of
the mean outer product of the log-likelihood's gradient. A proposal is learnt for those and for the named parameters.
In every other direction the posterior is close to the prior, from which it is drawn.
"""

from dataclasses import dataclass, field

import numpy as np

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import Objective
from graywhale_spatial.runtime.errors import InputError

MOST_DIMENSIONS = 60
_INFORMED = 0.03  # An eigenvalue is about the variance that its direction adds to the log weights.
_MOST_LEFT_OUT = 6.0  # the sum of the eigenvalues of the directions that are not learnt
_USUAL_GRADIENTS = 0.9  # Longer ones are cut to this quantile, so that a few beside a cliff decide nothing.


@dataclass(frozen=True)
class Subspace:
    """The coordinates that a proposal learns: the named parameters' z, and the random effects along a basis."""

    has_two_ends: np.ndarray  # [named parameter]: whether its prior has
    basis: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # [random effect, direction], orthonormal

    @property
    def bounded(self) -> np.ndarray:
        """Whether each coordinate's prior has two ends [coordinate]."""
        return np.append(self.has_two_ends, np.zeros(self.basis.shape[1], bool))

    def project(self, z: np.ndarray) -> np.ndarray:
        """The coordinates [coordinate, draw] of z [parameter, draw]."""
        named, effects = np.split(z, [len(self.has_two_ends)])
        return np.vstack([named, self.basis.T @ effects])

    def complete(self, coordinates: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The z [parameter, draw] with these coordinates, and in every other direction a draw of the prior."""
        named, informed = np.split(coordinates, [len(self.has_two_ends)])
        effects = random.standard_normal((len(self.basis), coordinates.shape[1]))
        return np.vstack([named, effects + self.basis @ (informed - self.basis.T @ effects)])

    def log_prior_of_the_rest(self, z: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The prior's log density [draw] in those other directions."""
        squares = (z[len(self.has_two_ends) :] ** 2).sum(0) - (coordinates[len(self.has_two_ends) :] ** 2).sum(0)
        return -0.5 * (squares + (len(z) - len(coordinates)) * np.log(2 * np.pi))


def informed_subspace(likelihood: Likelihood, z: np.ndarray, inverse_temperature: float) -> Subspace:
    """The subspace for the tempered posterior of which z [parameter, draw] is a sample."""
    space = likelihood.space
    named = len(space.names)
    gradients = Objective(likelihood, constraint_weight=0.0).at_draws(space.from_z(z))[1 + named :]
    gradients = inverse_temperature * np.nan_to_num(gradients, posinf=0.0, neginf=0.0)
    lengths = np.linalg.norm(gradients, axis=0)
    gradients *= np.minimum(np.quantile(lengths, _USUAL_GRADIENTS) / np.maximum(lengths, 1e-300), 1.0)
    directions, singular_values, _ = np.linalg.svd(gradients, full_matrices=False)
    eigenvalues = singular_values**2 / z.shape[1]
    rank = min((eigenvalues > _INFORMED).sum(), MOST_DIMENSIONS - named)
    if eigenvalues[rank:].sum() > _MOST_LEFT_OUT:
        raise InputError(
            f"the method 'sir' does not suit {likelihood.model.hypothesis.name}: the data inform more combinations of "
            f"its {space.size - named} yearly deviations than the {rank} that importance sampling can cover. "
            + ("Declare fewer deviations." if likelihood.has_jumps or space.whole.any() else "Use the method 'nuts'.")
        )
    return Subspace(~space.is_normal, directions[:, : max(rank, not named)])
