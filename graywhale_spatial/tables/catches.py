"""Catches, long or wide, by sex or in total and by area, as one row a year."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from graywhale_spatial.runtime.words import ranges
from graywhale_spatial.tables.cells import Span, is_missing
from graywhale_spatial.tables.grid import Line, as_text, listed
from graywhale_spatial.tables.records import Records
from graywhale_spatial.tables.table import Row, Table
from graywhale_spatial.tables.vocabulary import SEXES, matches, says_percent, sex_of, words
from graywhale_spatial.tables.years import kept_years, per_year, year_spans

PARTS = (*SEXES, "total")
Layout = dict[str, dict[str, int]]  # area -> part -> column; the area is "" unless the headers name it


@dataclass
class _Entry:
    """The catch of one area in one span of years: the line and column of each part that is given."""

    area: str
    span: Span
    cells: dict[str, tuple[Line, int]] = field(default_factory=dict)

    @property
    def line(self) -> Line:
        return next(iter(self.cells.values()))[0]


def read_catches(records: Records) -> list[Row]:
    """Rows of year, female, male and unsexed, in order of year."""
    entries = _entries(records)
    _check_areas(records, entries)
    seen: dict[tuple[str, int], Line] = {}
    amounts: dict[int, list[dict[str, float]]] = defaultdict(list)
    for entry in entries:
        catch, line = _yearly_catch(records, entry), entry.line
        for year in kept_years(records, entry.span):
            if (entry.area, year) in seen:
                add_repeat(records, year, seen[entry.area, year], line)
            seen[entry.area, year] = line
            amounts[year].append(catch)
    if gaps := set(range(min(amounts), max(amounts))) - set(amounts):
        records.note(f"no row, and so no catch, for {ranges(gaps)}")
    return [
        {"year": year, **{sex: add_up(records, [catch[sex] for catch in amounts[year]]) for sex in SEXES}}
        for year in sorted(amounts)
    ]


def add_repeat(records: Records, year: int, *lines: Line) -> None:
    """Allow a year to be given again only if the settings say to add."""
    if records.settings.repeated != "add":
        fix = 'remove a row, choose with `where`, or set `repeated` to "add"'
        raise records.error(f"the year {year} is repeated; {fix}", *lines)
    records.note("a repeated year, added up", *lines)


def add_up(records: Records, amounts: list[float]) -> float:
    """A sum that does not depend on the order of the rows."""
    try:
        return math.fsum(amounts)
    except OverflowError:
        raise records.error("the numbers are too large to add up; correct them") from None


def _entries(records: Records) -> list[_Entry]:
    dated = year_spans(records)
    area_column, sex_column = records.column("area"), records.column("sex")
    layout = _layout(records)
    if sex_column is not None and any(set(parts) != {"total"} for parts in layout.values()):
        raise records.error('sex is given both in a column and by the headers; set `columns` to {"sex": ""}')
    entries: list[_Entry] = []
    latest: dict[tuple[str, Span], _Entry] = {}
    for line, span in dated:
        place = "" if area_column is None else as_text(line.at(area_column)).casefold()
        for heading, columns in layout.items():
            area = f"{place} {heading}".strip()
            if sex_column is not None:
                columns = {_sex(records, line, sex_column): columns["total"]}
            entry = latest.get((area, span))
            if entry is None or entry.cells.keys() & columns.keys():
                entry = latest[area, span] = _Entry(area, span)
                entries.append(entry)
            entry.cells.update({part: (line, column) for part, column in columns.items()})
    return entries


def _sex(records: Records, line: Line, column: int) -> str:
    if line.at(column) == "" or not (sex := "unsexed" if is_missing(line.at(column)) else sex_of(str(line.at(column)))):
        raise records.fault(line, column, "is not a sex; write female, male, unknown or total")
    return sex


def _layout(records: Records) -> Layout:
    """The columns that hold catches."""
    plain = {sex: column for sex in SEXES if (column := records.column(sex)) is not None}
    if not plain and "total" not in records.given and (by_area := _sexes_by_area(records)):
        return by_area
    if (total := records.column("total", vague=not plain)) is not None:
        plain["total"] = total
    if plain:
        _check_other_sex(records, plain)
        for part, column in plain.items():
            records.check_rivals(column, part)
        return {"": plain}
    columns = records.free_numbers()
    if not columns:
        raise records.absent("total")
    return {records.name(column): {"total": records.use_unknown(column, "total")} for column in columns}


def _check_other_sex(records: Records, plain: dict[str, int]) -> None:
    """Half of a catch must not be lost because its header is unknown."""
    for sex, other in ("female", "male"), ("male", "female"):
        lacks_other = sex in plain and "total" not in plain and other not in plain.keys() | records.settled
        if lacks_other and (columns := records.free_numbers()):
            raise records.error(
                f"there is a column for {sex}s, but is one of {records.names(columns)} for {other}s? "
                f'Name it with `columns`, or set {{"{other}": ""}} there'
            )
        if lacks_other:
            records.note(f"no column for {other}s, so none were caught")


def _sexes_by_area(records: Records) -> Layout:
    """Columns such as 'north male' and 'north female'. Any other column of numbers is then an area's total."""
    found: Layout = defaultdict(dict)
    for column in records.free_numbers():
        header = records.headers[column]
        names = words(header)
        parts = [(at, part) for at, name in enumerate(names) if (part := sex_of(name))]
        at, part = min(parts, key=lambda pair: pair[1] == "total", default=(len(names), "total"))
        area = " ".join(names[:at] + names[at + 1 :])
        if area and not matches("totals?|all", area) and not says_percent(header):
            if part in found[area]:
                raise records.ambiguous(part, [found[area][part], column])
            found[area][part] = column
    if not any({"female", "male"} <= parts.keys() for parts in found.values()):
        return {}
    for columns in found.values():
        for part, column in columns.items():
            records.use_unknown(column, part)
    return dict(found)


