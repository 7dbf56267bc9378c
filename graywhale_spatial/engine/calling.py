"""Calling on the processes during a year, and holding what they return to its shape and its range."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.declarations import kinds
from graywhale_spatial.engine import dispersal, forms
from graywhale_spatial.engine.state import WORKED_OUT, Constants
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import Population
from graywhale_spatial.runtime.errors import InputError

_BY_GROUP = (Stage.CAPACITY, Stage.BIRTHS, Stage.DISPERSAL)
_SHARES = (Stage.START, Stage.DISPERSAL, Stage.END)
_ROUNDING = 1e-12


def remembers(cls: Any) -> bool:
    return cls.update is not Process.update


class Processes:
    """The structure's processes, bound to their arrays. `impossible` [draw] marks rates beyond their ranges."""

    def __init__(
        self,
        structure: Structure,
        constants: Constants,
        prepared: Sequence[dict[str, Any]] = (),
        yearly: Sequence[dict[str, Any]] = (),
    ) -> None:
        self._structure, self._bound = structure, []
        self._shape = (len(structure.groups), structure.sexes, len(structure.bands) - 1, constants.capacity.shape[-1])
        self.impossible = jnp.zeros(self._shape[-1], bool)
        self.states: tuple[Array | None, ...] = ()
        for index, form in enumerate(structure.processes):
            arrays = constants.processes[index] | (yearly[index] if yearly else {})
            more = arrays.get(WORKED_OUT, {}) | (prepared[index] if prepared else {})
            if not form.cls.vectorised:
                given = [each for each in form.references if each.name in arrays]
                arrays = {each.name: forms.shaped_like_numbers(each, arrays[each.name]) for each in given}
            self._bound.append(form.bind(arrays, **more))

    def prepare(self, population: Population) -> tuple[dict[str, Any], ...]:
        return tuple(dict(self._call(process, "prepare", population)) for process in self._bound)

    def update(self, last_states: Sequence[Array | None], population: Population) -> None:
        for process, last in zip(self._bound, last_states, strict=True):
            state = None
            if last is not None:
                vars(process)["last_state"] = last
                state = self._shaped(process, "update", self._call(process, "update", population), by_group=True)
                vars(process)["state"] = state = jnp.broadcast_to(state, last.shape)
            self.states += (state,)

    def rates(self, population: Population) -> Iterator[Any]:
        """Those of the view's stage. Each is worked out when it is read, and so sees what the earlier ones did."""
        stage = population.stage
        for process in (each for each in self._bound if stage in each._stages()):
            rate = self._call(process, "_rate", population)
            if process.vectorised:
                yield rate
                continue
            rate = self._shaped(process, "rate", rate, by_group=stage in _BY_GROUP)
            if stage is Stage.DISPERSAL:
                rate = rate[self._structure.labels("group").index(process.from_) if len(rate) > 1 else 0, None]
            if kinds.is_user_defined(type(process)):
                self._require(rate, 1.0 if stage in _SHARES else np.finfo(float).max)
            yield (
                dispersal.Moving(rate[:, 0, 0] + jnp.zeros(self._shape[-1]), None) if stage is Stage.DISPERSAL else rate
            )

    def require_survival(self, survival: Array) -> None:
        if self._structure.has_user_defined_processes and not self._structure.aggregated:
            self._require(survival, 1.0)

    def _require(self, rate: Array, highest: float) -> None:
        self.impossible |= ~((rate >= -_ROUNDING) & (rate <= highest + _ROUNDING)).all((0, 1, 2))

    def _call(self, process: Process, method: str, population: Population) -> Any:
        with forms.blaming(method.lstrip("_"), type(process)):
            return getattr(process, method)(population)

    def _shaped(self, process: Process, method: str, value: Any, by_group: bool) -> Array:
        """[group, sex, band, draw], with 1 for any of them."""
        name = f"{type(process).__name__}.{method}"
        if not isinstance(value, Array | np.ndarray | np.generic | int | float):
            raise InputError(f"{name} returned {value!r:.40}; it must return a number or an array")
        array = jnp.asarray(value, float)
        shape = (1,) * (4 - array.ndim) + array.shape
        fits = len(shape) == 4 and all(size in (1, whole) for size, whole in zip(shape, self._shape, strict=True))
        if not fits or (array.ndim < 4 and shape[:3] != (1, 1, 1)):
            raise InputError(
                f"{name} returned an array of shape {array.shape}; give one value a draw, or the shape of the "
                f"population's arrays, [group, sex, band, draw] = {self._shape}, with 1 for any axis"
            )
        if by_group and shape[1:3] != (1, 1):
            raise InputError(f"{name} differs by sex or age, but here there can be only one value for each group")
        return array.reshape(shape)
