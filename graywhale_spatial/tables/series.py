"""One number a year: a series of any sign, or counts of strandings."""

from collections import defaultdict

from graywhale_spatial.tables.catches import add_repeat, add_up
from graywhale_spatial.tables.grid import Line, as_text
from graywhale_spatial.tables.records import MISSING_CODE, Records
from graywhale_spatial.tables.table import Row
from graywhale_spatial.tables.years import kept_years, per_year, single_years, year_spans

MISSING_CODES = (MISSING_CODE, -99, -999, -9999)


def read_series(records: Records) -> list[Row]:
    """Rows of year and value, in order of year."""
    dated = year_spans(records)
    column = _value_column(records, "value")
    numbers = [(line, records.number(line, column)) for line, _ in dated]
    for line, number in numbers:
        if number is None:
            records.note("skipped, no value", line)
    rows: dict[int, tuple[Line, float]] = {}
    for (line, span), value in zip(dated, without_codes(records, column, numbers), strict=True):
        if value is None:
            continue
        yearly = per_year(records, line, span, value, records.headers[column])
        for year in kept_years(records, span):
            if year in rows:
                message = f"the year {year} is repeated; remove a row, or choose with `where`"
                raise records.error(message, rows[year][0], line)
            rows[year] = line, yearly
    return [{"year": year, "value": rows[year][1]} for year in sorted(rows)]


def read_strandings(records: Records) -> list[Row]:
    """Rows of year and count, in order of year. A missing count leaves its year out."""
    dated = single_years(records)
    column = _value_column(records, "count")
    counts: dict[int, list[float]] = defaultdict(list)
    seen: dict[int, Line] = {}
    for line, year in dated:
        if year in seen:
            add_repeat(records, year, seen[year], line)
        count = records.amount(line, column)
        if year in seen and (count is None) == (year in counts):
            raise records.error(f"only part of the count for {year} is known; complete or remove it", seen[year], line)
        seen[year] = line
        if count is None:
            records.note("skipped, no count", line)
        else:
            counts[year].append(count)
    return [{"year": year, "count": add_up(records, counts[year])} for year in sorted(counts)]


def _value_column(records: Records, role: str) -> int:
    """The column named for the role, or else the only one with numbers."""
    if (column := records.column(role, vague=True)) is not None:
        records.check_rivals(column, role)
        return column
    columns = [each for each in records.free_numbers() if each not in records.filtered]
    if len(columns) > 1:
        raise records.ambiguous(role, columns)
    if not columns:
        raise records.absent(role)
    return records.use(columns[0], role) if role == "value" else records.use_unknown(columns[0], role)


def without_codes(records: Records, column: int, given: list[tuple[Line, float | None]]) -> list[float | None]:
    """Among numbers of any sign, -1 may be a value. It is in doubt when a file has no other negative number."""
    values = [value for _, value in given]
    codes = [(line, value) for line, value in given if value is not None and value in MISSING_CODES]
    if not codes or records.settings.missing == "none":
        return values
    if records.settings.missing == "skip":
        records.note("skipped, a code for a missing value", *(line for line, _ in codes))
        return [None if value in MISSING_CODES else value for value in values]
    lowest = min((value for value in values if value is not None and value not in MISSING_CODES), default=0)
    for line, value in codes:
        if not records.grid.inline and (lowest >= 0 or value < min(MISSING_CODE, 10 * lowest)):
            raise records.fault(line, column, 'may stand for a missing value; set `missing` to "skip" or "none"')
        records.note(f"{as_text(value)} was read as a value, not as missing", line)
    return values