def _check_areas(records: Records, entries: list[_Entry]) -> None:
    areas = list(dict.fromkeys(entry.area for entry in entries))
    if len(areas) == 1:
        return
    if any(matches("lo|low|lower|min|minimum|hi|high|higher|upper|max|maximum", area) for area in areas):
        raise records.error(
            f"has a low and a high series ({listed(areas)}), which do not add up; "
            'choose one with `columns`, such as {"total": "low"}, or with `where`'
        )
    if records.settings.areas != "add":
        raise records.error(
            f"has catches for several areas ({listed(areas)}); "
            'choose rows with `where` or columns with `columns`, or set `areas` to "add"'
        )
    for entry in entries:
        if matches("(grand|sub)?totals?|sum|all(areas)?|both|combined", entry.area):
            raise records.error("adding this total to its areas would count twice; choose with `where`", entry.line)
    records.note(f"the areas {listed(areas)} were added up")


def _yearly_catch(records: Records, entry: _Entry) -> dict[str, float]:
    """The catch of each sex in one year. What a total leaves over is unsexed."""
    values = {part: records.amount(*cell) for part, cell in entry.cells.items()}
    catch = {sex: float(values.get(sex) or 0) for sex in SEXES}
    absent = [part for part, value in values.items() if value is None]
    if (total := values.get("total")) is not None:
        catch["unsexed"] += _left_over(records, entry, total, add_up(records, list(catch.values())), absent)
    elif absent == ["total"] and {"female", "male"} <= values.keys():
        records.note("no total, so the sexes were used alone", entry.line)
    else:
        for part in absent:
            line, column = entry.cells[part]
            if records.settings.missing != "zero":
                problem = (
                    'is a missing catch; give a number, leave the year out with `years`, or set `missing` to "zero"'
                )
                raise records.fault(line, column, problem)
            records.note("a missing catch, counted as zero", line)
    header = records.headers[next(iter(entry.cells.values()))[1]]
    per_year(records, entry.line, entry.span, sum(catch.values()), header)  # any doubt is told of the whole catch
    return {sex: per_year(records, entry.line, entry.span, value, header) for sex, value in catch.items()}


def _left_over(records: Records, entry: _Entry, total: float, known: float, absent: list[str]) -> float:
    if len(entry.cells) == 1:
        return total
    if math.isclose(total, known, rel_tol=1e-9):
        return 0.0
    line, column = entry.cells["total"]
    has_unsexed = "unsexed" in entry.cells and not absent
    may_be_other = records.given.keys() & set(SEXES) and "total" not in records.given
    if total < known or has_unsexed or may_be_other:
        raise records.fault(
            line,
            column,
            f"is not the sum of the sexes, {known:g}; correct it, or say with `columns` "
            f'whether it is their total, {{"total": "{records.name(column)}"}}, or not, {{"total": ""}}',
        )
    records.note("the part of the total that has no sex was counted as unsexed", line)
    return total - known


def yearly_totals(tables: Iterable[Table]) -> dict[int, float]:
    """Catch tables added up by year, whatever the sex."""
    totals: dict[int, float] = {}
    for row in (row for table in tables for row in table.rows):
        totals[row["year"]] = totals.get(row["year"], 0.0) + (row["female"] + row["male"] + row["unsexed"])
    return totals


def unsexed_rows(totals: Iterable[tuple[int, float]]) -> tuple[Row, ...]:
    """The rows of a catch table, from years with their totals."""
    return tuple({"year": year, "female": 0.0, "male": 0.0, "unsexed": total} for year, total in totals)
