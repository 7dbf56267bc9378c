"""Walking and copying nested declarations, and the containers that keep a hypothesis from being changed."""

import copy
from collections.abc import Callable
from typing import Any, NoReturn

from pydantic import BaseModel

from graywhale_spatial.declarations.base import Place, fields_of

_HOLDERS = (BaseModel, dict, list, tuple)


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("a hypothesis cannot be changed; make a changed copy with hypothesis.with_changes({...})")


class FrozenDict(dict):
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return type(self), (dict(self),)


class FrozenList(list):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[type, tuple[list]]:
        return type(self), (list(self),)


def children(value: Any) -> list[tuple[Any, str | int, Any]]:
    """The parts directly inside a declaration or a container: the key in Python, the key in JSON, and the part."""
    if isinstance(value, BaseModel):
        return [(name, key, vars(value)[name]) for name, key, _ in fields_of(type(value))]
    if isinstance(value, dict):
        return [(key, key, item) for key, item in value.items()]
    return [(index, index, item) for index, item in enumerate(value)] if isinstance(value, list | tuple) else []


def parts(value: Any, place: Place = (), within: Any = ()) -> list[tuple[Place, Any]]:
    """The value and everything inside it, each with its place. It does not look `within` instances of that class."""
    found = [(place, value)]
    for _, step, item in [] if isinstance(value, within) else children(value):
        if item is None or type(item) in (str, float, int, bool):  # Most parts, and quicker so.
            found.append(((*place, step), item))
        else:
            found += parts(item, (*place, step), within)
    return found


def rebuilt(value: Any, change: Callable[[Place, Any], Any], place: Place = (), within: Any = ()) -> Any:
    """A copy with `change(place, part)` in place of each of its `parts`, the innermost first. Nothing is validated."""
    if isinstance(value, _HOLDERS) and not isinstance(value, within):
        inside = {key: rebuilt(item, change, (*place, step), within) for key, step, item in children(value)}
        if isinstance(value, BaseModel):
            value = copy.copy(value)
            vars(value).update(inside)
        else:
            value = inside if isinstance(value, dict) else (list if isinstance(value, list) else tuple)(inside.values())
    return change(place, value)


def frozen(_: Place, part: Any) -> Any:
    """A change for `rebuilt` that makes containers read-only."""
    return FrozenDict(part) if isinstance(part, dict) else FrozenList(part) if isinstance(part, list) else part
