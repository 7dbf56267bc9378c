"""Sums over the rows that belong to each group, such as the flows that arrive in it.

Adding row after row is slow inside the year's loop. So among many groups, each group lists its rows and looks them up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from graywhale_spatial.dynamics.arrays import Inputs, collect, take
from graywhale_spatial.dynamics.inputs import Builder

_FEW_GROUPS = 6
_MOST_PADDING = 4  # One group with very many rows would make every group's list long.


class Owners(NamedTuple):
    """Short lists are filled up with other rows, which `real` then leaves out. With few groups there are no lists."""

    group: Array  # [row]
    rows: Array | None  # [place, group]
    real: Array | None  # [place, group, 1]

    def total(self, values: Array, groups: int) -> Array:
        """[row, draw] to [group, draw]."""
        if self.rows is None:
            return collect(values, self.group, groups)
        return (take(values, self.rows) * self.real).sum(0)


def declare(
    builder: Builder, name: str, unit: str, owners: Sequence[int], in_use: Sequence[bool] | None = None
) -> None:
    """`owners` is each row's group. The values of a row that is not `in_use` are always zero."""
    builder.numbers(name, (unit,), owners, np.int32)
    owned = np.equal.outer(owners, np.arange(len(builder.groups))) & np.array(in_use or [True])[:, None]
    rows = np.argsort(~owned, axis=0, kind="stable")[: max(1, owned.sum(0).max())]
    if len(builder.groups) > _FEW_GROUPS and rows.size <= _MOST_PADDING * max(len(owners), len(builder.groups)):
        builder.numbers(f"{name}_rows", (f"{name}_place", "group"), rows, np.int32)
        builder.numbers(f"{name}_real", (f"{name}_place", "group"), np.take_along_axis(owned, rows, 0))


def of(inputs: Inputs, name: str) -> Owners:
    return Owners(inputs.arrays[name], inputs.arrays.get(f"{name}_rows"), inputs.get(f"{name}_real"))
