"""Placeholders for a saved fit's user-defined classes that are not loaded. They describe, but cannot compute."""

from collections.abc import Iterator
from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Any

from pydantic import PrivateAttr, model_serializer

from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.components.priors.declared import DeclaredPrior
from graywhale_spatial.components.priors.prior import Prior
from graywhale_spatial.components.process import CatchRecord, Process, RandomEffects, Stage
from graywhale_spatial.components.processes import PROCESS_SECTIONS
from graywhale_spatial.components.regulation import Regulation
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Declaration, Place
from graywhale_spatial.declarations.sources import CatchTable
from graywhale_spatial.declarations.trees import parts, rebuilt
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


class Unavailable(Declaration):
    """`_declared` is its part of the saved document, and `_saved` what `saved_for_later` kept of it."""

    _declared: dict[str, Any] = PrivateAttr()
    _saved: dict[str, Any] = PrivateAttr()

    @model_serializer(mode="plain")
    def _with_kind(self) -> Any:
        return self._declared

    def describe(self, *_: Any) -> str:
        return self._saved["description"]


class UnavailableProcess(Unavailable, Process):  # type: ignore[misc]
    """It answers as its class did when it was saved."""

    random_effects = property(lambda self: self._saved["random_effects"])
    counts_as = property(lambda self: self._saved.get("counts_as", "other"))
    stage = property(lambda self: tuple(map(Stage, self._saved.get("stages", ()))))

    @property
    def published_results(self) -> dict[str, str]:
        return self._saved.get("results", {})

    @property
    def title(self) -> str | None:
        return self._declared.get("title")

    def random_series(self, name: str, hypothesis: "Hypothesis") -> list[RandomEffects]:
        if "random_series" not in self._saved:
            return super().random_series(name, hypothesis)
        return [RandomEffects(*each) for each in self._saved["random_series"]]

    def deviation_series(self, name: str, hypothesis: "Hypothesis") -> dict[str, str | None]:
        return self._saved.get("deviation_series", {})

    def catch_record(self) -> CatchRecord | None:
        if (record := self._saved.get("catch_record")) is None:
            return None
        tables = {key: [CatchTable.model_validate(each) for each in record[key]] for key in ("catches", "high")}
        return CatchRecord(**record | tables)

    def donors_and_receivers(self, hypothesis: "Hypothesis") -> list[tuple[str, str]]:
        return [(donor, receiver) for donor, receiver in self._saved.get("links", ())]

    def areas_affected(self, hypothesis: "Hypothesis") -> list[str]:
        return self._saved.get("areas", [])

    def mortality_events(self, hypothesis: "Hypothesis") -> list[tuple[str, int]]:
        return [(group, year) for group, year in self._saved.get("events", ())]


def _answers(hypothesis: "Hypothesis", name: str, process: Process) -> dict[str, Any]:
    """What its placeholder will need."""
    series = process.random_series(name, hypothesis)
    found = {
        "random_effects": process.random_effects,
        "counts_as": process.counts_as,
        "stages": [stage.value for stage in process.acting_stages],
        "results": process.published_results,
        "random_series": [each._replace(years=list(each.years)) for each in series],
        "deviation_series": process.deviation_series(name, hypothesis),
        "links": process.donors_and_receivers(hypothesis),
        "areas": process.areas_affected(hypothesis),
        "events": process.mortality_events(hypothesis),
    }
    if record := process.catch_record():
        tables = {"catches": record.catches, "high": record.high}
        written = {key: [each.model_dump(mode="json", exclude_none=True) for each in tables[key]] for key in tables}
        found["catch_record"] = record._asdict() | written | {"selected": None}
    return found


class UnavailableRegulation(Unavailable, Regulation):  # type: ignore[misc]
    productivity = property(lambda self: self._saved["productivity"])

    @property
    def responds(self) -> bool:
        return self._saved["responds"]


class UnavailablePrior(Unavailable, Prior):  # type: ignore[misc]
    on_logs = property(lambda self: self._saved["on_logs"])
    is_flat = property(lambda self: self._saved["is_flat"])
    is_normal = property(lambda self: self._saved["is_normal"])
    is_discrete = property(lambda self: self._saved["is_discrete"])

    @property
    def support(self) -> tuple[float, float]:
        return float(self._saved["support"][0]), float(self._saved["support"][1])

    def quantile(self, probability: Any) -> Any:
        raise InputError(f"the prior {self._saved['class']} is not loaded; add --plugin {_to_load(self._saved)}")


class UnavailableObservation(Unavailable, Observation):  # type: ignore[misc]
    table: None = None  # type: ignore[assignment]

    @property
    def plot(self) -> Plot:  # type: ignore[override]
        return Plot(**self._saved["plot"])

    @property
    def own_unit(self) -> str:
        return self._saved["unit"]

    @property
    def is_relative(self) -> bool:  # type: ignore[override]
        return self._saved["relative"]

    def all_records(self, number: Resolve) -> list[Record]:
        return [Record(*each[:-1], given=tuple(map(tuple, each[-1]))) for each in self._saved["records"]]  # type: ignore[misc]


_PLACEHOLDERS: dict[str, Any] = dict.fromkeys(PROCESS_SECTIONS, UnavailableProcess) | {
    "observations": UnavailableObservation,
    "parameters": UnavailablePrior,
    "life_history": UnavailableRegulation,
    "stocks": UnavailableRegulation,
}
_SHOWN = {"title", "weight", "fitted"}


