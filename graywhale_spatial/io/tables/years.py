"""The year, season or span of years to which each row belongs."""

import re
from itertools import pairwise

from graywhale_spatial.io.tables.cells import DATE, YearSpan, is_missing, span_of
from graywhale_spatial.io.tables.grid import Line, as_text, quoted
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.vocabulary import NEEDS, words
from graywhale_spatial.runtime import limits

LONGEST_GAP = 1_000  # between neighbouring years; a longer one is a slip of the finger
PER_YEAR = re.compile(r"\b(annual|annually|yearly|per ?(year|yr|annum))\b")
FORMS = "write it as 1968, 1967/68 or 1967-68"

Dated = list[tuple[Line, YearSpan]]


def single_years(records: Records) -> list[tuple[Line, int]]:
    """Each row within the `years` setting, with its year."""
    spans = _year_column(records, may_span=False)
    return [(line, span.last) for line, span in within_years(records, spans)]


def column_years(records: Records, column: int) -> list[int]:
    """The year in one column of each row."""
    return [span.last for span in _read(records, column, may_span=False)]


def dated_spans(records: Records) -> Dated:
    """Each row of a table of estimates with its years. Abundance has several only where the table leaves no doubt."""
    if records.kind == "bycatch":
        return year_spans(records)
    if records.kind == "abundance":
        if records.grid.inline and set(records.headers) == {*NEEDS["abundance"], "first_year"}:
            records.assign("last_year", records.headers.index("year"))
        years = records.candidates("year")
        if records.given.keys() & {"first_year", "last_year"} or (records.candidates("first_year") and not years):
            return year_spans(records)
        spans = filter(None, (span_of(line.at(column)) for column in years for line in records.lines))
        if records.settings.spans == "yearly" and any(span.last - span.first > 1 for span in spans):
            return within_years(records, _year_column(records, may_span=True))
    return [(line, YearSpan(year, year)) for line, year in single_years(records)]


def year_spans(records: Records) -> Dated:
    """Each row that reaches into the `years` setting, with its whole span."""
    has_ends = records.candidates("first_year") or records.candidates("last_year")
    if "year" in records.given or not has_ends:
        return within_years(records, _year_column(records, may_span=True))
    if not records.given.keys() & {"first_year", "last_year"} and (years := records.candidates("year")):
        raise records.ambiguous("year", [*years, *has_ends])
    first, last = (_read(records, records.required(role), may_span=False) for role in ("first_year", "last_year"))
    spans = [YearSpan(start.first, end.last) for start, end in zip(first, last, strict=True)]
    for line, span in zip(records.lines, spans, strict=True):
        if span.first > span.last:
            raise records.error(f"the first year, {span.first}, is after the last, {span.last}; correct them", line)
    return within_years(records, spans)


def kept_years(records: Records, span: YearSpan) -> range:
    """The years of a span that the `years` setting keeps."""
    first, last = records.settings.years or span
    return range(max(first, span.first), min(last, span.last) + 1)


def per_year(records: Records, line: Line, span: YearSpan, value: float, header: str) -> float:
    """The yearly value of a number that stands beside a span of years."""
    length = span.last - span.first + 1
    if length == 1:
        return value
    if records.settings.spans == "total":
        records.note("a total for the span, spread evenly over its years", line)
        return value / length
    if records.settings.spans != "yearly" and not PER_YEAR.search(" ".join(words(header))):
        raise records.error(
            f"{as_text(value)} could be for each year of {span.first}-{span.last} or for all of them together; "
            'set `spans` to "yearly" or "total"',
            line,
        )
    records.note("the value for each year of the span", line)
    return value


