"""Finding several series in what would be read as one: a column, or a heading, that splits the rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from graywhale_spatial.io.tables.blocks import second_block
from graywhale_spatial.io.tables.cells import is_calendar_year, is_missing, is_number
from graywhale_spatial.io.tables.grid import Line, advice, listed, quoted
from graywhale_spatial.io.tables.records import Records, comparable
from graywhale_spatial.io.tables.topics import MEASURE, POPULATION, PROVENANCE, is_statistic, mentions, only_mentions
from graywhale_spatial.io.tables.vocabulary import SPREAD_ROLES
from graywhale_spatial.runtime.words import ranges

SMALLEST_STEP = math.log(1.5)  # between the levels of two series
FASTEST_CHANGE = 0.1  # of one series in a year, on the log scale
LARGEST_CODE = 99
CODES = f"index|series|fleet|survey|set|block|group|{POPULATION}"  # headers over the numbers of series


class SeriesPoint(NamedTuple):
    """A row, with its value if the table is of estimates. `earlier` counts the years of its span before `year`."""

    line: Line
    year: int
    value: float = 0.0
    cv: float = 0.0
    earlier: int = 0


Part = list[SeriesPoint]


def check_repeated_years(records: Records, points: Part, within: Sequence[int] = ()) -> bool:
    """Ask about rows that agree in their year and in the columns `within`, if anything else tells them apart.

    Returns whether it asked.
    """
    told = [*within, *records.filtered]
    yearly = (point._replace(year=point.year - back) for point in points for back in range(point.earlier + 1))
    alike = _parts(yearly, lambda point: (point.year, *(comparable(point.line.at(each)) for each in told)))
    if not (repeats := [part for part in alike if len(part) > 1]):
        return False
    problem = f"more than one row is for {ranges(part[0].year for part in repeats)}"
    keep = '; `repeated` "keep" keeps them all, as independent observations' * (records.kind != "series")
    lines = [[point.line for point in part] for part in repeats]
    if records.settings.repeated != "keep" and ask_which_rows(records, lines, problem, keep):
        return True
    records.note(f"{problem}; all were kept")
    return False


def ask_which_rows(records: Records, repeats: Sequence[Sequence[Line]], problem: str, otherwise: str) -> bool:
    """Ask for a choice within these sets of rows, if a block or a column tells them apart. Returns whether it asked."""
    for one, other in (pair for lines in repeats for pair in pairwise(lines)):
        first, second = records.blocks[one.number], records.blocks[other.number]
        if first is not second and records.settings.block is None and (second.heading or _restarts(records, other)):
            records.grid.questions.append(second_block(records.grid, second, first))
            return True
    if not (columns := telling_columns(records, repeats)):
        return False
    labels = records.labels(columns[0])
    sizes = Counter(labels[id(line)] for line in records.lines)
    names = [{labels[id(line)] for line in lines} for lines in repeats]
    fix = 'name those that you mean with `where`, as in {"HEADER": ["VALUE", "VALUE"]}'
    if sum(map(len, names)) == sum(map(len, repeats)) and len(sizes) <= max(2, len(records.lines) / 2):
        repeated = set().union(*names)
        choices = [{records.name(columns[0]): name} for name, _ in sizes.most_common() if name in repeated]
        fix = f"{advice('where', *choices[:3])}, or list there all that you mean"
    shown = ", ".join(filter(None, [records.shown(columns[:1], values=20), records.shown(columns[1:])]))
    records.ask(f"{problem}, and the rows differ in {shown}; {fix}{otherwise}", *repeats[0][:2])
    return True


def _restarts(records: Records, line: Line) -> bool:
    """Whether a block is long enough to be a series, and not one year's rows set apart by blank lines."""
    dating = [column for column in records.used if is_calendar_year(line.at(column))][:1]
    return any(len({each.at(column) for each in records.blocks[line.number].lines}) > 1 for column in dating)


def telling_columns(records: Records, repeats: Sequence[Sequence[Line]]) -> list[int]:
    """The unused columns that differ within any of these sets of rows. The likeliest to name a series comes first."""
    unlikeliness = {}
    for column in records.unused():
        header, labels = records.headers[column], records.labels(column)
        names = set(labels.values())
        is_row_number = column == 0 and header in ("", "Unnamed: 0") and len(names) == len(labels)
        if (is_row_number and all(map(is_number, names))) or records.expected.qualified(header) in SPREAD_ROLES:
            continue
        sizes = [len({comparable(labels[id(line)]) for line in lines}) for lines in repeats]
        if max(sizes, default=0) > 1:
            leaves_repeats = sum(sizes) < sum(map(len, repeats))
            unlikeliness[column] = leaves_repeats, len(names), mentions(f"{PROVENANCE}|{MEASURE}", header)
    return sorted(unlikeliness, key=unlikeliness.__getitem__)


def check_one_series(records: Records, points: Part, within: Sequence[int] = ()) -> None:
    """Ask about estimates that agree in the columns `within`, but still belong to several series."""
    if check_repeated_years(records, points, within):
        return
    columns = [] if "area" in records.settled - records.given.keys() else label_columns(records)
    columns.sort(key=lambda each: (mentions(PROVENANCE, records.headers[each]), any(records.glance(each))))
    columns = [*(each for each in records.candidates("area") if each not in within), *columns]
    for group in _parts(points, lambda point: (True, *(point.line.at(column) for column in within))):
        if check_splits(records, group, columns):
            return
        if records.settings.block is None:
            _check_blocks(records, group)
        if not (records.is_canonical or records.filtered or records.settings.block or records.settings.repeated):
            _check_unlabelled(records, group)


