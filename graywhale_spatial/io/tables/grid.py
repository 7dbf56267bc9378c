"""Cells as they stand in a file, a sheet or inline rows, before any meaning is given to them."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import as_seen, ranges

Cell = str | float  # stripped text, with "" for a blank, or a number that its source had already typed

SPACES = " "  # the separator of a text in which any run of white space ends a cell


class Line(NamedTuple):
    """One row of cells, with the number by which the user can find it."""

    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


Score = Callable[[Line], int]  # how much a line looks like the table's header


class Merged(NamedTuple):
    """A range of merged cells: the numbers of its lines, and its columns."""

    numbers: range
    columns: range


@dataclass
class Grid:
    """The lines of one source, and the notes made while reading them.

    `separator` is None unless the source was text. In `inline` rows, the first line is known to be the header.
    `remarks` are the titles, comments and footnotes, and `merged` the ranges of a workbook's merged cells.
    `questions` are errors that wait for the end of the reading, so that the user can answer them all at once.
    """

    name: str
    separator: str | None = None
    inline: bool = False
    lines: list[Line] = field(default_factory=list)
    remarks: list[Line] = field(default_factory=list)
    merged: list[Merged] = field(default_factory=list)
    questions: list[InputError] = field(default_factory=list)
    is_turned: bool = False
    _cells: int = 0
    _notes: dict[str, list[int]] = field(default_factory=dict)
    _doubts: dict[str, list[int]] = field(default_factory=dict)

    def add(self, number: int, cells: list[Cell]) -> None:
        """Append a line, refusing a table that has grown past a limit."""
        self._cells += len(cells)
        self.check_size(len(self.lines), len(cells), self._cells)
        self.lines.append(Line(number, [as_seen(cell) if isinstance(cell, str) else cell for cell in cells]))

    def check_size(self, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
        sizes = (
            (rows, limits.TABLE_ROWS, "rows"),
            (columns, limits.TABLE_COLUMNS, "columns"),
            (cells, limits.TABLE_CELLS, "cells"),
        )
        for size, limit, what in sizes:
            if size > limit:
                raise self.error(f"more than the limit of {limit:,} {what}; keep only the table that is needed")

    def place(self, *numbers: int) -> str:
        """Lines as a user would cite them: 'lines 2-4, 9'."""
        runs = ranges(numbers)
        return ("line" if self.separator else "row") + ("s " if len(set(numbers)) > 1 else " ") + runs

    def error(self, message: str, *lines: Line) -> InputError:
        place = ", " + self.place(*(line.number for line in lines)) if lines else ""
        return InputError(f"{self.name}{place}: {message}")

    def ask(self, message: str, *lines: Line) -> None:
        self.questions.append(self.error(message, *lines))

    def note(self, message: str, *lines: Line) -> None:
        """Record an omission or an interpretation. Lines with the same message share one note."""
        self._notes.setdefault(message, []).extend(line.number for line in lines)

    def doubt(self, message: str, *lines: Line) -> None:
        """Record something that was read but may be a wrong number."""
        self._doubts.setdefault(message, []).extend(line.number for line in lines)

    def skip_remark(self, what: str, line: Line) -> None:
        self.note(f"skipped, {what}: {excerpt(line)}", line)
        self.remarks.append(line)

    def adopt_notes(self, other: "Grid", name: str) -> None:
        """Take over what was recorded of a second table."""
        self._notes |= {f"{name}: {note}": [] for note in other._placed(other._notes)}
        self._doubts |= {f"{name}: {doubt}": [] for doubt in other.doubts()}

    def notes(self) -> tuple[str, ...]:
        return (*self._placed(self._notes), *(f"doubt: {doubt}" for doubt in self.doubts()))

    def doubts(self) -> tuple[str, ...]:
        return self._placed(self._doubts)

    def _placed(self, messages: dict[str, list[int]]) -> tuple[str, ...]:
        return tuple(f"{self.place(*lines)}: {message}" if lines else message for message, lines in messages.items())


def as_text(cell: Cell) -> str:
    """A cell as it would be typed: 1968, not 1968.0."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, and with control characters escaped."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def excerpt(line: Line) -> str:
    return quoted(" ".join(as_text(cell) for cell in line.filled()[:30]))


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def advice(setting: str, *choices: Any) -> str:
    """A fix that can be copied into a hypothesis. The likeliest choice comes first."""
    return f"set `{setting}` to {' or '.join(map(as_json, choices))}"


def listed(cells: Iterable[Cell]) -> str:
    """Several cells for a message."""
    names = list(cells)
    return ", ".join(quoted(name) for name in names[:12]) + (", ..." if len(names) > 12 else "")
