"""Cells as they stand in a file, a sheet or inline rows, before any meaning is given to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges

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


@dataclass
class Grid:
    """The lines of one source, and the notes made while reading them.

    `separator` is None unless the source was text. In `inline` rows, the first line is known to be the header.
    """

    name: str
    separator: str | None = None
    inline: bool = False
    lines: list[Line] = field(default_factory=list)
    _cells: int = 0
    _notes: dict[str, list[int]] = field(default_factory=dict)

    def add(self, number: int, cells: list[Cell]) -> None:
        """Append a line, refusing a table that has grown past a limit."""
        self._cells += len(cells)
        self.check_size(len(self.lines), len(cells), self._cells)
        self.lines.append(Line(number, cells))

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

    def note(self, message: str, *lines: Line) -> None:
        """Record an omission or an interpretation. Lines with the same message share one note."""
        self._notes.setdefault(message, []).extend(line.number for line in lines)

    def notes(self) -> tuple[str, ...]:
        return tuple(f"{self.place(*lines)}: {message}" if lines else message for message, lines in self._notes.items())


def as_text(cell: Cell) -> str:
    """A cell as it would be typed: 1968, not 1968.0."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def quoted(cell: Cell) -> str:
    """A cell for a message: short, and with control characters escaped."""
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(cells: Iterable[Cell]) -> str:
    """Several cells for a message."""
    names = list(cells)
    return ", ".join(quoted(name) for name in names[:12]) + (", ..." if len(names) > 12 else "")
