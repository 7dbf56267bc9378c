"""Permanent movement of 1+ animals between groups, in proportion to the donor's sexes and ages.

If a group's flows together ask for more than it holds, all are scaled down to move exactly what it holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import TINY, at_least, ratio
from graywhale_spatial.numerics.segments import SegmentIndex

_LEAST_RATE = 1e-12  # A link at its bound of zero must still leave its receiver some capacity.


class Wanted(NamedTuple):
    """What the flows ask for in a year [flow, draw]: a share of the donor, and any further animals."""

    share: Array
    numbers: Array | None

    @classmethod
    def of(cls, flows: Sequence[tuple[Array, Array | None]], draws: int) -> "Wanted":
        def stacked(values: Sequence[Array | None]) -> Array:
            return jnp.stack([jnp.broadcast_to(0.0 if each is None else each, draws) for each in values])

        shares, numbers = zip(*flows, strict=True)
        return cls(stacked(shares), None if all(each is None for each in numbers) else stacked(numbers))


class Flows:
    """The donor and the receiver of each of a model's flows."""

    def __init__(self, structure: Structure) -> None:
        donors, receivers = zip(*structure.flows, strict=True)
        self.donors = SegmentIndex(donors, len(structure.groups))
        self.receivers = SegmentIndex(receivers, len(structure.groups))

    def move(self, numbers: Array, moving: Array, staying: Array) -> Array:
        """Move anything that animals carry [group, ..., draw], given the shares [flow, draw] and [group, draw]."""
        widen = (..., *[None] * (numbers.ndim - 2), slice(None))
        return numbers * staying[widen] + self.receivers.total(self.donors.gather(numbers) * moving[widen])


class Movement:
    """One year's movement, of the 1+ survivors [group, draw]."""

    def __init__(self, flows: Flows, wanted: Wanted, one_plus: Array) -> None:
        self.flows, self._wanted, self._one_plus = flows, wanted, one_plus
        self._donors = flows.donors.gather(one_plus)
        share = wanted.share if wanted.numbers is None else wanted.share + ratio(wanted.numbers, self._donors)
        self._leaving = flows.donors.total(share)
        self._granted = ratio(jnp.ones_like(self._leaving), at_least(self._leaving, 1.0))
        self.moving = share * flows.donors.gather(self._granted)  # [flow, draw]
        self.staying = at_least(1 - self._leaving, 0.0)  # [group, draw]

    def apply(self, numbers: Array) -> Array:
        return self.flows.move(numbers, self.moving, self.staying)

    @property
    def by_rate(self) -> Array:
        """The gross number that each flow's share moves [flow, draw]."""
        return self._wanted.share * self.flows.donors.gather(self._granted) * self._donors

    @property
    def moved(self) -> Array:
        """[flow, draw]."""
        return self.moving * self._donors

    @property
    def immigrants(self) -> Array:
        return self.flows.receivers.total(self.moved)

    @property
    def emigrants(self) -> Array:
        return self._leaving * self._granted * self._one_plus

    @property
    def unmoved(self) -> Array:
        """The animals asked for beyond those that the group holds [group, draw]."""
        return jnp.maximum(self._leaving - 1, 0.0) * jnp.maximum(self._one_plus, TINY)


def stationary_shares(structure: Structure, rates: Array, members: tuple[int, ...]) -> Array:
    """The shares of these groups that the flows' rates [flow, draw] leave unchanged, and 1 for other groups.

    Grassmann, Taksar and Heyman's elimination takes out one group at a time, and never subtracts.
    """
    donor, receiver = (ends[:, None] == np.array(members) for ends in np.array(structure.flows).T)
    joins = (donor[:, :, None] & receiver[:, None])[..., None]
    matrix = jnp.where(joins, at_least(rates, _LEAST_RATE)[:, None, None], 0.0).sum(0)
    matrix = matrix / at_least(matrix.sum(1, keepdims=True), 1.0)
    arriving = []
    while len(matrix) > 1:
        arriving.append(matrix[:-1, -1] / matrix[-1, :-1].sum(0))
        matrix = matrix[:-1, :-1] + arriving[-1][:, None] * matrix[-1, :-1]
    shares = jnp.ones_like(matrix[0])
    for each in reversed(arriving):
        shares = jnp.concatenate([shares, (shares * each).sum(0, keepdims=True)])
    places = [members.index(group) if group in members else len(members) for group in range(len(structure.groups))]
    return jnp.concatenate([shares / shares.sum(0), jnp.ones_like(matrix[0])])[np.array(places)]
