"""A prior of your own: the Weibull distribution.

In a hypothesis:

    "parameters": {"threshold": {"prior": {"kind": "weibull", "shape": 2, "scale": 200}, "bounds": [5, 1000]}}
"""

from typing import Literal

import jax.numpy as jnp

import graywhale_spatial as gw


class Weibull(gw.Prior):
    """The Weibull distribution."""

    kind: Literal["weibull"] = "weibull"

    shape: gw.Positive  # a number, or a parameter's name
    scale: gw.Positive

    def quantile(self, probability):
        return self.scale * (-jnp.log1p(-probability)) ** (1 / self.shape)
