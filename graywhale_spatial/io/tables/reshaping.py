"""Giving a table the columns that its kind needs: from its headers, from a constant, or by counting its rows."""

import math
import re
from dataclasses import dataclass, field

from graywhale_spatial.io.tables.body import is_summary
from graywhale_spatial.io.tables.cells import is_number, readings, rough_number
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, as_text, listed, quoted
from graywhale_spatial.io.tables.header import Expected, by_position, find_column, same_name, years_across
from graywhale_spatial.io.tables.inline import as_cell
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.settings import TableSettings
from graywhale_spatial.io.tables.topics import MEASURE, only_mentions
from graywhale_spatial.io.tables.vocabulary import SEXES, YEAR_ROLES, role_of, sex_of

REMARK_AT_END = re.compile(r" ?[(\[][^()\[\]]*[)\]]$")


@dataclass
class Shaped:
    """Rows with a cell under every header. `supplied` has the column of each role that reshaping has given."""

    grid: Grid
    expected: Expected
    headers: list[str]
    lines: list[Line]
    supplied: dict[str, int] = field(default_factory=dict)
    headed_by: dict[int, int] = field(default_factory=dict)

    def append(self, role: str, header: str, cells: list[Cell]) -> None:
        self.supplied[role] = len(self.headers)
        self.headers.append(header)
        self.lines = [Line(line.number, [*line.cells, cell]) for line, cell in zip(self.lines, cells, strict=True)]

    def roles(self) -> list[str | None]:
        return [self.expected.role(header, column) for column, header in enumerate(self.headers)]

    def absent(self, roles: list[str]) -> list[str]:
        """Those of the roles that neither a column nor a setting gives."""
        present = {*self.roles(), *self.expected.columns, *self.expected.constant}
        return [role for role in roles if role not in present]


def reshaped(grid: Grid, header: Line, lines: list[Line], expected: Expected, settings: TableSettings) -> Shaped:
    """The table in long form, with a further column for each constant, and a column of ones if rows are counted."""
    width = max(len(line.cells) for line in [header, *lines])
    headers = [as_text(header.at(column)) for column in range(width)]
    lines = [Line(line.number, [line.at(column) for column in range(width)]) for line in lines]
    table = Shaped(grid, expected, headers, lines)
    if isinstance(settings.across, dict):
        ((role, names),) = settings.across.items()
        _to_long(table, role, [find_column(grid, headers, name, "across") for name in names])
    elif settings.across == "year" or (expected.kind == "catches" and years_across(header)):
        _years_to_long(table, header)
    elif heading := settings.across or _role_in_headers(table, settings):
        columns = _other_numbers(table, settings)
        if totals := [headers[each] for each in _likely_totals(table, columns)]:
            fix = f"among {listed(headers[each] for each in columns)}, list those that you mean with `across`"
            grid.ask(f'{listed(totals)} is the sum of the others; {fix}, as in {{"{heading}": ["HEADER", "HEADER"]}}')
        _to_long(table, heading, columns)
    for role, value in (settings.constant or {}).items():
        if role in table.roles():
            raise grid.error(f'a column gives the {role}; remove `constant`, or set `columns` to {{"{role}": ""}}')
        cell = as_cell(value)
        if is_number(cell) and role not in expected.labels:
            cell = readings(cell).get(".", cell)  # so that it says nothing of the file's decimal mark
        table.append(role, role, [cell] * len(table.lines))
    if settings.count_rows:
        table.append(_quantity(table, [1.0]), "rows", [1.0] * len(table.lines))
    return table


def _role_in_headers(table: Shaped, settings: TableSettings) -> str | None:
    """What the headers name, if a declared table is plainly wide.

    It then lacks just one column of names and its numbers, has several other columns of numbers, and repeats no row.
    """
    expected = table.expected
    if not expected.declared or not table.absent(expected.quantities[:1]) or settings.count_rows:
        return None
    lacking = [role for role in table.absent(expected.needs) if role != expected.quantities[0]]
    columns = _other_numbers(table, settings)
    rows = [tuple(cell for each, cell in enumerate(line.cells) if each not in columns) for line in table.lines]
    is_plain = len(set(rows)) == len(rows) and not any(only_mentions(MEASURE, table.headers[each]) for each in columns)
    return lacking[0] if len(lacking) == 1 and lacking[0] in expected.labels and len(columns) > 1 and is_plain else None


def holds_numbers(header: str, lines: list[Line], column: int) -> bool:
    """Whether a column has a name and some numbers."""
    return bool(header) and not header.startswith("Unnamed:") and any(is_number(line.at(column)) for line in lines)


