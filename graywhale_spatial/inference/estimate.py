"""What every fitting method returns, before it is summarised."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Notice:
    """A warning in plain words: the problem, its consequence and the next step. One that `fails` sinks the verdict."""

    code: str
    text: str
    fails: bool = False


@dataclass(frozen=True)
class Estimate:
    """`draws` is [row, draw]: a posterior sample with its chains end to end, or the one best fit.

    `copies` [draw] says how many draws each is worth no more than: its copies after resampling, or a chain's draws
    for each effective one. `covariance` [row, row] is a best fit's, in the coordinates of its `Box`; a parameter
    that is held has a row of zeros. `groups` are saved as they are.
    """

    draws: np.ndarray
    notices: list[Notice]
    statistics: dict[str, float]
    chains: int = 1
    copies: np.ndarray | None = None
    covariance: np.ndarray | None = None
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
