"""Sums over the rows that belong to each group, such as the flows that arrive in it.

Adding row after row is slow inside the year's loop. So among many groups, each group lists its rows and looks them up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from graywhale_spatial.numerics.arrays import collect, take

FEW_GROUPS = 6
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


def listed(owners: Sequence[int], groups: int) -> tuple[np.ndarray, np.ndarray] | None:
    """`Owners.rows` and `real`, where lists would pay. `owners` is each row's group, or −1 for a row of zeros."""
    owned = np.equal.outer(owners, np.arange(groups))
    rows = np.argsort(~owned, axis=0, kind="stable")[: max(1, owned.sum(0).max())]
    if groups <= FEW_GROUPS or rows.size > _MOST_PADDING * max(len(owners), groups):
        return None
    return rows, np.take_along_axis(owned, rows, 0)
