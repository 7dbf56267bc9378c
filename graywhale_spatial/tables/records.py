"""Rows of data under a header: which column plays which role, and the checked value of each cell."""

import math
import unicodedata
from collections.abc import Collection
from functools import cached_property
from itertools import pairwise

from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.tables.blocks import Block, second_block
from graywhale_spatial.tables.body import data_lines
from graywhale_spatial.tables.cells import (
    FOOTNOTE_MARKS,
    Fraction,
    is_calendar_year,
    is_missing,
    is_number,
    readings,
    span_of,
)
from graywhale_spatial.tables.grid import Cell, Grid, Line, advice, as_text, listed, quoted
from graywhale_spatial.tables.header import Expected, by_position, find_header, same_name
from graywhale_spatial.tables.paired import SPREAD_ROLES, unpaired
from graywhale_spatial.tables.qualifiers import qualifiers
from graywhale_spatial.tables.settings import TableSettings, Value
from graywhale_spatial.tables.topics import MEASURE, POPULATION, REMARKS, is_statistic, mentions, stem
from graywhale_spatial.tables.vocabulary import (
    CANONICAL,
    OBSERVED,
    extends,
    is_vague_name,
    is_weak_name,
    matches,
    role_of,
)

MISSING_CODE = -1  # the IWC's
LABEL_ROLES = ("area", "sex", "group")


