"""Faults of shape, which Pydantic finds, reworded with their likely fixes."""

from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.runtime.errors import suggest

_WANTED = {
    "dict_type": "an object, in braces",
    "model_type": "an object, in braces",
    "model_attributes_type": "an object, in braces",
    "list_type": "a list, in square brackets",
    "tuple_type": "a pair, such as [0, 1]",
    "string_type": "text, in quotes",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "float_parsing": "a number",
    "float_type": "a number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def _options(annotation: Any) -> Iterator[Any]:
    """The models and containers that an annotation allows."""
    if get_origin(annotation) in (dict, list) or isinstance(annotation, type):
        yield annotation
        if not get_origin(annotation) and issubclass(annotation, kinds.Extensible) and not kinds.kind_of(annotation):
            yield from kinds.classes(annotation)
    else:
        for argument in get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]:
            yield from _options(argument)


def _fields(option: Any) -> dict[str, Any]:
    if get_origin(option) or not issubclass(option, BaseModel):
        return {}
    return {field.alias or name: field for name, field in option.model_fields.items() if not field.exclude}


def fields_at(place: Place, root: type[BaseModel]) -> list[str]:
    """The keys that the format allows at a place. A step in <brackets> is a `kind`, or the form of a value."""
    options: list[Any] = [root]
    for step in place:
        if str(step).startswith("<"):
            options = [each for each in options if f"<{kinds.kind_of(each)}>" == step] or options
            continue
        inner = [get_args(each)[-1] for each in options if get_origin(each)]
        inner += [_fields(each)[str(step)].annotation for each in options if step in _fields(each)]
        options = [option for annotation in inner for option in _options(annotation)]
    return list(dict.fromkeys(name for each in options for name in _fields(each)))


def _with_kind(document: Any, location: Place) -> Place:
    """The location with a step for the `kind` of each object that it lies in."""
    steps: list[str | int] = []
    for step in location:
        steps.append(step)
        document = document.get(step) if isinstance(document, dict) else None
        if isinstance(document, dict) and "kind" in document:
            steps.append(f"<{document['kind']}>")
    return tuple(steps)


def _place_in(document: Any, location: Place, missing: bool) -> Place:
    """Pydantic's location without the steps that it adds of its own."""
    place: list[str | int] = []
    for step in location[:-1] if missing else location:
        if isinstance(document, dict) and str(step) in document:
            document = document[str(step)]
        elif isinstance(document, list) and isinstance(step, int) and step < len(document):
            document = document[step]
        else:
            continue
        place.append(step)
    return (*place, location[-1]) if missing and isinstance(location[-1], str) else tuple(place)


def shape_faults(error: ValidationError, document: Any, root: type[BaseModel]) -> list[tuple[Fault, str]]:
    """Each fault, with Pydantic's name for its type."""
    found = []
    for each in error.errors(include_url=False):
        kind, location, context = each["type"], each["loc"], each.get("ctx", {})
        if kind == "extra_forbidden":
            message = f"unknown key; {suggest(str(location[-1]), fields_at(_with_kind(document, location[:-1]), root))}"
        elif kind == "missing":
            message = "missing; add it" if isinstance(location[-1], str) else "give two values, such as [0, 1]"
        elif kind == "literal_error":
            given = str(each["input"])
            choices = str(context["expected"]).replace(" or ", ", ").split(", ")
            message = f"'{given}' is not a choice here; {suggest(given, [choice.strip(chr(39)) for choice in choices])}"
        elif kind in _WANTED:
            is_span = "from" in fields_at(location, root) and "to" in fields_at(location, root)
            wanted = 'an object such as {"from": ..., "to": ...}' if is_span else _WANTED[kind]
            message = f"give {wanted}, not {repr(each['input'])[:60]}"
        else:
            message = each["msg"].removeprefix("Value error, ").replace(" after validation", "")
        found.append((Fault(_place_in(document, location, kind == "missing"), message), kind))
    return found