def saved_for_later(hypothesis: "Hypothesis") -> list[dict[str, Any]]:
    """For each part that is of a user's class: where that class came from, and what a report needs."""
    found = []
    for section in (*PROCESS_SECTIONS, "observations"):
        for name, part in getattr(hypothesis, section).items():
            if not kinds.is_user_defined(type(part)):
                continue
            saved: dict[str, Any] = {"section": section, "name": name, **kinds.identity(type(part))}
            saved["description"] = part.describe(name, hypothesis)
            saved["stand_ins"] = {
                table.label: table.stand_in
                for place, table in hypothesis.tables()
                if place[:2] == (section, name) and table.stand_in
            }
            if isinstance(part, Observation):
                saved |= {"unit": part.own_unit, "plot": asdict(part.own_plot), "relative": part.is_relative}
                saved["records"] = [astuple(record) for record in part.records_in(hypothesis)]
            else:
                saved |= _answers(hypothesis, name, part)
            found.append(saved)
    return [*found, *_saved_priors(hypothesis), *_saved_regulations(hypothesis)]


def _saved_regulations(hypothesis: "Hypothesis") -> Iterator[dict[str, Any]]:
    sections = {"life_history": hypothesis.life_history, "stocks": hypothesis.stocks}
    for place, part in parts(sections, within=Regulation):
        if isinstance(part, Regulation) and kinds.is_user_defined(type(part)):
            saved: dict[str, Any] = {"section": place[0], "name": place[1], "within": place[2:]}
            saved |= kinds.identity(type(part))
            saved |= {"description": part.describe("Regulation", hypothesis), "stand_ins": {}}
            yield saved | {"productivity": part.productivity, "responds": part.responds}


def _saved_priors(hypothesis: "Hypothesis") -> Iterator[dict[str, Any]]:
    """`within` leads from the parameter to the prior, which may be a part of a mixture."""
    for (name, *within), prior in _priors(hypothesis.parameters):
        if kinds.is_user_defined(type(prior)):
            saved = {"section": "parameters", "name": name, "within": within, **kinds.identity(type(prior))}
            support = DeclaredPrior(prior=prior).outer_range(hypothesis.parameter_ranges)
            flags = {flag: getattr(prior, flag) for flag in ("on_logs", "is_flat", "is_normal", "is_discrete")}
            yield saved | flags | {"description": prior.describe(), "stand_ins": {}, "support": list(map(str, support))}


def _priors(value: Any) -> Iterator[tuple[Place, Prior]]:
    return ((place, part) for place, part in parts(value, within=Prior) if isinstance(part, Prior))


def is_unavailable(parameter: DeclaredPrior) -> bool:
    """Whether its prior, or a part of it, is a placeholder."""
    return any(isinstance(prior, Unavailable) for _, prior in _priors(parameter))


def with_placeholders(document: dict[str, Any], saved: list[dict[str, Any]]) -> dict[str, Any]:
    """A saved hypothesis, with a placeholder wherever its class is not defined."""
    missing = {(each["section"], each["name"], *each.get("within", ())): each for each in saved if not _is_loaded(each)}

    def replaced(place: Place, declared: Any) -> Any:
        if place not in missing:
            return declared
        cls: Any = _PLACEHOLDERS[str(place[0])]
        part = cls.model_construct(**{key: declared[key] for key in declared.keys() & cls.model_fields & _SHOWN})
        part._declared, part._saved = declared, missing[place]
        return part

    return rebuilt(document, replaced)


def _is_loaded(saved: dict[str, Any]) -> bool:
    return bool(kinds.claimants(_PLACEHOLDERS[saved["section"]].__bases__[-1], saved["kind"]))


def placeholders(hypothesis: "Hypothesis") -> list[Unavailable]:
    sections = [getattr(hypothesis, section) for section in _PLACEHOLDERS]
    return [part for _, part in parts(sections, within=kinds.Extensible) if isinstance(part, Unavailable)]


def require_classes(hypothesis: "Hypothesis", document: dict[str, Any]) -> None:
    """Refuse a document, made from the hypothesis, that still needs a class which has not been loaded."""
    missing = {
        f"{each['class']} (kind '{each['kind']}', from {each.get('file') or each['module']})": each
        for each in (part._saved for part in placeholders(hypothesis))
        if _is_in(document, each) and not _is_loaded(each)
    }
    if missing:
        modules = list(dict.fromkeys(each["module"] for each in missing.values()))
        options = " ".join(f"--plugin {each}" for each in dict.fromkeys(map(_to_load, missing.values())))
        python = "run the code that defines them" if "__main__" in modules else f"import {', '.join(modules)}"
        raise InputError(
            f"the model of {hypothesis.name} needs classes that are not loaded: {'; '.join(missing)}. A saved fit "
            f"never loads code. If you trust that code, add {options} to the command, or in Python {python}."
        )


def _is_in(document: dict[str, Any], saved: dict[str, Any]) -> bool:
    entry = (document.get(saved["section"]) or {}).get(saved["name"])
    return any(place[-1:] == ("kind",) and part == saved["kind"] for place, part in parts(entry))


def _to_load(saved: dict[str, Any]) -> str:
    return saved["module"] if "." in saved["module"] else saved.get("file", "FILE")
