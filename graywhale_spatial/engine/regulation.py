"""Density dependence: how crowded each group is, and how its births and its mortality respond.

A group's regulation turns a density N/K into a crowding. With regulating areas, the crowding is its exposure-weighted
mean over them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.component import Input
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.binding import StaticDescription
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.structure import NOWHERE, StaticRegulation, Structure
from graywhale_spatial.engine.vulnerability import Vulnerability, in_areas
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.numerics.arrays import TINY, at_least, by_group, stored
from graywhale_spatial.numerics.segments import SegmentIndex
from graywhale_spatial.runtime.errors import InputError

Read = Callable[[str], Array]

_CROWDING = ("abundance", "mature_females")
_CAPACITIES = ("carrying_capacity", "mature_female_capacity")
_HIGHEST_MORTALITY = 30.0


def gather(hypothesis: Hypothesis) -> list[tuple[StaticRegulation, dict[str, Input]]]:
    """Each distinct regulation, with its arrays."""
    distinct: list[tuple[Any, bool, list[int]]] = []
    for group, life in enumerate(hypothesis.life_histories.values()):
        for order, regulation in enumerate(life.density_dependence.regulations):
            same = [groups for each, is_form, groups in distinct if each == regulation and is_form == (order == 0)]
            if same:
                same[0].append(group)
            else:
                distinct.append((regulation, order == 0, [group]))
    found = []
    for index, (regulation, is_form, groups) in enumerate(distinct):
        cls = type(regulation)
        with binding.blaming("inputs", cls):
            inputs = regulation.inputs(hypothesis, hypothesis.year_range)
        settings, arrays = binding.split(cls, inputs)
        if any({"year", "group"} & {*each.dims} for each in arrays.values()):
            raise InputError(f"{cls.__name__} has an input by year or group, which only a gw.Process can have")
        description = StaticDescription(cls, f"regulations.{index}.", settings)
        found.append((StaticRegulation(description, tuple(groups), is_form, regulation.moves_mortality), arrays))
    return found


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    for static, arrays in gather(hypothesis):
        banded = {name: binding.by_band(each, builder.bands) for name, each in arrays.items()}
        binding.declare(builder, static.description.prefix, banded)


class Responses:
    """Calls on each group's regulations. `resilience` and `compensation` [group, draw] are from its productivity."""

    def __init__(
        self, structure: Structure, arrays: Sequence[Mapping[str, Any]], resilience: Array, compensation: Array
    ) -> None:
        self._structure, self._arrays = structure, arrays
        self._productivity = {"resilience": resilience, "compensation": compensation}
        self._every_group = np.arange(len(structure.groups))

    def crowding(self, density: Array, groups: np.ndarray | None = None) -> Array:
        """For densities [unit, draw], each under the regulation of the group beside it. By default, one a group."""
        return stored(self._of_forms("crowding", stored(density), groups))

    def births(self, crowding: Array) -> Array:
        """The birth rate over that at capacity [group, draw]."""
        return self._of_forms("response", crowding, None)

    def survival(self, declared: Array, crowding: Array) -> Array:
        """Natural survival [group, sex or 1, band, draw] at this crowding [group, draw]."""
        age = np.array(self._structure.bands[:-1], float)[None, None, :, None]
        multiplier = None
        for static, regulation in self._bound(None):
            if static.moves_mortality:
                own = _called(regulation, "mortality", declared.shape, crowding[:, None, None], jnp.asarray(age))
                own = jnp.where(np.isin(self._every_group, static.groups)[:, None, None, None], own, 1.0)
                multiplier = own if multiplier is None else multiplier * own
        if multiplier is None:
            return declared
        return jnp.exp(at_least(jnp.log(declared) * multiplier, -_HIGHEST_MORTALITY))

    def _of_forms(self, method: str, values: Array, groups: np.ndarray | None) -> Array:
        found = None
        given = values[:, None, None]
        for static, regulation in self._bound(groups):
            if static.is_form:
                own = _called(regulation, method, given.shape, given)[:, 0, 0]
                is_member = np.isin(self._every_group if groups is None else groups, static.groups)
                found = own if found is None else jnp.where(is_member[:, None], own, found)
        assert found is not None
        return found

    def _bound(self, groups: np.ndarray | None) -> Iterator[tuple[StaticRegulation, Any]]:
        solved = {name: each if groups is None else each[groups] for name, each in self._productivity.items()}
        for static, arrays in zip(self._structure.regulations, self._arrays, strict=True):
            regulation = static.description.bind_shaped(arrays)
            if regulation.productivity:
                vars(regulation).update({name: each[:, None, None] for name, each in solved.items()})
            yield static, regulation


