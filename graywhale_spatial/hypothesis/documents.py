"""From a name or a file to one JSON document, with its `extends`, scenarios and changes merged in."""

import os
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.indices import Index, listed_indices
from graywhale_spatial.hypothesis.merging import Document
from graywhale_spatial.hypothesis.objects import Namer
from graywhale_spatial.hypothesis.repeating import BRACES, Repeater
from graywhale_spatial.hypothesis.shape import fields_at
from graywhale_spatial.io import shipped
from graywhale_spatial.io.documents import parse_json
from graywhale_spatial.io.tables import read_text
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError, suggest

FORMAT = 1
_ALTERNATIVES = {"survival", "survival_by_age", "birth_rate", "log_growth_rate"}


def shipped_names() -> list[str]:
    """The hypotheses that come with the package.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "rangewide-3e" in gw.shipped_names()
    True
    """
    return sorted(path.stem for path in shipped.folder("stock_hypotheses").glob("*.json"))


def shipped_files() -> dict[str, Path]:
    """Those, and the operating models of the single-stock trials, which have no data to fit."""
    folder = shipped.folder("stock_hypotheses")
    return {path.stem: path for path in sorted([*folder.glob("*.json"), *folder.glob("single-stock/*.json")])}


class Resolver:
    """`root` is the class whose keys a document may have. `faults` gathers those that merging finds."""

    def __init__(self, root: type[BaseModel]) -> None:
        self._root, self.faults = root, list[Fault]()
        self._indices: dict[str, Index] = {}
        self.namer = Namer("the hypothesis", root.model_fields)

    def resolved(
        self, read: Callable[[], Document], scenarios: Sequence[str], changes: Mapping[str, Any], origin: str
    ) -> Document:
        """What `read` gives, with scenarios and changes. Files are repeated over the indices as those stand in the end.

        So a file that has any is read twice, and one that extends it, or a scenario, can change them.
        """
        document = read()
        changes = self.namer.changes(changes, document)
        of_indices = {path: each for path, each in changes.items() if path.startswith("indices")}
        has_indices = (
            "indices" in document or of_indices or any("indices" in each for each in _scenarios(document).values())
        )
        if has_indices:
            own_faults = self.faults
            self.faults = []
            given = self.changed(document, scenarios, of_indices, origin).get("indices")
            self._indices = listed_indices(given or {}, origin)
            self.faults = [] if given else own_faults  # With indices, the second reading finds them again.
        if not self._indices:
            return self.changed(document, scenarios, changes, origin)
        document = self.changed(read(), scenarios, changes, origin)
        if misspelt := [fault for fault in self.faults if fault.message.startswith(("no index", "{"))]:
            raise HypothesisError(origin, misspelt)
        return document | {"indices": {name: merging.plain(each) for name, each in self._indices.items()}}

    def of_reference(self, reference: str) -> Document:
        return self._resolve(reference, Path(), ())

    def of_document(self, given: Document, origin: str) -> Document:
        return self._extended(given, Path(), origin, ())

    def changed(
        self, document: Document, scenarios: Sequence[str], changes: Mapping[str, Any], origin: str
    ) -> Document:
        document = self._with_scenarios(document, [scenarios] if isinstance(scenarios, str) else scenarios, origin)
        for path, value in changes.items():
            document = self._patched(
                document, merging.anchored(self._nested(path, merging.plain(value), document), Path())
            )
        return document

    def _resolve(self, reference: str, folder: Path, chain: tuple[Path, ...]) -> Document:
        base, scenarios = split(reference)
        path = _locate(base, folder, chain)
        if any(path.samefile(earlier) for earlier in chain):
            cycle = " -> ".join(each.name for each in (*chain, path))
            raise HypothesisError(str(chain[0]), [Fault(("extends",), f"a cycle: {cycle}; remove one 'extends'")])
        if len(chain) > limits.JSON_DEPTH:
            raise InputError(f"{chain[0]}: extends: more than {limits.JSON_DEPTH} files deep; merge some of them")
        given = {"name": path.stem} | parse_json(read_text(path), str(path))
        document = self._extended(given, path.parent, str(path), (*chain, path))
        return self._with_scenarios(document, scenarios, reference)

    def _extended(self, given: Document, folder: Path, origin: str, chain: tuple[Path, ...]) -> Document:
        version, parent = given.get("format", FORMAT), given.get("extends")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{origin} has format {version}, and this release reads up to {FORMAT}; upgrade the package"
            )
        own = merging.anchored({key: item for key, item in given.items() if key not in ("extends", "$schema")}, folder)
        if parent is None:
            return self._patched({}, own)
        if not isinstance(parent, str):
            raise HypothesisError(origin, [Fault(("extends",), "give one shipped name or path, in quotes")])
        inherited = self._resolve(parent, folder, chain)
        described = ("name", "title", "description")
        return self._patched({key: item for key, item in inherited.items() if key not in described}, own)

    def _patched(self, document: Document, patch: Document, removable: Container[Place] = ()) -> Document:
        """`removable` holds places that may be gone already."""
        patch, removed = self._repeated(patch)
        result = merging.merged(document, patch)
        life = result.get("life_history")
        shared = life.keys() - _ALTERNATIVES if isinstance(life, dict) else set()
        for place, names in merging.idle_removals(document, patch):
            keys = fields_at(place[:-1], self._root)
            if place[-1] not in keys and place not in removable and place not in removed:
                fix = suggest(str(place[-1]), keys or names)
                self.faults.append(Fault(place, f"null removes an entry, but there is none of this name; {fix}"))
            elif place[::2] == ("stocks", "groups", "life_history") and len(place) == 6 and place[-1] in shared:
                fix = "declare it in the groups that have it, and not in the shared life_history"
                self.faults.append(Fault(place, f"null cannot take a shared entry away from one group; {fix}"))
        return result

    def _repeated(self, patch: Document) -> tuple[Document, set[Place]]:
        if not self._indices:
            return patch, set()
        repeater = Repeater(self._indices)
        patch = repeater.repeated(patch, {})
        self.faults += repeater.faults
        return patch, repeater.removed

    def _with_scenarios(self, document: Document, names: Sequence[str], origin: str) -> Document:
        declared = _scenarios(document)
        if unknown := [name for name in names if name not in declared]:
            raise HypothesisError(
                origin, [Fault(("scenarios",), f"no scenario '{name}'; {suggest(name, declared)}") for name in unknown]
            )
        patches = {name: {key: item for key, item in declared[name].items() if key != "description"} for name in names}
        patches = {name: self._repeated(patch)[0] for name, patch in patches.items()}
        self.faults += [fault for pair in combinations(patches.items(), 2) for fault in _conflicts(document, *pair)]
        for name, patch in patches.items():
            others = [each for label, each in declared.items() if label != name]
            document = self._patched(
                document,
                {key: declared[name][key] for key in patch},
                {place for each in others for place, _ in merging.leaves(each)},
            )
            title = str(document.get("name", "hypothesis"))
            note = f"Scenario {name}" + (
                f": {declared[name]['description']}" if "description" in declared[name] else "."
            )
            document["name"] = title + ("+" if ":" in title else ":") + name
            document["description"] = f"{document.get('description', '')} {note}".strip()
        return document

    def _nested(self, path: str, value: Any, document: Document) -> Document:
        steps = path.split(".")
        if steps[0] not in self._root.model_fields:
            parameters = document["parameters"] if isinstance(document.get("parameters"), dict) else {}
            if steps[0] not in parameters and not (self._indices and BRACES.search(steps[0])):
                fix = suggest(steps[0], [*parameters, *self._root.model_fields])
                raise InputError(f"cannot set {path}: no parameter or section '{steps[0]}'; {fix}")
            steps = ["parameters", *steps]
        if len(steps) > limits.JSON_DEPTH:
            raise InputError(f"cannot set {path[:60]}...: no place in a hypothesis lies this deep")
        for step in reversed(steps):
            value = {step: value}
        return value


