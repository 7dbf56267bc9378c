"""The one way in to a table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from graywhale_spatial.io.tables.catches import read_catches
from graywhale_spatial.io.tables.counting import count_rows as count_animals
from graywhale_spatial.io.tables.covariance import read_covariance
from graywhale_spatial.io.tables.declared import check_declaration, read_declared
from graywhale_spatial.io.tables.estimates import read_abundance, read_bycatch, read_calves
from graywhale_spatial.io.tables.exposures import read_exposures
from graywhale_spatial.io.tables.header import Expected
from graywhale_spatial.io.tables.mixing import read_mixing
from graywhale_spatial.io.tables.opening import is_path, open_grid
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scope import check_scope, report_idle
from graywhale_spatial.io.tables.series import read_counts, read_series
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.table import CheckedTable, Row
from graywhale_spatial.io.tables.vocabulary import DEAD_WHALES, UNCERTAINTY
from graywhale_spatial.runtime.errors import InputError, suggest

READERS: dict[str, Callable[[Records], list[Row]]] = {
    "abundance": read_abundance,
    "calves": read_calves,
    "catches": read_catches,
    "mixing": read_mixing,
    "bycatch": read_bycatch,
    "series": read_series,
    DEAD_WHALES: read_counts,
    "covariance": read_covariance,
    "exposures": read_exposures,
}
KINDS = tuple(READERS)


def read_table(
    source: Any,
    kind: str | Mapping[str, str],
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    years: Sequence[int] | None = None,
    spans: str | None = None,
    areas: str | None = None,
    repeated: str | None = None,
    missing: str | None = None,
    block: int | str | None = None,
    multiplier: float | None = None,
    level: float | None = None,
    cv: float | None = None,
    cv_table: Any = None,
    cv_sheet: str | int | None = None,
    across: str | Mapping[str, Sequence[str | int]] | None = None,
    constant: Mapping[str, str | float] | None = None,
    count_rows: bool | None = None,
    name: str | None = None,
) -> CheckedTable:
    """Read a file, a list of rows or a DataFrame as a checked table with fixed columns.

    No setting is needed unless the table could be read in two ways, or only part of it is wanted.

    Parameters
    ----------
    source : path, list of dict, dict of list or DataFrame
        A file may be delimited text, an xlsx workbook or JSON.
    kind : str or mapping
        Such as "abundance", "calves", "catches", "mixing", "bycatch", "series", "covariance" or "exposures".
        Or what each named column holds: "year", "count", "number", "positive", "non_negative", "share" or "text",
        with a "?" after it if the column may be absent.
    columns : mapping, optional
        The header that plays each role, or "column 3" by position, or "" for none. For catches, a list is added up.
    where : mapping, optional
        Keeps the rows that have this value, or one of these values, under each header.
    sheet, decimal, years, spans, areas, repeated, missing, block, multiplier, level, cv, cv_table, cv_sheet : optional
        The other settings for reading, as `Table` describes them. `years` is a pair: the first and the last.
    across, constant, count_rows : optional
        The settings that reshape a table: wide to long, a value for an absent column, and one row for each animal.
    name : str, optional
        What messages call the table.

    Returns
    -------
    CheckedTable
        Its `rows`, its `notes` on what was left out or interpreted, and its `doubts` on what may be a wrong number.

    Raises
    ------
    InputError
        If the table is wrong or could be read in two ways. The message names the place and the fix.

    Examples
    --------
    >>> rows = [{"Season": "1997/98", "N (thousands)": 21.1, "CV (%)": 6.8}]
    >>> gw.read_table(rows, "abundance").rows
    ({'year': 1998, 'estimate': 21100.0, 'cv': 0.068},)
    >>> gw.read_table([{"Year": 2001, "Mature": 12}], {"year": "year", "mature": "count"}).rows
    ({'year': 2001, 'mature': 12.0},)
    """
    arguments = locals()
    name = name or (str(source) if is_path(source) else "inline rows")
    if isinstance(kind, Mapping):
        check_declaration(kind, name)
    elif kind not in KINDS:
        raise InputError(f"{name}: '{kind}' is not a kind of table; {suggest(str(kind), KINDS)}")
    try:
        settings = TableSettings(**{setting: arguments[setting] for setting in TableSettings.model_fields})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{name}: the setting `{fault['loc'][0]}` is wrong: {fault['msg']}") from None
    declared = dict(kind) if isinstance(kind, Mapping) else {}
    contents = {column: holds.removesuffix("?") for column, holds in declared.items()}
    optional = frozenset(column for column in declared if declared[column] != contents[column])
    kind = "declared" if declared else str(kind)
    expected = Expected(kind, settings.named_columns(), contents, optional, frozenset(settings.constant or ()))
    check_scope(settings, expected, name)
    for role in UNCERTAINTY if cv_table is not None else ():
        expected.columns.pop(role, None)  # these name columns of the second table
    records = Records(open_grid(source, name, settings.sheet, expected), expected, settings)
    rows = _rows(records)
    if not rows:
        raise records.error("no row has a value; check `columns`, `where` and `years`")
    report_idle(records, rows)
    records.note_unused()
    return CheckedTable(expected.kind, name, tuple(rows), records.grid.notes(), records.grid.doubts())


def _rows(records: Records) -> list[Row]:
    """The rows, or one error with all that the user must settle."""
    questions = records.grid.questions
    try:
        if records.settings.count_rows:
            count_animals(records)
        rows = READERS.get(records.kind, read_declared)(records)
    except InputError as error:
        questions.append(error)
    if questions:
        raise InputError("\n".join(dict.fromkeys(map(str, questions)))) from None
    return rows
