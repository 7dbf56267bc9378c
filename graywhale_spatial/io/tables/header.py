"""Finding the header among title rows, and putting it in one row with a name for every column."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from graywhale_spatial.io.tables.cells import is_calendar_year, is_missing, is_number, span_of
from graywhale_spatial.io.tables.grid import SPACES, Cell, Grid, Line, advice, as_text, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.vocabulary import (
    AREA,
    LABEL_ROLES,
    NEEDS,
    ROLES,
    SCALE,
    YEAR_ROLES,
    matches,
    role_of,
    without_remarks,
    words,
)
from graywhale_spatial.runtime.errors import suggest

MAX_TITLE_LINES = 1_000


@dataclass(frozen=True)
class Expected:
    """What a header should hold: the usual names for a kind of table, and those that the user has given."""

    kind: str
    columns: dict[str, tuple[str, ...]]
    declared: dict[str, str] = field(default_factory=dict)  # what each column holds, in a kind of the user's own
    optional: frozenset[str] = frozenset()  # those of them that may be absent
    constant: frozenset[str] = frozenset()  # the roles that a setting gives, and no column

    @property
    def year_roles(self) -> tuple[str, ...]:
        """The roles that date the rows of the file."""
        if self.declared or self.kind == "exposures":
            return tuple(name for name in self.needs if self.declared.get(name) == "year" and name not in self.constant)
        return () if self.constant & set(YEAR_ROLES) else YEAR_ROLES

    @property
    def needs(self) -> list[str]:
        return [role for role in self.declared or NEEDS[self.kind] if role not in self.optional]

    @property
    def labels(self) -> list[str]:
        """The roles that hold names."""
        if self.declared:
            return [role for role, holds in self.declared.items() if holds == "text"]
        return [role for role in ROLES[self.kind] if role in LABEL_ROLES]

    @property
    def quantities(self) -> list[str]:
        """The roles that hold numbers, from the main one."""
        roles = self.declared or NEEDS[self.kind]
        return [role for role in roles if self.declared.get(role, role) != "year" and role not in self.labels]

    def usual(self, header: str) -> str | None:
        """The role that a header names by itself."""
        if not self.declared:
            return role_of(header, self.kind)
        if header in self.declared:
            return header
        closed = "".join(words(header))
        return next((name for name in self.declared if closed and closed == "".join(words(name))), None)

    def qualified(self, header: str) -> str | None:
        """The role that a header names once its remarks and its scale are set aside."""
        said = qualifiers(header)
        if self.declared:
            role = self.usual(header) or self.usual(without_remarks(said.rest.replace("%", " ")))
            return role or ("area" if "area" in self.declared and matches(AREA, header) else None)
        if said.figure not in (None, 50) and matches("[qpx]?|quantile|percentile", said.rest):
            return "lower" if (said.figure or 0) < 50 else "upper"
        if role := self.usual(header) or self.usual(said.rest):
            return role
        role = self.usual(re.sub(r"\b(obs|observed)\b|%", " ", said.rest.replace("variance", "se")))
        return role if role in ("cv", "se") else None

    def role(self, header: str, column: int) -> str | None:
        for role, names in self.columns.items():
            if any(same_name(name, header) or name == by_position(column) for name in names):
                return role
        usual = self.qualified(header) if self.declared else self.usual(header)
        return None if usual in self.columns else usual

    def roles(self, line: Line) -> list[str | None]:
        return [self.role(str(cell), column) if _is_name(cell) else None for column, cell in enumerate(line.cells)]

    def score(self, line: Line) -> int:
        """How many cells of a line are known headers; zero unless one is for years, or years run along the line."""
        if len(line.filled()) < 2 and len(self.declared) != 1:
            return int(self.kind == "covariance" and line.at(0) == "" and is_calendar_year(line.at(1)))
        if self.may_turn and (across := years_across(line, labelled=self.kind != "covariance")):
            return len(across)
        roles = [role for role in self.roles(line) if role]
        needs_year = not self.declared and self.year_roles
        return 0 if needs_year and not any(role in YEAR_ROLES for role in roles) else len(roles)

    @property
    def may_turn(self) -> bool:
        """Whether the years can run across the table."""
        return "year" in self.year_roles and (not self.declared or len(self.year_roles) == 1)


def by_position(column: int) -> str:
    return f"column {column + 1}"


def same_name(given: str, header: str) -> bool:
    return given.strip() == header or (bool(words(given)) and words(given) == words(header))


def find_column(grid: Grid, headers: list[str], name: str, setting: str) -> int:
    """The column that a setting names."""
    found = (
        [column for column, header in enumerate(headers) if header == name.strip()]
        or [column for column, header in enumerate(headers) if same_name(name, header)]
        or [column for column in range(len(headers)) if by_position(column) == name]
    )
    if len(found) > 1:
        positions = listed(map(by_position, found))
        raise grid.error(f"`{setting}` names {quoted(name)}, which could be any of {positions}; give one")
    if not found:
        hint = suggest(name, filter(None, headers))
        raise grid.error(f"`{setting}` names the column {quoted(name)}, but there is none such; {hint}")
    return found[0]


def years_across(line: Line, *, labelled: bool = True) -> list[int]:
    """The columns of a line that is a run of years, after a label if `labelled`; otherwise none."""
    columns = [column for column, cell in enumerate(line.cells) if is_calendar_year(cell)]
    if len(columns) < 2 or (labelled and columns[0] == 0) or columns[-1] - columns[0] >= len(columns):
        return []
    if any(is_number(cell) and not is_calendar_year(cell) for cell in line.cells):
        return []
    spans = [span for column in columns if (span := span_of(line.cells[column]))]
    steps = sorted(abs(later.first - earlier.last) for earlier, later in pairwise(spans))
    return columns if steps[len(steps) // 2] <= 50 else []


def find_header(grid: Grid, expected: Expected) -> tuple[Line, list[Line]]:
    """The header, as one line of text cells, and the lines below it."""
    lines = [line for line in grid.lines if line.filled()][:MAX_TITLE_LINES]
    if not lines:
        raise grid.error("is empty; a table needs a header and at least one row")
    if not grid.inline and (start := _start_without_header(grid, lines, expected)) is not None:
        for line in lines[:start]:
            grid.skip_remark("above the table", line)
        grid.note("the table has no header")
        names: list[Cell] = [by_position(column) for column in range(len(lines[start].cells))]
        return Line(lines[start].number - 1, names), [line for line in grid.lines if line.number >= lines[start].number]
    find = _matrix_position if expected.kind == "exposures" else _position
    position = 0 if grid.inline else find(grid, lines, expected)
    header = Line(lines[position].number, [as_text(cell) for cell in lines[position].cells])
    above, below = lines[:position], [line for line in grid.lines if line.number > header.number]
    if grid.separator == SPACES and header.cells[0] == "#" and len(header.filled()) > 1:
        del header.cells[0]
    if not grid.inline and expected.kind != "exposures":
        if above and len(set(header.filled())) < len(header.filled()) and len(above[-1].filled()) > 1:
            header = _joined(above.pop(), header)
            grid.note("the header was joined to the row above it", header)
        if below and _continues(header, below[0], expected):
            grid.note("read as the second row of the header", below[0])
            header = _joined(header, below.pop(0))
        elif below and _is_units(header, below[0], grid):
            grid.note(f"read as units: {listed(below[0].filled())}", below[0])
            header = _with_units(header, below.pop(0))
    for line in above:
        grid.skip_remark("above the header", line)
    return header, below


def _start_without_header(grid: Grid, lines: list[Line], expected: Expected) -> int | None:
    """The first row of a table that has no header, and whose years `columns` has named by their position."""
    names = [name for role in expected.year_roles for name in expected.columns.get(role, ())]
    if not names or not (found := re.fullmatch(r"column ([1-9]\d{0,4})", names[0])):
        return None
    rows = (at for at, line in enumerate(lines) if span_of(line.at(int(found[1]) - 1)) and len(line.cells) > 1)
    if (start := next(rows, None)) is None:
        return None
    width = len(lines[start].cells)
    for line in lines[:start]:
        is_comment = as_text(line.cells[0]).startswith("#")
        is_as_wide = len(line.cells) - (line.cells[0] == "#") in (width, width - 1 + is_comment)
        if len(line.filled()) > 1 and (is_as_wide or (grid.separator != SPACES and not is_comment)):
            return None
    return start


def _position(grid: Grid, lines: list[Line], expected: Expected) -> int:
    """The best header above the first row of data."""
    best, best_score = 0, 0
    for position, line in enumerate(lines):
        score = expected.score(line)
        is_data = _is_data(line)
        if is_data and best_score and (not score or not years_across(line) or years_across(lines[best])):
            break
        if is_data and not score and any(map(is_calendar_year, line.cells)) and not _has_phrase(line):
            break
        if score > best_score or (score and score == best_score and len(line.cells) > len(lines[best].cells)):
            best, best_score = position, score
    if best_score:
        return best
    dated = [at for at, line in enumerate(lines) if _is_data(line) and any(map(is_calendar_year, line.cells))]
    first = next((at for at in dated if at + 1 in dated or not _has_phrase(lines[at])), dated[-1] if dated else 1)
    if first == 0:
        column = next(at for at, cell in enumerate(lines[0].cells) if is_calendar_year(cell))
        choice = advice("columns", dict.fromkeys(expected.year_roles[:1], by_position(column)))
        fix = f", or name them by position: {choice}, and so on" if expected.year_roles else ""
        raise grid.error(f"the table has no header; add a first row that names the columns{fix}", lines[0])
    return first - 1  # whoever asks for the years will say which headers there are


def _matrix_position(grid: Grid, lines: list[Line], expected: Expected) -> int:
    """The header of a table whose cells may all be names: the first line that names a role or spans the table."""
    rows = {
        position: line
        for position, line in enumerate(lines)
        if not as_text(line.filled()[0]).startswith("#") and (len(line.filled()) > 1 or line.at(0) == "")
    }
    reach = {position: max(at for at, cell in enumerate(line.cells) if cell != "") for position, line in rows.items()}
    named = [position for position, line in rows.items() if any(expected.usual(as_text(cell)) for cell in line.cells)]
    for position, line in rows.items():
        if position in named[-1:] or (position in named and not _is_title(line, lines[position + 1], expected)):
            return position
        if any(map(is_number, line.cells[1:])) and (grid.separator != SPACES or not _is_prose(line)):
            break
    widest = max((reach[position] for position in rows if any(map(is_number, rows[position].cells))), default=0)
    for position, line in rows.items():
        lacks_corner = grid.separator and len(line.cells) == widest == len(line.filled()) and _is_text(line)
        following = rows.get(position + 1)
        if reach[position] >= widest or (lacks_corner and following and not _is_text(following)):
            return position
    return 0


def _is_title(line: Line, following: Line, expected: Expected) -> bool:
    """Whether a line that names a role only introduces the header, as 'Area' does above the names of the areas."""
    return _is_text(following) and len(line.filled()) < len(following.filled()) and expected.score(following) > 0


def _is_data(line: Line) -> bool:
    values = sum(is_number(cell) or is_calendar_year(cell) for cell in line.cells)
    return values > 1 and values >= len(line.filled()) / 4 and not _is_prose(line)


def _is_prose(line: Line) -> bool:
    """Whether a line opens like a title or a remark: 'Table 3 ...', 'Exported: ...', '# ...'."""
    first = as_text(line.filled()[0])
    numbers = sum(map(is_number, line.cells))
    opens_with_word = first[0].isalpha() and not is_calendar_year(first)
    return first.startswith("#") or first.endswith(":") or (opens_with_word and numbers < len(line.filled()) / 2)


def _has_phrase(line: Line) -> bool:
    return any(sum(map(str.isalpha, words(as_text(cell)))) > 2 for cell in line.cells)


def _is_name(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and not is_number(cell) and not span_of(cell)


def _is_text(line: Line) -> bool:
    return bool(line.filled()) and all(map(_is_name, line.filled()))


def _continues(header: Line, line: Line, expected: Expected) -> bool:
    """Whether a line names columns that the header, with its merged cells, leaves blank."""
    fills_gap = any(role and header.at(column) == "" for column, role in enumerate(expected.roles(line)))
    return _is_text(line) and fills_gap


def _is_unit(text: str) -> bool:
    said = qualifiers(f"({text})")
    return bool(SCALE.search(text) or said.power != 0 or said.unit or said.share)


def _is_units(header: Line, line: Line, grid: Grid) -> bool:
    is_aligned = grid.separator != SPACES or len(line.cells) == len(header.cells)
    has_scale = any(_is_unit(as_text(cell)) for cell in line.cells)
    is_short = all(len(as_text(cell)) < 20 for cell in line.cells) and not all(map(is_missing, line.cells))
    if _is_text(line) and is_short and has_scale and not is_aligned:
        raise grid.error("it is not clear which columns these units belong to; put them in the header", line)
    return _is_text(line) and is_short and is_aligned and has_scale


def _with_units(header: Line, units: Line) -> Line:
    def named(column: int) -> str:
        unit = as_text(units.at(column)).strip("()[]")
        return f"{header.at(column)} ({unit})" if _is_unit(unit) else as_text(header.at(column))

    return Line(header.number, [named(column) for column in range(len(header.cells))])


def _joined(upper: Line, lower: Line) -> Line:
    """Two rows of a header as one. A name in the upper row also covers the blanks to its right."""
    group, names = "", []
    for column in range(max(len(upper.cells), len(lower.cells))):
        group = as_text(upper.at(column)) or group
        name = as_text(lower.at(column))
        if role_of(name, "catches") in YEAR_ROLES:
            names.append(name)
        else:
            names.append(f"{group} {name}".strip() if name else as_text(upper.at(column)))
    return Line(lower.number, [*names])
