"""A table with one row for each animal, as counts."""

from collections import Counter
from collections.abc import Hashable

from graywhale_spatial.io.tables.cells import DATE, LAST_YEAR, span_of
from graywhale_spatial.io.tables.grid import Cell, Line, as_text
from graywhale_spatial.io.tables.records import Records, comparable
from graywhale_spatial.io.tables.topics import POPULATION, mentions
from graywhale_spatial.io.tables.vocabulary import sex_of
from graywhale_spatial.runtime.words import ranges


def count_rows(records: Records) -> None:
    """Put one row in the place of those that agree in all that the kind reads. The last column holds the count."""
    count = len(records.headers) - 1
    roles = _key_columns(records, count)
    first: dict[Hashable, Line] = {}
    counts: Counter[Hashable] = Counter()
    for line in records.lines:
        cells = [_cell(records, line.cells[each], roles[each]) if each in roles else "" for each in range(count)]
        key = tuple(map(comparable, cells))
        first.setdefault(key, Line(line.number, cells))
        counts[key] += 1
    records.note(f"each of {len(records.lines)} rows was counted as one animal")
    if ignored := [column for column in records.unused() if column not in roles]:
        records.note(f"rows were counted together whatever they have in {records.shown(ignored)}")
    records.headers = [header if each in roles or each == count else "" for each, header in enumerate(records.headers)]
    lines = [Line(line.number, [*line.cells, float(counts[key])]) for key, line in first.items()]
    if "sample_size" in records.expected.declared:
        lines += _absent_classes(records, roles, lines)
    elif records.kind != "catches":
        lines += _absent_years(records, roles, lines)
    records.lines = records.all_lines = lines


def _key_columns(records: Records, count: int) -> dict[int, str]:
    """The columns that keep rows apart, with their roles. Species and stocks do so unless `where` lists them."""
    expected = records.expected
    roles = {each: "" for each in records.free() if mentions(POPULATION, records.headers[each])}
    roles = {each: role for each, role in roles.items() if each not in records.filtered}
    for role in expected.declared or [*expected.year_roles, *expected.labels, *records.given]:
        roles |= {column: role for column in records.candidates(role) if column != count}
    if lacking := records.lacking(role for role in expected.needs if role != "cv"):
        raise records.absent(lacking[0])
    for column in {*records.free()} - roles.keys():
        records.check_not_sexes(column)
    return roles


def _cell(records: Records, cell: Cell, role: str) -> Cell:
    if role == "sex" and records.kind == "catches":
        return sex_of(as_text(cell) or "unknown") or cell
    if role in records.expected.year_roles and (date := DATE.fullmatch(as_text(cell))):
        records.note("dates were read as their calendar years")
        return date[1]
    return cell


def _absent_classes(records: Records, roles: dict[int, str], lines: list[Line]) -> list[Line]:
    """A zero for each class that a sample lacks and that another sample of its area has."""
    labels = [column for column, role in roles.items() if role in records.expected.labels]
    if not labels:
        return []
    *places, divided_by = labels
    present = {tuple(map(comparable, line.cells[:-1])) for line in lines}
    zeros = []
    classes = {(*(line.cells[each] for each in places), line.cells[divided_by]): None for line in lines}
    for line in lines:
        for *place, name in classes:
            cells = [name if each == divided_by else cell for each, cell in enumerate(line.cells[:-1])]
            key = tuple(map(comparable, cells))
            if place == [line.cells[each] for each in places] and key not in present:
                present.add(key)
                zeros.append(Line(line.number, [*cells, 0.0]))
    return zeros


def _absent_years(records: Records, roles: dict[int, str], lines: list[Line]) -> list[Line]:
    """In a single series, a year with no row may have had no animals, or no search."""
    column = next((column for column, role in roles.items() if role == "year"), None)
    others = {tuple(line.cells[each] for each in roles if each != column) for line in lines}
    if column is None or len(others) > 1 or "marks" in records.expected.declared or records.settings.missing == "skip":
        return []
    years = {span.last for line in lines if (span := span_of(line.cells[column]))}
    if not years:
        return []
    ends = [end for end in records.settings.years or () if abs(end) <= LAST_YEAR]  # An open end lies beyond that.
    reach = [*years, *ends]
    first, last = records.settings.years or (min(reach), max(reach))
    gaps = [year for year in range(min(reach), max(reach) + 1) if year not in years and first <= year <= last]
    if gaps and records.settings.missing != "zero":
        fix = 'set `missing` to "zero" if none was found, or to "skip" if nobody looked'
        raise records.error(f"no row is of {ranges(gaps)}; {fix}")
    if gaps:
        records.note(f"no row, and so a count of 0, for {ranges(gaps)}")
    cells = lines[0].cells[:-1]
    return [Line(lines[0].number, [*cells[:column], float(year), *cells[column + 1 :], 0.0]) for year in gaps]
