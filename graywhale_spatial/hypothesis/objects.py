"""Objects that stand where a name may, as in `Group(capacity=Parameter(...))`. Each is declared and named."""

import copy
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from pydantic import BaseModel

from graywhale_spatial.declarations.base import HeldObject, Nameable, Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.declarations.sources import Table
from graywhale_spatial.declarations.trees import children
from graywhale_spatial.hypothesis.parameters import RESERVED_NAMES
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

_DECLARED_IN = {
    "parameters": "parameter",
    "areas": "area",
    "stocks": "stock",
    "fleets": "fleet",
    "dispersal": "dispersal",
    "environment": "environment",
    "observations": "data set",
}
"""By section, what a field that names one of its entries is marked as."""
_ADDED_TO = {"parameter": "parameters", "area": "areas"}
_CONTAINERS = {"life_history", "productivity", "maturity", "by_year", "prior"}  # An automatic name leaves these out.
_AS_A_KEY = "(key)"  # A further step, so that a key is not taken for what is declared under it.
_WORDS = {"kind", "quantity", "name", "title", "description"}  # Text under these keys names no parameter.

Visit = Callable[[Place, Any, str | None], Any]
"""Takes a place, an object, and what it is used as there; that is None where it is declared."""
_Key = tuple[int, str]
"""An object's identity, and what it is used as."""


class _Uses(NamedTuple):
    item: Any
    kind: str
    places: list[Place]


