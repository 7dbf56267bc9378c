"""From a name, a file or Python objects to a checked trial."""

import os
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from graywhale_spatial.components.processes import Fleet
from graywhale_spatial.declarations import kinds
from graywhale_spatial.declarations.base import Nameable, Place
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.declarations.sources import SHIPPED
from graywhale_spatial.hypothesis import merging
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.documents import split
from graywhale_spatial.hypothesis.shape import shape_faults
from graywhale_spatial.hypothesis.subclasses import user_defined_classes
from graywhale_spatial.io import shipped
from graywhale_spatial.io.documents import parse_json
from graywhale_spatial.io.tables import read_text
from graywhale_spatial.management.hunts import Hunt
from graywhale_spatial.management.rule import Rule
from graywhale_spatial.management.series import SERIES_KEYS, is_quoted_number
from graywhale_spatial.management.statistic import Statistic
from graywhale_spatial.management.trial import Trial
from graywhale_spatial.management.trial_checks import trial_faults
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError, suggest

TrialSource = str | os.PathLike[str] | Mapping[str, Any] | Trial
Document = dict[str, Any]

_ALTERNATIVES = {"catch": "rule", "rule": "catch", "years": "last_year", "last_year": "years"}
_WITHOUT_SERIES = ("mixing", "processes", "rules", "statistics")


def shipped_trials(*, defaults_only: bool = False) -> dict[str, Path]:
    """The trials and projections that come with the package. Those in a subfolder run only when they are named."""
    paths = (shipped.folder("stock_hypotheses") / "trials").glob("*.json" if defaults_only else "**/*.json")
    return {path.stem: path for path in sorted(paths, key=lambda path: path.name)}


def load_trial(source: TrialSource, *, changes: Mapping[str, Any] | None = None) -> Trial:
    """Load and check a trial or a projection.

    Parameters
    ----------
    source : str, path, dict or Trial
        A shipped name or a file, either with any `:scenario+scenario`; or a JSON document.
    changes : mapping, optional
        Merged in as `extends` merges: a key is a dotted path, and None removes an entry.

    Returns
    -------
    Trial

    Raises
    ------
    HypothesisError
        With every fault of shape. Names and years are checked against a fit when the trial runs.

    Examples
    --------
    >>> trial = gw.load_trial({"fleets": {"boats": {"catch": 5}}}, changes={"years": 20})
    >>> trial.years, trial.is_projection
    (20, True)
    """
    if isinstance(source, str | os.PathLike):
        origin, document = os.fspath(source), _read(os.fspath(source), Path(), 0)
    elif isinstance(source, Mapping | Trial):
        document = _extended(_plain(source), Path(), 0)
        origin = str(document.get("name", "the trial"))
    else:
        raise InputError(f"give a trial as a name, a path, a dict or a Trial, not a {type(source).__name__}")
    for path, value in (changes or {}).items():
        for step in reversed(path.split(".")):
            value = {step: value}
        document = _merged(document, _plain(value))
    try:
        with kinds.preferring(user_defined_classes([source, dict(changes or {})])):
            trial = Trial.model_validate(document)
    except ValidationError as error:
        raise HypothesisError(origin, [fault for fault, _ in shape_faults(error, document, Trial)]) from None
    if faults := list(trial_faults(trial)):
        raise HypothesisError(origin, faults)
    return trial


def is_trial(reference: str) -> bool:
    """Whether a name or a file, with those that it extends, has more of a trial's keys than of a hypothesis's."""
    document: Document = {}
    with suppress(InputError):  # The file's own keys serve if what it extends is no trial.
        document = parse_json(read_text(Path(split(reference)[0])), reference)
    with suppress(InputError):
        document = _read(split(reference)[0], Path(), 0)
    hunts = document["fleets"].values() if isinstance(document.get("fleets"), dict) else ()
    votes = _votes(document, Trial, Hypothesis) + sum(_votes(each, Hunt, Fleet) for each in hunts)
    if isinstance(document.get("years"), int):  # A hypothesis gives its years as an object.
        votes += 1
    return votes > 0


def _votes(keys: Any, ours: type[BaseModel], other: type[BaseModel]) -> int:
    """The keys that only our class has, less those that only the other has."""
    if not isinstance(keys, dict):
        return 0
    return sum((key in ours.model_fields) - (key in other.model_fields) for key in keys)


def _plain(value: Any, depth: int = 0) -> Any:
    """Declarations and mappings as dicts. Functions, and objects that have a `kind`, stay as they are."""
    if depth > limits.JSON_DEPTH:
        raise InputError(f"the trial nests more than {limits.JSON_DEPTH} levels deep; does it hold itself?")
    if isinstance(value, BaseModel) and not callable(value) and not isinstance(value, kinds.Extensible | Nameable):
        value = _given_keys(value)
    if isinstance(value, Mapping):
        return {key if isinstance(key, Nameable) else str(key): _plain(item, depth + 1) for key, item in value.items()}
    return value


