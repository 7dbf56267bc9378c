"""Hunts of whole animals: each fleet in turn strikes one animal after another, until a limit closes its season.

A strike finds its group and sex in proportion to selectivity·exposure·N, among the animals that are still there. It
then has one of four fates. An animal that dies takes its group and sex's mean vulnerability with it.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.numerics import sampling
from graywhale_spatial.numerics.arrays import ratio

_ROUNDING = 1e-9
_SHUT = -1


class Fate(IntEnum):
    MATCHED = 0  # landed, and matched to the catalogue
    UNMATCHED = 1  # landed, and not matched
    LOST_DEAD = 2
    LOST_ALIVE = 3


class Hunts(NamedTuple):
    """What is the same in every year and replicate.

    A strike adds by_hunt·(by_group·by_sex·by_fate + if_lost) to a limit's count.
    """

    fleet: Any  # [hunt]: its place among the fleets
    female_chance: Any  # [hunt]: NaN where the sexes are struck as they are exposed
    catalogued: Any  # [hunt, group]
    closes: Any  # [hunt, limit]: whether the limit is this hunt's
    by_hunt: Any  # [limit, hunt]
    by_group: Any  # [limit, group]
    by_sex: Any  # [limit, sex]
    by_fate: Any  # [limit, fate]
    if_lost: Any  # [limit, fate]: what a lost animal counts for, whichever it was


class SeasonTerms(NamedTuple):
    """One year's. Each has the draw last."""

    key: Any  # [hunt]
    is_open: Any  # [hunt]
    allowed: Any  # [limit]
    carried_over: Any  # [limit]: 0 in the first year of its block, and otherwise 1
    loss_chance: Any  # [hunt]
    lost_mortality: Any
    missed_match: Any
    false_match: Any


class Struck(NamedTuple):
    """Each has the hunt first and the draw last."""

    deaths: Array  # [group, sex]
    strikes: Array  # [sex, fate]
    closed_by: Array  # a limit's place; their number if no animal was left; −1 if it never opened


def hunt_all(
    hunts: Hunts, terms: SeasonTerms, year: Array, weights: Array, numbers: Array, counts: Array, *, whole_ages: bool
) -> tuple[Array, Array, Struck]:
    """The animals that are left, each limit's count [limit, draw], and what each hunt did.

    `numbers` are [group, sex, age or band, draw], and the `weights` have the hunt before those axes. A death is shared
    among the ages, or with `whole_ages` falls on one.
    """
    hunts, (groups, sexes, _, draws) = jax.tree.map(jnp.asarray, hunts), numbers.shape

    def one(hunt: Array, state: tuple[Array, Array, Struck]) -> tuple[Array, Array, Struck]:
        left, counts, every = state
        key = sampling.subkey(terms.key[hunt], year)
        vulnerable, within_reach = weights[hunt] * left, jnp.where(weights[hunt] > 0, left, 0.0)
        counts, struck = _season(hunts, terms, hunt, key, vulnerable.sum(2), within_reach.sum(2), counts)
        dead = _by_age(struck.deaths, vulnerable, within_reach)
        if whole_ages:
            dead = sampling.rounded(dead, sampling.uniform(key, 0, (groups, sexes)))
        every = jax.tree.map(lambda whole, part: whole.at[hunt].set(part), every, struck)
        return jnp.maximum(left - dead, 0.0), counts, every

    nothing = jax.tree.map(lambda each: jnp.stack([each] * len(hunts.fleet)), _nothing(groups, sexes, draws))
    return jax.lax.fori_loop(0, len(hunts.fleet), one, (numbers, counts * terms.carried_over, nothing))


def _nothing(groups: int, sexes: int, draws: int) -> Struck:
    return Struck(jnp.zeros((groups, sexes, draws)), jnp.zeros((sexes, len(Fate), draws)), jnp.full(draws, _SHUT))


def _season(
    hunts: Hunts, terms: SeasonTerms, hunt: Array, key: Array, vulnerable: Array, present: Array, counts: Array
) -> tuple[Array, Struck]:
    """One hunt's, on the vulnerable numbers and the animals within its reach, both [group, sex, draw]."""
    (groups, sexes, draws), limits = present.shape, len(counts)
    each_one, loss = ratio(vulnerable, present), terms.loss_chance[hunt]
    match = jnp.where(hunts.catalogued[hunt][:, None], 1 - terms.missed_match[hunt], terms.false_match[hunt])

    def chances(struck: Struck) -> Array:
        left = present - struck.deaths
        found = jnp.where(left > 1 - _ROUNDING, each_one * left, 0.0)
        if sexes == 2:
            by_sex = jnp.stack([hunts.female_chance[hunt], 1 - hunts.female_chance[hunt]])[:, None]
            found = jnp.where(jnp.isnan(by_sex), found, by_sex * ratio(found, found.sum(0)))
        return found.reshape(groups * sexes, draws)

    def closing(counts: Array, struck: Struck, is_open: Array) -> tuple[Array, Struck, Array]:
        """It closes when one more strike could pass a limit."""
        full = hunts.closes[hunt][:, None] & (counts + 1 > terms.allowed + _ROUNDING)
        stops = is_open & (full.any(0) | ~(chances(struck).sum(0) > 0))
        reason = jnp.where(full, np.arange(limits)[:, None], limits).min(0)
        return counts, struck._replace(closed_by=jnp.where(stops, reason, struck.closed_by)), is_open & ~stops

    def strike(state: tuple[Any, ...]) -> tuple[Any, ...]:
        number, counts, struck, is_open = state
        which, variate = sampling.uniform(key, number, (2,))
        running = jnp.cumsum(chances(struck), 0)
        group, sex = jnp.divmod(jnp.minimum((running < which * running[-1]).sum(0), groups * sexes - 1), sexes)
        matched = (1 - loss) * match[group, np.arange(draws)]
        fate = jnp.stack(
            [variate > matched, variate > 1 - loss, variate > 1 - loss * (1 - terms.lost_mortality[hunt])]
        ).sum(0)
        adds = hunts.by_group[:, group] * hunts.by_sex[:, sex] * hunts.by_fate[:, fate] + hunts.if_lost[:, fate]
        of_sex = is_open & (sex == np.arange(sexes)[:, None])
        dies = (group == np.arange(groups)[:, None, None]) & of_sex & (fate != Fate.LOST_ALIVE)
        strikes = struck.strikes + (of_sex[:, None] & (fate == np.arange(len(Fate))[:, None]))
        counts = counts + is_open * hunts.by_hunt[:, hunt, None] * adds
        return number + 1, *closing(counts, struck._replace(deaths=struck.deaths + dies, strikes=strikes), is_open)

    first = (1, *closing(counts, _nothing(groups, sexes, draws), terms.is_open[hunt] > 0))
    return jax.lax.while_loop(lambda state: state[3].any(), strike, first)[1:3]


def _by_age(deaths: Array, vulnerable: Array, present: Array) -> Array:
    """In proportion to the vulnerable numbers. What an age cannot supply falls on the others that are within reach."""
    dead = jnp.minimum(deaths[:, :, None] * ratio(vulnerable, vulnerable.sum(2, keepdims=True)), present)
    room = present - dead
    return dead + (deaths - dead.sum(2))[:, :, None] * ratio(room, room.sum(2, keepdims=True))
