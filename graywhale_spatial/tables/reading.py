"""The one way in to a table."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.tables.catches import read_catches
from graywhale_spatial.tables.covariance import read_covariance
from graywhale_spatial.tables.declared import checked_declaration, read_declared
from graywhale_spatial.tables.delimited import text_grid
from graywhale_spatial.tables.estimates import read_bycatch, read_surveys
from graywhale_spatial.tables.exposures import read_exposures
from graywhale_spatial.tables.files import decode, read_bytes
from graywhale_spatial.tables.grid import Grid
from graywhale_spatial.tables.header import Expected
from graywhale_spatial.tables.inline import inline_grid, json_grid
from graywhale_spatial.tables.mixing import read_mixing
from graywhale_spatial.tables.records import Records
from graywhale_spatial.tables.series import read_series, read_strandings
from graywhale_spatial.tables.settings import TableSettings
from graywhale_spatial.tables.table import Row, Table
from graywhale_spatial.tables.vocabulary import ROLES

READERS: dict[str, Callable[[Records], list[Row]]] = {
    "abundance": read_surveys,
    "calves": read_surveys,
    "catches": read_catches,
    "mixing": read_mixing,
    "bycatch": read_bycatch,
    "series": read_series,
    "strandings": read_strandings,
    "covariance": read_covariance,
    "exposures": read_exposures,
}
KINDS = tuple(READERS)

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
JSON_START = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*")')


def read_table(
    source: Any,
    kind: str | Mapping[str, str],
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    years: Sequence[int] | None = None,
    spans: str | None = None,
    areas: str | None = None,
    repeated: str | None = None,
    missing: str | None = None,
    name: str | None = None,
) -> Table:
    """Read a file, a list of rows or a DataFrame as a table of one of the `KINDS`.

    `TableSettings` describes the settings; `name` is what messages call the table. Raises `InputError` where the table
    is wrong or could be read in two ways.
    """
    is_file = isinstance(source, str | os.PathLike)
    name = name or (str(source) if is_file else "inline rows")
    declared: dict[str, str] = {}
    if isinstance(kind, Mapping):
        kind, declared = "declared", checked_declaration(kind, name)
    elif kind not in KINDS:
        raise InputError(f"{name}: '{kind}' is not a kind of table; {suggest(str(kind), KINDS)}")
    selection = {"columns": columns, "where": where, "sheet": sheet, "years": years}
    meaning = {"decimal": decimal, "spans": spans, "areas": areas, "repeated": repeated, "missing": missing}
    settings = _checked({**selection, **meaning}, kind, declared, name)
    expected = Expected(kind, settings.columns or {}, declared)
    if settings.years and not expected.year_roles:
        raise InputError(f"{name}: this kind of table has no years; remove the setting `years`")
    grid = _file_grid(source, name, settings, expected) if is_file else inline_grid(source, name)
    records = Records(grid, expected, settings)
    rows = READERS.get(kind, read_declared)(records)
    if not rows:
        raise grid.error("no row has a value; check `columns`, `where` and `years`")
    records.used |= records.filtered
    records.note_unused()
    return Table(kind, name, tuple(rows), grid.notes())


def _checked(given: dict[str, Any], kind: str, declared: dict[str, str], name: str) -> TableSettings:
    try:
        settings = TableSettings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{name}: the setting `{fault['loc'][0]}` is wrong: {fault['msg']}") from None
    roles = declared or ROLES[kind]
    for role in settings.columns or {}:
        if role not in roles:
            raise InputError(f"{name}: `columns` names '{role}', not a role in this table; {suggest(role, roles)}")
    if settings.missing == "zero" and kind != "catches":
        raise InputError(f'{name}: `missing` can be "zero" only for catches; write any true zero in the table')
    return settings


def _file_grid(path: str | os.PathLike[str], name: str, settings: TableSettings, expected: Expected) -> Grid:
    """The cells of a file, whose form is told from its content and not from its extension."""
    content = read_bytes(path)
    if content.startswith(ZIP_SIGNATURE):
        from graywhale_spatial.tables.workbook import workbook_grid

        return workbook_grid(content, name, settings.sheet, expected.score)
    if content.startswith(OLD_OFFICE_SIGNATURE):
        raise InputError(f"{name}: an xls workbook, or one with a password; save it as plain xlsx or CSV")
    if settings.sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheets; remove the setting `sheet`")
    text, guessed_encoding = decode(content, name)
    grid = (
        json_grid(text, name)
        if JSON_START.match(text)
        else text_grid(text, name, expected.score, has_years=bool(expected.year_roles))
    )
    if guessed_encoding:
        grid.note(f"not UTF-8, so read as {guessed_encoding}")
    return grid
