"""Finding every fault of a hypothesis in one pass.

Faults of meaning can only be sought in a well-shaped hypothesis. So misshapen parts are set aside, the rest is
checked, and faults that merely follow from a part's absence are left out.
"""

import copy
import re
import warnings
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.checks import meaning_faults
from graywhale_spatial.hypothesis.merging import Document
from graywhale_spatial.hypothesis.shape import shape_faults

_SURROGATE = re.compile("[\ud800-\udfff]")

Root = TypeVar("Root")


def validated(
    root: type[Root], document: Document, origin: str, earlier: list[Fault], *, is_fitted: bool = False
) -> Root:
    """The hypothesis, or a `HypothesisError` with `earlier` and all its own faults.

    One that `is_fitted` already is not refused for its data, so that a stricter check never closes a saved fit.
    """
    if broken := next(_broken_text(document), None):
        raise HypothesisError(origin, [Fault(broken, "holds half of a \\u escape pair; retype that character")])
    try:
        hypothesis = _shaped(root, document)
    except ValidationError as error:
        raise HypothesisError(origin, [*earlier, *_faults_of_misshapen(root, document, error)]) from None
    faults = [*earlier, *meaning_faults(hypothesis)]
    if is_fitted:
        faults = [fault for fault in faults if fault.place[:1] != ("observations",)]
    if faults:
        raise HypothesisError(origin, faults)
    return hypothesis


def shape_error(root: Any, given: Any, error: ValidationError) -> HypothesisError:
    """Pydantic's refusal of a hypothesis's arguments, in our words."""
    document = merging.plain(given)
    name = document.get("name") if isinstance(document, dict) else None
    return HypothesisError(str(name or "the hypothesis"), _without_echoes(shape_faults(error, document, root)))


def require_meaning(hypothesis: Any) -> None:
    """For a hypothesis just constructed. One that is only unfinished may yet be completed by changes."""
    faults = meaning_faults(hypothesis)
    if not all(fault.unfinished for fault in faults):
        raise HypothesisError(hypothesis.name, faults)
    if faults:
        warnings.warn(f"until it is finished, {HypothesisError(hypothesis.name, faults)}", stacklevel=3)


def _shaped(root: Any, document: Document) -> Any:
    return root.__pydantic_validator__.validate_python(document)


def _faults_of_misshapen(root: Any, document: Document, error: ValidationError) -> list[Fault]:
    return [*_without_echoes(shape_faults(error, document, root)), *_faults_of_the_rest(root, document, error)]


def _broken_text(value: Any, place: Place = ()) -> Iterator[Place]:
    """Where text has a lone surrogate, which JSON allows and no file can be saved with."""
    if isinstance(value, str) and _SURROGATE.search(value):
        yield place
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _broken_text(key, (*place, ascii(key)))
            yield from _broken_text(item, (*place, key))


def _without_echoes(found: list[tuple[Fault, str]]) -> list[Fault]:
    """A misspelt key is not also reported as a missing one."""
    meant = {(fault.place[:-1], fault.message) for fault, kind in found if kind == "extra_forbidden"}
    return [
        fault
        for fault, kind in found
        if kind != "missing" or (fault.place[:-1], f"unknown key; did you mean '{fault.place[-1]}'?") not in meant
    ]


def _faults_of_the_rest(root: Any, document: Document, error: ValidationError) -> list[Fault]:
    rest, set_aside = copy.deepcopy(document), list[Place]()
    while True:
        places = {_holder(rest, fault.place) for fault, _ in shape_faults(error, rest, root)}
        if () in places:
            return []
        for place in sorted(places, key=len, reverse=True):
            _set_aside(rest, place)
            set_aside.append(place)
        try:
            return meaning_faults(_shaped(root, rest), set_aside)
        except ValidationError as next_error:
            error = next_error


def _holder(document: Any, place: Place) -> Place:
    """The deepest entry of an object on the way to a place."""
    for depth, step in enumerate(place):
        if not isinstance(document, dict) or str(step) not in document:
            return place[:depth]
        document = document[str(step)]
    return place


def _set_aside(document: Any, place: Place) -> None:
    for step in place[:-1]:
        document = document[str(step)]
    del document[str(place[-1])]
