"""Folders of results. Each keeps a record of what was written, so that a result is replaced whole and alone.

One process at a time writes into a folder, and it replaces or removes only files that the record proves to be ours.
"""

import json
import os
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

from filelock import FileLock, Timeout

from graywhale_spatial.io import files
from graywhale_spatial.io.folder_records import RECORD, Result, digest, has_digest, ours, results_in
from graywhale_spatial.io.result_kinds import EXPORT_FOLDER, Kind
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.progress import note
from graywhale_spatial.runtime.words import some

LOCK = ".graywhale-lock"
_SUMS_UP = {Kind.INDEX: {Kind.FIT, Kind.REPORT}, Kind.GRID: {Kind.FIT}, Kind.DIAGNOSIS: {Kind.DIAGNOSIS}}
_one_thread = threading.Lock()


class _NotOursError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is not on record as a result, or has been changed since, so it is not replaced.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other processes from writing results into it. One that is doing so is waited for."""
    lock = FileLock(folder.resolve() / LOCK, is_singleton=True, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            note(f"Another command is writing into {folder}. Waiting for it to end ...")
            lock.acquire()
    except OSError as error:
        raise files.unwritable(folder, error) from error
    try:
        yield
    finally:
        lock.release()


def require_room(folder: Path, kind: Kind) -> None:
    """Before long work: refuse a folder in which a fit or a user's file is in the way, and say what would go."""
    results = results_in(folder)
    displaced = _displaced(folder, results, kind, kind.main_files)
    if foreign := _foreign(folder, ours(folder, results), kind.main_files):
        raise InputError(f"{_NotOursError(foreign[0])} Move it or delete it, or choose another folder.")
    for other in displaced:
        note(f"{folder} holds {other.kind}, which {kind} will replace. To keep both, stop now and use another folder.")


def _foreign(folder: Path, our_names: set[str], names: Iterable[str]) -> list[Path]:
    """What has one of these names, and is not ours."""
    return [folder / name for name in names if name not in our_names and os.path.lexists(folder / name)]


def write_result(
    folder: Path,
    kind: Kind,
    contents: Mapping[str, bytes | memoryview],
    *,
    covers: Iterable[str] = (),
    source: str = "",
    adding: bool = False,
    inputs: Collection[Path] = (),
    part_of: Kind | None = None,
) -> None:
    """Write the files of a result, by name, in place of all those of the result that it replaces.

    `covers` names the folders inside this one whose results it sums up, and `source` says what it was made from.
    With `adding`, the files join the result that is there. `inputs` are never removed. A result in the folder above
    that sums this one up is now out of date, and goes: without a word, if it is the kind that this is `part_of`.
    """
    written = Result(kind, {name: digest(content) for name, content in contents.items()}, tuple(covers), source)
    with locked(folder), _one_thread:
        try:
            displaced = _replace(folder, written, contents, adding, inputs)
        except (files.InUseError, _NotOursError) as error:
            spare = files.unused_name(folder / "new")
            _replace(spare, replace(written, covers=()), contents, False, ())
            raise InputError(
                f"{error} The new result is safe in {spare}, and {folder} is as it was. Use the new result from "
                "there, or put that right and move its files up."
            ) from error
        if not adding:
            _remove_summaries_of(folder.resolve(), {kind, *displaced}, part_of)


def _displaced(folder: Path, results: list[Result], kind: Kind, names: Iterable[str]) -> list[Result]:
    """The results of other kinds that must go. A new fit outdates whatever was put beside the last."""
    others = [each for each in results if each.kind != kind and (kind == Kind.FIT or each.files.keys() & set(names))]
    for other in others:
        if other.kind == Kind.FIT and (folder / "fit.nc").is_file():
            raise InputError(
                f"{folder} holds a fit, whose summary would be replaced by that of {kind}, so nothing was written; "
                "choose another folder"
            )
    return [each for each in others if any(map(_is_replaceable, each.files)) or kind == Kind.FIT]


def _is_replaceable(name: str) -> bool:
    """By a result of another kind. A saved fit is not: it may be that result's input."""
    return not name.endswith(".nc")


def _replace(
    folder: Path, written: Result, contents: Mapping[str, bytes | memoryview], adding: bool, inputs: Collection[Path]
) -> list[Kind]:
    """Returns the other kinds that were replaced."""
    earlier = results_in(folder)
    displaced = [] if adding else _displaced(folder, earlier, written.kind, contents)
    our_names = ours(folder, earlier)
    changing = [name for name in contents if not has_digest(folder / name, written.files[name])]
    if foreign := _foreign(folder, our_names, changing):
        raise _NotOursError(foreign[0])
    staying, stale = [], set[str]()
    for each in earlier:
        if each.kind == written.kind and adding:
            # The exported files were those of its last page.
            stale |= {name for name in each.files if name.startswith(f"{EXPORT_FOLDER}/")}
            kept = {name: mark for name, mark in each.files.items() if name not in stale}
            written = replace(each, files=kept | written.files)
        elif each.kind == written.kind or written.kind == Kind.FIT:
            stale |= each.files.keys()
        elif each in displaced:
            stale |= set(filter(_is_replaceable, each.files))
            if fits := {name: mark for name, mark in each.files.items() if name not in stale}:
                staying.append(Result(each.kind, fits))
        else:
            staying.append(each)
    needed = {path.resolve() for path in inputs}
    outdated = [folder / name for name in (stale & our_names) - contents.keys()]
    removed = [path for path in outdated if path.resolve() not in needed]
    record = {folder / RECORD: _record([*staying, written])}
    files.write_all({folder / name: each for name, each in contents.items()} | record, remove=removed)
    for path in removed:
        for inner in path.relative_to(folder).parents[:-1]:
            with suppress(OSError):  # It goes only if it is empty.
                (folder / inner).rmdir()
    for each in displaced:
        note(f"{folder} held {each.kind}, and now holds {written.kind}.")
    return [each.kind for each in displaced]


def _remove_summaries_of(folder: Path, changed: set[Kind], expected: Kind | None) -> None:
    above = folder.parent
    results = results_in(above)
    stale = [each for each in results if folder.name in each.covers and changed & _SUMS_UP.get(each.kind, set())]
    if not stale:
        return
    names = sorted(ours(above, stale))
    record = _record([each for each in results if each not in stale])
    try:
        files.write_all({above / RECORD: record}, remove=[above / name for name in names])
    except InputError as error:
        note(f"{some(names)} in {above} must not be used: {folder.name} has changed since. {error}")
        return
    for each in stale:
        if each.kind != expected:
            note(f"{above} held {each.kind}, which is removed: {folder.name} has changed since.")


def _record(results: list[Result]) -> bytes:
    entries = [asdict(each) | {"kind": each.kind.name.lower()} for each in results]
    return (json.dumps({"results": entries}, indent=2) + "\n").encode()
