"""Writing that is all or nothing, and names and cells that are safe to write."""

import csv
import io
import os
import re
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime.errors import InputError


def write_all(contents: Mapping[Path, bytes | memoryview]) -> None:
    """Write every file in full before replacing any, so that a failure or Ctrl-C leaves earlier ones intact."""
    drafts = {path: path.with_name(f".{secrets.token_hex(6)}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as stream:
                stream.write(contents[path])
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    write_all({path: content})


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def require_writable(folder: Path) -> None:
    """Make the folder, and find out before long work whether its results can be kept."""
    probe = folder / f".{secrets.token_hex(6)}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(b"0")
    except OSError as error:
        raise _unwritable(folder, error) from error
    finally:
        with suppress(OSError):
            probe.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror or error}. Earlier results are intact; "
        "choose a folder that you may write to and that has free space."
    )


def folder_name(name: str) -> str:
    """A single, harmless path component for a hypothesis's results."""
    return re.sub(r"[^\w+=,.@ -]", "_", name.replace(":", "--")).strip(". ")[:120] or "_"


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


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV at full precision. Missing numbers are blank, and a spreadsheet takes no text for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_no_formula(value)
        return "" if value is None or str(value) in ("nan", "<NA>") else value

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([cell(value) for value in row] for row in [header, *rows])
    return stream.getvalue()


def frame_text(frame: Any) -> str:
    """A DataFrame's columns as CSV."""
    return csv_text(list(frame.columns), zip(*(column.tolist() for _, column in frame.items()), strict=True))


def write_frame(path: Path, frame: Any) -> None:
    write_text(path, frame_text(frame))
