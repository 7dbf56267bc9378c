"""Every removal of a year, taken as one pulse.

With s the selectivity, X the exposure and N the numbers, a catch C of one sex removes

    u·s·X·N,    where its exploitation rate is u = C / Σ s·X·N,

from each group and age. A catch that is given as a rate has that u. A cell's total rate is then limited, and every
catch loses the same share of what it would have taken there.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine.structure import NOWHERE, Structure
from graywhale_spatial.engine.vulnerability import Vulnerability, in_areas
from graywhale_spatial.numerics.arrays import TINY, at_least, at_most, ratio, stored
from graywhale_spatial.numerics.segments import SegmentIndex

_KNEE = 0.8
_LIMIT = 0.99


class Removal(NamedTuple):
    """A catch. It wants either `numbers` [sex or 1, draw] or a `rate` [draw] of the vulnerable animals."""

    area: int  # where it is reported
    exposure_in: int  # the area whose exposures it meets. A plain share has met them already.
    selectivity: Array  # [group, sex, band, draw], with 1 for any
    numbers: Array | None
    rate: Array | None
    is_hazard: bool = False  # a `Catch` that is given as a rate, and so names no number of animals


class Removals:
    """What some catches take of the numbers [group, sex, band, draw]. Arrays by catch have that axis first.

    `more` [catch, draw] is any further exploitation rate.
    """

    def __init__(
        self,
        structure: Structure,
        exposures: Array,
        numbers: Array,
        catches: Sequence[Removal],
        more: Array | None = None,
    ) -> None:
        self._structure, self._numbers, self._catches = structure, numbers, catches
        self.vulnerability = vulnerability_to(structure, exposures, catches)
        self._is_number = np.array([each.numbers is not None for each in catches], bool)[:, None, None]
        self.exploitation_rate = self._exploitation_rate(more)
        self._wanted_rate = self.vulnerability.rate(self.exploitation_rate)
        self.rate, self.unmet = _limit(structure, self._wanted_rate)

    @cached_property
    def vulnerable(self) -> Array:
        """Σ s·X·N [catch, sex, draw]."""
        return self.vulnerability.by_sex(self._numbers)

    @cached_property
    def _wanted(self) -> Array:
        """The numbers wanted [catch, sex, draw]. One number for both sexes is shared as they are vulnerable."""
        sexes, draws = self._numbers.shape[1::2]
        given = [jnp.zeros((sexes, 1)) if each.numbers is None else each.numbers for each in self._catches]
        wanted = _stacked(given, (sexes, draws))
        is_unsexed = np.array([len(each) < sexes for each in given], bool)[:, None, None]
        if not is_unsexed.any():
            return wanted
        total = self.vulnerable.sum(1, keepdims=True)
        share = jnp.where(total > TINY, ratio(self.vulnerable, total), 1 / sexes)
        return jnp.where(is_unsexed, wanted * share, wanted)

    def _exploitation_rate(self, more: Array | None) -> Array:
        """u [catch, sex or 1, draw]."""
        given = [jnp.zeros(1) if each.rate is None else each.rate for each in self._catches]
        rate = _stacked(given, (1, self._numbers.shape[-1]))
        if self._is_number.any():
            rate = jnp.where(self._is_number, ratio(self._wanted, self.vulnerable), rate)
        return stored(rate if more is None else rate + more[:, None])

    @cached_property
    def _spared(self) -> Array:
        return stored(self._numbers * self.unmet)

    @cached_property
    def taken(self) -> Array:
        """[catch, sex, draw]."""
        return self.exploitation_rate * self.vulnerability.by_sex(self._numbers - self._spared)

    @cached_property
    def untaken(self) -> Array:
        """[catch, sex, draw]."""
        untaken = self.exploitation_rate * self.vulnerability.by_sex(self._spared)
        if self._is_number.any():
            untaken = jnp.where(self._is_number & (self.vulnerable <= TINY), self._wanted, untaken)
        return stored(untaken)

    @property
    def untaken_squares(self) -> Array:
        """What counts against a fit [draw]: the sum of squares of what each process could not take of each sex.

        Hazards name no number of animals. They count as one, and only for what they alone could not take.
        """
        is_hazard = np.array([each.is_hazard for each in self._catches], bool)[:, None, None]
        by_process = index_by(self._structure, "process").total(jnp.where(is_hazard, 0.0, self.untaken))
        squares = (by_process**2).sum((0, 1))
        if not is_hazard.any():
            return squares
        wanted = self.vulnerability.rate(jnp.where(is_hazard, self.exploitation_rate, 0.0))
        missed = self._numbers * (wanted - _limit(self._structure, wanted)[0])
        return squares + (missed.sum((0, 2)) ** 2).sum(0)

    @cached_property
    def deaths(self) -> Array:
        """[catch, group, draw]."""
        by_sex = self.vulnerability.weighted(self._numbers - self._spared).sum(3)
        return self.vulnerability.for_each_group((by_sex * self.exploitation_rate[:, None]).sum(2))

    @property
    def females_exhausted(self) -> Array:
        """Whether a group has too few females for what is wanted of it [group, draw]."""
        return (self._wanted_rate[:, 0] > 1).any(1) & (self.untaken[:, 0] > 0).any(0)


def vulnerability_to(structure: Structure, exposures: Array, catches: Sequence[Removal]) -> Vulnerability:
    if not catches:
        nothing = jnp.zeros((0, len(structure.groups), 1, 1, 1))
        return Vulnerability(nothing, nothing)
    weights, reached = in_areas(structure, exposures, [each.exposure_in for each in catches])
    selectivities = [each.selectivity for each in catches]
    selectivity = _stacked(selectivities, np.broadcast_shapes(*(each.shape for each in selectivities)))
    if selectivity.shape[1] > 1:
        return Vulnerability.of(weights * selectivity, reached)
    return Vulnerability.of(weights, reached).times(selectivity[:, 0])


def index_by(structure: Structure, axis: str, *, cause: str | None = None, process: str | None = None) -> SegmentIndex:
    """What adds the catches up by "process", "fleet" or "area", or into one "total".

    With a `cause` or a `process`, the other catches are left out.
    """
    members = [each.label for each in structure.fleets] if axis == "fleet" else structure.labels("process")
    segments = []
    for static, area in structure.removals:
        own = members.index(static.label) if static.label in members else NOWHERE
        counts = cause in (None, static.cause) and process in (None, static.label)
        segments.append({"area": area, "total": 0}.get(axis, own) if counts else NOWHERE)
    return SegmentIndex(segments, 1 if axis == "total" else len(structure.labels(axis)))


def _stacked(arrays: Sequence[Array], shape: tuple[int, ...]) -> Array:
    return jnp.stack([jnp.broadcast_to(each, shape) for each in arrays]) if arrays else jnp.zeros((0, *shape))


def _limit(structure: Structure, rate: Array) -> tuple[Array, Array]:
    """The rate that is taken, and the share of the wanted rate that is not."""
    if structure.untaken_catch != "smooth":
        return at_most(rate, 1.0), 1 - 1 / at_least(rate, 1.0)
    limited = _smooth_limit(rate)
    return limited, ratio(rate - limited, rate)


def _flattening(rate: Array) -> Array:
    return jax.lax.rsqrt(1 + (jnp.maximum(rate - _KNEE, 0.0) * (1 / (_LIMIT - _KNEE))) ** 2)


@jax.custom_jvp
def _smooth_limit(rate: Array) -> Array:
    """Exact up to 0.8, then follows x/√(1 + x²) toward 0.99, with two continuous derivatives."""
    return jnp.where(rate <= _KNEE, rate, _KNEE + (rate - _KNEE) * _flattening(rate))


_smooth_limit.defjvps(lambda change, _, rate: change * _flattening(rate) ** 3)
