"""Catches, long or wide, by sex or in total and by area, as one row a year."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from graywhale_spatial.io.tables.catch_columns import Layout, catch_layout
from graywhale_spatial.io.tables.cells import Copied, YearSpan, hundredth, is_missing
from graywhale_spatial.io.tables.grid import Line, advice, as_text, listed
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import Scale
from graywhale_spatial.io.tables.splits import telling_columns
from graywhale_spatial.io.tables.sums import Amount, add_up, check_labels, check_repeats, repeated_rows
from graywhale_spatial.io.tables.table import CheckedTable, Row
from graywhale_spatial.io.tables.vocabulary import SEXES, sex_of
from graywhale_spatial.io.tables.years import Dated, kept_years, per_year, year_spans
from graywhale_spatial.runtime.words import ranges

MISSING = 'is a missing catch; give a number, leave the year out with `years`, or set `missing` to "zero"'
ROUNDING = 0.011  # of two shares that should add up to 1


@dataclass
class _Entry:
    """The catch of one area in one span of years: the line and columns of each part that is given."""

    place: str  # from the column of areas
    heading: str  # from the headers
    span: YearSpan
    cells: dict[str, tuple[Line, list[int]]] = field(default_factory=dict)

    @property
    def line(self) -> Line:
        return next(iter(self.cells.values()))[0]

    @property
    def area(self) -> str:
        return f"{self.place.casefold()} {self.heading}".strip()


def read_catches(records: Records) -> list[Row]:
    """Rows of year, female, male and unsexed, in order of year."""
    dated = year_spans(records)
    area_column, sex_column = records.column("area"), records.column("sex")
    layout = catch_layout(records)
    entries = _entries(records, dated, layout, area_column, sex_column)
    scale = _scale(records, layout, [column for column in (area_column, sex_column) if column is not None])
    amounts = []
    by_year: dict[int, list[dict[str, float]]] = defaultdict(list)
    for entry in entries:
        catch = _yearly_catch(records, scale, entry)
        amounts.append(Amount(entry.line, entry.span, sum(catch.values()), entry.area))
        for year in kept_years(records, entry.span):
            by_year[year].append(catch)
    if len(layout) == 1 and "" not in layout and records.wanted_areas is None:
        _check_not_animals(records, listed(layout), amounts, has_sexes=sex_column is not None)
    _check_areas(records, entries, area_column, amounts)
    check_repeats(records, amounts)
    if gaps := set(range(min(by_year), max(by_year))) - set(by_year):
        records.note(f"no row, and so no catch, for {ranges(gaps)}")
    return [
        {"year": year, **{sex: add_up(records, [catch[sex] for catch in by_year[year]]) for sex in SEXES}}
        for year in sorted(by_year)
    ]


def _check_not_animals(records: Records, header: str, amounts: list[Amount], *, has_sexes: bool) -> None:
    """The one column of numbers, under an unknown header, may be the length of each animal."""
    pairs = [(one, other) for _, one, other in repeated_rows(records, amounts)]
    problem = f"{header} is not known to be a catch; if each row is one animal"
    choice = f"{problem}, set `count_rows` to true; if not, name it as the total with `columns`"
    if pairs and records.settings.repeated != "add":
        if not telling_columns(records, pairs):
            raise records.error(f"years are repeated, and {choice}")
        records.ask(f"years are repeated, and {problem}, count them with `count_rows`")
    elif pairs or has_sexes:
        records.doubt(choice)


def _entries(
    records: Records, dated: Dated, layout: Layout, area_column: int | None, sex_column: int | None
) -> list[_Entry]:
    if sex_column is not None and any(set(parts) != {"total"} for parts in layout.values()):
        raise records.error('sex is given both in a column and by the headers; set `columns` to {"sex": ""}')
    entries: list[_Entry] = []
    latest: dict[tuple[str, str, YearSpan], _Entry] = {}
    for line, span in dated:
        place = "" if area_column is None else as_text(line.at(area_column))
        for heading, columns in layout.items():
            if sex_column is not None:
                columns = {_sex(records, line, sex_column): columns["total"]}
            key = place.casefold(), heading, span
            entry = latest.get(key)
            if entry is None or entry.cells.keys() & columns.keys():
                entry = latest[key] = _Entry(place, heading, span)
                entries.append(entry)
            entry.cells.update({part: (line, each) for part, each in columns.items()})
    return entries


def _sex(records: Records, line: Line, column: int) -> str:
    if line.at(column) == "" or not (sex := "unsexed" if is_missing(line.at(column)) else sex_of(str(line.at(column)))):
        apart = 'read each sex as a table, with `where` and `constant` {"sex": "female"}'
        raise records.fault(line, column, f"is not a sex; write female, male, unknown or total, or {apart}")
    said = qualifiers(as_text(line.at(column)))
    if said.share or said.spread or said.side:
        raise records.fault(line, column, "is not a plain number of that sex; leave its rows out with `where`")
    return sex


def _scale(records: Records, layout: Layout, label_columns: list[int]) -> Scale:
    """Where the years run across, the labels of the rows say what a header would."""
    columns = [each for parts in layout.values() for part in (*SEXES, "total") for each in parts.get(part, [])]
    labels = {" ".join(as_text(line.at(each)) for each in label_columns): None for line in records.lines}
    return Scale(records, columns, labels=tuple(labels) if records.grid.is_turned else ())


def _check_areas(records: Records, entries: list[_Entry], area_column: int | None, amounts: list[Amount]) -> None:
    areas = list(dict.fromkeys(entry.area for entry in entries))
    if len(areas) == 1:
        return
    fix = 'set `areas` to "add" if all are catches'
    if area_column is not None:
        check_labels(records, area_column, amounts)
        fix = f"for one of them {advice('where', {records.name(area_column): entries[0].place})}, or {fix}"
    if records.settings.areas != "add":
        records.ask(f"has catches for several areas ({listed(areas)}); {fix}")
    records.note(f"the areas {listed(areas)} were added up")


def _yearly_catch(records: Records, scale: Scale, entry: _Entry) -> dict[str, float]:
    """The catch of each sex in one year. What a total leaves over is unsexed."""
    counts = {part: cell for part, cell in entry.cells.items() if not part.endswith("_share")}
    values = {part: _sum(records, scale, *cell) for part, cell in counts.items()}
    catch = {sex: float(values.get(sex) or 0) for sex in SEXES}
    absent = [part for part, value in values.items() if value is None]
    if (total := values.get("total")) is not None and len(counts) < len(entry.cells):
        catch = _by_share(records, entry, total)
    elif total is not None:
        catch["unsexed"] += _left_over(records, entry, total, add_up(records, list(catch.values())), absent)
    elif absent == ["total"] and {"female", "male"} <= values.keys():
        records.note("no total, so the sexes were used alone", entry.line)
    else:
        for part in absent:
            _allow_missing(records, counts[part][0], counts[part][1][0])
    header = records.headers[next(iter(counts.values()))[1][0]]
    per_year(records, entry.line, entry.span, sum(catch.values()), header)  # so that an error quotes the whole catch
    return {sex: per_year(records, entry.line, entry.span, value, header) for sex, value in catch.items()}


def _allow_missing(records: Records, line: Line, column: int) -> None:
    if records.settings.missing != "zero":
        is_merged = isinstance(line.at(column), Copied) and not is_missing(line.at(column))
        problem = 'is in a merged cell; give each cell its own catch, or to count it once set `missing` to "zero"'
        raise records.fault(line, column, problem if is_merged else MISSING)
    records.note("a missing catch, counted as zero", line)


def _sum(records: Records, scale: Scale, line: Line, columns: list[int]) -> float | None:
    values = {column: scale.amount(line, column) for column in columns}
    known = [value for value in values.values() if value is not None]
    for column in columns if known else ():
        if values[column] is None:
            _allow_missing(records, line, column)
    return add_up(records, known) if known else None


def _by_share(records: Records, entry: _Entry, total: float) -> dict[str, float]:
    """A total divided by the share of one sex, or of each."""
    shares = {}
    for sex in ("female", "male"):
        line, columns = entry.cells.get(f"{sex}_share", (entry.line, []))
        for column in columns:
            if (share := records.amount(line, column, percent=True)) is not None:
                shares[sex] = hundredth(share) if qualifiers(records.headers[column]).percent else share
                if shares[sex] > 1:
                    raise records.fault(line, column, "is more than the whole; for percentages, put % in the header")
    if not shares:
        records.note("no share of either sex, so the total is unsexed", entry.line)
        return {"female": 0.0, "male": 0.0, "unsexed": total}
    if len(shares) == 2 and abs(sum(shares.values()) - 1) > ROUNDING:
        raise records.error("the shares of the sexes do not add up to the whole; correct them", entry.line)
    sex, share = next(iter(shares.items()))
    records.note(f"the {sex}s are their share of the total, and the rest are of the other sex")
    own = Decimal(repr(total)) * Decimal(repr(share))
    rest = float(Decimal(repr(total)) - own)
    return {"female": rest, "male": rest, "unsexed": 0.0, sex: float(own)}


def _left_over(records: Records, entry: _Entry, total: float, known: float, absent: list[str]) -> float:
    if len(entry.cells) == 1:
        return total
    if math.isclose(total, known, rel_tol=1e-9):
        return 0.0
    line, (column, *_) = entry.cells["total"]
    has_unsexed = "unsexed" in entry.cells and not absent
    may_be_other = records.given.keys() & set(SEXES) and "total" not in records.given
    if total < known or has_unsexed or may_be_other:
        is_possible = total > known and not has_unsexed
        choices = [{"total": records.name(column)}] * is_possible + [{"total": ""}]
        fix = advice("columns", *choices)
        raise records.fault(line, column, f"is not the sum of the sexes, {known:g}; correct it, or {fix}")
    records.note("the part of the total that has no sex was counted as unsexed", line)
    return total - known


def yearly_totals(tables: Iterable[CheckedTable]) -> dict[int, float]:
    """Catch tables added up by year, whatever the sex."""
    totals: dict[int, float] = {}
    for row in (row for table in tables for row in table.rows):
        totals[row["year"]] = totals.get(row["year"], 0.0) + (row["female"] + row["male"] + row["unsexed"])
    return totals


def unsexed_rows(totals: Iterable[tuple[int, float]]) -> tuple[Row, ...]:
    """The rows of a catch table, from years with their totals."""
    return tuple({"year": year, "female": 0.0, "male": 0.0, "unsexed": total} for year, total in totals)
