"""Text cut into cells, by whichever separator makes a table of it."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from graywhale_spatial.io.tables.cells import is_calendar_year, is_number
from graywhale_spatial.io.tables.grid import SPACES, Cell, Grid, Line, Score
from graywhale_spatial.runtime import limits

ALIGNED = "  "  # columns set apart by two or more spaces, so that a header may hold single ones
SEPARATORS = ("\t", ";", ",", "|", SPACES, ALIGNED)  # in order of preference
SPACED_CELL = {
    SPACES: re.compile(r'"([^"]*)"(?!\S)|(\S+)'),
    ALIGNED: re.compile(r'"([^"]*)"(?!\S)|([^ \t]+(?: [^ \t]+)*)'),
}
EXCEL_HINT = re.compile(r'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
SAMPLE_LINES = 200
SAMPLE_CHARACTERS = 100_000


def text_grid(text: str, name: str, header_score: Score, *, has_years: bool) -> Grid:
    """The cells of a text."""
    text = text.translate(INVISIBLE).rstrip("\n")
    if hint := EXCEL_HINT.match(text):
        separator, text = hint[1], "\n" + text[hint.end() :]
    else:
        separator = max(SEPARATORS, key=lambda each: _fit(text[:SAMPLE_CHARACTERS], each, header_score, has_years))
    grid = Grid(name, SPACES if separator == ALIGNED else separator)
    grid.check_size(rows=text.count("\n"), cells=text.count(separator) if separator.strip(" ") else 0)
    try:
        for line in _lines(text, separator):
            _check_quotes(grid, line, separator)
            grid.add(*line)
    except csv.Error:
        after = Line(grid.lines[-1].number + 1 if grid.lines else 1, [])
        raise grid.error("a cell is far too long; look for a quotation mark that is not closed", after) from None
    return grid


def _lines(text: str, separator: str) -> Iterator[Line]:
    if pattern := SPACED_CELL.get(separator):
        for number, line in enumerate(io.StringIO(text), 1):
            found = islice(pattern.finditer(line.rstrip("\n")), limits.TABLE_COLUMNS + 1)
            yield Line(number, [(cell[1] or cell[2] or "").strip() for cell in found])
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield Line(number, [_bare(cell) for cell in cells])
        number = reader.line_num + 1


def _bare(cell: str) -> Cell:
    """A cell without padding, or the ="1967/68" that keeps a spreadsheet from making a date of it."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _fit(sample: str, separator: str, header_score: Score, has_years: bool) -> tuple[float, ...]:
    """How well a separator does: a header, years under it, rows of its width, rows at all, headers known."""
    if separator not in SPACED_CELL and separator not in sample:
        return ()
    lines = [line for line in islice(_lines(sample, separator), SAMPLE_LINES) if len(line.cells) > 1]
    if not lines:
        return ()
    is_whole = header_score(lines[0]) == max(len(line.cells) for line in lines)  # No other line can then do better.
    header = lines[0] if is_whole else max(lines, key=header_score)
    is_value = is_calendar_year if has_years else is_number
    rows = [line for line in lines if line is not header and any(map(is_value, line.cells))]
    as_wide = sum(len(line.cells) - len(header.cells) in (0, 1) for line in rows)
    known = header_score(header)
    dating = [at for at, cell in enumerate(header.cells) if has_years and header_score(Line(0, [cell, "?"]))]
    cells = [line.at(at) for line in rows for at in dating]
    cells += [line.at(at + 1) for line in rows for at in dating if len(line.cells) > len(header.cells)]  # row names
    is_aligned = any(map(is_calendar_year, cells))
    return min(known, len(lines) - 1, 1), is_aligned, as_wide, len(rows), known / max(1, len(header.filled()))


def _check_quotes(grid: Grid, line: Line, separator: str) -> None:
    """A stray quotation mark swallows the rows after it into one cell, where they would be lost unseen."""
    for cell in line.cells:
        if isinstance(cell, str) and "\n" in cell:
            for inner in cell.split("\n")[1:]:
                parts = [part.strip('" ') for part in inner.split(separator)]
                if any(map(is_calendar_year, parts)) and sum(is_calendar_year(p) or is_number(p) for p in parts) > 1:
                    raise grid.error("a quotation mark opens here and swallows the next rows; close or remove it", line)
