"""What processes return, checked and brought to one shape for each stage of the year."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.effects import Catch, Flow, Shift
from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.engine.removals import Removal
from graywhale_spatial.engine.structure import NOWHERE, StaticShift, Structure
from graywhale_spatial.engine.view import Population, position_of
from graywhale_spatial.runtime.errors import InputError

_BY_GROUP = (Stage.CAPACITY, Stage.BIRTHS)
_LARGEST_SHARE = 1e30
_STAGE_OF = {Catch: Stage.REMOVALS, Flow: Stage.DISPERSAL, Shift: Stage.EXPOSURE}


class Movers(NamedTuple):
    """A flow. It wants a share of the donor, and perhaps a number of animals [draw]."""

    donor: int
    receiver: int
    share: Array
    numbers: Array | None


class ExposureShift(NamedTuple):
    static: StaticShift
    log_factor: Array  # [group, draw]


class Effects:
    """The checks on what one method of one process returns. Each error names them both."""

    def __init__(self, structure: Structure, draws: int, process: Process, method: str) -> None:
        self._structure, self._process = structure, process
        self._shape = (len(structure.groups), structure.sexes, len(structure.bands) - 1, draws)
        self._name = f"{type(process).__name__}.{method}"

    def at_stage(self, returned: Any, population: Population) -> Any:
        """A multiplier [group, sex, band, draw]; or a list of `Removal`, `Movers` or `ExposureShift`."""
        stage = population.stage
        parts = list(returned) if isinstance(returned, list | tuple) else [returned]
        for part in parts:
            if (own := _STAGE_OF.get(type(part), stage)) is not stage:
                raise InputError(f"{self._name} returned a gw.{type(part).__name__}, which is for gw.{own}; act there")
        if stage is Stage.REMOVALS:
            return [self._catch(each, population) if isinstance(each, Catch) else self._share(each) for each in parts]
        if stage is Stage.DISPERSAL:
            return [self._flow(each if isinstance(each, Flow) else self._as_flow(each)) for each in parts]
        if stage is Stage.EXPOSURE:
            return [self._shift(each) for each in parts]
        return self.by_group(returned) if stage in _BY_GROUP else self.shaped(returned)

    def shaped(self, value: Any) -> Array:
        """[group, sex, band, draw], with 1 for any of them."""
        if not isinstance(value, Array | np.ndarray | np.generic | int | float):
            raise InputError(f"{self._name} returned {value!r:.40}; it must return a number or an array")
        array = jnp.asarray(value, float)
        shape = (1,) * (4 - array.ndim) + array.shape
        fits = len(shape) == 4 and all(size in (1, whole) for size, whole in zip(shape, self._shape, strict=True))
        if not fits or (array.ndim < 4 and shape[:3] != (1, 1, 1)):
            raise InputError(
                f"{self._name} returned an array of shape {array.shape}; give one value a draw, or the shape of the "
                f"population's arrays, [group, sex, band, draw] = {self._shape}, with 1 for any axis"
            )
        return array.reshape(shape)

    def by_group(self, value: Any) -> Array:
        """[group or 1, 1, 1, draw or 1]."""
        array = self.shaped(value)
        if array.shape[1:3] != (1, 1):
            raise InputError(f"{self._name} differs by sex or age, but here there can be only one value for each group")
        return array

    def for_each_group(self, value: Any) -> Array:
        """[group, 1, 1, draw]."""
        return jnp.broadcast_to(self.by_group(value), (self._shape[0], 1, 1, self._shape[-1]))

    def state(self, returned: Any) -> Any:
        """What `update` returned, in the form of the class's `start_state`."""
        initial = self._process.start_state
        if not isinstance(initial, dict) and not isinstance(returned, dict):
            return self.for_each_group(returned)
        if not isinstance(initial, dict) or not isinstance(returned, dict) or initial.keys() != returned.keys():
            raise InputError(f"{self._name} and `start_state` must be dicts with the same keys, or neither a dict")
        return {name: self.for_each_group(part) for name, part in returned.items()}

    def _position(self, axis: str, name: Any) -> int:
        if not isinstance(name, str):
            raise InputError(f"{self._name} gave {name!r:.40} for the {axis}; give its name")
        try:
            return position_of(self._structure, axis, name)
        except InputError as error:
            raise InputError(f"{self._name} failed: {error}") from None

    def _share(self, share: Any) -> Removal:
        area = getattr(self._process, "area", None)
        position = self._position("area", area) if isinstance(area, str) else NOWHERE
        share = self.shaped(share)
        finite = jnp.where(share > _LARGEST_SHARE, _LARGEST_SHARE, share)  # as of a number, from a group that is empty
        return Removal(position, NOWHERE, finite, None, jnp.ones(1))

    def _catch(self, catch: Catch, population: Population) -> Removal:
        if (catch.numbers is None) == (catch.rate is None):
            raise InputError(f"{self._name} must give its gw.Catch either `numbers` or a `rate`")
        area = NOWHERE if catch.area is None else self._position("area", catch.area)
        selectivity = self._selectivity(catch, population)
        if catch.numbers is None:
            rate = self.shaped(catch.rate)
            if rate.shape[:3] == (1, 1, 1):
                return Removal(area, area, selectivity, None, rate[0, 0, 0], is_hazard=True)
            return Removal(area, area, selectivity * rate, None, jnp.ones(1), is_hazard=True)
        numbers = self.shaped(catch.numbers)
        if numbers.shape[0] > 1 or numbers.shape[2] > 1:
            raise InputError(
                f"{self._name} gave a gw.Catch numbers that differ by group or age; give one number, or one for each "
                "sex. For more, return a list of catches, each with its `groups` or `ages`."
            )
        return Removal(area, area, selectivity, numbers[0, :, 0], None)

    def _selectivity(self, catch: Catch, population: Population) -> Array:
        ages = catch.ages
        if ages is None and catch.selectivity is None and self._structure.form.has_ages:
            ages = Span(from_=1)
        given = self.shaped(1.0 if catch.selectivity is None else catch.selectivity)
        try:
            return population.only(given, catch.groups, sex=catch.sex, ages=ages)
        except InputError as error:
            raise InputError(f"{self._name} failed: {error}") from None

    def _as_flow(self, share: Any) -> Flow:
        fields = vars(self._process)
        if not {"from_", "to"} <= fields.keys():
            raise InputError(f"{self._name} must return a gw.Flow, unless the class has the fields `from_` and `to`")
        return Flow(fields["from_"], fields["to"], rate=share)

    def _flow(self, flow: Flow) -> Movers:
        donor, receiver = (self._position("group", each) for each in (flow.from_, flow.to))

        def of_donor(value: Any) -> Array:
            array = self.by_group(value)
            return array[donor if len(array) > 1 else 0, 0, 0]

        return Movers(donor, receiver, of_donor(flow.rate), None if flow.numbers is None else of_donor(flow.numbers))

    def _shift(self, shift: Any) -> ExposureShift:
        if not isinstance(shift, Shift):
            raise InputError(f"{self._name} must return a gw.Shift at gw.Stage.EXPOSURE")
        areas = tuple(self._position("area", each) for each in shift.areas)
        groups = tuple(self._position("group", each) for each in shift.groups or self._structure.labels("group"))
        return ExposureShift(StaticShift(areas, groups, shift.logit), self.for_each_group(shift.log_factor)[:, 0, 0])
