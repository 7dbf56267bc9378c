"""Rows of data under a header: which column plays which role, and which rows are kept."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator

from graywhale_spatial.io.tables import vocabulary
from graywhale_spatial.io.tables.body import data_lines
from graywhale_spatial.io.tables.cells import is_calendar_year, is_missing, is_number, readings, span_of
from graywhale_spatial.io.tables.grid import Cell, Grid, advice, as_json, as_text, quoted
from graywhale_spatial.io.tables.header import Expected, find_column, find_header, same_name
from graywhale_spatial.io.tables.paired import unpaired
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.reshaping import holds_numbers, reshaped
from graywhale_spatial.io.tables.settings import TableSettings, Value
from graywhale_spatial.io.tables.topics import POPULATION, REMARKS, mentions
from graywhale_spatial.io.tables.values import CellValues, is_written_once
from graywhale_spatial.io.tables.vocabulary import LABEL_ROLES, NEEDS, SPREAD_ROLES, STAND_INS, YEAR_ROLES
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.words import as_seen

OTHER_WAYS = {
    "cv": "The uncertainty may also be named as cv_percent, se, se_log, interval, or lower and upper, "
    'or given by `cv` or `cv_table`. If there is none, give the data set an `sd`, which sets `missing` to "keep"',
    "sd": "The uncertainty may also be named as interval, or lower and upper",
    "total": "A list of headers is added up. The other roles are female, male, unsexed, sex and area",
}


class Records(CellValues):
    """`given` has the column that `columns` names for each role, and `lists` all of them where it names several."""

    def __init__(self, grid: Grid, expected: Expected, settings: TableSettings) -> None:
        self.expected, self.kind = expected, expected.kind
        header, blocks = data_lines(grid, *find_header(grid, expected), expected, settings)
        self.blocks = {line.number: block for block in blocks for line in block.lines}
        if not self.blocks:
            raise grid.error("has no rows of data below its header")
        lines = [line for block in blocks for line in block.lines]
        grid.check_size(cells=max(len(line.cells) for line in [header, *lines]) * len(lines))
        table = reshaped(grid, *unpaired(grid, header, lines, expected), expected, settings)
        super().__init__(grid, settings, table.headers, table.lines)
        named = {role: [self.find(name, "columns") for name in names] for role, names in expected.columns.items()}
        for role, column in table.supplied.items():
            if named.get(role, []) not in ([], [column]):
                raise self.error(f"`columns` names the {role}, but reshaping the table gives it; remove one setting")
            named[role] = [column]
        self.supplied, self.headed_by = table.supplied, table.headed_by
        self.given = {role: columns[0] for role, columns in named.items() if columns}
        self.lists = {role: columns for role, columns in named.items() if len(columns) > 1}
        self._named = {column for columns in named.values() for column in columns}
        if len(self._named) < sum(map(len, named.values())):
            raise self.error("`columns` gives one column two roles, or names it twice; give each its own")
        self.settled = set(named)
        self.used: set[int] = set()
        self.main: int | None = None  # the column of the table's main quantity, once that is chosen
        self.filtered: set[int] = set()
        self.wanted_areas: list[str] | None = None  # what `where` asks for, if the areas of catches are in the headers
        for name, wanted in (settings.where or {}).items():
            self._apply_where(name, wanted if isinstance(wanted, list) else [wanted])

    @property
    def is_canonical(self) -> bool:
        """Whether these are rows as the reader gives them. A saved fit holds such, so no suspicion may refuse them."""
        usual = {*self.expected.declared, *NEEDS.get(self.kind, ()), "area", "first_year", "last_year"}
        needed = set(self.expected.needs) - {"year"}
        return self.grid.inline and not self.supplied and needed <= set(self.headers) <= usual

    def find(self, name: str, setting: str) -> int:
        return find_column(self.grid, self.headers, name, setting)

    def free(self) -> list[int]:
        """The columns that have no role yet."""
        taken = self.used | self._named | set(self.given.values())
        return [column for column in range(len(self.headers)) if column not in taken]

    def unused(self) -> list[int]:
        """The columns that hold something, and that neither a role nor `where` has taken."""
        columns = (column for column in self.free() if column not in self.filtered)
        return [column for column in columns if any(line.at(column) != "" for line in self.all_lines)]

    def free_numbers(self) -> list[int]:
        """The named columns that have no role yet and hold numbers, row numbers aside."""
        columns = (each for each in self.free() if holds_numbers(self.headers[each], self.all_lines, each))
        return [column for column in columns if not self._counts_up(column)]

    def unused_numbers(self) -> list[int]:
        return [column for column in self.free_numbers() if column not in self.filtered]

    def assign(self, role: str, column: int) -> None:
        """Give a column a role, as if `columns` had."""
        self.given[role] = column
        self.settled.add(role)

    def counts_rows(self, column: int) -> bool:
        """Whether a column is the row numbers that R and pandas write under no name."""
        is_unnamed = self.headers[column] in ("", "Unnamed: 0") and column not in self.given.values()
        return is_unnamed and self._counts_up(column)

    def _counts_up(self, column: int) -> bool:
        """Whether it is the first column, and numbers the rows from 0 or 1."""
        numbers = [str(row) for row in range(len(self.all_lines) + 1)]
        return column == 0 and [as_text(line.at(0)) for line in self.all_lines] in (numbers[1:], numbers[:-1])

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
        if found or self.expected.declared or role in self.settled or not (vague or scaled):
            return self.only(role, found) if found else None
        loose = self.loose_candidates(role)
        found = [column for column in loose if qualifiers(self.headers[column]).power != 0]
        if vague and not found:
            names = {column: self.headers[column] for column in self.free() if column not in aside}
            found = vocabulary.vaguely_named(names, role)
            found = found or [column for column in loose if qualifiers(self.headers[column]).log]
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
            if not vocabulary.extends(self.headers[rival], self.headers[column], self.kind):
                continue
            is_complete = all(is_number(line.at(rival)) for line in lines)
            if is_complete and any(line.at(rival) != line.at(column) for line in lines):
                raise self.ambiguous(role, [column, rival])

    def check_not_sexes(self, column: int) -> None:
        """Stop at an unused column of a catch table that holds the sexes."""
        sexes = {
            vocabulary.sex_of(as_text(cell))
            for cell in {line.at(column) for line in self.lines}
            if not is_missing(cell)
        }
        if self.kind == "catches" and "sex" not in self.settled and {"female", "male"} <= sexes:
            raise self.error(f"{self.shown([column])} holds sexes; {advice('columns', {'sex': self.name(column)})}")

    def use(self, column: int, role: str) -> int:
        self.used.add(column)
        if self.headers[column].casefold() != role and role not in self.supplied:
            self.note(f"column {quoted(self.name(column))} read as {role}")
        return column

    def ambiguous(self, role: str, columns: list[int]) -> InputError:
        return self.absent(role, f"any of {self.names(columns)} could be the {role}", also=columns)

    def absent(self, role: str, problem: str = "", also: Collection[int] = ()) -> InputError:
        """An error that shows the unused columns, and asks at once for this role and every other that has none."""
        others = [each for each in self.lacking(self.expected.needs) if role not in STAND_INS.get(each, [each])]
        roles = [role, *others]
        example = as_json(dict.fromkeys(roles, "HEADER"))
        problem = problem or f"no {role} column"
        lines = [f"{problem}; name the columns that you mean with `columns`, as in {example}"]
        if unused := [each for each in self.unused() if not self.counts_rows(each)] + list(also):
            lines.append(f"The table has {self.shown(sorted(set(unused)))}")
        return self.error(".\n  ".join([*lines, *self._other_ways(roles)]) + ".")

    def lacking(self, roles: Iterable[str]) -> list[str]:
        """Those of the roles that no setting gives, and that no header names beyond doubt."""
        named = [self.expected.qualified(header) for header in self.headers]
        is_clear = [self.expected.declared or not vocabulary.is_weak_name(header) for header in self.headers]
        present = {role for role, clear in zip(named, is_clear, strict=True) if clear and named.count(role) == 1}
        present |= {*self.given, *{*named} & {*YEAR_ROLES, *SPREAD_ROLES}}
        if not {"lower", "upper"} <= present and not self.expected.declared:
            present -= {"lower", "upper"}
        if self.main is not None:
            present.update(self.expected.quantities[:1])
        if self.settings.cv is not None or self.settings.cv_table is not None:
            present.add("cv")
        stand_ins = {} if self.expected.declared else STAND_INS
        return [role for role in roles if not present & set(stand_ins.get(role, [role]))]

    def _other_ways(self, roles: list[str]) -> Iterator[str]:
        """How else to give these roles: by other roles, or by reshaping."""
        expected = self.expected
        if not expected.declared:
            yield from (OTHER_WAYS[role] for role in roles if role in OTHER_WAYS)
        if self.kind == "calves" and "cv" in roles:
            yield 'If the calves were counted and not estimated, give {"count": "HEADER"} in place of estimate and cv'
        keys = [role for role in roles if role in expected.labels or role in expected.year_roles]
        if keys:
            yield f'If every row has the same {keys[0]}, give it with `constant`: {{"{keys[0]}": VALUE}}'
        if set(roles) & set(expected.quantities[:1]):
            if (labels := self.lacking(expected.labels)) and (expected.declared or keys):
                yield f'If each {labels[-1]} is a header, list them with `across`: {{"{labels[-1]}": ["HEADER", ...]}}'
            yield "If each row is one animal, count them with `count_rows`"

    def note_unused(self) -> None:
        if unused := self.unused():
            self.note(f"columns not used: {self.names(unused)}")

    def _apply_where(self, name: str, wanted: list[Value]) -> None:
        """A role such as "area" stands for its column, whatever the header."""
        role = name.strip().casefold()
        if role in self.supplied:
            return self._keep(self.supplied[role], wanted)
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
        present = {comparable(line.at(column)): as_text(line.at(column)) for line in self.all_lines}
        keys = {comparable(str(value)): str(value) for value in wanted}
        for key, value in keys.items():
            if key not in present:
                hint = suggest(value, filter(None, present.values()))
                raise self.error(f"`where` asks for {quoted(value)} under {name}, but no row has it; {hint}")
        dropped = [line for line in self.lines if comparable(line.at(column)) not in keys]
        cells = [as_text(line.at(column)) for line in self.all_lines]
        is_carried = is_written_once(cells) and (len(set(cells)) > 2 or mentions(POPULATION, self.headers[column]))
        if vocabulary.role_of(self.headers[column], self.kind) in LABEL_ROLES or (
            is_carried and not mentions(REMARKS, self.headers[column])
        ):
            for line in dropped:
                if line.at(column) == "" and sum(map(is_number, line.cells)) > 1:
                    raise self.error(f"{name} is blank, so `where` cannot place this row; fill it in", line)
        if dropped:
            self.note(f"left out by `where` on {name}", *dropped)
        self.lines = [line for line in self.lines if comparable(line.at(column)) in keys]
        self.filtered.add(column)


def comparable(cell: Cell) -> Cell:
    """A cell as a label: 1 matches 1.0, and case does not matter."""
    return readings(cell).get(".", unicodedata.normalize("NFKC", as_seen(as_text(cell))).casefold())
