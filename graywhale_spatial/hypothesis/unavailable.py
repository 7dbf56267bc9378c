"""Placeholders for the outside classes of a saved fit that have not been loaded. They describe, but cannot compute."""

from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Any

from pydantic import PrivateAttr, model_serializer

from graywhale_spatial.components.component import Component
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.components.process import Process
from graywhale_spatial.declarations import kinds
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis

_SECTIONS = {"processes": Process, "observations": Observation}


class Unavailable(Component):
    """`_declared` is its part of the saved document, and `_saved` what `saved_for_later` kept of it."""

    _declared: dict[str, Any] = PrivateAttr()
    _saved: dict[str, Any] = PrivateAttr()

    @model_serializer(mode="plain")
    def _with_kind(self) -> Any:  # type: ignore[override]
        return self._declared

    def describe(self, name: str, hypothesis: "Hypothesis") -> str:
        return self._saved["description"]


class UnavailableProcess(Unavailable, Process):
    @property
    def random_effects(self) -> bool:  # type: ignore[override]
        return self._saved["random_effects"]


class UnavailableObservation(Unavailable, Observation):
    table: None = None  # type: ignore[assignment]

    @property
    def plot(self) -> Plot:  # type: ignore[override]
        return Plot(**self._saved["plot"])

    @property
    def _unit(self) -> str:
        return self._saved["unit"]

    @property
    def _is_relative(self) -> bool:
        return self._saved["relative"]

    def all_records(self, number: Resolve) -> list[Record]:
        return [Record(*each[:-1], given=tuple(map(tuple, each[-1]))) for each in self._saved["records"]]  # type: ignore[misc]


def saved_for_later(hypothesis: "Hypothesis") -> list[dict[str, Any]]:
    """For each process and data set of an outside class: where that class came from, and what a report needs."""
    found = []
    for section in _SECTIONS:
        for name, part in getattr(hypothesis, section).items():
            if not kinds.is_outside(type(part)):
                continue
            saved: dict[str, Any] = {"section": section, "name": name, **kinds.identity(type(part))}
            saved["description"] = part.describe(name, hypothesis)
            saved["stand_ins"] = {
                table.label: table.stand_in
                for place, table in hypothesis.tables()
                if place[:2] == (section, name) and table.stand_in
            }
            if isinstance(part, Observation):
                saved |= {"unit": part._unit, "plot": asdict(part._plot), "relative": part._is_relative}
                saved["records"] = [astuple(record) for record in part.records(hypothesis.number)]
            else:
                saved["random_effects"] = part.random_effects
            found.append(saved)
    return found


def with_placeholders(document: dict[str, Any], saved: list[dict[str, Any]]) -> dict[str, Any]:
    """A saved hypothesis, with a placeholder wherever its class is not defined."""
    for each in saved:
        section, name = each["section"], each["name"]
        if not kinds.claimants(_SECTIONS[section], each["kind"]):
            declared = document[section][name]
            cls: Any = UnavailableProcess if section == "processes" else UnavailableObservation
            part = cls(
                **{
                    key: declared[key]
                    for key in ("title", "weight", "fitted")
                    if key in declared.keys() & cls.model_fields
                }
            )
            part._declared, part._saved = declared, each
            document = document | {section: document[section] | {name: part}}
    return document


def placeholders(hypothesis: "Hypothesis") -> list[Unavailable]:
    return [
        part for section in _SECTIONS for part in getattr(hypothesis, section).values() if isinstance(part, Unavailable)
    ]


def require_classes(hypothesis: "Hypothesis", document: dict[str, Any]) -> None:
    """Refuse a document, made from the hypothesis, that still needs a class which has not been loaded."""
    missing = {
        f"{each['class']} (kind '{each['kind']}', from {each.get('file') or each['module']})": each
        for each in (part._saved for part in placeholders(hypothesis))
        if each["name"] in (document.get(each["section"]) or ()) and not kinds.claimants(Component, each["kind"])
    }
    if missing:
        modules = list(dict.fromkeys(each["module"] for each in missing.values()))
        options = " ".join(f"--plugin {each}" for each in dict.fromkeys(map(_to_load, missing.values())))
        python = "run the code that defines them" if "__main__" in modules else f"import {', '.join(modules)}"
        raise InputError(
            f"the model of {hypothesis.name} needs classes that are not loaded: {'; '.join(missing)}. A saved fit "
            f"never loads code. If you trust that code, add {options} to the command, or in Python {python}."
        )


def _to_load(saved: dict[str, Any]) -> str:
    return saved["module"] if "." in saved["module"] else saved.get("file", "FILE")
