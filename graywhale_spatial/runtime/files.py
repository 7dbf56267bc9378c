"""Writing that is all or nothing, and names and cells that are safe to write."""

import csv
import io
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime.errors import InputError


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    """Replace the file in one step, so that a failure or an interruption leaves the earlier one intact."""
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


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


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV at full precision. Missing numbers are blank, and a spreadsheet takes no text for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if value is None or str(value) in ("nan", "<NA>") else value

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([cell(value) for value in row] for row in [header, *rows])
    return stream.getvalue()


def write_frame(path: Path, frame: Any) -> None:
    """Write a DataFrame's columns as CSV."""
    write_text(path, csv_text(list(frame.columns), frame.itertuples(index=False, name=None)))