def _year_column(records: Records, *, may_span: bool) -> list[YearSpan]:
    """The years from the one column that gives them, or from several that agree."""
    columns = records.candidates("year")
    if not columns:
        raise records.absent("year")
    # A column called "season" may hold "spring".
    columns = [each for each in columns if any(span_of(line.at(each)) for line in records.all_lines)] or columns
    spans = _read(records, records.use(columns[0], "year"), may_span=may_span)
    for other in columns[1:]:
        for line, span in zip(records.lines, spans, strict=True):
            second = span_of(line.at(other))
            is_season = second == (span.last - 1, span.last) and span.first == span.last
            if second != span and not is_season and not is_missing(line.at(other)):
                one, two = (f"{quoted(records.name(each))} is {quoted(line.at(each))}" for each in (columns[0], other))
                problem = f"the year columns disagree: {one} but {two} (a season counts as its second year)"
                raise records.error(f'{problem}; choose with `columns`, as in {{"year": "HEADER"}}', line)
        records.used.add(other)
        records.note(f"column {quoted(records.name(other))} gives the same years")
    return spans


def _read(records: Records, column: int, *, may_span: bool) -> list[YearSpan]:
    dates = [DATE.fullmatch(as_text(line.at(column))) for line in records.all_lines]
    is_dated = len(dates) > 1 and {date[2] if date else None for date in dates} in ({"01-01"}, {"12-31"})
    if is_dated:
        records.note("dates were read as their years")
    spans, mean = [], '; or, for means over spans, set `spans` to "yearly"' * (records.kind == "abundance")
    for line in records.lines:
        cell = line.at(column)
        span = span_of(as_text(cell)[:4] if is_dated else cell)
        if span is None:
            what = "a date, perhaps a season that a spreadsheet changed" if DATE.match(str(cell)) else "not a year"
            raise records.fault(line, column, f"is {what}; {FORMS}")
        if span.last - span.first > 1 and not may_span:
            raise records.fault(line, column, f"is a span, but one year is needed; {FORMS}{mean}")
        spans.append(span)
    if any(span.last == span.first + 1 for span in spans) and (not may_span or _are_seasons(records, column)):
        spans = [YearSpan(span.last, span.last) if span.last == span.first + 1 else span for span in spans]
        records.note("a season counts as its second year")
    elif any("/" in as_text(line.at(column)) for line in records.lines):
        records.note("a season counts as its second year")
    return spans


def _are_seasons(records: Records, column: int) -> bool:
    """Whether 1967-68 in this column is a season, and not two years."""
    if records.settings.spans:
        return records.settings.spans == "seasons"
    spans = {span: line for line in records.all_lines if (span := span_of(line.at(column)))}
    if any(span.last - span.first > 1 for span in spans):
        return False
    pairs = [span for span in spans if span.last > span.first]
    follow_on = any(YearSpan(span.last, span.last + 1) in spans for span in pairs)
    if follow_on or {"season", "seasons"} & set(words(records.headers[column])):
        return True
    problem = 'could be one season or two years; set `spans` to "seasons", "yearly" or "total"'
    raise records.fault(spans[pairs[0]], column, problem)


def within_years(records: Records, spans: list[YearSpan]) -> Dated:
    kept = []
    for line, span in zip(records.lines, spans, strict=True):
        years = kept_years(records, span)
        if years:
            kept.append((line, span))
        if len(years) <= span.last - span.first:
            records.note("partly left out by `years`" if years else "left out by `years`", line)
    _check_extent(records, kept)
    return kept


def _check_extent(records: Records, rows: Dated) -> None:
    if not rows:
        raise records.error("no row is left; widen `where` or `years`")
    rows = sorted(rows, key=lambda row: row[1])
    (earliest, (first, _)), (latest, (_, last)) = rows[0], max(rows, key=lambda row: row[1].last)
    if last - first >= limits.YEARS:
        message = f"{first} to {last} is more than the limit of {limits.YEARS:,} years; correct the year"
        raise records.error(message, earliest, latest)
    if sum(span.last - span.first + 1 for _, span in rows) > limits.TABLE_CELLS:
        raise records.error(f"the spans add up to more than the limit of {limits.TABLE_CELLS:,} years; correct them")
    for (line, span), (next_line, next_span) in pairwise(rows):
        if span.last < 1000 <= next_span.first and next_span.first - span.last > LONGEST_GAP:
            message = f"the years jump from {span.last} to {next_span.first}; write each in full"
            raise records.error(message, line, next_line)
    if first < 100:
        records.note(f"the years start at {first}, and no century was added")
