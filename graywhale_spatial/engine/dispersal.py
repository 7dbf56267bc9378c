"""Permanent movement of 1+ animals between groups, in proportion to the donor's sexes and ages.

If a group's flows and pulses together ask for more than it holds, all are scaled down to move exactly what it holds.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.numerics.arrays import TINY, at_least, collect, ratio, take
from graywhale_spatial.numerics.owners import Owners

_LEAST_RATE = 1e-12  # A link at its bound of zero must still leave its receiver some capacity.


class Moving(NamedTuple):
    """What some flows ask for in a year [flow, draw]: a share of the donor, and any pulse of animals."""

    share: Array
    pulse: Array | None


class Flows(NamedTuple):
    donors: Owners
    receivers: Owners
    rate: Array  # [flow, draw]

    def move(self, numbers: Array, staying: Array) -> Array:
        """Move anything that the animals carry [group, ..., draw]. `staying` [group, draw] is what no flow takes."""
        (donors, receivers, rate), widen = self, (..., *[None] * (numbers.ndim - 2), slice(None))
        if receivers.rows is None:
            arriving = collect(take(numbers, donors.group) * rate[widen], receivers.group, len(numbers))
        else:
            shares = take(rate, receivers.rows) * receivers.real
            arriving = (take(numbers, take(donors.group, receivers.rows)) * shares[widen]).sum(0)
        return numbers * staying[widen] + arriving


class Movement(NamedTuple):
    """One year's movement."""

    flows: Flows  # with the shares that do move, pulses included
    staying: Array  # [group, draw]: the share that stays
    by_rate: Array  # [flow, draw]: the gross number that each flow's share moves
    immigrants: Array  # [group, draw]
    emigrants: Array  # [group, draw]
    unmoved: Array  # [group, draw]: animals asked for beyond those that the group holds

    def apply(self, numbers: Array) -> Array:
        return self.flows.move(numbers, self.staying)


def declare(builder: Builder, gathered: Sequence[Any]) -> None:
    """Each flow's donor and receiver. Of processes that are computed together, all first flows come first."""
    flows = []
    for each in gathered:
        links = [process._links() for process in each.members.values() if Stage.DISPERSAL in process._stages()]
        flows += list(chain(*zip(*links, strict=True)))
    for side, name in enumerate(("donor", "receiver") if flows else ()):
        builder.owners(name, "flow", [builder.groups.index(flow[side]) if flow[side] else -1 for flow in flows])


def joined(parts: Sequence[Moving]) -> Moving:
    if len(parts) == 1:
        return parts[0]
    pulses = [0 * each.share if each.pulse is None else each.pulse for each in parts]
    has_pulses = any(each.pulse is not None for each in parts)
    return Moving(jnp.concatenate([each.share for each in parts]), jnp.concatenate(pulses) if has_pulses else None)


def plan(ends: tuple[Owners, Owners], moving: Moving, one_plus: Array) -> Movement:
    """For the 1+ survivors [group, draw]."""
    groups, flows = len(one_plus), Flows(*ends, moving.share)
    donors = take(one_plus, flows.donors.group)
    wanted = moving.share if moving.pulse is None else moving.share + ratio(moving.pulse, donors)
    leaving = flows.donors.total(wanted, groups)
    granted = ratio(jnp.ones_like(leaving), at_least(leaving, 1.0))
    scale = take(granted, flows.donors.group)
    staying = at_least(1 - leaving, 0.0)
    return Movement(
        flows=flows._replace(rate=wanted * scale),
        staying=staying,
        by_rate=moving.share * scale * donors,
        immigrants=flows.receivers.total(wanted * scale * donors, groups),
        emigrants=leaving * granted * one_plus,
        unmoved=jnp.maximum(leaving - 1, 0.0) * jnp.maximum(one_plus, TINY),
    )


def stationary_shares(inputs: Inputs, members: tuple[int, ...], groups: int) -> Array:
    """The shares of these groups that the links' rates leave unchanged, and 1 for the other groups [group, draw].

    Grassmann, Taksar and Heyman's elimination takes out one group at a time, and never subtracts.
    """
    donor, receiver = (inputs.arrays[f"dispersal.{end}"][:, None] == np.array(members) for end in ("from_", "to"))
    joins = (donor[:, :, None] & receiver[:, None])[..., None]
    rates = jnp.where(joins, at_least(inputs["dispersal.rate"], _LEAST_RATE)[:, None, None], 0.0).sum(0)
    rates, arriving = rates / at_least(rates.sum(1, keepdims=True), 1.0), []
    while len(rates) > 1:
        arriving.append(rates[:-1, -1] / rates[-1, :-1].sum(0))
        rates = rates[:-1, :-1] + arriving[-1][:, None] * rates[-1, :-1]
    shares = jnp.ones_like(rates[0])
    for each in reversed(arriving):
        shares = jnp.concatenate([shares, (shares * each).sum(0, keepdims=True)])
    places = [members.index(group) if group in members else len(members) for group in range(groups)]
    return jnp.concatenate([shares / shares.sum(0), jnp.ones_like(rates[0])])[np.array(places)]
