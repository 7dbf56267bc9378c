"""Merged cells among the rows of a workbook's table."""

from bisect import bisect_left

from graywhale_spatial.io.tables.cells import CopiedNumber, CopiedText, Fraction, is_calendar_year, is_number
from graywhale_spatial.io.tables.grid import Cell, Grid, Line


def filled_in(grid: Grid, header: Line, lines: list[Line]) -> list[Line]:
    """The lines with each merged cell in every place of its range. Headers, headings and footnotes stay single."""
    if not grid.merged:
        return lines
    numbers = [line.number for line in lines]
    width = max((len(line.cells) for line in [header, *lines]), default=0)
    copies: dict[int, dict[int, Cell]] = {}
    size = 0
    for merged in grid.merged:
        first, last = bisect_left(numbers, merged.numbers.start), bisect_left(numbers, merged.numbers.stop)
        if first == last or numbers[first] != merged.numbers.start:
            continue
        cell, columns = lines[first].at(merged.columns.start), merged.columns[: max(0, width - merged.columns.start)]
        if cell == "" or (len(columns) > 1 and len(lines[first].filled()) == 1):
            continue
        size += (last - first) * len(columns)
        grid.check_size(cells=size)
        copy = cell if isinstance(cell, Fraction) else CopiedText(cell) if isinstance(cell, str) else CopiedNumber(cell)
        for position in range(first, last):
            copies.setdefault(position, {}).update(dict.fromkeys(columns[position == first :], copy))
    return [_with_copies(grid, line, copies.get(position, {}), width) for position, line in enumerate(lines)]


def _with_copies(grid: Grid, line: Line, copies: dict[int, Cell], width: int) -> Line:
    """A line with no number or year of its own only carries on the row above, and is left to be skipped as text."""
    has_own = any(is_number(cell) or is_calendar_year(cell) for cell in line.cells)
    if not copies or (not has_own and any(is_number(cell) and not is_calendar_year(cell) for cell in copies.values())):
        return line
    grid.note("a merged cell fills its range", line)
    return Line(line.number, [copies.get(column, line.at(column)) for column in range(width)])