def _scenarios(document: Document) -> dict[str, Document]:
    given = document["scenarios"] if isinstance(document.get("scenarios"), dict) else {}
    return {name: patch for name, patch in given.items() if isinstance(patch, dict)}


def split(reference: str) -> tuple[str, list[str]]:
    base, colon, scenarios = reference.rpartition(":")
    if not colon or set(scenarios) & set("/\\") or os.path.isfile(reference):
        return reference, []
    return base, scenarios.split("+")


def _locate(base: str, folder: Path, chain: tuple[Path, ...]) -> Path:
    """A shipped name wins over a file, which can always be reached by its extension."""
    if base in (known := shipped_files()):
        return known[base]
    base = base.replace("\\", "/")
    for path in (folder / base, folder / f"{base}.json"):
        if os.path.isfile(path):
            return path
    nearby = [path.name for path in (folder / base).parent.glob("*.json")][:100]
    where = f"{chain[-1]}: extends: " if chain else ""
    raise InputError(f"{where}no shipped hypothesis or file '{base}'; {suggest(Path(base).name, [*known, *nearby])}")


def _conflicts(document: Document, one: tuple[str, Document], other: tuple[str, Document]) -> list[Fault]:
    """Two scenarios conflict where their order would matter."""
    orders = [merging.merged(merging.merged(document, a[1]), b[1]) for a, b in [(one, other), (other, one)]]
    message = f"the scenarios '{one[0]}' and '{other[0]}' set this differently; choose one of them"
    return [Fault(place, message) for place in merging.differences(*orders)]