def check_splits(records: Records, points: Part, columns: list[int]) -> bool:
    """Ask about the first of these columns that divides the rows among series. Returns whether it asked."""
    return any(_is_split(records, column, points) for column in columns if column not in records.filtered)


def label_columns(records: Records) -> list[int]:
    """The unused columns of names, or of numbers small and whole enough to be codes."""

    def holds_labels(column: int) -> bool:
        cells = {line.at(column) for line in records.lines}
        if 2 * sum(map(is_number, cells)) <= sum(not is_missing(cell) for cell in cells):
            return True
        header, values = records.headers[column], list(filter(None, records.glance(column)))
        are_codes = all(value.is_integer() and value <= LARGEST_CODE for value in values)
        return are_codes and not is_statistic(header) and not only_mentions(MEASURE, header)

    return list(filter(holds_labels, records.unused()))


def _is_split(records: Records, column: int, points: Part) -> bool:
    """Ask about a column whose labels take turns over the years. Returns whether it asked."""
    header, labels = records.headers[column], records.labels(column)
    parts = _parts(points, lambda point: labels[id(point.line)].casefold())
    if len(parts) < 2:
        return False
    names = [labels[id(part[0].line)] for part in parts]
    runs = [part for part in parts if len(part) > 1]
    is_apart, take_turns = _differ_in_level(parts), _overlap(runs)
    fix = f"{advice('where', {records.name(column): names[0]})}, or list there all that belong together"
    if column in records.candidates("area") or records.settings.repeated == "keep":
        is_split = column in records.candidates("area")
    elif all(map(is_number, names)):
        is_code = only_mentions(CODES, header) and not mentions("size|n|of", header)
        is_split = (is_code and bool(runs)) or (2 * len(parts) <= len(points) and take_turns and is_apart)
    elif mentions(PROVENANCE, header):
        is_split = take_turns and is_apart
    else:
        is_split = mentions(POPULATION, header) or take_turns or (_overlap(parts) and is_apart)
        if is_apart and runs and not is_split:
            records.doubt(f"the level changes with {quoted(header)} ({listed(names)}), as if between series; {fix}")
    if is_split:
        records.ask(f"{quoted(records.name(column))} splits the rows into {len(parts)} series ({listed(names)}); {fix}")
    return is_split


def _check_blocks(records: Records, points: Part) -> None:
    parts = _parts(points, lambda point: records.blocks[point.line.number])
    if len(parts) < 2:
        return
    first, second = (records.blocks[part[0].line.number] for part in parts[:2])
    is_apart, overlap = _differ_in_level(parts), _overlap(parts)
    if (second.heading and (overlap or (is_apart and not second.is_new_page))) or (overlap and is_apart):
        raise second_block(records.grid, second, first)


def _check_unlabelled(records: Records, points: Part) -> None:
    """Doubt repeated years that nothing tells apart, if their estimates disagree or the same years come round again."""
    fix = 'remove the rows that do not belong, or if all are independent set `repeated` to "keep"'
    for one, other in pairwise(sorted(points, key=lambda point: point.year)):
        if one.year == other.year and abs(_step(one, other)) > math.log(2):
            problem = "estimates for one year differ too much to be of the same animals"
            records.doubt(f"{problem}; {fix}", one.line, other.line)
    steps = Counter((one.year, other.year) for one, other in pairwise(points) if one.year != other.year)
    if sum(count > 1 for count in steps.values()) > 1:
        records.doubt(f"the same years come round again, as in two versions of one series; {fix}")


def _parts(points: Iterable[SeriesPoint], label: Callable[[SeriesPoint], Hashable]) -> list[Part]:
    """The points by label, without those that have none."""
    parts: dict[Hashable, Part] = defaultdict(list)
    for point in points:
        if name := label(point):
            parts[name].append(point)
    return list(parts.values())


def _overlap(parts: list[Part]) -> bool:
    spans = sorted((min(point.year for point in part), max(point.year for point in part)) for part in parts)
    return any(later[0] <= earlier[1] for earlier, later in pairwise(spans))


def _differ_in_level(parts: list[Part]) -> bool:
    """Whether two parts always step the same way where they meet, by more than their errors or a trend explain."""
    overlap = _overlap(parts)
    ordered = sorted(((point, at) for at, part in enumerate(parts) for point in part), key=lambda pair: pair[0].year)
    steps: dict[tuple[int, int], list[float]] = defaultdict(list)
    for (one, first), (other, second) in pairwise(ordered):
        step = _step(one, other, trend=0 if overlap else FASTEST_CHANGE * (other.year - one.year))
        if first != second:
            steps[min(first, second), max(first, second)].append(step if first < second else -step)
    steady = [each for each in steps.values() if (len(each) > 1 or not overlap) and min(each) * max(each) >= 0]
    return any(abs(median(each)) > SMALLEST_STEP for each in steady)


def _step(one: SeriesPoint, other: SeriesPoint, trend: float = 0.0) -> float:
    """The log ratio of two estimates beyond a trend, or zero if their errors explain it."""
    if not one.value or not other.value:
        return 0.0
    step = math.log(other.value) - math.log(one.value)
    beyond = abs(step) - trend
    return math.copysign(beyond, step) if beyond > 2 * math.hypot(one.cv, other.cv) else 0.0