def _called(regulation: Any, method: str, shape: tuple[int, ...], *arguments: Array) -> Array:
    cls = type(regulation)
    with binding.blaming(method, cls):
        found = getattr(regulation, method)(*arguments)
    try:
        return jnp.broadcast_to(jnp.asarray(found, float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{cls.__name__}.{method} must return a number, or an array like its arguments") from None


class Densities(NamedTuple):
    """What turns numbers into densities, for pairs of a group and one of its regulating areas.

    Without shared regulation, a pair is a group alone.
    """

    per_capacity: Array  # [pair, draw]: 1 over the capacity
    exposures: Vulnerability | None = None
    groups: SegmentIndex | None = None  # each pair's
    weight: Array | None = None  # [pair, draw]: in its group's mean


def prepare(structure: Structure, read: Read) -> Densities:
    if not structure.shared_regulation:
        return Densities(1 / _present(structure, None, None, read, _CAPACITIES))
    pairs = [(group, area) for group, each in enumerate(structure.groups) for area in each.regulated_by or [NOWHERE]]
    owners, areas = (np.array(each) for each in zip(*pairs, strict=True))
    groups = SegmentIndex(owners.tolist(), len(structure.groups))
    is_owner = owners[:, None] == np.arange(groups.count)
    has_area = (areas != NOWHERE)[:, None]
    weights, reached = in_areas(structure, read("exposures"), areas.tolist())
    reached = (reached & has_area) | is_owner
    by_class = (..., None, None, None)
    weights = jnp.where((has_area | is_owner)[by_class], weights, 0.0) + TINY * is_owner[by_class]
    own_weights = jnp.where(is_owner[by_class], weights, 0.0)
    if weights.shape[2:4] == (1, 1):
        own = own_weights.sum((1, 2, 3))
    else:  # The group's exposure, averaged over its animals that crowd.
        own = _present(structure, Vulnerability.of(own_weights, reached), groups, read, _CAPACITIES)
    exposures = Vulnerability.of(weights, reached)
    capacity = _present(structure, exposures, groups, read, _CAPACITIES)
    return Densities(1 / capacity, exposures, groups, own / groups.gather(groups.total(own)))


def _present(
    structure: Structure,
    exposures: Vulnerability | None,
    groups: SegmentIndex | None,
    read: Read,
    names: tuple[str, str],
) -> Array:
    """The animals that crowd each pair's group [pair, draw]. `names` are those of the 1+ ones and mature females."""

    def counted(name: str) -> Array:
        if exposures is None:
            return read(name)
        is_by_class = exposures.by_unit.shape[2:4] != (1, 1)
        return exposures.total(read(f"{name}_by_band") if is_by_class else read(name)[:, None, None])

    mature = structure.where("mature_density")
    mature = mature if groups is None else mature[groups.segments]
    return by_group(mature, lambda: counted(names[1]), lambda: counted(names[0]))


def density(structure: Structure, densities: Densities, read: Read, multiplier: Array | None) -> Array:
    """N/K [pair, draw]. This year's capacities are the declared ones times the `multiplier` [group, draw]."""
    per_capacity, exposures, groups, _ = densities
    if multiplier is not None:

        def this_year(name: str) -> Array:
            return read(name) * (multiplier[:, None, None] if name.endswith("_by_band") else multiplier)

        per_capacity = 1 / at_least(_present(structure, exposures, groups, this_year, _CAPACITIES), TINY)
    return _present(structure, exposures, groups, read, _CROWDING) * per_capacity


def crowding(responses: Responses, densities: Densities, density: Array) -> Array:
    """[group, draw]."""
    if densities.groups is None or densities.weight is None:
        return responses.crowding(density)
    return densities.groups.total(densities.weight * responses.crowding(density, densities.groups.segments))


def lagged(structure: Structure, now: Array, memory: Array, is_first_year: Array) -> tuple[Array, Array]:
    """The crowding that this year's births respond to, and the memory [years ago from 1, group, draw] to keep.

    The years before the model starts are taken to be like its first.
    """
    if not len(memory):
        return now, memory
    past = jnp.concatenate([now[None], jnp.where(is_first_year, now, memory)])
    lags = np.array([each.lag for each in structure.groups])
    delayed = past[lags[0]]
    for lag in set(lags) - {lags[0]}:
        delayed = jnp.where((lags == lag)[:, None], past[lag], delayed)
    return delayed, past[:-1]
