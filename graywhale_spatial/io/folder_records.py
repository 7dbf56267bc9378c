"""Which results a folder holds, and which files belong to each."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from graywhale_spatial.io.result_kinds import Kind

RECORD = ".graywhale-results.json"


@dataclass(frozen=True)
class Result:
    """`files` maps each name to a digest of what was written.

    `covers` names the folders inside this one whose results it sums up.
    """

    kind: Kind
    files: dict[str, str]
    covers: tuple[str, ...] = ()
    source: str = ""


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def has_digest(path: Path, wanted: str) -> bool:
    try:
        return digest(path.read_bytes()) == wanted
    except OSError:
        return False


def ours(folder: Path, results: Iterable[Result]) -> set[str]:
    """The names of these results' files that are still as they were written."""
    return {name for each in results for name, mark in each.files.items() if has_digest(folder / name, mark)}


def results_in(folder: Path) -> list[Result]:
    """Those on record. Only files that are still there count, and none outside. A damaged record is no record."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        found = [
            Result(
                Kind[each["kind"].upper()],
                {name: str(mark) for name, mark in each["files"].items() if _holds(folder, name)},
                tuple(name for name in each["covers"] if Path(name).name == name != ".."),
                str(each["source"]),
            )
            for each in json.loads((folder / RECORD).read_bytes())["results"]
        ]
        return [each for each in found if each.files]
    return []


def _holds(folder: Path, name: str) -> bool:
    path = folder / name
    return not Path(name).is_absolute() and path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())
