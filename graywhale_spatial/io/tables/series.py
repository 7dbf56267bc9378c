"""One number a year: a series of any sign, or counts."""

from collections import defaultdict
from decimal import Decimal

from graywhale_spatial.io.tables.cells import YearSpan
from graywhale_spatial.io.tables.grid import Line, advice, as_text, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.quantity import quantity_column
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import KEEP, Scale, times
from graywhale_spatial.io.tables.splits import SeriesPoint, check_repeated_years
from graywhale_spatial.io.tables.sums import Amount, add_up, check_repeats, repeated_rows
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.topics import MEASURE, only_mentions
from graywhale_spatial.io.tables.values import MISSING_CODE
from graywhale_spatial.io.tables.years import kept_years, per_year, single_years, year_spans

MISSING_CODES = (MISSING_CODE, -99, -999, -9999)


def read_series(records: Records) -> list[Row]:
    """Rows of year and value, in order of year."""
    dated = year_spans(records)
    column = _value_column(records, "value")
    numbers = [(line, records.number(line, column)) for line, _ in dated]
    for line, number in numbers:
        if number is None:
            records.note("skipped, no value", line)
    is_asked = check_repeated_years(records, [SeriesPoint(line, span.last) for line, span in dated])
    factor = _factor(records, column)
    rows: dict[int, tuple[Line, float]] = {}
    for (line, span), value in zip(dated, without_codes(records, column, numbers), strict=True):
        if value is None:
            continue
        yearly = per_year(records, line, span, times(records, line, column, value, factor), records.headers[column])
        for year in kept_years(records, span):
            if year in rows and not is_asked:
                message = f"the year {year} is repeated; remove a row, or choose with `where`"
                raise records.error(message, rows[year][0], line)
            rows[year] = line, yearly
    return [{"year": year, "value": rows[year][1]} for year in sorted(rows)]


def _factor(records: Records, column: int) -> Decimal:
    """A series may be in any unit, so only `multiplier` changes it."""
    header, multiplier = records.headers[column], records.settings.multiplier
    said = qualifiers(header)
    if multiplier is not None:
        records.note(f"{quoted(header)} multiplied by {as_text(multiplier)}")
    elif said.power:
        records.doubt(f"{quoted(header)} was left in its unit; set `multiplier` to {10**said.power}, {KEEP}")
    elif said.log or said.percent or said.unit or said.power is None:
        records.note(f"{quoted(header)} was read in its own unit")
    if said.spread and "value" not in records.given:
        records.doubt(f"{quoted(header)} may hold errors; if it is the series, {advice('columns', {'value': header})}")
    return Decimal(repr(multiplier or 1))


def read_counts(records: Records) -> list[Row]:
    """Rows of year and count, in order of year. A missing count leaves its year out."""
    return yearly_counts(records, single_years(records), _value_column(records, "count"))


def yearly_counts(records: Records, dated: list[tuple[Line, int]], column: int) -> list[Row]:
    scale = Scale(records, [column])
    counts: dict[int, list[float]] = defaultdict(list)
    amounts = []
    for line, year in dated:
        if (count := scale.amount(line, column)) is None:
            records.note("skipped, no count", line)
        else:
            counts[year].append(count)
        amounts.append(Amount(line, YearSpan(year, year), count or 0.0))
    for year, one, other in repeated_rows(records, amounts) if records.settings.repeated == "add" else ():
        if year in counts and None in (scale.amount(one, column), scale.amount(other, column)):
            raise records.error(f"only part of the count for {year} is known; complete or remove it", one, other)
    check_repeats(records, amounts)
    return [{"year": year, "count": add_up(records, counts[year])} for year in sorted(counts)]


def _value_column(records: Records, role: str) -> int:
    """The column named for the role, or else the only one with numbers."""
    if (column := quantity_column(records, role)) is not None:
        return column
    columns = records.unused_numbers()
    if len(columns) > 1:
        raise records.ambiguous(role, columns)
    if not columns or (role == "count" and only_mentions(MEASURE, records.headers[columns[0]])):
        raise records.absent(role)
    return records.use(columns[0], role)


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
