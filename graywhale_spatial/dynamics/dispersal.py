"""Permanent movement of 1+ animals between groups, in proportion to the donor's sexes and ages.

Each link is two flows: its own, and the return flow δ·K[from]/K[to] of a balanced link (otherwise zero). If a
group's flows and pulses together ask for more than it holds, all are scaled down to move exactly what it holds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.dynamics import owners
from graywhale_spatial.dynamics.arrays import TINY, Inputs, at_least, collect, ratio, take
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.owners import Owners
from graywhale_spatial.hypothesis.declaration import Hypothesis


class Flows(NamedTuple):
    donors: Owners
    receivers: Owners
    rate: Array  # [flow, draw]


class Movement(NamedTuple):
    """One year's movement."""

    flows: Flows  # with the shares that do move, pulses included
    staying: Array  # [group, draw]: the share that stays
    by_rate: Array  # [link, draw]: the gross number that each link's own rate moves
    immigrants: Array  # [group, draw]
    emigrants: Array  # [group, draw]
    unmoved: Array  # [group, draw]: animals asked for beyond those that the group holds
    pulse: Array | None  # [link, draw]: the pulses asked for

    def apply(self, numbers: Array) -> Array:
        """Move anything that the animals carry [group, ..., draw]."""
        (donors, receivers, rate), widen = self.flows, (..., *[None] * (numbers.ndim - 2), slice(None))
        if receivers.rows is None:
            arriving = collect(take(numbers, donors.group) * rate[widen], receivers.group, len(numbers))
        else:
            shares = take(rate, receivers.rows) * receivers.real
            arriving = (take(numbers, take(donors.group, receivers.rows)) * shares[widen]).sum(0)
        return numbers * self.staying[widen] + arriving


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    if links := list(hypothesis.dispersal.values()):
        froms, tos = ([builder.groups.index(getattr(link, end)) for link in links] for end in ("from_", "to"))
        in_use = [True] * len(links) + [link.balanced for link in links]
        owners.declare(builder, "donor", "flow", froms + tos, in_use)
        owners.declare(builder, "receiver", "flow", tos + froms, in_use)
        builder.numbers("balanced", ("link",), [link.balanced for link in links])
        builder.values("dispersal_rate", ("link",), [link.rate for link in links])
    if any(link.pulses for link in links):
        pulses = [[link.pulses.get(year, 0.0) for link in links] for year in hypothesis.year_range]
        builder.values("pulse", ("year", "link"), pulses)


def prepare(inputs: Inputs, capacity: Array) -> Flows | None:
    if "donor" not in inputs:
        return None
    donors, receivers, rate = owners.of(inputs, "donor"), owners.of(inputs, "receiver"), inputs["dispersal_rate"]
    own, other = (take(capacity, each.group[: len(rate)]) for each in (donors, receivers))
    return Flows(donors, receivers, jnp.concatenate([rate, inputs["balanced"] * rate * own / other]))


def plan(flows: Flows, one_plus: Array, pulse: Array | None) -> Movement:
    """For the 1+ survivors [group, draw] and the year's pulses [link, draw]."""
    groups, links = len(one_plus), len(flows.rate) // 2
    donors = take(one_plus, flows.donors.group)
    wanted = flows.rate
    if pulse is not None:
        wanted = wanted + ratio(jnp.concatenate([pulse, 0 * pulse]), donors)
    leaving = flows.donors.total(wanted, groups)
    granted = ratio(jnp.ones_like(leaving), at_least(leaving, 1.0))
    scale = take(granted, flows.donors.group)
    staying = at_least(1 - leaving, 0.0)
    return Movement(
        flows=flows._replace(rate=wanted * scale),
        staying=staying,
        by_rate=(flows.rate * scale * donors)[:links],
        immigrants=flows.receivers.total(wanted * scale * donors, groups),
        emigrants=leaving * granted * one_plus,
        unmoved=jnp.maximum(leaving - 1, 0.0) * jnp.maximum(one_plus, TINY),
        pulse=pulse,
    )