def _given_keys(declaration: BaseModel) -> Document:
    fields = type(declaration).model_fields
    return {fields[name].alias or name: item for name, item in declaration if name in declaration.model_fields_set}


def _read(reference: str, folder: Path, depth: int) -> Document:
    known = shipped_trials()
    reference, scenarios = (reference, []) if os.path.isfile(folder / reference) else split(reference)
    choices = [known[reference]] if reference in known else [folder / reference, folder / f"{reference}.json"]
    if not (path := next(filter(os.path.isfile, choices), None)):
        raise InputError(f"no shipped trial or file '{reference}'; {suggest(Path(reference).name, known)}")
    if depth > limits.JSON_DEPTH:
        raise InputError(f"{path}: extends: the files extend one another in a cycle; remove one 'extends'")
    document = _extended({"name": path.stem} | parse_json(read_text(path), str(path)), path.parent, depth)
    return _with_scenarios(document, scenarios, reference) if scenarios else document


def _with_scenarios(document: Document, names: list[str], origin: str) -> Document:
    """Those that are chosen together must give the same result in either order."""
    given = document["scenarios"] if isinstance(document.get("scenarios"), dict) else {}
    declared = {name: each for name, each in given.items() if isinstance(each, dict)}
    faults = [f"no scenario '{name}'; {suggest(name, declared)}" for name in names if name not in declared]
    chosen = {name: declared[name] for name in names if name in declared}
    patches = {name: {key: each[key] for key in each if key != "description"} for name, each in chosen.items()}
    for (one, first), (other, second) in combinations(patches.items(), 2):
        if _merged(_merged(document, first), second) != _merged(_merged(document, second), first):
            faults.append(f"'{one}' and '{other}' change the same entry in different ways; choose one")
    if faults:
        raise HypothesisError(origin, [Fault(("scenarios",), each) for each in faults])
    notes = [f"Scenario {name}: {each['description']}" for name, each in chosen.items() if "description" in each]
    words = {"name": f"{document['name']}:{'+'.join(chosen)}"}
    words |= {"description": " ".join([str(document.get("description") or ""), *notes]).strip()} if notes else {}
    return reduce(_merged, patches.values(), document) | words


def _extended(given: Document, folder: Path, depth: int) -> Document:
    own = _anchored({key: item for key, item in given.items() if key != "extends"}, folder)
    if (parent := given.get("extends")) is None:
        return own
    base = _read(str(parent), folder, depth + 1)
    return _merged({key: item for key, item in base.items() if key not in ("name", "title")}, own)


def _anchored(value: Any, folder: Path, place: Place = ()) -> Any:
    """With the paths of its tables made absolute."""
    within = place[2:] if place[:1] == ("scenarios",) else place
    if within[:1] == ("processes",) and len(within) == 2:
        return merging.anchored(value, folder, within)
    if isinstance(value, dict) and "kind" not in value:
        return {key: _anchored(item, folder, (*place, key)) for key, item in value.items()}
    if is_quoted_number(value):
        return value
    if isinstance(value, str) and value.startswith(SHIPPED):
        return value
    match within, value:
        case ["effort", _] | ["surveys", _, "past"] | ["surveys", _, "past", "file"], str():
            return os.path.abspath(folder / value)
        case [section, _, *_, key], str() if key in SERIES_KEYS and section not in _WITHOUT_SERIES:
            return os.path.abspath(folder / value)
    return value


def _merged(base: Any, patch: Any) -> Any:
    """Objects merge key by key, and null removes.

    A yearly series replaces, and so does a rule or a statistic of another `kind`. A field replaces its alternative.
    """
    if not _is_declaration(patch):
        return patch
    if isinstance(base, kinds.Extensible):
        base = _plain(_given_keys(base)) | {"kind": kinds.kind_of(type(base))}
    result = dict(base) if isinstance(base, dict) else {}
    if patch.get("kind") != result.get("kind") and _is_rule_or_statistic(patch):
        result = {}
    for key, item in patch.items():
        if item is None:
            result.pop(key, None)
            continue
        is_object = _is_declaration(item)
        if key == "rule" and is_object and isinstance(result.get(key), str):
            result[key] = {"kind": result[key]}  # A setting is being given to a rule that was named by its kind.
        result[key] = _merged(result.get(key), item)
        is_field = "kind" not in result and (not is_object or "kind" in item)
        if is_field and key in _ALTERNATIVES and _ALTERNATIVES[key] not in patch:
            result.pop(_ALTERNATIVES[key], None)
    return result


def _is_rule_or_statistic(declared: Document) -> bool:
    return any(kinds.claimants(base, declared.get("kind")) for base in (Rule, Statistic))


def _is_declaration(value: Any) -> bool:
    """An object, and not numbers by year."""
    if not isinstance(value, dict):
        return False
    return not value or any(not str(key).isdecimal() or isinstance(item, dict) for key, item in value.items())
