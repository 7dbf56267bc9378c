"""The checked value of each cell in a table's rows of data."""

import math
from functools import cached_property
from itertools import pairwise

from graywhale_spatial.io.tables.cells import FOOTNOTE_MARKS, Fraction, is_missing, is_number, readings
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, as_text, listed, quoted
from graywhale_spatial.io.tables.header import by_position
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.topics import REMARKS, mentions
from graywhale_spatial.runtime.errors import InputError

MISSING_CODE = -1  # the IWC's
MOST_SHOWN = 60  # columns in a message


class CellValues:
    """`lines` holds the rows that the settings keep, and `all_lines` every row of data."""

    def __init__(self, grid: Grid, settings: TableSettings, headers: list[str], lines: list[Line]) -> None:
        self.grid, self.settings = grid, settings
        self.error, self.ask, self.note, self.doubt = grid.error, grid.ask, grid.note, grid.doubt
        self.headers = headers
        self.headed_by: dict[int, int] = {}  # for the numbers of a wide table, the column that holds their headers
        self.lines = self.all_lines = lines

    def name(self, column: int) -> str:
        """What to call a column in messages and settings."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else by_position(column)

    def names(self, columns: list[int]) -> str:
        return listed(self.name(column) for column in columns[:13])

    def shown(self, columns: list[int], values: int = 3) -> str:
        """Columns for the user to choose among, each with a few of its values."""
        described = []
        for column in columns[:MOST_SHOWN]:
            cells = list(dict.fromkeys(as_text(line.at(column)) or '""' for line in self.lines))
            some = [quoted(cell).strip("'") for cell in cells[:values]] + ["..."] * (len(cells) > values)
            separator = "; " if any("," in cell for cell in some) else ", "
            described.append(f"{quoted(self.name(column))} ({separator.join(some)})")
        return ", ".join(described) + (", ..." if len(columns) > MOST_SHOWN else "")

    def fault(self, line: Line, column: int, problem: str) -> InputError:
        cell = line.at(column)
        shown = "the blank" if cell == "" else quoted(cell)
        header = line.at(self.headed_by[column]) if column in self.headed_by else self.name(column)
        return self.error(f"{shown} under {quoted(header)} {problem}", line)

    def unfit(self, column: int, problem: str) -> InputError:
        """An error for a column that by its header cannot play its role, whoever chose it."""
        fix = "name another column with `columns`, or convert this one and change its header"
        return self.error(f"{quoted(self.headers[column])} {problem}; {fix}")

    def label(self, line: Line, column: int) -> str:
        """A cell that names something. 'NA' is a name here: it may be an ocean."""
        if line.at(column) == "":
            raise self.fault(line, column, "needs a name; fill it in on every row")
        return as_text(line.at(column))

    def number(self, line: Line, column: int, *, percent: bool = False) -> float | None:
        """A finite number of any sign, or None if it is missing. `percent` allows a percent sign."""
        cell = line.at(column)
        if is_missing(cell):
            return None
        values = readings(cell)
        if not values or not all(map(math.isfinite, values.values())):
            raise self.fault(line, column, "is not a finite number; correct it, or write NA if it is missing")
        if isinstance(cell, str) and cell.strip(FOOTNOTE_MARKS) != cell:
            self.note("a footnote mark was ignored", line)
        value = values["."] if values.get(".") == values.get(",") else self._by_decimal_mark(line, column, values)
        if isinstance(value, Fraction) and not percent:
            raise self.fault(line, column, "is a percentage; give the number itself")
        return value

    def amount(self, line: Line, column: int, *, positive: bool = False, percent: bool = False) -> float | None:
        """A number that cannot be negative, so that -1 too means missing."""
        value = self.number(line, column, percent=percent)
        if value is None or value == MISSING_CODE:
            return None
        if value < 0:
            raise self.fault(line, column, "cannot be negative; correct it, or write NA if it is missing")
        if positive and value == 0:
            raise self.fault(line, column, "must be above zero; correct it")
        return value

    def error_size(self, line: Line, column: int, *, percent: bool) -> float | None:
        """An uncertainty. A zero is none, so the settings that deal with a missing one deal with it too."""
        value = self.amount(line, column, percent=percent)
        if value == 0 and self.settings.missing not in ("skip", "keep") and self.settings.cv is None:
            raise self.fault(line, column, 'must be above zero; correct it, or set `missing` to "skip"')
        return value or None

    def glance(self, column: int, lines: list[Line] | None = None) -> list[float | None]:
        """The likely number in each row, unchecked, for judging what a column holds."""
        values: list[float | None] = []
        for line in self.lines if lines is None else lines:
            marks = {} if is_missing(line.at(column)) else readings(line.at(column))
            if marks.get(".") != marks.get(","):
                mark = self.settings.decimal or min(self._decimal_clues, default=".")
                marks = {mark: marks[mark]} if mark in marks else marks
            value = next(iter(marks.values()), None)
            values.append(value if value is not None and math.isfinite(value) and value != MISSING_CODE else None)
        return values

    def labels(self, column: int) -> dict[int, str]:
        """The label of each row, by the row's `id`. One that is written only where it changes is carried down."""
        cells = [as_text(line.at(column)) for line in self.all_lines]
        if is_written_once(cells) and len(set(cells)) > 2 and not mentions(REMARKS, self.headers[column]):
            for row in range(1, len(cells)):
                cells[row] = cells[row] or cells[row - 1]
        return {id(line): cell for line, cell in zip(self.all_lines, cells, strict=True)}

    @cached_property
    def _decimal_clues(self) -> dict[str, Cell]:
        """For each decimal mark, a cell that can be read with that mark alone."""
        clues: dict[str, Cell] = {}
        for line in self.all_lines:
            for cell in line.cells:
                if isinstance(cell, str) and len(marks := readings(cell)) == 1:
                    clues.setdefault(next(iter(marks)), cell)
        return clues

    def _by_decimal_mark(self, line: Line, column: int, values: dict[str, float]) -> float:
        mark: str | None = self.settings.decimal
        if mark is None:
            clues = self._decimal_clues
            if len(clues) > 1:
                both = listed(clues.values())
                raise self.fault(line, column, f"is in a table with both decimal marks ({both}); set `decimal`")
            is_plain = (self.grid.separator == "," or self.grid.inline) and "," not in as_text(line.at(column))
            mark = next(iter(clues), "." if is_plain else None)
            if mark == ",":
                self.note(f"the comma was read as the decimal mark, as in {quoted(clues[mark])}")
        if mark is None:
            choices = " or ".join(map(as_text, values.values()))
            raise self.fault(line, column, f'could be {choices}; set `decimal` to "." or ","')
        if mark not in values:
            raise self.fault(line, column, f'is not a number when `decimal` is "{mark}"; correct one or the other')
        if mark == "." and "," in as_text(line.at(column)):
            self.note("commas within numbers were read as thousands separators")
        return values[mark]


def is_written_once(cells: list[str]) -> bool:
    """Whether a column names each run of rows only in its first, as merged cells do when saved as text."""
    names = [cell for cell in cells if cell]
    is_text = not any(map(is_number, names))
    return is_text and cells[0] != "" and "" in cells and all(one != other for one, other in pairwise(names))
