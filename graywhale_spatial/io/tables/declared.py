"""A table whose columns the caller declares, for a kind of data of the user's own."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from graywhale_spatial.io.tables.cells import Copied, Unscaled, YearSpan, hundredth, is_missing
from graywhale_spatial.io.tables.grid import Line, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import times
from graywhale_spatial.io.tables.series import without_codes
from graywhale_spatial.io.tables.splits import SeriesPoint, check_repeated_years
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.years import column_years, within_years
from graywhale_spatial.runtime.errors import InputError, suggest

CONTENTS = ("year", "count", "number", "positive", "non_negative", "share", "text")
ZERO = ' if it is unknown, or to "zero" if none was found'


def check_declaration(declared: Mapping[Any, Any], name: str) -> None:
    if not declared:
        raise InputError(f'{name}: no column is declared; give some, as in {{"year": "year", "seen": "count"}}')
    for column, holds in declared.items():
        if not isinstance(column, str) or not column or column != column.strip():
            raise InputError(f"{name}: {column!r} cannot name a column; give text with no space at either end")
        if str(holds).removesuffix("?") not in CONTENTS:
            raise InputError(f"{name}: the column '{column}' cannot hold {holds!r}; {suggest(str(holds), CONTENTS)}")


def read_declared(records: Records) -> list[Row]:
    """Rows with exactly the declared columns, in the order of the file. One that is optional may be absent."""
    declared, optional = records.expected.declared, records.expected.optional
    found = {name: records.column(name) if name in optional else records.required(name) for name in declared}
    columns = {name: column for name, column in found.items() if column is not None}
    quantities = records.expected.quantities
    if quantities and not columns.keys() & set(quantities) - {"sample_size"} and "sample_size" in optional:
        raise records.absent(quantities[0])
    declared = {name: declared[name] for name in columns}
    if declared.get("sample_size") == "positive":
        _drop_empty_samples(records, columns["sample_size"], [columns[n] for n in declared if declared[n] == "count"])
    years = [name for name, holds in declared.items() if holds == "year"]
    if records.settings.missing == "skip":
        undated = {line.number: line for line in records.lines for name in years if is_missing(line.at(columns[name]))}
        for line in undated.values():
            records.note("skipped, no year", line)
        records.lines = [line for line in records.lines if line.number not in undated]
    for name in (name for name in years if name not in optional):
        spans = [YearSpan(year, year) for year in column_years(records, columns[name])]
        records.lines = [line for line, _ in within_years(records, spans)]
    values = {name: _values(records, columns[name], name, holds) for name, holds in declared.items()}
    if years:
        keys = [columns[name] for name, holds in declared.items() if holds == "text" or name in years[1:]]
        keys += [columns[name] for name in quantities if name in columns and _is_class(values[name], values[years[0]])]
        points = [SeriesPoint(line, year) for line, year in zip(records.lines, values[years[0]], strict=True)]
        check_repeated_years(records, points, keys)
    may_be_zero = [name for name, holds in declared.items() if holds in ("count", "share")]
    rows = []
    for position, line in enumerate(records.lines):
        row = {name: values[name][position] for name in declared}
        for name in (name for name in may_be_zero if row[name] is None and records.settings.missing == "zero"):
            records.note(f"a missing {name}, counted as zero", line)
            row[name] = 0.0
        blank = next((name for name, value in row.items() if value is None), None)
        if blank is None:
            rows.append(row)
        elif records.settings.missing == "skip":
            records.note(f"skipped, no {blank}", line)
        else:
            fix = 'give a value, or set `missing` to "skip"' + ZERO * (blank in may_be_zero)
            raise records.fault(line, columns[blank], f"is missing; {fix}")
    return rows


def _drop_empty_samples(records: Records, size: int, counts: list[int]) -> None:
    """A sample size of 0 is a year without a sample, unless the row counts some animals."""
    kept = []
    for line in records.lines:
        if records.glance(size, [line]) == [0] and not any(records.glance(each, [line])[0] for each in counts):
            records.note("skipped, a sample size of 0", line)
        else:
            kept.append(line)
    records.lines = kept


def _is_class(numbers: list[Any], years: list[int]) -> bool:
    """Whether a column of numbers divides each year's rows as ages do: once in a year, and again in other years."""
    return len(set(zip(numbers, years, strict=True))) == len(numbers) >= 2 * len(set(numbers))


def _values(records: Records, column: int, name: str, holds: str) -> list[Any]:
    """A value for each row, or None where it is missing."""
    lines = records.lines
    if holds == "year":
        return column_years(records, column)
    if holds == "text":
        return [None if line.at(column) == "" else records.label(line, column) for line in lines]
    power, percent = _scale(records, column, name, holds)
    numbers = [_number(records, line, column, name, holds) for line in lines]
    if holds == "number":
        numbers = without_codes(records, column, list(zip(lines, numbers, strict=True)))
    values = []
    for line, value in zip(lines, numbers, strict=True):
        if value is not None:
            factor = Decimal(10) ** (0 if isinstance(line.at(column), Unscaled) else power)
            value = float(hundredth(value)) if percent else times(records, line, column, value, factor)
        values.append(value)
        if value and holds == "count" and isinstance(line.at(column), Copied):
            raise records.fault(line, column, "is in a merged cell; give each row its own count")
        if value is not None and holds == "count" and not value.is_integer():
            raise records.fault(line, column, "is not a whole number, so it is no count; correct it")
        if value is not None and holds == "share" and value > 1:
            raise records.fault(line, column, "is more than the whole; for percentages, put % in the header")
    return values


def _number(records: Records, line: Line, column: int, name: str, holds: str) -> float | None:
    percent = _is_fraction(name, holds)
    if holds == "number":
        return records.number(line, column, percent=percent)
    return records.amount(line, column, positive=holds == "positive", percent=percent)


def _is_fraction(name: str, holds: str) -> bool:
    wanted = qualifiers(name)
    return holds == "share" or (holds != "count" and not wanted.percent and (wanted.share or wanted.spread == "cv"))


def _scale(records: Records, column: int, name: str, holds: str) -> tuple[int, bool]:
    """The power of ten and whether it is a percentage, from whatever the header says and the declared name does not."""
    header = records.headers[column]
    said, wanted = qualifiers(header), qualifiers(name)
    if header == name:
        return 0, False
    differs = {
        "is on another scale": said.log != wanted.log and (said.log or records.expected.usual(header) == name),
        "has a scale that is not clear": said.power != wanted.power and None in (said.power, wanted.power),
        "holds percentages": said.percent and not wanted.percent and not _is_fraction(name, holds),
        "does not hold counts": holds == "count" and (said.share or said.spread or said.unit),
        "is in another unit": said.unit and wanted.unit and said.unit != wanted.unit,
        "is another measure of error": said.spread and wanted.spread and said.spread != wanted.spread,
        "is the other limit": said.side and wanted.side and said.side != wanted.side,
        "is at another level": said.figure and wanted.figure and said.figure != wanted.figure,
        "may be another quantity": name not in records.given
        and (said.spread != wanted.spread or said.side != wanted.side or said.share > _is_fraction(name, holds)),
    }
    for problem, is_so in differs.items():
        if is_so:
            raise records.unfit(column, f"{problem}, and cannot be read as {quoted(name)}")
    power = (said.power or 0) - (wanted.power or 0)
    percent = said.percent and not wanted.percent
    if power and percent:
        raise records.unfit(column, "has two scales")
    if power or percent:
        records.note(f"column {quoted(header)} was multiplied by {0.01 if percent else 10.0**power:g}")
    return power, percent