class Records:
    """`lines` holds the rows that the settings keep, and `all_lines` every row of data.

    `given` has the column that `columns` names for each role, and `lists` all of them where it names several.
    """

    def __init__(self, grid: Grid, expected: Expected, settings: TableSettings) -> None:
        self.grid, self.expected, self.kind, self.settings = grid, expected, expected.kind, settings
        self.error, self.note, self.doubt = grid.error, grid.note, grid.doubt
        header, blocks = data_lines(grid, *find_header(grid, expected), expected, settings.block)
        self.blocks = {line.number: block for block in blocks for line in block.lines}
        if not self.blocks:
            raise self.error("has no rows of data below its header")
        lines = [line for block in blocks for line in block.lines]
        grid.check_size(cells=max(len(line.cells) for line in [header, *lines]) * len(lines))
        header, self.all_lines = unpaired(grid, header, lines, expected)
        width = max(len(line.cells) for line in [header, *self.all_lines])
        self.headers = [as_text(header.at(column)) for column in range(width)]
        named = {role: [self.find(name, "columns") for name in names] for role, names in expected.columns.items()}
        self.given = {role: columns[0] for role, columns in named.items() if columns}
        self.lists = {role: columns for role, columns in named.items() if len(columns) > 1}
        self._named = {column for columns in named.values() for column in columns}
        if len(self._named) < sum(map(len, named.values())):
            raise self.error("`columns` gives one column two roles, or names it twice; give each its own")
        self.settled = set(expected.columns)
        self.used: set[int] = set()
        self.main: int | None = None  # the column of the table's main quantity, once that is chosen
        self.filtered: set[int] = set()
        self.wanted_areas: list[str] | None = None  # what `where` asks for, if the areas of catches are in the headers
        self.lines = self.all_lines
        for name, wanted in (settings.where or {}).items():
            self._apply_where(name, wanted if isinstance(wanted, list) else [wanted])

    @property
    def is_canonical(self) -> bool:
        """Whether these are rows as the reader gives them. A saved fit holds such, so no suspicion may refuse them."""
        return self.grid.inline and set(self.headers) == set(self.expected.declared or CANONICAL.get(self.kind, ()))

    def name(self, column: int) -> str:
        """What to call a column in messages and settings."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else by_position(column)

    def names(self, columns: list[int]) -> str:
        return listed(self.name(column) for column in columns[:13])

    def find(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        everything = range(len(self.headers))
        found = (
            [column for column in everything if self.headers[column] == name.strip()]
            or [column for column in everything if same_name(name, self.headers[column])]
            or [column for column in everything if by_position(column) == name]
        )
        if len(found) > 1:
            raise self.error(f"`{setting}` names {quoted(name)}, which could be any of {self.names(found)}; give one")
        if not found:
            hint = suggest(name, filter(None, self.headers))
            raise self.error(f"`{setting}` names the column {quoted(name)}, but there is none such; {hint}")
        return found[0]

    def free(self) -> list[int]:
        """The columns that have no role yet."""
        taken = self.used | self._named | set(self.given.values())
        return [column for column in range(len(self.headers)) if column not in taken]

    def free_numbers(self) -> list[int]:
        """The named columns that have no role yet and hold numbers, row numbers aside."""
        return [
            column
            for column in self.free()
            if self.headers[column]
            and not self.headers[column].startswith("Unnamed:")
            and any(is_number(line.at(column)) for line in self.all_lines)
            and not self._counts_up(column)
        ]

    def counts_rows(self, column: int) -> bool:
        """Whether a column is the row numbers that R and pandas write under no name."""
        return (
            self.headers[column] in ("", "Unnamed: 0") and column not in self.given.values() and self._counts_up(column)
        )

    def _counts_up(self, column: int) -> bool:
        counting = [str(row) for row in range(len(self.all_lines) + 1)] if column == 0 else []
        return column == 0 and [as_text(line.at(0)) for line in self.all_lines] in (counting[1:], counting[:-1])

    def glance(self, column: int, lines: list[Line] | None = None) -> list[float | None]:
        """The likely number in each row, unchecked, for judging what a column holds."""
        values: list[float | None] = []
        for line in self.lines if lines is None else lines:
            marks = {} if is_missing(line.at(column)) else readings(line.at(column))
            mark = (
                "."
                if marks.get(".") == marks.get(",")
                else self.settings.decimal or min(self._decimal_clues, default=".")
            )
            value = marks.get(mark, next(iter(marks.values()), None))
            values.append(value if value is not None and math.isfinite(value) and value != MISSING_CODE else None)
        return values

    def holds_years(self, column: int) -> bool:
        """Whether a column gives each row's year again, or one near it."""
        first = self.lines[0] if self.lines else self.all_lines[0]
        dating = [each for each in self.used if each != column and is_calendar_year(first.at(each))]
        for each in dating:
            pairs = [(span_of(line.at(column)), span_of(line.at(each))) for line in self.lines if line.at(column) != ""]
            if all(one and other and abs(one.last - other.last) <= 5 for one, other in pairs):
                return True
        return False

    def labels(self, column: int) -> dict[int, str]:
        """The label of each row, by the row's `id`. One that is written only where it changes is carried down."""
        cells = [as_text(line.at(column)) for line in self.all_lines]
        if _is_written_once(cells) and len(set(cells)) > 2 and not mentions(REMARKS, self.headers[column]):
            for row in range(1, len(cells)):
                cells[row] = cells[row] or cells[row - 1]
        return {id(line): cell for line, cell in zip(self.all_lines, cells, strict=True)}

    def candidates(self, role: str) -> list[int]:
        """The column that `columns` gives a role, or else all those whose header names it."""
        if role in self.settled:
            return [self.given[role]] if role in self.given else []
        free = self.free()
        found = [column for column in free if self.expected.usual(self.headers[column]) == role]
        if self.expected.declared:
            return found or [column for column in free if self.expected.qualified(self.headers[column]) == role]
        return found

    def loose_candidates(self, role: str) -> list[int]:
        """The candidates, or else the columns whose header names the role along with a scale or a level."""
        if (found := self.candidates(role)) or role in self.settled:
            return found
        return [column for column in self.free() if self.expected.qualified(self.headers[column]) == role]

    def choice(
        self, role: str, *, vague: bool = False, scaled: bool = False, aside: Collection[int] = ()
    ) -> int | None:
        """The one column for a role, if there is any. A clearer header wins; a vague one in `aside` is passed over."""
        found = self.candidates(role)
        if not found and (vague or scaled) and not self.expected.declared and role not in self.settled:
            loose = self.loose_candidates(role)
            found = [column for column in loose if qualifiers(self.headers[column]).power != 0]
            if vague:
                names = {column: self.headers[column] for column in self.free() if column not in aside}
                bare = {column: qualifiers(name).rest for column, name in names.items() if qualifiers(name).power != 0}
                found = (
                    found
                    or [column for column, name in names.items() if is_vague_name(bare.get(column, name), role)]
                    or [column for column, name in names.items() if role == "estimate" and matches(OBSERVED, name)]
                    or [column for column in loose if qualifiers(self.headers[column]).log]
                )
        return self.only(role, found) if found else None

    def only(self, role: str, found: list[int]) -> int:
        if any(line.at(column) != line.at(found[0]) for column in found[1:] for line in self.all_lines):
            raise self.ambiguous(role, found)
        return found[0]

    def column(self, role: str, *, vague: bool = False) -> int | None:
        """The one column that plays a role, if there is any."""
        column = self.choice(role, vague=vague)
        return None if column is None else self.use(column, role)

    def required(self, role: str) -> int:
        column = self.column(role, vague=True)
        if column is None:
            raise self.absent(role)
        return column

    def check_rivals(self, column: int, role: str) -> None:
        """Stop at 'estimate revised' beside 'estimate', unless it has gaps that show it to be a side column."""
        if role in self.given:
            return
        lines = [line for line in self.all_lines if is_number(line.at(column))]
        for rival in self.free():
            if not extends(self.headers[rival], self.headers[column], self.kind):
                continue
            is_complete = all(is_number(line.at(rival)) for line in lines)
            if is_complete and any(line.at(rival) != line.at(column) for line in lines):
                raise self.ambiguous(role, [column, rival])

    def use(self, column: int, role: str) -> int:
        self.used.add(column)
        if self.headers[column].casefold() != role:
            self.note(f"column {quoted(self.name(column))} read as {role}")
        return column

    def distance(self, column: int) -> tuple[float, ...]:
        """How far a column of errors is from the main quantity: first by name, then by place. Errors come after."""
        main = self.main or 0
        own = stem(self.headers[main])
        return not own or stem(self.headers[column]) != own, column < main, abs(column - main)

    def ambiguous(self, role: str, columns: list[int]) -> InputError:
        def unlikeliness(column: int) -> tuple[float, ...]:
            header, is_weak = self.headers[column], is_weak_name(self.headers[column])
            size = max(filter(None, self.glance(column)), default=0) if is_weak else 0  # labels and samples are small
            if role in SPREAD_ROLES:
                return self.distance(column)
            return is_statistic(header), mentions(MEASURE, header) and role != "year", is_weak, -size

        choices = ({role: self.name(column)} for column in sorted(columns, key=unlikeliness)[:3])
        return self.error(f"any of {self.names(columns)} could be the {role}; {advice('columns', *choices)}")

    def absent(self, role: str, more: str = "") -> InputError:
        headers = listed(filter(None, self.headers))
        return self.error(
            f'no {role} column among {headers}; name it with `columns`, as in {{"{role}": "HEADER"}}{more}'
        )

    def second_block(self, block: Block, first: Block) -> InputError:
        return second_block(self.grid, block, first)

    def note_unused(self) -> None:
        self.used |= self.filtered
        if unused := [column for column in self.free() if any(line.at(column) != "" for line in self.all_lines)]:
            self.note(f"columns not used: {self.names(unused)}")

    def _apply_where(self, name: str, wanted: list[Value]) -> None:
        """A role such as "area" stands for its column, whatever the header."""
        role = name.strip().casefold()
        if role in LABEL_ROLES and not any(same_name(name, header) for header in self.headers):
            if len(found := self.candidates(role)) == 1:
                return self._keep(found[0], wanted)
            if role == "area" and self.kind == "catches" and wanted:
                self.wanted_areas = [str(value) for value in wanted]
                return None
        return self._keep(self.find(name, "where"), wanted)

    def _keep(self, column: int, wanted: list[Value]) -> None:
        """Apply one entry of `where`. A value that no row has is more likely a slip than a wish."""
        name = quoted(self.name(column))
        present = {_comparable(line.at(column)): as_text(line.at(column)) for line in self.all_lines}
        keys = {_comparable(str(value)): str(value) for value in wanted}
        for key, value in keys.items():
            if key not in present:
                hint = suggest(value, filter(None, present.values()))
                raise self.error(f"`where` asks for {quoted(value)} under {name}, but no row has it; {hint}")
        dropped = [line for line in self.lines if _comparable(line.at(column)) not in keys]
        cells = [as_text(line.at(column)) for line in self.all_lines]
        is_carried = _is_written_once(cells) and (len(set(cells)) > 2 or mentions(POPULATION, self.headers[column]))
        if role_of(self.headers[column], self.kind) in LABEL_ROLES or (
            is_carried and not mentions(REMARKS, self.headers[column])
        ):
            for line in dropped:
                if line.at(column) == "" and sum(map(is_number, line.cells)) > 1:
                    raise self.error(f"{name} is blank, so `where` cannot place this row; fill it in", line)
        if dropped:
            self.note(f"left out by `where` on {name}", *dropped)
        self.lines = [line for line in self.lines if _comparable(line.at(column)) in keys]
        self.filtered.add(column)

    def fault(self, line: Line, column: int, problem: str) -> InputError:
        cell = line.at(column)
        shown = "the blank" if cell == "" else quoted(cell)
        return self.error(f"{shown} under {quoted(self.name(column))} {problem}", line)

    def label(self, line: Line, column: int) -> str:
        """A cell that names something. 'NA' is a name here: it may be an ocean."""
        if line.at(column) == "":
            raise self.fault(line, column, "needs a name; fill it in on every row")
        return unicodedata.normalize("NFC", as_text(line.at(column)))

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
        if value < 0 or (positive and value == 0):
            rule = "must be above zero" if positive else "cannot be negative"
            raise self.fault(line, column, f"{rule}; correct it, or write NA if it is missing")
        return value

    def error_size(self, line: Line, column: int, *, percent: bool) -> float | None:
        """An uncertainty. A zero is none, so the settings that deal with a missing one deal with it too."""
        value = self.amount(line, column, percent=percent)
        if value == 0 and self.settings.missing != "skip" and self.settings.cv is None:
            raise self.fault(line, column, 'must be above zero; correct it, or set `missing` to "skip"')
        return value or None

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


def _is_written_once(cells: list[str]) -> bool:
    """Whether a column names each run of rows only in its first, as merged cells do when saved as text."""
    names = [cell for cell in cells if cell]
    is_text = not any(map(is_number, names))
    return is_text and cells[0] != "" and "" in cells and all(one != other for one, other in pairwise(names))


def _comparable(cell: Cell) -> Cell:
    """A cell as `where` sees it: 1 matches 1.0, and case does not matter."""
    return readings(cell).get(".", unicodedata.normalize("NFC", as_text(cell).strip().casefold()))
