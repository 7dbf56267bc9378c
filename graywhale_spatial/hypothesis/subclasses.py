"""Users' subclasses of the declarations, none of which may lose anything in silence when it is written as JSON."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Declaration, Place
from graywhale_spatial.declarations.sources import Table
from graywhale_spatial.declarations.trees import parts, rebuilt
from graywhale_spatial.runtime.words import listed


def user_defined_classes(value: Any) -> Iterator[type]:
    """The user-defined classes with a `kind` anywhere in a value."""
    found = (type(part) for _, part in parts(value, within=Table) if isinstance(part, kinds.Extensible))
    return filter(kinds.is_user_defined, found)


def storable(value: Any) -> Any:
    """The value, in which each subclass that JSON cannot name has become the built-in class with the same values."""

    def stored(_: Place, part: Any) -> Any:
        if not isinstance(part, Declaration) or not kinds.is_user_defined(cls := type(part)):
            return part
        base = kinds.built_in_base(cls)
        added = [name for name in cls.model_fields if name not in base.model_fields]
        replaced = [name for each in cls.__mro__[: cls.__mro__.index(base)] for name in vars(each) if _acts(base, name)]
        replaced += [name for name in vars(cls) if getattr(getattr(cls, name, None), "is_result", False)]
        if (issubclass(base, kinds.Extensible) and not kinds.kind_of(base)) or (
            kinds.kind_of(base) and (added or replaced or _renamed(cls, base))
        ):
            return part
        if added:
            text = f"a hypothesis keeps {cls.__name__} as a gw.{base.__name__}, without {listed(added)}"
            warnings.warn(f"{text}; only classes that have a `kind` can add fields", stacklevel=2)
        values = {name: vars(part)[name] for name in base.model_fields}
        changed = {name for name, field in base.model_fields.items() if field.default != cls.model_fields[name].default}
        return base.model_construct((part.model_fields_set | changed) & values.keys(), **values)

    inside = (part for _, part in parts(value, within=Table) if isinstance(part, BaseModel))
    return _outermost_first(value, stored) if any(kinds.is_user_defined(type(part)) for part in inside) else value


def _outermost_first(value: Any, stored: Any) -> Any:
    """A user's own class knows how to write its own parts, so those are left as they are."""

    def one(place: Place, part: Any) -> Any:
        if not isinstance(part, Declaration) or kinds.is_user_defined(type(part := stored(place, part))):
            return part
        part = copy.copy(part)
        vars(part).update({name: storable(vars(part)[name]) for name in type(part).model_fields})
        return part

    return rebuilt(value, one, within=BaseModel)


def _renamed(cls: Any, base: Any) -> bool:
    return bool(cls.model_fields["kind"].default != base.model_fields["kind"].default)


def _acts(base: type, name: str) -> bool:
    """Whether an attribute is one through which the engine uses the built-in class."""
    is_pydantics = name.startswith(("__", "_abc", "model_"))
    return (hasattr(base, name) or name == "rate") and not is_pydantics and name != "vectorised"
