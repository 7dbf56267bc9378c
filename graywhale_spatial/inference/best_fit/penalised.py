"""The objective with priors and random effects in it.

J is the negative log of the likelihood times the density of the random effects. A posterior mode minimises J less the
log of the priors.
"""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from graywhale_spatial.backend.compilation import compiled
from graywhale_spatial.engine.space import CompiledPriors
from graywhale_spatial.inference.objective import Box, Objective
from graywhale_spatial.inference.sir.proposal import log_prior


class Penalised(Objective):
    """The objective plus the random effects' negative log density; and for a posterior mode, that of the priors."""

    def at_draws(self, draws: np.ndarray) -> np.ndarray:
        """The value and gradient of J, for the named parameters and the random effects together."""
        found = super().at_draws(draws).copy()  # XLA's arrays are read-only.
        named = len(self.likelihood.space.names)
        centres = self.likelihood.centres
        effects = draws[named:] if centres is None else draws[named:] - centres[named:, None]
        found[0] -= log_prior(effects)
        found[1 + named :] += effects
        if self.likelihood.penalises_by_priors and self.likelihood.space.shaped_priors:
            found[: 1 + named] -= np.column_stack([np.hstack(self._prior(each, centres)) for each in draws[:named].T])
        return found

    def joint(self, draw: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient of J at one whole draw [parameter]."""
        return Objective.at_values(self, draw)

    def at_draw(self, draw: np.ndarray) -> float:
        return self.joint(draw)[0]

    @cached_property
    def _prior(self) -> Any:
        space = self.likelihood.space
        values = space.start[: len(space.names)]
        return compiled(_log_prior_and_slope, CompiledPriors.of(space), values, self.likelihood.centres)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_prior"}

    def with_random_effects(self) -> "Penalised":
        """J itself, in the coordinates of a box with the random effects."""
        box = Box(self.likelihood.space, random_effects=True)
        joint = Penalised(self.likelihood, self.penalty, box, constraint_weight=self.constraint_weight)
        joint._evaluator = self._evaluator
        return joint


def _log_prior_and_slope(priors: CompiledPriors, values: Array, centres: Array | None) -> tuple[Array, Array]:
    if centres is None:
        return jax.value_and_grad(priors.space.log_prior)(values)
    return jax.value_and_grad(priors.space.log_prior_about)(values, centres)
