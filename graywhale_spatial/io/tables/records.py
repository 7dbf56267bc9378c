"""Rows of data under a header: which column plays which role, and which rows are kept."""

import unicodedata
from collections.abc import Collection

from graywhale_spatial.io.tables.blocks import TableBlock, second_block
from graywhale_spatial.io.tables.body import data_lines
from graywhale_spatial.io.tables.cells import is_calendar_year, is_number, readings, span_of
from graywhale_spatial.io.tables.grid import Cell, Grid, advice, as_text, listed, quoted
from graywhale_spatial.io.tables.header import Expected, by_position, find_header, same_name
from graywhale_spatial.io.tables.paired import SPREAD_ROLES, unpaired
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.settings import TableSettings, Value
from graywhale_spatial.io.tables.topics import MEASURE, POPULATION, REMARKS, is_statistic, mentions, stem
from graywhale_spatial.io.tables.values import CellValues, is_written_once
from graywhale_spatial.io.tables.vocabulary import (
    CANONICAL,
    OBSERVED,
    extends,
    is_vague_name,
    is_weak_name,
    matches,
    role_of,
)
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import as_seen

LABEL_ROLES = ("area", "sex", "group")


class Records(CellValues):
    """`given` has the column that `columns` names for each role, and `lists` all of them where it names several."""

    def __init__(self, grid: Grid, expected: Expected, settings: TableSettings) -> None:
        self.expected, self.kind = expected, expected.kind
        header, blocks = data_lines(grid, *find_header(grid, expected), expected, settings.block)
        self.blocks = {line.number: block for block in blocks for line in block.lines}
        if not self.blocks:
            raise grid.error("has no rows of data below its header")
        lines = [line for block in blocks for line in block.lines]
        grid.check_size(cells=max(len(line.cells) for line in [header, *lines]) * len(lines))
        super().__init__(grid, settings, *unpaired(grid, header, lines, expected))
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
        for name, wanted in (settings.where or {}).items():
            self._apply_where(name, wanted if isinstance(wanted, list) else [wanted])

    @property
    def is_canonical(self) -> bool:
        """Whether these are rows as the reader gives them. A saved fit holds such, so no suspicion may refuse them."""
        usual, optional = set(self.expected.declared or CANONICAL.get(self.kind, ())), self.expected.optional
        return self.grid.inline and usual - optional <= set(self.headers) <= usual | (
            {"first_year"} if usual else set()
        )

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

    def holds_years(self, column: int) -> bool:
        """Whether a column gives each row's year again, or one near it."""
        first = self.lines[0] if self.lines else self.all_lines[0]
        dating = [each for each in self.used if each != column and is_calendar_year(first.at(each))]
        for each in dating:
            pairs = [(span_of(line.at(column)), span_of(line.at(each))) for line in self.lines if line.at(column) != ""]
            if all(one and other and abs(one.last - other.last) <= 5 for one, other in pairs):
                return True
        return False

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

    def second_block(self, block: TableBlock, first: TableBlock) -> InputError:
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
        is_carried = is_written_once(cells) and (len(set(cells)) > 2 or mentions(POPULATION, self.headers[column]))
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


def _comparable(cell: Cell) -> Cell:
    """A cell as `where` sees it: 1 matches 1.0, and case does not matter."""
    return readings(cell).get(".", unicodedata.normalize("NFKC", as_seen(as_text(cell))).casefold())
