"""Rows given in a hypothesis, in a JSON file or as a DataFrame."""

import json
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from graywhale_spatial.io.tables.cells import DATE, is_calendar_year
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, quoted
from graywhale_spatial.io.tables.vocabulary import SPAN, YEAR, matches
from graywhale_spatial.runtime.errors import InputError

EXAMPLE = '[{"year": 2000, "estimate": 150, "cv": 0.1}]'


def inline_rows(dataframe: Any) -> list[dict[str, Any]]:
    """The rows of a DataFrame as JSON-safe dictionaries, with None for a missing value.

    The index becomes a column if it has a name or holds labels. An unnamed index of years is called "year".
    """
    grid = Grid("the DataFrame")
    rows, width = dataframe.shape
    grid.check_size(rows, width, rows * width)
    headers = [_header(label) for label in dataframe.columns]
    columns = [(header, _values(dataframe.iloc[:, position])) for position, header in enumerate(headers)]
    by_header: dict[str, list[Any]] = {}
    for header, values in [*_index_columns(dataframe.index, headers), *columns]:
        if by_header.setdefault(header, values) != values:
            raise grid.error(f"two columns are called {quoted(header)}; rename or drop one")
    return [dict(zip(by_header, row, strict=True)) for row in zip(*by_header.values(), strict=True)]


def _header(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _values(column: Any) -> list[Any]:
    if str(column.dtype).lower() == "float32":  # the digits that were typed, not those of the nearest double
        return [_json_safe(float(str(value))) for value in column.to_numpy(dtype="float32", na_value=math.nan)]
    return [None if absent else _json_safe(value) for value, absent in zip(column.tolist(), column.isna(), strict=True)]


def _index_columns(index: Any, headers: list[str]) -> list[tuple[str, list[Any]]]:
    has_year = any(matches(f"{YEAR}|{SPAN['first_year']}", str(name)) for name in [*headers, *index.names])
    columns = []
    for level, name in enumerate(index.names):
        values = _values(index.get_level_values(level))
        cells = [as_cell(value) for value in values]
        if name is not None:
            columns.append((str(name), values))
        elif not has_year and any(is_calendar_year(cell) or DATE.fullmatch(str(cell)) for cell in cells[:1]):
            columns.append(("year", values))
        elif any(isinstance(value, str) for value in values):
            columns.append(("index" if level == 0 else f"index {level + 1}", values))
    return columns


def _json_safe(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        number = float(value)
        return number if math.isfinite(number) else None if math.isnan(number) else str(number)
    return str(value)


def as_cell(value: Any) -> Cell:
    """A Python value as a cell. A true or false becomes text, so that it is never taken for 1 or 0."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return "inf"
    if isinstance(value, list | tuple | Mapping):
        return f"<{type(value).__name__}>"
    return "" if value is None else str(value).strip()


def inline_grid(source: Any, name: str) -> Grid:
    """The cells of a DataFrame, a sequence of rows, or a mapping from headers to columns."""
    grid = Grid(name, inline=True)
    rows = _as_rows(source, grid)
    grid.check_size(rows=len(rows))
    keys: dict[Any, None] = {}
    for number, row in enumerate(rows, 1):
        if not isinstance(row, Mapping):
            raise grid.error(f"each row must map headers to values, as in {EXAMPLE}", Line(number, []))
        keys.update(dict.fromkeys(row))
        grid.check_size(columns=len(keys), cells=len(keys) * len(rows))
    grid.add(0, [str(key).strip() for key in keys])
    for number, row in enumerate(rows, 1):
        grid.add(number, [as_cell(row.get(key)) for key in keys])
    return grid


def _as_rows(source: Any, grid: Grid) -> Sequence[Any]:
    if hasattr(source, "iloc"):
        return inline_rows(source if hasattr(source, "columns") else source.to_frame(source.name or "value"))
    if isinstance(source, Mapping) and all(isinstance(column, list | tuple) for column in source.values()):
        lengths = {len(column) for column in source.values()}
        if len(lengths) > 1:
            raise grid.error("the columns differ in length; give each a value for every row")
        grid.check_size(rows=max(lengths, default=0))
        return [dict(zip(source, row, strict=True)) for row in zip(*source.values(), strict=True)]
    if isinstance(source, Sequence) and not isinstance(source, str | bytes):
        return source
    raise grid.error(f"a table must be a path, a DataFrame or a list of rows such as {EXAMPLE}")


def json_grid(text: str, name: str) -> Grid:
    """The cells of a JSON file that holds inline rows."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(row := dict(pairs)) < len(pairs):
            raise ValueError("a key is repeated within one row")
        return row

    Grid(name).check_size(rows=text.count("{") - 1, cells=text.count(","))
    try:
        rows = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        cause = "nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{name}: not valid JSON ({cause}); write rows such as {EXAMPLE}") from None
    return inline_grid(rows, name)
