"""Cells that hold an estimate with its uncertainty, as in print: 13426 (0.094), or 13426 ± 1262."""

import re

from graywhale_spatial.io.tables.cells import is_missing, is_number, plain
from graywhale_spatial.io.tables.grid import Cell, Grid, Line, as_text, quoted
from graywhale_spatial.io.tables.header import Expected, by_position, same_name
from graywhale_spatial.io.tables.vocabulary import SPREAD_ROLES

MAIN_ROLES = ("estimate", "proportion")
PAIR = re.compile(r"(.*\S) ?(?:[(\[] ?(.+?) ?[)\]]|(?:±|\+/-) ?(.+))")


def unpaired(grid: Grid, header: Line, lines: list[Line], expected: Expected) -> tuple[Line, list[Line]]:
    """The table with the uncertainty in a further column of its own. Names in `expected` follow the new headers."""
    if expected.kind not in ("abundance", "calves", "bycatch", "mixing"):
        return header, lines
    width = max(len(line.cells) for line in [header, *lines])
    names = [as_text(header.at(column)) for column in range(width)]
    for column, name in enumerate(names):
        others = {expected.role(each, at) for at, each in enumerate(names) if at != column}
        if _is_merged_over_limits(names, column, lines, expected):
            names[column : column + 2] = f"{name} lower", f"{name} upper"
            return Line(header.number, [*names]), lines
        if others & set(MAIN_ROLES) or not _holds_pairs(lines, column):
            continue
        first, second = _parts(name[:120])
        if not second or expected.qualified(as_text(second)) not in SPREAD_ROLES:
            if others & set(SPREAD_ROLES):
                continue
            first, second = name, f"{name} error"
        grid.note(f"column {quoted(name)} was read as two, {quoted(first)} and {quoted(second)}")
        for role, given in expected.columns.items():
            if len(given) == 1 and (same_name(given[0], name) or given[0] == by_position(column)):
                expected.columns[role] = (by_position(width if role in SPREAD_ROLES else column),)

        def parted(line: Line, pair: tuple[Cell, Cell], at: int = column) -> Line:
            return Line(line.number, [*(pair[0] if each == at else line.at(each) for each in range(width)), pair[1]])

        return parted(header, (first, second)), [parted(line, _parts(line.at(column))) for line in lines]
    return header, lines


def _parts(cell: Cell) -> tuple[Cell, Cell]:
    found = PAIR.fullmatch(plain(cell)) if isinstance(cell, str) and len(cell) <= 120 else None
    return (found[1], found[2] or found[3]) if found else (cell, "")


def _holds_pairs(lines: list[Line], column: int) -> bool:
    pairs = [_parts(line.at(column)) for line in lines]
    has_pair = any(as_text(second)[:1].isdigit() or is_number(second) for _, second in pairs)
    return has_pair and all(is_number(first) or is_missing(first) for first, _ in pairs)


def _is_merged_over_limits(names: list[str], column: int, lines: list[Line], expected: Expected) -> bool:
    """Whether one header, such as '95% CI', stands over two columns of numbers."""
    return (
        names[column + 1 : column + 2] == [""]
        and "interval" not in expected.columns
        and expected.qualified(names[column]) == "interval"
        and any(is_number(line.at(column)) and is_number(line.at(column + 1)) for line in lines)
    )
