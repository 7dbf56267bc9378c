"""The JSON Schema of hypothesis files, for completion and help in editors."""

import re
from typing import Any

from pydantic.json_schema import models_json_schema

from graywhale_spatial.components.observation import Observation
from graywhale_spatial.components.process import Process
from graywhale_spatial.components.processes import SECTION_CLASSES
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.sources import ExposureTable
from graywhale_spatial.hypothesis.declaration import Hypothesis

_NULL = {"type": "null"}


def json_schema() -> dict[str, Any]:
    """A schema of files as people write them.

    A file that extends another gives only what changes, so no key is required and null, which removes an entry,
    may stand anywhere. `graywhale check` does the full validation. Your own classes are in it once they
    are defined.

    Returns
    -------
    dict

    Examples
    --------
    >>> "Abundance" in gw.json_schema()["$defs"]
    True
    """
    choices = {"observations": kinds.classes(Observation), "processes": kinds.classes(Process)}
    for section, default in SECTION_CLASSES.items():
        choices[section] = [default, *filter(kinds.is_user_defined, choices["processes"])]
    models: list[Any] = [Hypothesis, ExposureTable, *choices["observations"], *choices["processes"]]
    references, everything = models_json_schema([(model, "validation") for model in models], by_alias=True)
    definitions = everything["$defs"]
    schema = definitions.pop("Hypothesis") | everything
    for section, classes in choices.items():
        options = [references[cls, "validation"] for cls in classes]
        schema["properties"][section]["additionalProperties"] = {"anyOf": options}
        for cls, option in zip(classes, options, strict=True):
            definitions[option["$ref"].rpartition("/")[2]]["properties"]["kind"] = {"const": kinds.kind_of(cls)}
    mixing = schema["properties"]["mixing"]
    description = mixing.pop("description")
    schema["properties"]["mixing"] = {
        "description": description,
        "anyOf": [mixing, references[ExposureTable, "validation"]],
    }
    for name, definition in [("Hypothesis", schema), *definitions.items()]:
        definition.pop("required", None)
        if "description" in definition:
            definition["description"] = re.split(r"\n\n(?=\w+\n---)", definition["description"])[0]
        definition["properties"] = {key: _or_null(item) for key, item in definition["properties"].items()}
        if name == "Parameter":
            definitions[name] = _either(definition, {"type": "number"})
        elif name in ("Penalty", "Index"):
            short = {"type": "string"} if name == "Penalty" else {"type": "array", "items": {"type": "string"}}
            definitions[name] = _either(definition, short)
        elif name.endswith("Table"):
            definitions[name] = _either(definition, {"type": "string"}, {"type": "array", "items": {"type": "object"}})
    schema["properties"] |= {
        "$schema": {"type": "string", "description": "Where editors find this schema."},
        "extends": {"type": "string", "description": "The shipped hypothesis or file that this one changes."},
        "scenarios": schema["properties"]["scenarios"]
        | {"anyOf": [{"type": "object", "additionalProperties": {"anyOf": [{"$ref": "#"}, _NULL]}}, _NULL]},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _either(definition: dict[str, Any], *short_forms: dict[str, Any]) -> dict[str, Any]:
    return {"description": definition.get("description", "A table."), "anyOf": [definition, *short_forms]}


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    notes: dict[str, Any] = {key: schema[key] for key in ("description", "default") if key in schema}
    rules = {
        key: item for key, item in schema.items() if key not in (*notes, "title", "discriminator", "minProperties")
    }
    options = rules.pop("oneOf", None) or rules.pop("anyOf", None) or [rules]
    for option in options:
        if isinstance(option.get("additionalProperties"), dict):
            option["additionalProperties"] = _or_null(option["additionalProperties"])
    return {**notes, "anyOf": [*(option for option in options if option != _NULL), _NULL]}
