"""The cells of a source of any form."""

import os
import re
from typing import Any

from graywhale_spatial.io.tables.delimited import text_grid
from graywhale_spatial.io.tables.files import decode, read_bytes
from graywhale_spatial.io.tables.grid import Grid
from graywhale_spatial.io.tables.header import Expected
from graywhale_spatial.io.tables.inline import inline_grid, json_grid
from graywhale_spatial.runtime.errors import InputError

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
JSON_START = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*")')


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def open_grid(source: Any, name: str, sheet: str | int | None, expected: Expected, setting: str = "sheet") -> Grid:
    """A file's form is told from its content, and not from its extension. `setting` is the one that gave the sheet."""
    if not is_path(source):
        grid = inline_grid(source, name)
        if sheet is not None:
            grid.note(f"`{setting}` has no effect, since these rows are not in a workbook")
        return grid
    content = read_bytes(source)
    if content.startswith(ZIP_SIGNATURE):
        from graywhale_spatial.io.tables.workbook import workbook_grid

        return workbook_grid(content, name, sheet, expected.score, setting)
    if content.startswith(OLD_OFFICE_SIGNATURE):
        raise InputError(f"{name}: an xls workbook, or one with a password; save it as plain xlsx or CSV")
    if sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheets; remove the setting `{setting}`")
    text, guessed_encoding = decode(content, name)
    if JSON_START.match(text):
        grid = json_grid(text, name)
    else:
        grid = text_grid(text, name, expected.score, has_years=bool(expected.year_roles))
    if guessed_encoding:
        grid.note(f"not UTF-8, so read as {guessed_encoding}")
    return grid
