"""Sums over groups and the units that reach them: fleets, bycatch areas or regulating areas.

Among many groups, each unit reaches only a few. Each unit then lists those groups and each group its units, so that a
year's work grows with the exposures that are not zero. Short lists are filled up with exposures that are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.dynamics.arrays import Inputs
from graywhale_spatial.dynamics.inputs import Builder

_FEW_GROUPS = 6


class Exposure(NamedTuple):
    """Weights for pairs of a unit and a group. With few groups there are no lists, and every pair has a place."""

    by_unit: Array  # [unit, place, ..., draw]
    by_group: Array  # [place, group, ..., draw]
    groups: Array | None  # [unit, place]
    units: Array | None  # [place, group]

    def from_groups(self, values: Array) -> Array:
        """Values [group, ...], laid out as `by_unit`."""
        return values[None] if self.groups is None else values[self.groups]

    def from_units(self, values: Array) -> Array:
        """Values [unit, ...], laid out as `by_group`."""
        return values[:, None] if self.units is None else values[self.units]


def declare(builder: Builder, name: str, unit: str, exposures: Sequence[Sequence[float | str]]) -> None:
    """`exposures` is [unit, group]."""
    builder.values(name, (unit, "group"), exposures)
    if len(builder.groups) > _FEW_GROUPS:
        reached = builder.variables[f"{name}_slot"][1] != builder.slots.of(0.0)
        builder.numbers(f"{name}_groups", (unit, f"{name}_group"), _listed(reached), np.int32)
        builder.numbers(f"{name}_units", (f"{name}_unit", "group"), _listed(reached.T).T, np.int32)


def _listed(reached: np.ndarray) -> np.ndarray:
    return np.argsort(~reached, axis=1, kind="stable")[:, : max(1, reached.sum(1).max())]


def of(inputs: Inputs, name: str, weights: Array) -> Exposure:
    """For weights [unit, group, ..., draw] that are zero wherever the exposure of this name is."""
    if f"{name}_groups" not in inputs:
        return Exposure(weights, weights, None, None)
    groups, units = inputs.arrays[f"{name}_groups"], inputs.arrays[f"{name}_units"]
    by_unit, by_group = weights[jnp.arange(len(groups))[:, None], groups], weights[units, jnp.arange(units.shape[1])]
    return Exposure(by_unit, by_group, groups, units)
