"""Writing that is all or nothing, and names and cells that are safe to write."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime.errors import InputError

_RESERVED_ON_WINDOWS = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)
_SPELLINGS = {"None": "", "nan": "", "<NA>": "", "True": "TRUE", "False": "FALSE"}


class InUseError(InputError):
    """The new files could be written, but an earlier one could not be replaced."""


def write_all(contents: Mapping[Path, bytes | memoryview], *, remove: Iterable[Path] = ()) -> None:
    """Write every file in full before replacing any, so that a failure or Ctrl-C leaves earlier ones intact.

    In the same step, some files may be removed.
    """
    drafts = {path: path.with_name(f".{os.urandom(6).hex()}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with draft.open("xb") as stream:
                    stream.write(contents[path])
                    stream.flush()
                    os.fsync(stream.fileno())
            except OSError as error:
                raise unwritable(path, error) from error
        _put_in_place(dict.fromkeys(remove) | drafts)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _put_in_place(drafts: Mapping[Path, Path | None]) -> None:
    """A file without a draft is removed. If one cannot be changed, those changed before it are put back."""
    before: dict[Path, bytes | None] = {}
    try:
        for path, draft in drafts.items():
            earlier = path.read_bytes() if len(drafts) > 1 and path.is_file() else None
            if draft:
                os.replace(draft, path)
            else:
                path.unlink(missing_ok=True)
            if len(drafts) > 1:
                before[path] = earlier
    except BaseException as error:
        for changed, earlier in reversed(before.items()):
            with suppress(OSError):
                changed.unlink() if earlier is None else changed.write_bytes(earlier)
        if isinstance(error, OSError):
            reason = error.strerror or error
            raise InUseError(f"cannot replace {path}: {reason}. Is it open in another program?") from error
        raise


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    """If the file cannot be replaced, the content is kept under another name, which the error gives."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give the name of a file")
    try:
        write_all({path: content})
    except InUseError as error:
        spare = unused_name(path.with_stem(f"{path.stem}.new"))
        write_all({spare: content})
        raise InputError(f"{error} It is intact, and the new one is safe in {spare}.") from error


def unused_name(path: Path) -> Path:
    """The path, with a number before its extension if something has that name."""
    choices = (path.with_stem(f"{path.stem}-{number}") if number > 1 else path for number in itertools.count(1))
    return next(each for each in choices if not os.path.lexists(each))


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def require_writable(folder: Path) -> None:
    """Make the folder, and find out before long work whether its results can be kept."""
    probe = folder / f".{os.urandom(6).hex()}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"0")
    except OSError as error:
        raise unwritable(folder, error) from error
    finally:
        with suppress(OSError):
            probe.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror or error}. Earlier results are intact; "
        "choose a folder that you may write to and that has free space."
    )


def folder_name(name: str) -> str:
    """A single, harmless path component for a hypothesis's results. It is allowed on Windows too."""
    plain = re.sub(r"[^\w+=,.@ -]", "_", name.replace(":", "--")).strip(". ")[:120].rstrip(". ")
    return _RESERVED_ON_WINDOWS.sub(r"\1_", plain) or "_"


def distinct_folder_names(names: Iterable[str]) -> list[str]:
    """`folder_name` of each, with a number after any that would repeat an earlier one."""
    taken: dict[str, str] = {}
    for base in map(folder_name, names):
        choices = (base if number == 1 else f"{base}-{number}" for number in range(1, len(taken) + 2))
        name = next(choice for choice in choices if choice.casefold() not in taken)
        taken[name.casefold()] = name
    return list(taken.values())


def as_no_formula(text: str) -> str:
    """Text for a CSV file, with an apostrophe first if a spreadsheet would run it."""
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_bytes(frame: Any) -> bytes:
    """A DataFrame's columns as CSV at full precision, which R, pandas and Excel all read rightly.

    It is UTF-8. Excel takes it for that only after a byte order mark, so any file that is not ASCII has one.
    """
    rows = zip(*(column.tolist() for _, column in frame.items()), strict=True)
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_cell, row) for row in [frame.columns, *rows])
    text = stream.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def _cell(value: Any) -> Any:
    """Missing values are blank, truth values are spelt as R spells them, and no text passes for a formula."""
    if isinstance(value, str):
        return as_no_formula(value)
    if isinstance(value, float):  # Most are, and spelling one takes long.
        return "" if math.isnan(value) else value
    return _SPELLINGS.get(str(value), value)
