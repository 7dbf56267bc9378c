"""A mixing matrix: how much each group is exposed in each area."""

import re

from graywhale_spatial.io.tables.body import is_summary
from graywhale_spatial.io.tables.cells import hundredth, is_missing, is_number, shifted
from graywhale_spatial.io.tables.grid import Line, advice, as_text, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.topics import REMARKS, only_mentions
from graywhale_spatial.io.tables.vocabulary import SPAN, YEAR, matches, without_remarks

PARAMETER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
SIDE_NOTES = f"{REMARKS}|sources?|references?|description"
SPLITTING = (
    f"sex(es)?|gender|(min|max|first|last|from|to)?ages?(class|group|from|to)?|stage|{YEAR}|{'|'.join(SPAN.values())}"
)

Entry = tuple[str, str, Line, int]  # a group, an area, and the line and column of its cell


def read_exposures(records: Records) -> list[Row]:
    """Rows of group, area and exposure, in the order of the file. A blank cell gives no row."""
    splitting = [each for each in records.free() if matches(SPLITTING, without_remarks(records.headers[each]))]
    is_long = bool(records.candidates("group") and records.candidates("area"))
    entries = _long(records) if is_long else _wide(records, splitting)
    for column in splitting:
        if len({line.at(column) for line in records.lines}) > 1 and column not in records.filtered:
            choice = advice("where", {records.name(column): as_text(records.lines[0].at(column))})
            problem = f"{records.names([column])} splits the table, but each group has one exposure in an area"
            raise records.error(f"{problem}; {choice}")
    rows = []
    seen: dict[tuple[str, str], Line] = {}
    for group, area, line, column in entries:
        if (group, area) in seen:
            problem = f"{quoted(group)} in {quoted(area)} is repeated; remove one, or choose with `where`"
            raise records.error(problem, seen[group, area], line)
        seen[group, area] = line
        if (exposure := _exposure(records, line, column, records.headers[column] if is_long else "")) is not None:
            rows.append({"group": group, "area": area, "exposure": exposure})
    return rows


def _long(records: Records) -> list[Entry]:
    group, area = records.required("group"), records.required("area")
    column = records.column("exposure")
    if column is None:
        as_matrix = advice("columns", {"area" if group < area else "group": ""})
        raise records.absent("exposure", f"no exposure column (if this is a matrix, {as_matrix})")
    records.check_rivals(column, "exposure")
    return [(records.label(line, group), records.label(line, area), line, column) for line in records.lines]


def _wide(records: Records, splitting: list[int]) -> list[Entry]:
    if records.candidates("exposure"):
        raise records.absent("area" if records.candidates("group") else "group")
    aside = {*splitting, *records.filtered} - {*records.candidates("group"), *records.candidates("area")}
    columns = [each for each in range(len(records.headers)) if each not in aside and not records.counts_rows(each)]
    down, label = _corner(records, columns[0] if columns else 0)
    names = {}
    for column in columns:
        header = records.headers[column]
        if column == label or is_summary(header) or only_mentions(SIDE_NOTES, header):
            continue
        if header:
            names[column] = header
        elif line := next((line for line in records.lines if line.at(column) != ""), None):
            raise records.fault(line, column, "has no header; name every column")
    records.used.update(names)
    cells = [
        (records.label(line, label), name, line, column) for line in records.lines for column, name in names.items()
    ]
    return cells if down == "group" else [(group, area, line, column) for area, group, line, column in cells]


def _corner(records: Records, first: int) -> tuple[str, int]:
    """Whether groups or areas run down the matrix, and the column that names them."""
    for role in ("group", "area"):
        for column in records.candidates(role):
            if column == first or role in records.given or records.headers[column] == role:
                return role, records.use(column, role)
    choices = advice("columns", {"group": records.name(first)}, {"area": records.name(first)})
    problem = f"the corner, {records.names([first])}, does not say whether the rows are groups or areas"
    raise records.error(f"{problem}; {choices}")


def _exposure(records: Records, line: Line, column: int, header: str) -> float | str | None:
    cell, said = line.at(column), qualifiers(header)
    if said.log or said.spread or said.power is None:
        raise records.unfit(column, "does not hold plain exposures")
    if is_missing(cell):
        if cell != "":
            records.note(f"{quoted(cell)} was read as no exposure", line)
        return None
    if isinstance(cell, str) and PARAMETER.fullmatch(cell):
        if said.percent or said.power:
            raise records.fault(line, column, "is a parameter, to which the header's scale cannot apply; convert it")
        return cell
    value = records.number(line, column, percent=True) if is_number(cell) else None
    if value is None or value < 0:
        raise records.fault(line, column, "is no exposure; write a number of 0 or more, a parameter's name, or nothing")
    if said.percent:
        records.note("percentages were divided by 100")
    return float(hundredth(value) if said.percent else shifted(value, said.power))
