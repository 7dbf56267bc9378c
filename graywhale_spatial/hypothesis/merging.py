"""How one hypothesis document changes another: the rule behind `extends`, scenarios and `--set`.

Objects merge key by key, null removes an entry, and anything else replaces. Some things replace although they
are objects: a scenario, a parameter given a new prior or formula, a table's origin, a mixing matrix given as a table,
and an exposure given in another form.
"""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.sources import ORIGIN_KEYS, SHIPPED, holds_table, is_rows, is_table, mixing_matrix
from graywhale_spatial.hypothesis import subclasses
from graywhale_spatial.hypothesis.parameters import KINDS
from graywhale_spatial.io.tables import inline_rows
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

Document = dict[str, Any]
_BY_NAME = ("exponential", "gamma", "prior")  # the priors whose arguments are an object


def plain(value: Any, depth: int = 0) -> Any:
    """Python objects as JSON holds them. A declaration keeps what was set in it, even to the default."""
    if depth > limits.JSON_DEPTH:
        raise InputError(f"the hypothesis nests more than {limits.JSON_DEPTH} levels deep; does it hold itself?")
    if isinstance(value, BaseModel):
        return subclasses.storable(value).model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if hasattr(value, "columns"):
        return inline_rows(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def anchored(value: Any, folder: Path, place: Place = ()) -> Any:
    """The document with its tables' paths made absolute, so that they survive being merged into another."""
    if place[:1] == ("scenarios",) and len(place) == 2:
        return anchored(value, folder)
    table = place[:-1] if place[-1:] in (("file",), ("cv_table",)) else place
    if isinstance(value, str) and (holds_table(place) or holds_table(table) or table == ("mixing",)):
        return value if value.startswith(SHIPPED) else os.path.abspath(folder / value.replace("\\", "/"))
    if isinstance(value, dict):
        return {key: anchored(item, folder, (*place, key)) for key, item in value.items()}
    if isinstance(value, list) and holds_table(place) and not is_rows(value):
        return [anchored(item, folder, (*place, index)) for index, item in enumerate(value)]
    return value


def merged(base: Any, patch: Any, place: Place = ()) -> Any:
    """`base` with `patch` applied. Neither is changed."""
    if place == ("areas",):
        base, patch = areas_by_name(base), areas_by_name(patch)
    if place == ("mixing",) and is_table(patch):
        return mixing_matrix(patch)
    if place[:1] == ("mixing",) and isinstance(base, dict) and isinstance(patch, dict) and len(place) == 3:
        base = base if ("by_year" in base) == bool(patch.keys() & {"by_year", "between"}) else {}
    if place[-2:] == ("density", "form") and isinstance(base, dict) and isinstance(patch, dict):
        base = base if patch.get("kind") in (None, base.get("kind")) else {}  # Another regulation starts afresh.
    if not isinstance(patch, dict) or (place[:1] == ("scenarios",) and len(place) == 2):
        return patch
    if isinstance(base, list) and patch and patch.keys() <= set(map(str, range(len(base)))):
        is_pair = place[:1] == ("parameters",) and place[-1] != "mixture"
        kept = [(i, item) for i, item in enumerate(base) if is_pair or patch.get(str(i), i) is not None]
        return [merged(item, patch[str(i)], (*place, i)) if str(i) in patch else item for i, item in kept]
    base = to_patch(base, patch, place)
    result = dict(base) if isinstance(base, dict) else {}
    for key, item in patch.items():
        if item is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key), item, (*place, key))
    return result


def to_patch(base: Any, patch: Document, place: Place) -> Any:
    """What an object changes: the base in its long form, less anything that the patch replaces."""
    if place[:1] == ("parameters",) and len(place) == 2:
        return _parameter_to_patch(base, patch)
    if place[:1] == ("penalties",) and len(place) == 2 and isinstance(base, str):
        return {"formula": base}
    return _table_to_patch(base, patch) if holds_table(place) else base


def areas_by_name(areas: Any) -> Any:
    is_names = isinstance(areas, list | tuple) and all(isinstance(name, str) for name in areas)
    return {name: {} for name in areas} if is_names else areas


def _parameter_to_patch(base: Any, patch: Document) -> Any:
    """A new value, formula or prior starts afresh. A change to one of a prior's two arguments does not."""
    base = base if isinstance(base, dict) else {"value": base} if isinstance(base, int | float) else {}
    if "kind" in patch:
        return base if patch["kind"] == base.get("kind") else {}
    if "kind" in base and patch.keys() & {"bounds", "start", "description", *KINDS} - base.keys():
        base = {"prior": base}
    if any(_starts_afresh(key, base.get(key), patch[key]) for key in KINDS if key in patch and "kind" not in base):
        return {key: item for key, item in base.items() if key == "description"}
    return base


def _starts_afresh(key: str, old: Any, new: Any) -> bool:
    if not isinstance(new, dict):
        return True
    if key not in _BY_NAME:
        return False
    return not isinstance(old, dict) or new.get("kind", old.get("kind")) != old.get("kind")


def _table_to_patch(base: Any, patch: Document) -> Any:
    if isinstance(base, list) and len(base) == 1 and not is_rows(base):
        base = base[0]
    if isinstance(base, str):
        base = {"file": base}
    elif isinstance(base, list) and is_rows(base):
        base = {"rows": base}
    if isinstance(base, dict) and patch.keys() & {"file", "rows"}:
        return {key: item for key, item in base.items() if key not in ORIGIN_KEYS}
    return base


def leaves(patch: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Each place that a patch sets or removes, with its new value."""
    if isinstance(patch, dict):
        for key, item in patch.items():
            yield from leaves(item, (*place, key))
    else:
        yield place, patch


def differences(one: Any, other: Any, place: Place = ()) -> Iterator[Place]:
    """The places at which two documents differ. An empty object counts as none."""
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one | other:
            yield from differences(one.get(key), other.get(key), (*place, key))
    elif one != other and not all(each in (None, {}) for each in (one, other)):
        yield place


def idle_removals(base: Any, patch: Any, place: Place = ()) -> Iterator[tuple[Place, list[str]]]:
    """Where a patch removes a name that is not there, with the names that are. Often the name is misspelt."""
    base = {} if base is None else base
    if isinstance(base, dict) and isinstance(patch, dict) and not (place[:1] == ("scenarios",) and len(place) == 2):
        for key, item in patch.items():
            if item is None and key not in base:
                yield (*place, key), list(base)
            yield from idle_removals(base.get(key), item, (*place, key))
