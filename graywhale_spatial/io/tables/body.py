"""Telling rows of data from totals, footnotes and other lines, and lining them up with the header.

A line is set aside only if it is plainly not data. A doubtful one is kept, so that it fails with its line number.
"""

import math
import re

from graywhale_spatial.io.tables.blocks import TableBlock, chosen, numbered
from graywhale_spatial.io.tables.cells import DATE, is_calendar_year, is_missing, is_number, rough_number, span_of
from graywhale_spatial.io.tables.grid import SPACES, Cell, Grid, Line, as_text, excerpt
from graywhale_spatial.io.tables.header import Expected, years_across
from graywhale_spatial.io.tables.merged import filled_in
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.vocabulary import sex_of, words

SUMMARY = re.compile(r"(grand |sub ?)?(totals?|totale|sum|summe|gesamt|mean|average|overall|all years|all$|итого)\b")
REMARK = re.compile(r"[*†‡§]|(sources?|notes?|references?|footnotes?)\b|\(?\d+ (rows?|records?)\b", re.IGNORECASE)
THOUSANDS = re.compile(r"(^|,)\d{1,3},\d{3}(\.\d+)?(,|$)")


def data_lines(
    grid: Grid, header: Line, below: list[Line], expected: Expected, settings: TableSettings
) -> tuple[Line, list[TableBlock]]:
    """The header and the rows of data, a cell under each name. Every other line is noted."""
    grid.check_size(cells=len(header.cells) * len(below))
    if blank := [line for line in below if not line.filled()]:
        grid.note("skipped, blank", *blank)
    lines = filled_in(grid, header, [line for line in below if line.filled()])
    is_stacked = expected.kind in ("catches", "covariance") or settings.across_role == "year"
    if lines and expected.may_turn and years_across(header) and not is_stacked and not grid.inline:
        header, lines = _turned(grid, header, lines, expected)
        return header, chosen(grid, [TableBlock(1, lines=lines)], settings.block)
    if _has_row_names(grid, header, lines, expected):
        grid.note("the first column has no header, and was read as row names")
        header = Line(header.number, ["", *header.cells])
    header = _with_years_as_row_names(grid, header, lines, expected)
    if not expected.year_roles:
        blocks = [TableBlock(1, lines=_undated_rows(grid, header, lines, expected))]
    elif expected.kind == "covariance" or (expected.may_turn and years_across(header)):
        blocks = [TableBlock(1, lines=_rows_of_matrix(grid, lines, expected))]
    else:
        blocks = _dated_rows(grid, header, lines, expected)
    blocks = chosen(grid, blocks, settings.block)
    if blocks and blocks[0].header:
        header = Line(blocks[0].header.number, [as_text(cell) for cell in blocks[0].header.cells])
    lines = [line for each in blocks for line in each.lines]
    _check_widths(grid, header, lines)
    return header, blocks


def is_summary(cell: Cell) -> bool:
    return isinstance(cell, str) and SUMMARY.match(" ".join(words(cell))) is not None


def _looks_numeric(cell: Cell) -> bool:
    """A number, or something that was meant for one: '~500', 'c.1970'."""
    text = as_text(cell)
    return is_number(cell) or (any(map(str.isdigit, text)) and sum(map(str.isalpha, text)) < 3)


def _is_remark(grid: Grid, line: Line) -> bool:
    """Whether a line is a sentence, perhaps cut into cells at its commas or spaces."""
    texts = [as_text(cell) for cell in line.filled()]
    numbers = [cell for cell in texts if _looks_numeric(cell)]
    if not numbers or len(texts) == 1 or REMARK.match(" ".join(texts[:2])):
        return True
    wordy = sum(word.isalpha() for text in texts[:30] for word in words(text))
    if grid.separator == SPACES:
        return wordy > max(2, len(numbers))
    return len(words(texts[0])) > 2 and wordy > 2 and all(map(is_calendar_year, numbers))


