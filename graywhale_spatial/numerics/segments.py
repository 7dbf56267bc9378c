"""Sums over the rows that belong to each segment, such as the flows that arrive in each group.

Adding row after row is slow inside the year's loop. So among many segments, each lists its rows and looks them up.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.numerics.arrays import collect, take

FEW_SEGMENTS = 6
_MOST_PADDING = 4  # One segment with very many rows would make every list long.


class SegmentIndex:
    """The segment that each row belongs to, or −1 for a row that belongs to none. It is known before compiling."""

    def __init__(self, segments: Sequence[int], count: int) -> None:
        self.segments, self.count = np.array(segments, int), count

    def gather(self, by_segment: Array) -> Array:
        """[segment, ...] to [row, ...]."""
        return take(by_segment, self.segments)

    def total(self, values: Array) -> Array:
        """[row, ..., draw] to [segment, ..., draw]."""
        if np.array_equal(self.segments, np.arange(self.count)):
            return values
        belongs = np.equal.outer(self.segments, np.arange(self.count))
        if not belongs.any():
            return jnp.zeros((self.count, *values.shape[1:]))
        rows = listed_first(belongs.T).T
        is_padded = rows.size > _MOST_PADDING * max(len(self.segments), self.count)
        if self.count <= FEW_SEGMENTS or is_padded:
            return collect(values, jnp.asarray(self.segments), self.count)
        is_real = np.take_along_axis(belongs, rows, 0).reshape(*rows.shape, *[1] * (values.ndim - 1))
        return jnp.where(is_real, take(values, rows), 0.0).sum(0)


def listed_first(is_member: np.ndarray) -> np.ndarray:
    """For each row of a table of truth values, its true columns. Short lists are filled up with false ones."""
    longest = max(1, is_member.sum(1).max(initial=0))
    return np.argsort(~is_member, axis=1, kind="stable")[:, :longest]