def _other_numbers(table: Shaped, settings: TableSettings) -> list[int]:
    """The columns of numbers that have no role and that `where` does not use, without their total."""
    columns = []
    for column, (header, role) in enumerate(zip(table.headers, table.roles(), strict=True)):
        is_sex = settings.across == "sex" and role in SEXES
        is_taken = (role and not is_sex) or any(same_name(name, header) for name in settings.where or ())
        if holds_numbers(header, table.lines, column) and not is_taken:
            columns.append(column)
    return [each for each in columns if not (is_summary(table.headers[each]) and _is_total(table, each, columns))]


def _is_total(table: Shaped, column: int, columns: list[int]) -> bool:
    """Whether one of the columns is the sum of the others in every row."""
    rows = ([rough_number(line.cells[each]) for each in (column, *columns)] for line in table.lines)
    return all(math.isclose(2 * own, sum(row)) for own, *row in rows)


def _likely_totals(table: Shaped, columns: list[int]) -> list[int]:
    """The columns that are sums of several others. In a single row that is often chance, unless the sum comes last."""
    filled = [column for column in columns if any(rough_number(line.cells[column]) for line in table.lines)]
    suspects = filled if len(table.lines) > 1 else filled[-1:]
    return [column for column in suspects if len(filled) > 2 and _is_total(table, column, filled)]


def _years_to_long(table: Shaped, header: Line) -> None:
    """Catches name their rows by sex or by area, under any header."""
    columns = years_across(header)
    for column in range(columns[0]) if columns and table.expected.kind == "catches" else ():
        role = role_of(table.headers[column], "catches")
        if role in YEAR_ROLES or (column == columns[0] - 1 and not role):
            is_sex = all(sex_of(as_text(line.cells[column])) for line in table.lines)
            table.headers[column] = "sex" if is_sex else "area"
    table.grid.remarks.append(Line(header.number, header.cells[: min(columns, default=0)]))
    table.grid.is_turned = True
    _to_long(table, "year", columns)


def _to_long(table: Shaped, role: str, columns: list[int]) -> None:
    """A row for each cell of these columns, with its header in the column for `role`."""
    grid, wide = table.grid, table.lines
    if not columns:
        raise grid.error(f'no headers were found for `across`; list them, as in {{"{role}": ["HEADER", "HEADER"]}}')
    kept = [column for column in range(len(table.headers)) if column not in columns]
    grid.check_size(rows=len(wide) * len(columns), cells=len(wide) * len(columns) * (len(kept) + 2))
    labels, remark = _without_shared_remark([table.headers[column] for column in columns])
    for label in labels if role != "year" else ():
        said = qualifiers(label)
        if said.power != 0 or said.percent or said.log:
            raise grid.error(f"{quoted(label)} has a scale of its own; give all the columns one scale, in brackets")
    grid.note(f"the headers {listed(labels)} were read as {role}, with a row for each cell; `across` can list others")
    named = {name for names in table.expected.columns.values() for name in names}
    table.headers = [by_position(each) if by_position(each) in named else table.headers[each] for each in kept]
    table.lines = [Line(line.number, [line.cells[each] for each in kept]) for line in wide for _ in columns]
    cells = [line.cells[column] for line in wide for column in columns]
    quantity = _quantity(table, cells)
    table.append(role, role, [*labels] * len(wide))
    table.append(quantity, ("catch" if quantity == "total" else "value") + remark, cells)
    table.headed_by[table.supplied[quantity]] = table.supplied[role]


def _without_shared_remark(headers: list[str]) -> tuple[list[str], str]:
    """'North (%)' and 'South (%)' as their names, and what they both say of their numbers."""
    remarks = {found[0] if (found := REMARK_AT_END.search(header)) else "" for header in headers}
    remark = remarks.pop() if len(remarks) == 1 else ""
    return [header.removesuffix(remark) for header in headers], remark


def _quantity(table: Shaped, cells: list[Cell]) -> str:
    """The role of new numbers: the kind's own, or the first declared one that has no column and can hold them."""
    expected = table.expected
    if not expected.declared:
        return expected.quantities[0]
    roles = table.absent(expected.quantities)
    if not roles:
        raise table.grid.error("every number has a column already; remove `across` or `count_rows`")
    numbers = [rough_number(cell) for cell in cells]
    are_shares = max(numbers) <= 1 and not all(number.is_integer() for number in numbers)
    are_shares |= any("%" in as_text(cell) for cell in cells)
    return next((role for role in roles if are_shares and expected.declared[role] == "share"), roles[0])
