"""The log-likelihood. Its total is put together here, and nowhere else."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.distributions.distribution import Contributions, Distribution
from graywhale_spatial.engine import binding
from graywhale_spatial.numerics.arrays import TINY, collect, ratio


class Terms(NamedTuple):
    """A relative series has an unknown shift ln q on its logs, which is either put at its best or integrated out.

    Maximum likelihood does the first, and Bayesian methods the second, over a flat prior.
    """

    profiled: Any  # [data set, draw]: the weighted log-likelihood, with ln q at its best
    integral: Any  # [data set, draw]: what integrating over ln q adds to that
    log_scale: Any  # [data set, draw]: the best ln q; 0 for an absolute series
    scale_precision: Any  # [data set, draw]: the weighted log-likelihood's curvature in ln q; 0 for an absolute series
    level: Any  # [draw]: the standard errors by which the absolute series together lie above their predictions
    penalty: Any  # [draw]: for catch that could not be taken
    declared_penalties: Any  # [penalty, draw]

    def by_data_set(self, *, integrated: bool) -> Any:
        return self.profiled + self.integral if integrated else self.profiled

    def total(self, *, integrated: bool) -> Any:
        """[draw]."""
        return self.by_data_set(integrated=integrated).sum(0) - self.penalty - self.declared_penalties.sum(0)


def terms_of(distributions: Sequence[Distribution], data: Mapping[str, Any], penalty: Array, declared: Array) -> Terms:
    """For each block's distribution. `data` is `Observations.arrays`."""
    parts = [Contributions(*[jnp.zeros((0, len(penalty)))] * 3)]
    for distribution, (observed, used, _) in zip(distributions, data["blocks"], strict=True):
        with binding.blaming("log_density", type(distribution)):
            contributions = distribution._contributions(observed, used)
        parts.append(Contributions(*(jnp.broadcast_to(each, (len(used), len(penalty))) for each in contributions)))
    weight, relative = data["weight"], data["relative"]
    total, gradient, information = (
        collect(jnp.concatenate(column), data["member"], len(weight)) for column in zip(*parts, strict=True)
    )
    log_scale = precision = integral = jnp.zeros_like(total)
    if relative is not None:
        log_scale = relative * ratio(gradient, information)
        precision = relative * weight * information
        integral = relative * (weight > 0) * 0.5 * jnp.log(2 * np.pi / jnp.maximum(precision, TINY))
        total = total + 0.5 * gradient * log_scale
    absolute = weight if relative is None else weight * (1 - relative)
    level = ratio((absolute * gradient).sum(0), jnp.sqrt((absolute * information).sum(0) + TINY))
    return Terms(weight * total, integral, log_scale, precision, level, penalty, declared)
