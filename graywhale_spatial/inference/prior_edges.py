"""Whether a posterior lies at one end of a prior, and what that means there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from graywhale_spatial.declarations.base import Domain, marked
from graywhale_spatial.engine.model import Model
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.runtime.words import listed

_OUTER = 0.025  # of the prior
_PILED = 0.1  # of the posterior
_END_Z = 7.9
_REACHES = 0.1  # the distance of the posterior's nearest 1% from an end, over that of its median
_THIN = 1.5  # the density of the prior's middle half, over that of a tail

_READINGS = {
    "edge": (
        "The posterior is piled against the edge of a prior: {}. The prior may be cutting off values that the data "
        "favour. Check that the edge is meant, or widen it."
    ),
    "tail": (
        "The posterior lies far out in the tail of a prior: {}. The prior and the data disagree, and the estimate is "
        "a compromise between them. Check the prior's centre, spread and units."
    ),
    "limit": (
        "The posterior is piled against a limit beyond which the parameter has no meaning: {}. The data give no sign "
        "that it differs from that limit. Compare a fit that does without it."
    ),
}


class Pile(NamedTuple):
    """A posterior at one end of its prior. Its `reading` is "edge", "tail", "limit" or None."""

    name: str
    reading: str | None
    in_words: str


def warnings(model: Model, z: np.ndarray) -> list[FitWarning]:
    """The warnings for the posterior's z [parameter, draw]."""
    found = list(piles(model, z))
    places = {key: [each.in_words for each in found if each.reading == key] for key in _READINGS}
    return [
        FitWarning("prior_edge", text.format(listed(places[key]))) for key, text in _READINGS.items() if places[key]
    ]


def piles(model: Model, z: np.ndarray) -> Iterator[Pile]:
    """Where the outer 2.5% of a prior holds over 10% of the posterior's z [parameter, draw]."""
    for index, name in enumerate(model.space.names):
        for end, sign in (("lower", -1), ("upper", 1)):
            share = np.mean(sign * z[index] > -special.ndtri(_OUTER))
            if share > _PILED:
                in_words = f"{name} ({share:.0%} in the {end} {_OUTER:.1%} of its prior)"
                yield Pile(name, _reading(model, z, index, sign), in_words)


def _reading(model: Model, z: np.ndarray, index: int, sign: int) -> str | None:
    """The key in `_READINGS`; or None for a posterior that is clear of the end, where the prior is merely wide."""
    space = model.space
    end = space.high[index] if sign > 0 else space.low[index]
    is_open = np.isinf(end) or (space.on_logs[index] and end == 0)
    if not is_open:
        distances = np.abs(_values(space, z, index, z[index]) - _values(space, z, index, sign * _END_Z))
        nearest, median = np.quantile(distances, [0.01, 0.5])
        if nearest <= _REACHES * median:
            return "limit" if end in natural_limits(model, space.names[index]) else "edge"
    probabilities = np.array([_OUTER / 2, _OUTER, 0.25, 0.75])
    outer, inner, *quartiles = _values(space, np.zeros((space.size, 4)), index, -sign * special.ndtri(probabilities))
    thinning = (abs(outer - inner) / (_OUTER / 2)) / (np.ptp(quartiles) / 0.5)
    return "tail" if thinning > _THIN else None


def _values(space: ParameterSpace, z: np.ndarray, index: int, own: np.ndarray | float) -> np.ndarray:
    """One parameter's values on the scale of its prior [draw], with its `own` z in place of that in z."""
    z = z.copy()
    z[index] = own
    values = space.from_z(z)[index]
    return np.log(values) if space.on_logs[index] else values


def natural_limits(model: Model, name: str) -> set[float]:
    """The ends of the values that make sense in the places where a parameter stands."""
    domains = [mark for _, mark, value in marked(model.hypothesis) if isinstance(mark, Domain) and value == name]
    return {end for domain in domains for end in (domain.low, domain.high)}
