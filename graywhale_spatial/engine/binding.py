"""From declared processes and data sets to objects whose fields are arrays, inside compiled code.

A component's `inputs` are split in two. Its arrays join the model's dataset, and so are arguments of the compiled
code. The rest, with a `Reference` in place of each array, is its `StaticDescription`, on which the compilation depends.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.trees import children, parts, rebuilt
from graywhale_spatial.engine.ages import band_of_age
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.plugins import blaming as blaming

_CELL = ("group", "sex", "age")


@dataclass(frozen=True)
class Reference:
    """Stands for an input. `dims` are those that its component declared."""

    name: str
    dims: tuple[str, ...] = ()
    positions: bool = False

    @property
    def yearly(self) -> bool:
        return self.dims[:1] == ("year",)


@dataclass(frozen=True)
class StaticDescription:
    """A component without its numbers, or several of a vectorised class. Its arrays' names begin with `prefix`."""

    cls: Any
    prefix: str
    settings: dict[str, Any] = field(compare=False)
    cache_key: str = field(init=False)

    def __post_init__(self) -> None:
        leaves = [(place, type(part).__name__ if children(part) else part) for place, part in parts(self.settings)]
        object.__setattr__(self, "cache_key", repr(leaves))

    @property
    def references(self) -> list[Reference]:
        return [part for _, part in parts(self.settings) if isinstance(part, Reference)]

    @property
    def is_user_defined(self) -> bool:
        return kinds.is_user_defined(self.cls)

    def arrays(self, inputs: Inputs, yearly: bool | None = None) -> dict[str, Any]:
        """Its inputs by name: all, or only those that are or are not `yearly`."""
        return {
            each.name: inputs.arrays[self.prefix + each.name] if each.positions else inputs[self.prefix + each.name]
            for each in self.references
            if yearly in (None, each.yearly)
        }

    def bind(self, arrays: Mapping[str, Any], **more: Any) -> Any:
        """An instance whose attributes are these arrays and its settings. It lacks any whose array is not given."""
        attributes = {
            name: rebuilt(setting, lambda _, part: arrays.get(part.name) if isinstance(part, Reference) else part)
            for name, setting in self.settings.items()
            if not isinstance(setting, Reference) or setting.name in arrays
        }
        bound = self.cls.model_construct()
        vars(bound).clear()
        vars(bound).update(attributes | more)
        return bound

    def bind_shaped(self, arrays: Mapping[str, Any]) -> Any:
        """The same for one year's arrays. Those by group, sex or age are shaped like the population's numbers."""
        given = [each for each in self.references if each.name in arrays]
        return self.bind({each.name: _shaped_like_numbers(each, arrays[each.name]) for each in given})


def split(cls: type, inputs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Input]]:
    """A component's inputs as its settings, and its arrays by name."""
    if not isinstance(inputs, Mapping):
        raise InputError(
            f"{cls.__name__}.inputs must return a dict, such as super().inputs(hypothesis, years) | {{...}}"
        )
    arrays = {}

    def refer(place: Place, part: Any) -> Any:
        name = ".".join(map(str, place))
        if isinstance(part, np.ndarray):
            part = Input(part, tuple(f"{name}_{axis}" for axis in range(part.ndim)))
        if isinstance(part, Input):
            arrays[name] = _checked(cls, name, part)
            return Reference(name, tuple(dim for dim in part.dims if dim != "replicate"), part.positions)
        if not (part is None or isinstance(part, str | int | float | Enum | dict | list | tuple) or children(part)):
            raise InputError(
                f"{cls.__name__}: compiled code cannot hold '{name}'; make it a gw.Input, a number or text"
            )
        return part

    return rebuilt(dict(inputs), refer), arrays


def _checked(cls: type, name: str, given: Input) -> Input:
    is_data = isinstance(given.values, np.ndarray) and given.values.dtype.kind in "biuf"
    values, dims = given.values if is_data else np.array(given.values, dtype=object), tuple(given.dims)
    known = tuple(dim for dim in ("year", *_CELL) if dim in dims)
    if values.ndim != len(dims) or dims[: len(known)] != known:
        raise InputError(
            f"{cls.__name__}: the input '{name}' has {values.ndim} axes and the dims {dims}; name each axis, with any "
            "of year, group, sex and age first and in that order"
        )
    return Input(values, dims, given.positions)


def stacked(arrays: Sequence[Mapping[str, Input]], repeats: Any = 1) -> dict[str, Input]:
    """Several components' arrays along the axis "row", which is first or after the year. Each stands `repeats` times.

    Those that begin with that axis already are laid end to end.
    """
    found = {}
    for name, first in arrays[0].items():
        if first.dims[:1] == ("row",):
            found[name] = Input(np.concatenate([each[name].values for each in arrays]), first.dims, first.positions)
            continue
        axis = int(first.dims[:1] == ("year",))
        values = np.repeat(np.stack([each[name].values for each in arrays], axis), repeats, axis)
        found[name] = Input(values, (*first.dims[:axis], "row", *first.dims[axis:]), first.positions)
    return found


def age_breaks(arrays: Mapping[str, Input]) -> Iterator[int]:
    """The ages at which any of these arrays changes."""
    for each in arrays.values():
        if "age" in each.dims:
            by_age = np.moveaxis(each.values, each.dims.index("age"), 0)
            yield from (age for age in range(1, len(by_age)) if np.any(by_age[age] != by_age[age - 1]))


def by_band(given: Input, bands: tuple[int, ...]) -> Input:
    if "age" not in given.dims:
        return given
    axis = given.dims.index("age")
    values = given.values.take(bands[:-1], axis)
    if given.values.shape[axis] != bands[-1] or np.any(values.take(band_of_age(bands), axis) != given.values):
        raise InputError(
            "an input by age needs a value for each of the ages 0 to max_age, with the same breaks in all years"
        )
    return Input(values, tuple("from_age" if dim == "age" else dim for dim in given.dims), given.positions)


def declare(builder: Builder, prefix: str, arrays: Mapping[str, Input]) -> None:
    for name, each in arrays.items():
        known = ("year", "group", "sex", "age", "from_age")
        dims = tuple(dim if dim in known else prefix + dim for dim in each.dims)
        if each.values.dtype == object:
            builder.values(prefix + name, dims, each.values)
        else:
            # Years are among the positions, and JAX would divide 32-bit ones in single precision.
            builder.numbers(prefix + name, dims, each.values, np.int64 if each.positions else float)


def _shaped_like_numbers(reference: Reference, array: Any) -> Any:
    """An input of one year that is by group, sex or age, as [group, sex, band, draw] with 1 for the axes it lacks."""
    dims = reference.dims[reference.yearly :]
    if not dims or reference.positions or not set(dims) <= set(_CELL):
        return array
    return array[tuple(slice(None) if dim in dims else None for dim in _CELL)]
