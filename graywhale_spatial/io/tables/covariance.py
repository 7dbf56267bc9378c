"""A covariance matrix with a year on each row and column."""

import math
import re

from graywhale_spatial.io.tables.cells import YearSpan, is_calendar_year, span_of
from graywhale_spatial.io.tables.grid import Line, as_text
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.years import single_years
from graywhale_spatial.runtime.words import ranges

TOLERANCE = 1e-6  # of asymmetry, as a correlation


def read_covariance(records: Records) -> list[Row]:
    """A row for each year, holding the year and its covariance with every year, in the order of the file's rows."""
    label = _label_column(records)
    dated = single_years(records)
    lines: dict[int, Line] = {}
    for line, year in dated:
        if year in lines:
            problem = f"the year {year} is repeated, so its two estimates cannot be told apart"
            raise records.error(f"{problem}; give each series of surveys its own matrix", lines[year], line)
        lines[year] = line
    columns = _year_columns(records, label, lines)
    cells = {(row, year): records.number(lines[row], columns[year]) for row in lines for year in lines}
    deviations = {}
    for year, line in lines.items():
        variance = cells[year, year]
        if variance is None or variance <= 0:
            raise records.fault(line, columns[year], "is a variance, and must be above zero; correct it")
        deviations[year] = math.sqrt(variance)
    if len(lines) > 1 and all(cells[year, year] == 1 for year in lines):
        raise records.error("has ones on its diagonal, like a correlation matrix; give the covariances")

    def entry(row: int, year: int) -> float:
        value, mirror = cells[row, year], cells[year, row]
        scale = deviations[row] * deviations[year]
        if value is None:
            if mirror is None:
                raise records.fault(lines[row], columns[year], "is missing on both sides of the diagonal; give it")
            records.note("missing cells were filled from across the diagonal")
            return mirror
        if abs(value) > scale * (1 + TOLERANCE):
            raise records.fault(lines[row], columns[year], "makes a correlation beyond 1; correct it")
        if mirror is None or mirror == value:
            return value
        if abs(value - mirror) > TOLERANCE * scale:
            problem = f"differs from {as_text(mirror)} across the diagonal; make the matrix symmetric"
            raise records.fault(lines[row], columns[year], problem)
        records.note("cells that differ only by rounding across the diagonal were averaged")
        return value / 2 + mirror / 2

    return [{"year": row, **{str(year): entry(row, year) for year in lines}} for row in lines]


def _label_column(records: Records) -> int:
    """The column of row labels, which often has no header."""
    if not records.candidates("year"):
        unnamed = [column for column in records.free() if not span_of(records.headers[column])]
        labels = [column for column in unnamed if is_calendar_year(records.all_lines[0].at(column))]
        if not labels:
            raise records.error("the rows have no labels; put each row's year in a first column")
        records.assign("year", labels[0])
    return records.candidates("year")[0]


def _numbered_columns(records: Records, row_years: list[int]) -> list[int]:
    """The columns headed 1, 2, 3 or V1, V2, V3, if there is one for each row and these are not the years."""
    headers = (
        (column, re.fullmatch(r"(?:[XV]|column |\[,)?(\d{1,3})\]?", records.headers[column]))
        for column in records.free()
    )
    numbers = {column: int(found[1]) for column, found in headers if found}
    first = min(numbers.values(), default=0)
    counts_up = first <= 2 and list(numbers.values()) == list(range(first, first + len(row_years)))
    return list(numbers) if counts_up and set(numbers.values()) != set(row_years) else []


def _year_columns(records: Records, label: int, lines: dict[int, Line]) -> dict[int, int]:
    """The column of each year. A column is left out with its row."""
    spans = {column: span for column in records.free() if (span := span_of(records.headers[column]))}
    row_years = [span.last for line in records.all_lines if (span := span_of(line.at(label)))]
    if numbered := _numbered_columns(records, row_years):
        records.note("the columns are numbered, and were taken in the order of the rows")
        spans = {column: YearSpan(year, year) for column, year in zip(numbered, row_years, strict=True)}
    column_years = [span.last for span in spans.values()]
    for side, years in ("row", set(column_years) - set(row_years)), ("column", set(row_years) - set(column_years)):
        if years:
            raise records.error(f"no {side} for {ranges(years)}; the rows and the columns must have the same years")
    columns: dict[int, int] = {}
    for column, year in zip(spans, column_years, strict=True):
        if year in lines and columns.setdefault(year, column) != column:
            raise records.error(f"the year {year} heads two columns; give each series of surveys its own matrix")
    records.used.update(spans)
    return columns