class Namer:
    """Gives objects their names, in one document and in the changes to it. An object is known by its identity."""

    def __init__(self, origin: str, sections: Mapping[str, Any]) -> None:
        self._origin, self._sections = origin, sections
        self._declared: dict[_Key, tuple[str, ...]] = {}
        self._kept: list[Any] = []  # so that no other object takes the identity of one of these

    def document(self, given: Any) -> Any:
        """A hypothesis's keys, with names in place of objects, and with the parameters and areas that those add."""
        if not isinstance(given, Mapping):
            return given
        own = {key: item for key, item in given.items() if key != "scenarios"}
        named = self._named(own, {}, lambda key: (key,))
        scenarios = given.get("scenarios")
        if isinstance(scenarios, Mapping):
            scenarios = {name: self._scenario(patch, named) for name, patch in scenarios.items()}
        return named | {"scenarios": scenarios} if "scenarios" in given else named

    def _scenario(self, patch: Any, base: Mapping[str, Any]) -> Any:
        """What it declares is its own."""
        if not isinstance(patch, Mapping):
            return patch
        before = dict(self._declared)
        named = self._named(patch, base, lambda key: (key,))
        self._declared = before
        return named

    def changes(self, given: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
        """The same for changes to a document, whose keys are dotted paths."""

        def place_of(path: str) -> Place:
            steps = tuple(path.split("."))
            return steps if steps[0] in self._sections else ("parameters", *steps)

        return self._named(given, base, place_of)

    def _named(self, given: Mapping[str, Any], base: Mapping[str, Any], place_of: Callable[[str], Place]) -> Any:
        entries = {key: self._listed_areas(item) if key == "areas" else item for key, item in given.items()}

        def walked(visit: Visit) -> dict[str, Any]:
            return {key: _walked(item, place_of(key), visit) for key, item in entries.items()}

        walked(self._note_declaration)
        uses: dict[_Key, _Uses] = {}
        walked(partial(self._note_use, uses))
        names = self._names(uses, entries, base) if uses else {}

        def renamed(place: Place, item: Any, kind: str | None) -> Any:
            return _without_its_name(item) if kind is None else names[id(item), kind]

        named = walked(renamed)
        for key, (item, kind, places) in uses.items():
            if key not in self._declared and kind in _ADDED_TO:
                section, name = _ADDED_TO[kind], names[key]
                declared = dict(named.get(section) or {})
                added = _walked(item, (section, name), renamed)
                if declared.get(name, {}) not in ({}, added):
                    fix = "use one object, or rename one"
                    raise self._error(places[0], f"two different objects have the name '{name}'; {fix}")
                named[section] = declared | {name: added}
                self._remember(item, kind, name)
        return named

    def _note_declaration(self, place: Place, item: Any, kind: str | None) -> Any:
        if kind is None:
            name = str(place[-1])
            if isinstance(item, Nameable) and item.name not in (None, name):
                raise self._error(place, f"its own name is '{item.name}'; make the two names alike, or remove one")
            self._remember(item, str(_declared_at(place)), name)
        return item

    def _remember(self, item: Any, kind: str, name: str) -> None:
        names = self._declared.get((id(item), kind), ())
        self._declared[id(item), kind] = tuple(dict.fromkeys((*names, name)))
        self._kept.append(item)

    def _note_use(self, uses: dict[_Key, _Uses], place: Place, item: Any, kind: str | None) -> Any:
        """A key that is an object is replaced by its name, so that the places under it have that name."""
        if kind is None:
            return item
        key = (id(item), kind)
        is_new = key not in uses and key not in self._declared
        uses.setdefault(key, _Uses(item, kind, [])).places.append(place)
        if is_new and kind == "parameter":  # Its prior may hold others.
            for _, step, part in children(item):
                _walked(part, (*place, step), partial(self._note_use, uses), is_inside=True)
        return self._declared[key][0] if key in self._declared else item

    def _names(self, uses: dict[_Key, _Uses], given: Mapping[str, Any], base: Mapping[str, Any]) -> dict[_Key, str]:
        """Each object's key where it is declared; or else its own name; or else an automatic one."""
        own = {key: each.item.name for key, each in uses.items() if isinstance(each.item, Nameable) and each.item.name}
        taken = {*RESERVED_NAMES, *own.values(), *_identifiers(given), *_identifiers(base)}
        names = {}
        for key, (_, kind, places) in uses.items():
            if key in self._declared:
                names[key] = self._declared_name(key, places[0])
            else:
                names[key] = own.get(key) or self._automatic_name(kind, places, base, taken)
            taken.add(names[key])
        return names

    def _listed_areas(self, areas: Any) -> Any:
        """A list of names and of areas that have names, as a dict."""
        if not isinstance(areas, list | tuple) or not all(isinstance(each, str | Nameable) for each in areas):
            return areas
        if any(isinstance(each, Nameable) and each.name is None for each in areas):
            raise self._error(("areas",), "an area in a list needs a `name`; give it one, or make the list a dict")
        return dict((each, {}) if isinstance(each, str) else (each.name, each) for each in areas)

    def _declared_name(self, key: _Key, place: Place) -> str:
        first, *others = self._declared[key]
        if others:
            raise self._error(place, f"this object is declared as both '{first}' and '{others[0]}'; give the name here")
        return first

    def _automatic_name(self, kind: str, places: list[Place], base: Mapping[str, Any], taken: set[Any]) -> str:
        if kind != "parameter":
            raise self._error(places[0], f"this {kind} is not one of those declared; declare it, or give its name here")
        replaced = _at(base, places[0])
        if isinstance(replaced, str) and replaced in (base.get("parameters") or ()):
            mentions = list(_identifiers({key: item for key, item in base.items() if key != "scenarios"}))
            if mentions.count(replaced) <= 1 + sum(_at(base, place) == replaced for place in places):
                return replaced  # Nothing else uses the old parameter.
        settings, owners = zip(*map(_setting_and_owner, places), strict=True)
        is_shared = len(set(settings)) == 1 and len(set(owners)) > 1
        stem = settings[0] if is_shared else f"{settings[0]}_{owners[0]}"
        stem = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
        stem = stem if stem.isidentifier() else f"parameter_{stem}".strip("_")
        choices = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        return next(name for name in choices if name not in taken)

    def _error(self, place: Place, message: str) -> HypothesisError:
        return HypothesisError(self._origin, [Fault(place, message)])


def _declared_at(place: Place) -> str | None:
    """What kind of thing is declared at a place, if it is one that others name."""
    if len(place) == 4 and place[::2] == ("stocks", "groups"):
        return "group"
    return _DECLARED_IN.get(str(place[0])) if len(place) == 2 else None


def _walked(value: Any, place: Place, visit: Visit, *, is_inside: bool = False) -> Any:
    """A copy in which `visit` has replaced each object. Inside a declaration, those that are used are `HeldObject`s."""
    if len(place) > 2 * limits.JSON_DEPTH:
        raise InputError(f"the hypothesis nests more than {limits.JSON_DEPTH} levels deep; does it hold itself?")
    if isinstance(value, HeldObject):
        return visit(place, value.held, value.kind)
    is_declared = isinstance(value, BaseModel) and _declared_at(place) is not None
    if isinstance(value, Nameable) and not is_declared and not is_inside:
        return visit(place, value, value._named_as)
    if isinstance(value, BaseModel):
        value = visit(place, value, None) if is_declared else value
        parts = [] if isinstance(value, Table) else children(value)
        fields = {name: _walked(item, (*place, step), visit, is_inside=True) for name, step, item in parts}
        if any(fields[name] is not item for name, _, item in parts):
            value = copy.copy(value)
            vars(value).update(fields)
        return value
    if isinstance(value, Mapping):
        before = [each for pair in value.items() for each in pair]
        after = []
        for key, item in value.items():
            step = key if isinstance(key, str | int) else getattr(key, "name", None) or ""
            name = key if type(key) in (str, int) else _walked(key, (*place, step, _AS_A_KEY), visit)
            after += [
                name,
                _walked(item, (*place, name if isinstance(name, str) else step), visit, is_inside=is_inside),
            ]
        return value if _are_the_same(before, after) else dict(zip(after[::2], after[1::2], strict=True))
    if isinstance(value, list | tuple):
        items = [_walked(item, (*place, index), visit, is_inside=is_inside) for index, item in enumerate(value)]
        return value if _are_the_same(value, items) else tuple(items) if isinstance(value, tuple) else items
    return value


def _are_the_same(one: Any, other: Any) -> bool:
    return all(first is second for first, second in zip(one, other, strict=True))


def _without_its_name(item: Any) -> Any:
    """In a hypothesis, its key is its name."""
    return item.model_copy(update={"name": None}) if isinstance(item, Nameable) and item.name else item


def _setting_and_owner(place: Place) -> tuple[str, str]:
    """The two parts of an automatic name, such as "start_depletion" and the name of a group."""
    steps = [str(step) for step in place]
    if steps[0] == "mixing":
        return "exposure", "_".join(step for step in steps[1:] if step not in _CONTAINERS)
    start = 4 if steps[0] == "stocks" and steps[2:3] == ["groups"] else 2
    if steps[0] in ("life_history", "reporting"):
        return "_".join(step for step in steps[1:] if step not in _CONTAINERS), ""
    setting = "_".join(step for step in steps[start:] if step not in _CONTAINERS)
    return setting, steps[min(start, len(steps)) - 1]


def _at(document: Any, place: Place) -> Any:
    for step in place:
        inside = {str(key): item for _, key, item in children(document)}
        document = inside.get(str(step))
    return document


def _identifiers(value: Any, place: Place = ()) -> Iterator[str]:
    """Each word that may be the name of a parameter or a derived number, as often as it occurs."""
    if isinstance(value, str):
        yield from re.findall(r"\w+", value)
    elif not isinstance(value, Table):
        for _, key, item in children(dict(value) if isinstance(value, Mapping) else value):
            if place in (("parameters",), ("derived",)):
                yield str(key)
            if key not in _WORDS:
                yield from _identifiers(item, (*place, key))
