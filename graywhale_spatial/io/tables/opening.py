"""The text or the cells of a source of any form."""

import os
import re
import stat
from pathlib import Path
from typing import Any

from graywhale_spatial.io.tables.delimited import text_grid
from graywhale_spatial.io.tables.grid import Grid
from graywhale_spatial.io.tables.header import Expected
from graywhale_spatial.io.tables.inline import inline_grid, json_grid
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
JSON_START = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*")')
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def open_grid(source: Any, name: str, sheet: str | int | None, expected: Expected, setting: str = "sheet") -> Grid:
    """A file's form is told from its content, and not from its extension. `setting` is the one that gave the sheet."""
    if not is_path(source):
        grid = inline_grid(source, name)
        if sheet is not None:
            grid.note(f"`{setting}` has no effect, since these rows are not in a workbook")
        return grid
    content = _read_bytes(source)
    if content.startswith(ZIP_SIGNATURE):
        from graywhale_spatial.io.tables.workbook import workbook_grid

        return workbook_grid(content, name, sheet, expected.score, setting)
    if content.startswith(OLD_OFFICE_SIGNATURE):
        raise InputError(f"{name}: an xls workbook, or one with a password; save it as plain xlsx or CSV")
    if sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheets; remove the setting `{setting}`")
    text = _decoded(content, name)
    if JSON_START.match(text):
        return json_grid(text, name)
    return text_grid(text, name, expected.score, has_years=bool(expected.year_roles))


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in one of the `ENCODINGS`, with every line end as a newline."""
    return _decoded(_read_bytes(path), str(path))


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of an ordinary file. A device or a pipe is refused unopened, since reading it might never end."""
    try:
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):
            what = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise InputError(f"{path}: this is {what}; give the path of a file")
        with open(path, "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.FILE_BYTES:,} bytes; is it the right file?")
    return content


def _decoded(content: bytes, name: str) -> str:
    """A table is no prose, so it may look as messy as it likes; and valid UTF-8 is never taken for anything else."""
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=ENCODINGS, threshold=1.0, preemptive_behaviour=False)
    match = min(matches, key=lambda each: "utf_8" not in each.could_be_from_charset, default=None)
    text = str(match).lstrip("\ufeff").rstrip("\x00\x1a")  # DOS programs end a file with Ctrl-Z
    if match is None or "\x00" in text:
        raise InputError(f"{name}: not a text file in UTF-8, UTF-16, UTF-32 or Windows-1252; save it as UTF-8 text")
    return re.sub(r"\r\r\n|\r\n?", "\n", text)
