"""Integrating over a parameter that sets the spread of the deviations, or of the observations about them.

The errors of a trajectory grow with such a σ, and its best value is often 0. So they are worked out along σ's profile,
and mixed in proportion to the likelihood there (Rue et al. 2009).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from graywhale_spatial.inference.best_fit.conditional_mode import AtConditionalMode
from graywhale_spatial.inference.best_fit.curvature import UNIFORM_PRECISION
from graywhale_spatial.inference.best_fit.delta_method import JointCovariance
from graywhale_spatial.inference.best_fit.descent import Minimum
from graywhale_spatial.inference.likelihood import Likelihood
from graywhale_spatial.inference.objective import ON_BOUND, Box

_HALVINGS = 10
_FAR = 1e9
_WORKED_OUT_AT = (0.04, 0.5, 0.96)  # quantiles of σ


class ConditionalFit(NamedTuple):
    """The best fit for one value of σ, with the covariance of all else, as a `BestFit` has them."""

    draw: np.ndarray
    covariance: JointCovariance
    log_weight: float


def nodes(
    likelihood: Likelihood, box: Box, parameter: int, profile: list[Minimum], spreads: list[int]
) -> Iterator[ConditionalFit]:
    """The points of a profile, in order, weighted by the trapezium rule with σ uniform between its bounds.

    The weights have the other parameters integrated out too, as restricted maximum likelihood has. `box` must hold the
    random effects. All the `spreads` are held at each point, since J's curvature says nothing of them.
    """
    named = box.named
    objective = AtConditionalMode(likelihood).roughly()
    joint = objective.with_random_effects()
    free = ~box.whole[:named]
    free[spreads] = False
    distinct = {round(float(each.x[parameter]), 7): each for each in profile}
    points = [distinct[position] for position in sorted(distinct)]
    values = np.array([box.values(each.x)[parameter] for each in points])
    widths = np.diff(values, prepend=values[0]) + np.diff(values, append=values[-1])
    for point, width in zip(points, widths if len(points) > 1 else [1.0], strict=True):
        draw = box.values(point.x)
        effects = objective.linearised(draw)
        on_bound = (point.x < box.low + ON_BOUND) | (point.x > box.high - ON_BOUND)
        slopes = (joint(point.x)[1] * on_bound)[:named]
        marginal = effects.marginal + np.diag(slopes**2)  # A slope holds a parameter as a curvature would.
        precisions, directions = np.linalg.eigh(marginal[np.ix_(free, free)])
        precisions = np.maximum(precisions, UNIFORM_PRECISION)
        covariance = np.zeros((named, named))
        covariance[np.ix_(free, free)] = (directions / precisions) @ directions.T
        log_weight = np.log(width) - point.value - np.log(precisions).sum() / 2
        yield ConditionalFit(draw, JointCovariance(covariance, effects), log_weight)


def interpolation(values: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The few nodes at which standard errors are worked out, and the weights [node, chosen] that give all the nodes'.

    Standard errors are costly, and nearly linear in σ. `values` are σ's at the nodes.
    """
    chosen = np.unique(np.searchsorted(np.cumsum(special.softmax(log_weights)), _WORKED_OUT_AT))
    if len(chosen) == 1:
        return chosen, np.ones((len(values), 1))
    return chosen, interpolate.make_interp_spline(values[chosen], np.eye(len(chosen)), k=1)(values)


def mixture_quantiles(log_weights: np.ndarray, means: np.ndarray, sd: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Quantiles [share, number] of mixtures of normal distributions, whose means and SDs are [node, number].

    A node stands for the values of σ about it, so its variance gains that of the means over its cell.
    """
    weights = special.softmax(log_weights)
    cells = np.gradient(means, axis=0) if len(means) > 1 else 0.0
    sd = np.sqrt(sd**2 + cells**2 / 12)
    by_node = means + sd * special.ndtri(shares)[:, None, None]
    low = by_node.min(1)
    high = by_node.max(1)
    width = np.where(high > low, high - low, 1.0)
    sd = np.maximum(sd, 1e-6 * width[:, None])
    z_at_low = np.clip((low[:, None] - means) / sd, -_FAR, _FAR).astype(np.float32)
    z_across = (width[:, None] / sd).astype(np.float32)
    position = np.full(low.shape, 0.5, np.float32)  # from low to high
    for halving in range(_HALVINGS):
        below = weights.astype(np.float32) @ _normal_cdf(z_at_low + position[:, None] * z_across)
        position += np.copysign(np.float32(0.25 / 2**halving), shares[:, None] - below)
    return low + position * (high - low)


def _normal_cdf(z: np.ndarray) -> np.ndarray:
    """Page's (1977) approximation, which is within 0.00015, and several times as fast as the exact function."""
    return 0.5 + 0.5 * np.tanh(z * (0.7988 + 0.035283 * z * z))
