"""From a name, a file or Python objects to a checked hypothesis."""

import json
import os
from collections.abc import Container, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.base import Place
from graywhale_spatial.hypothesis.declaration import FORMAT, Hypothesis
from graywhale_spatial.hypothesis.faults import Fault, HypothesisError
from graywhale_spatial.hypothesis.merging import Document
from graywhale_spatial.hypothesis.shape import fields_at
from graywhale_spatial.hypothesis.validation import validated
from graywhale_spatial.runtime import limits, shipped
from graywhale_spatial.runtime.documents import parse_json
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.tables import read_text

Source = str | os.PathLike[str] | Mapping[str, Any] | Hypothesis

_ALTERNATIVES = {"survival", "survival_by_age"}


def shipped_names() -> list[str]:
    """The hypotheses that come with the package."""
    return sorted(path.stem for path in shipped.folder("stock_hypotheses").glob("*.json"))


def load(
    source: Source,
    *,
    scenarios: Sequence[str] = (),
    changes: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Hypothesis:
    """Load and check a hypothesis.

    `source` is a shipped name or a path, either followed by `:scenario+scenario`; or a JSON document as a dict; or
    a `Hypothesis`. `changes` are merged in after the scenarios: a key is a parameter's name or a dotted path, and
    None removes an entry. Raises `HypothesisError` with every fault found.
    """
    faults: list[Fault] = []
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        document = _resolve(origin, Path(), (), faults)
    elif not isinstance(source, Mapping | Hypothesis):
        raise InputError(f"give a hypothesis as a name, a path, a dict or a Hypothesis, not a {type(source).__name__}")
    else:
        given = source.to_dict() if isinstance(source, Hypothesis) else merging.plain(source)
        origin = str(given.get("name", "the hypothesis"))
        document = _extended(given, Path(), origin, (), faults)
    document = _with_scenarios(document, [scenarios] if isinstance(scenarios, str) else scenarios, origin, faults)
    for path, value in (changes or {}).items():
        patch = merging.anchored(_nested(path, merging.plain(value), document), Path())
        document = _patched(document, patch, faults)
    return validated(document | ({"name": name} if name else {}), origin, faults)


def short_name(reference: str) -> str:
    """A reference without its folder and file extension: `fits/mine.json:a+b` gives `mine:a+b`."""
    base, scenarios = _split(reference)
    stem = Path(base).stem if base.lower().endswith(".json") else Path(base).name
    return stem + (":" + "+".join(scenarios) if scenarios else "")


def parse_setting(setting: str) -> tuple[str, Any]:
    """`PATH=VALUE` as a change. The value is JSON, or else plain text."""
    path, equals, text = setting.partition("=")
    if not equals or not path.strip():
        raise InputError(f"--set {setting}: write PATH=VALUE, such as life_history.survival=0.97")
    try:
        return path.strip(), json.loads(text)
    except (ValueError, RecursionError):
        return path.strip(), text.strip()


def _split(reference: str) -> tuple[str, list[str]]:
    base, colon, scenarios = reference.rpartition(":")
    if not colon or set(scenarios) & set("/\\") or os.path.isfile(reference):
        return reference, []
    return base, scenarios.split("+")


def _locate(base: str, folder: Path, chain: tuple[Path, ...]) -> Path:
    """A shipped name wins over a file, which can always be reached by its extension."""
    if base in shipped_names():
        return shipped.folder("stock_hypotheses") / f"{base}.json"
    base = base.replace("\\", "/")
    for path in (folder / base, folder / f"{base}.json"):
        if os.path.isfile(path):
            return path
    nearby = [path.name for path in (folder / base).parent.glob("*.json")][:100]
    where = f"{chain[-1]}: extends: " if chain else ""
    raise InputError(
        f"{where}no shipped hypothesis or file '{base}'; {suggest(Path(base).name, [*shipped_names(), *nearby])}"
    )


def _resolve(reference: str, folder: Path, chain: tuple[Path, ...], faults: list[Fault]) -> Document:
    base, scenarios = _split(reference)
    path = _locate(base, folder, chain)
    if any(path.samefile(earlier) for earlier in chain):
        cycle = " -> ".join(each.name for each in (*chain, path))
        raise HypothesisError(str(chain[0]), [Fault(("extends",), f"a cycle: {cycle}; remove one 'extends'")])
    if len(chain) > limits.JSON_DEPTH:
        raise InputError(f"{chain[0]}: extends: more than {limits.JSON_DEPTH} files deep; merge some of them")
    given = {"name": path.stem} | parse_json(read_text(path), str(path))
    document = _extended(given, path.parent, str(path), (*chain, path), faults)
    return _with_scenarios(document, scenarios, reference, faults)


def _extended(given: Document, folder: Path, origin: str, chain: tuple[Path, ...], faults: list[Fault]) -> Document:
    version, parent = given.get("format", FORMAT), given.get("extends")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{origin} has format {version}, and this release reads up to {FORMAT}; upgrade the package")
    own = merging.anchored({key: item for key, item in given.items() if key not in ("extends", "$schema")}, folder)
    if parent is None:
        return _patched({}, own, faults)
    if not isinstance(parent, str):
        raise HypothesisError(origin, [Fault(("extends",), "give one shipped name or path, in quotes")])
    inherited = _resolve(parent, folder, chain, faults)
    described = ("name", "title", "description")
    return _patched({key: item for key, item in inherited.items() if key not in described}, own, faults)


def _patched(document: Document, patch: Document, faults: list[Fault], removable: Container[Place] = ()) -> Document:
    """`removable` holds places that may be gone already."""
    result = merging.merged(document, patch)
    life = result.get("life_history")
    shared = life.keys() - _ALTERNATIVES if isinstance(life, dict) else set()
    for place, names in merging.idle_removals(document, patch):
        keys = fields_at(place[:-1])
        if place[-1] not in keys and place not in removable:
            fix = suggest(str(place[-1]), keys or names)
            faults.append(Fault(place, f"null removes an entry, but there is none of this name; {fix}"))
        elif place[::2] == ("stocks", "groups", "life_history") and len(place) == 6 and place[-1] in shared:
            fix = "declare it in the groups that have it, and not in the shared life_history"
            faults.append(Fault(place, f"null cannot take a shared entry away from one group; {fix}"))
    return result


def _with_scenarios(document: Document, names: Sequence[str], origin: str, faults: list[Fault]) -> Document:
    given = document["scenarios"] if isinstance(document.get("scenarios"), dict) else {}
    declared = {name: patch for name, patch in given.items() if isinstance(patch, dict)}
    if unknown := [name for name in names if name not in declared]:
        raise HypothesisError(
            origin, [Fault(("scenarios",), f"no scenario '{name}'; {suggest(name, declared)}") for name in unknown]
        )
    patches = {name: {key: item for key, item in declared[name].items() if key != "description"} for name in names}
    faults += [fault for pair in combinations(patches.items(), 2) for fault in _conflicts(document, *pair)]
    for name, patch in patches.items():
        others = [each for label, each in declared.items() if label != name]
        document = _patched(document, patch, faults, {place for each in others for place, _ in merging.leaves(each)})
        title = str(document.get("name", "hypothesis"))
        note = f"Scenario {name}" + (f": {declared[name]['description']}" if "description" in declared[name] else ".")
        document["name"] = title + ("+" if ":" in title else ":") + name
        document["description"] = f"{document.get('description', '')} {note}".strip()
    return document


def _conflicts(document: Document, one: tuple[str, Document], other: tuple[str, Document]) -> list[Fault]:
    """Two scenarios conflict where their order would matter."""
    orders = [merging.merged(merging.merged(document, a[1]), b[1]) for a, b in [(one, other), (other, one)]]
    message = f"the scenarios '{one[0]}' and '{other[0]}' set this differently; choose one of them"
    return [Fault(place, message) for place in merging.differences(*orders)]


def _nested(path: str, value: Any, document: Document) -> Document:
    steps = path.split(".")
    if steps[0] not in Hypothesis.model_fields:
        parameters = document["parameters"] if isinstance(document.get("parameters"), dict) else {}
        if steps[0] not in parameters:
            fix = suggest(steps[0], [*parameters, *Hypothesis.model_fields])
            raise InputError(f"cannot set {path}: no parameter or section '{steps[0]}'; {fix}")
        steps = ["parameters", *steps]
    if len(steps) > limits.JSON_DEPTH:
        raise InputError(f"cannot set {path[:60]}...: no place in a hypothesis lies this deep")
    for step in reversed(steps):
        value = {step: value}
    return value
