"""A proposal for importance sampling where there are too many yearly deviations to learn their posterior.

The named parameters get a learnt proposal, and the deviations come from their prior. That serves where the data say
little about the deviations, and is refused where they say much.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.sir import drawing
from graywhale_spatial.inference.sir.proposal import Proposal
from graywhale_spatial.inference.sir.transport import effective_size
from graywhale_spatial.inference.sir.weights import WeightedDraws
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.progress import tracked
from graywhale_spatial.runtime.randomness import stream

MOST_LEARNT_PARAMETERS = 60
_ROUNDS = 6
_DRAWS = 16_384
_POINTS_FOR_A_PARAMETER = 40
_LEAST_PACE = 0.003  # effective samples for each draw


@dataclass(frozen=True)
class NamedOnly:
    """A learnt proposal for the named parameters, with the prior for the random effects."""

    named: Proposal
    sizes: tuple[int, int]  # of the named parameters, and of the random effects

    def sample(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        named, log_ratio = self.named.sample(count, random)
        return np.vstack([named, random.standard_normal((self.sizes[1], count))]), log_ratio


def learnt_for_the_named(likelihood: Likelihood, seed: int, drawn: WeightedDraws) -> NamedOnly | None:
    """The last of a few proposals, each fitted to the weighted draws of the one before. None stands for the prior."""
    space = likelihood.space
    proposal = None
    count = len(likelihood.space.names)
    bounded = ~space.is_normal
    wanted = _POINTS_FOR_A_PARAMETER * count
    name = likelihood.model.hypothesis.name
    for number in tracked(range(_ROUNDS if count else 1), f"{name}: learning a proposal", _ROUNDS):
        is_last = _effective(drawn) > 2 * wanted
        if count and len(drawn.log_weights) > count + 2:
            weights = _tempered(drawn.log_weights, wanted)
            named = Proposal.learn(drawn.z[:count], weights, bounded, 3, stream(seed, "named", number))
            proposal = NamedOnly(named, (count, space.size - count))
        source: Any = drawing.Source(likelihood, seed, f"named {number}", proposal)  # type: ignore[arg-type]
        with drawing.batches_of(source, _DRAWS) as batches:
            drawn = WeightedDraws(*(np.concatenate(parts, -1) for parts in zip(*batches, strict=True)))
        if is_last:
            break
    if _effective(drawn) < _LEAST_PACE * _DRAWS:
        raise InputError(
            f"the method 'sir' does not suit {name}: importance sampling cannot cover its {space.size} unknowns, since "
            "the data say too much about the yearly deviations. Use the method 'nuts'."
        )
    return proposal


def _effective(drawn: WeightedDraws) -> float:
    return effective_size(special.softmax(drawn.log_weights)) if len(drawn.log_weights) else 0.0


def _tempered(log_weights: np.ndarray, wanted: int) -> np.ndarray:
    """The weights, flattened until they are worth so many points, or a quarter of all."""
    power = 1.0
    while effective_size(weights := special.softmax(power * log_weights)) < min(wanted, len(log_weights) / 4):
        power *= 0.7
    return weights