def _has_row_names(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> bool:
    """R's `write.table` leaves the header one short. An unquoted decimal comma does too, but shifts no year."""
    width = len(header.cells) + 1
    if not grid.separator or not any(len(line.cells) == width for line in lines):
        return False
    if expected.kind == "exposures" and not any(expected.usual(as_text(name)) for name in header.cells):
        return all(len(line.cells) == width for line in lines)
    rows = [line for line in lines if sum(map(is_number, line.cells)) > 1 and not _is_remark(grid, line)]
    if not rows or any(len(row.cells) != width or row.cells[-1] == "" for row in rows):
        return False
    if expected.kind == "covariance" or years_across(header, labelled=False):
        return is_calendar_year(header.cells[0])
    columns = _year_columns(header, expected)
    names = [row.cells[0] for row in rows]
    if not columns or len(set(names)) < len(names):
        return False
    cells = [(row.cells[0], row.cells[columns[0]], row.cells[columns[0] + 1]) for row in rows]
    return all(is_calendar_year(year) and (name == year or not is_calendar_year(left)) for name, left, year in cells)


def _with_years_as_row_names(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> Line:
    """Where no header names the years, row names that are years give them. R and pandas write those under no name."""
    dated = [line for line in lines if is_calendar_year(line.at(0))]
    has_years = _year_columns(header, expected) or "year" in expected.columns or years_across(header, labelled=False)
    if has_years or "year" not in expected.year_roles or expected.kind == "covariance" or not dated:
        return header
    lacks_corner = grid.separator and all(len(line.cells) == len(header.cells) + 1 for line in dated)
    if not lacks_corner and header.at(0) not in ("", "Unnamed: 0"):
        return header
    grid.note("the row names were read as years")
    return Line(header.number, ["year", *header.cells[0 if lacks_corner else 1 :]])


def _year_columns(header: Line, expected: Expected) -> list[int]:
    return [column for column, role in enumerate(expected.roles(header)) if role in expected.year_roles]


def _dated_rows(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> list[TableBlock]:
    columns = _year_columns(header, expected)
    if not columns:
        return [TableBlock(1, lines=lines)]

    def is_dated(line: Line) -> bool:
        return any(span_of(line.at(column)) or DATE.fullmatch(as_text(line.at(column))) for column in columns)

    last = max((line.number for line in lines if is_dated(line)), default=0)
    blocks, rows = [TableBlock(1)], list[Line]()
    heading: Line | None = None
    own_header: Line | None = None
    for line in lines:
        first = as_text(line.cells[0])
        if grid.separator and re.match(r"#+( |$)" if columns[0] else r"#(?!N/A|\w+[!?])", first):
            grid.skip_remark("a comment", line)
            continue
        if not is_dated(line):
            if all(map(is_missing, line.cells)):
                grid.note("skipped, blank", line)
                continue
            if rows and expected.score(line) > 1:
                if heading or [as_text(cell) for cell in line.filled()] != (own_header or header).filled():
                    own_header, columns = line, _year_columns(line, expected) or columns
                else:
                    grid.note("skipped, the header again", line)
                    heading = line
                continue
            labels = [line.filled()[0], *(line.at(column) for column in columns)]
            if any(map(is_summary, labels)) or (line is lines[-1] and _is_sum(line, rows, columns)):
                grid.note(f"skipped, a summary row: {excerpt(line)}", line)
                continue
            if _is_text_line(grid, line, columns, at_foot=line.number > last):
                grid.skip_remark("text", line)
                heading = line if rows else None
                continue
        is_after_gap = rows and line.number > _last_number(rows[-1]) + 1
        if heading or is_after_gap or own_header is not blocks[-1].header:
            blocks.append(TableBlock(0, heading, own_header, is_new_page=bool(heading and expected.score(heading) > 1)))
        heading = None
        blocks[-1].lines.append(line)
        rows.append(line)
    if own_header is not blocks[-1].header:
        grid.skip_remark("text", own_header or header)
    return numbered(blocks)


def _last_number(line: Line) -> int:
    """The line of the file on which a row ends, since a cell may hold line breaks."""
    return line.number + sum(cell.count("\n") for cell in line.cells if isinstance(cell, str))


def _undated_rows(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> list[Line]:
    """The rows of a table that has no years to tell them by."""
    if grid.inline:
        return lines
    rows: list[Line] = []
    last = max((line.number for line in lines if len(line.filled()) > 1), default=0)
    for line in lines:
        first = as_text(line.filled()[0])
        is_alone = len(line.filled()) == 1 < len(header.filled()) and not _looks_numeric(first)
        following = line.cells[1:2] if grid.separator == SPACES else line.cells[1:]
        is_marked = REMARK.match(first) and not any(map(is_number, following))
        if grid.separator and re.match(r"#+( |$)", first):
            grid.skip_remark("a comment", line)
        elif all(re.fullmatch(r":?-+:?", as_text(cell)) for cell in line.filled()):
            grid.note("skipped, blank", line)
        elif [as_text(cell) for cell in line.filled()] == header.filled():
            raise grid.error("a second table starts here; keep one table to a file or sheet", line)
        elif rows and is_summary(first) and words(first) != ("all",):
            grid.note(f"skipped, a summary row: {excerpt(line)}", line)
        elif is_marked or (is_alone and line.number > last and len(words(first)) > 2):
            grid.skip_remark("text", line)
        else:
            rows.append(line)
    return rows


def _is_sum(line: Line, rows: list[Line], year_columns: list[int]) -> bool:
    """Whether a line without a label holds the sums of the columns above it."""
    columns = [column for column, cell in enumerate(line.cells) if cell != ""]
    return len(rows) > 1 and all(
        column not in year_columns
        and is_number(line.cells[column])
        and math.isclose(rough_number(line.cells[column]), sum(rough_number(row.at(column)) for row in rows))
        for column in columns
    )


def _is_text_line(grid: Grid, line: Line, year_columns: list[int], *, at_foot: bool) -> bool:
    filled = line.filled()
    if len(filled) == 1 and grid.separator:  # perhaps a row that was typed with another separator
        parts = re.split(r"[;,|\s]+", as_text(filled[0]))
        if any(map(is_calendar_year, parts)) and sum(map(_looks_numeric, parts)) > max(1, len(parts) / 2):
            return False
    if not any(map(_looks_numeric, filled)):
        return True
    has_label = grid.separator == SPACES or not _looks_numeric(filled[0]) or line.at(year_columns[0]) == filled[0]
    return at_foot and has_label and _is_remark(grid, line)


def _rows_of_matrix(grid: Grid, lines: list[Line], expected: Expected) -> list[Line]:
    """The rows under a header of years. Beside the catches of the sexes, a total is data too."""
    sexes = {sex_of(as_text(line.cells[0])) for line in lines} if expected.kind == "catches" else set()
    has_sexes = sexes & {"female", "male"}
    rows = []
    for line in lines:
        is_labelled = is_calendar_year(line.cells[0]) and len(line.filled()) > 1
        is_empty_row = len(line.filled()) > 1 and all(map(is_missing, line.cells[1:]))
        if not (is_labelled or is_empty_row or is_number(line.filled()[0])) and _is_remark(grid, line):
            grid.skip_remark("text", line)
        elif is_summary(line.cells[0]) and len(lines) > 1 and not has_sexes:
            grid.note(f"skipped, a summary row: {excerpt(line)}", line)
        else:
            rows.append(line)
    return rows


def _check_widths(grid: Grid, header: Line, lines: list[Line]) -> None:
    """A row of text with a cell too many or too few has its numbers under the wrong headers."""
    if not grid.separator:
        return
    width = len(header.cells)
    named = max(column for column, name in enumerate(header.cells) if name != "") + 1
    narrowest = min((len(line.cells) for line in lines), default=0)
    is_triangle = [len(line.cells) for line in lines] == list(range(2, width + 1)) and years_across(header)
    for line in lines:
        is_split = grid.separator == "," and THOUSANDS.search(",".join(map(as_text, line.cells)))
        too_many = any(cell != "" for cell in line.cells[width:]) or any(map(is_number, line.cells[named:]))
        if too_many or (is_split and len(line.cells) > max(width, narrowest)):
            fix = "name every column, and put quotation marks round any number or text that holds the separator"
            raise grid.error(f"{len(line.cells)} cells under {named} headers; {fix}", line)
        if grid.separator == SPACES and len(line.cells) < width and not is_triangle:
            fix = "write NA for a missing value, and no spaces in a header"
            raise grid.error(f"only {len(line.cells)} of {width} cells; {fix}", line)


def _turned(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> tuple[Line, list[Line]]:
    lines = _rows_of_matrix(grid, lines, expected)
    _check_widths(grid, header, lines)
    columns = years_across(header)
    grid.note("the years run across the table; each column was read as a row", header)
    grid.remarks.append(Line(header.number, header.cells[: columns[0]]))
    names = Line(header.number, ["year", *(as_text(line.at(columns[0] - 1)) for line in lines)])
    return names, [Line(header.number, [header.cells[at], *(line.at(at) for line in lines)]) for at in columns]
