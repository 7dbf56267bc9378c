"""Finding several series in what would be read as one: a column, or a heading, that splits the rows."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from graywhale_spatial.io.tables.cells import is_missing, is_number
from graywhale_spatial.io.tables.grid import Line, advice, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.topics import (
    ALTERNATIVE,
    MEASURE,
    POPULATION,
    PROVENANCE,
    SERIES,
    is_statistic,
    mentions,
    only_mentions,
)

SMALLEST_STEP = math.log(1.5)  # between the levels of two series
FASTEST_CHANGE = 0.1  # of one series in a year, on the log scale
LARGEST_CODE = 99


class SeriesPoint(NamedTuple):
    """A row, with its value if the table is of estimates."""

    line: Line
    year: int
    value: float = 0.0
    cv: float = 0.0


class _Split(NamedTuple):
    """How the parts of a table lie against each other."""

    overlap: bool  # in time
    interleaved: bool  # two that each have several rows overlap, or two share a year
    apart: bool  # in level, by more than their errors or a trend explain


def check_one_series(
    records: Records, points: list[SeriesPoint], within: Sequence[int] = (), *, by_pattern: bool = True
) -> None:
    """Stop if rows that agree in the columns `within` still belong to several series.

    Without `by_pattern`, labels that merely take turns are no evidence: a series may mark its warm years.
    """
    groups: dict[Hashable, list[SeriesPoint]] = defaultdict(list)
    for point in points:
        groups[tuple(point.line.at(column) for column in within)].append(point)
    columns = [] if "area" in records.settled - records.given.keys() else label_columns(records)
    for column in sorted(columns, key=lambda each: _unlikeliness(records, each)):
        labels = records.labels(column)
        for group in groups.values():
            if by_pattern or _share_a_year(_labelled(group, labels)):
                _check_column(records, column, group, labels)
    for group in groups.values():
        _check_blocks(records, group)
        if not records.is_canonical and not records.filtered and records.settings.block is None:
            _check_same_year(records, group)


def _unlikeliness(records: Records, column: int) -> tuple[bool, ...]:
    """One column may follow the series of another by chance, so the likeliest is tried first."""
    header = records.headers[column]
    return mentions(PROVENANCE, header), not mentions(POPULATION, header), any(records.glance(column))


def label_columns(records: Records) -> list[int]:
    """The unused columns of names, or of numbers small and whole enough to be codes."""

    def holds_labels(column: int) -> bool:
        cells = {line.at(column) for line in records.lines}
        if 2 * sum(map(is_number, cells)) <= sum(not is_missing(cell) for cell in cells):
            return True
        header = records.headers[column]
        is_whole = all(value is None or value.is_integer() for value in records.glance(column))
        largest = max(filter(None, records.glance(column)), default=0)
        return is_whole and largest <= LARGEST_CODE and not is_statistic(header) and not only_mentions(MEASURE, header)

    return [column for column in records.free() if column not in records.filtered and holds_labels(column)]


def _check_column(records: Records, column: int, points: list[SeriesPoint], labels: dict[int, str]) -> None:
    parts = _labelled(points, labels)
    if len(parts) < 2:
        return
    header, split = records.headers[column], _compare(parts)
    names = [labels[id(part[0].line)] for part in parts]
    repeats = any(len(part) > 1 for part in parts)
    is_known = mentions(f"{POPULATION}|{ALTERNATIVE}", header) and not mentions(PROVENANCE, header)
    if all(map(is_number, names)):
        is_code = only_mentions(f"{SERIES}|{POPULATION}|{ALTERNATIVE}", header) and not mentions("size|n|of", header)
        is_count = (
            header.casefold().endswith("s") and not mentions("series|species", header) and not _share_a_year(parts)
        )
        is_split = (is_code and repeats and not is_count) or (
            2 * len(parts) <= len(points) and split.interleaved and split.apart
        )
    elif mentions(PROVENANCE, header):
        has_sides = {"low", "high"} <= {qualifiers(name).side for name in names}
        is_split = (split.interleaved and split.apart) or (has_sides and _share_a_year(parts))
    else:
        is_split = is_known or (split.interleaved and (repeats or split.apart)) or (split.overlap and split.apart)
    name = records.name(column)
    fix = f"{advice('where', {name: names[0]})}, or list there all that belong together"
    if is_split:
        raise records.error(f"{quoted(name)} splits the rows into {len(parts)} series ({listed(names)}); {fix}")
    if split.apart and repeats and not all(map(is_number, names)) and not mentions(PROVENANCE, header):
        records.doubt(f"the level changes with {quoted(name)} ({listed(names)}), as if between series; {fix}")


def _check_blocks(records: Records, points: list[SeriesPoint]) -> None:
    if records.settings.block is not None:
        return
    blocks = records.blocks
    parts = _parts(points, lambda line: blocks.get(line.number))
    if len(parts) < 2:
        return
    split, block = _compare(parts), blocks[parts[1][0].line.number]
    if (block.heading and (split.overlap or (split.apart and not block.is_new_page))) or (
        split.interleaved and split.apart
    ):
        raise records.second_block(block, blocks[parts[0][0].line.number])


def _check_same_year(records: Records, points: list[SeriesPoint]) -> None:
    for one, other in pairwise(sorted(points, key=lambda point: point.year)):
        if one.year == other.year and abs(_step(one, other)) > math.log(2):
            problem = "estimates for one year differ too much to be of the same animals"
            records.doubt(f"{problem}; choose with `where`, or remove a row", one.line, other.line)


def _parts(points: list[SeriesPoint], label: Callable[[Line], Hashable]) -> list[list[SeriesPoint]]:
    parts: dict[Hashable, list[SeriesPoint]] = defaultdict(list)
    for point in points:
        if name := label(point.line):
            parts[name].append(point)
    return list(parts.values())


def _labelled(points: list[SeriesPoint], labels: dict[int, str]) -> list[list[SeriesPoint]]:
    return _parts(points, lambda line: labels[id(line)].casefold())


def _share_a_year(parts: list[list[SeriesPoint]]) -> bool:
    years = [{point.year for point in part} for part in parts]
    return sum(map(len, years)) > len(set().union(*years))


def _overlap(parts: list[list[SeriesPoint]]) -> bool:
    spans = sorted((min(point.year for point in part), max(point.year for point in part)) for part in parts)
    return any(later[0] <= earlier[1] for earlier, later in pairwise(spans))


def _compare(parts: list[list[SeriesPoint]]) -> _Split:
    overlap = _overlap(parts)
    ordered = sorted(((point, at) for at, part in enumerate(parts) for point in part), key=lambda pair: pair[0].year)
    steps: dict[tuple[int, int], list[float]] = defaultdict(list)
    for (one, first), (other, second) in pairwise(ordered):
        if first != second:
            trend = 0 if overlap else FASTEST_CHANGE * (other.year - one.year)
            steps[min(first, second), max(first, second)].append(
                _step(one, other, trend) * (1 if first < second else -1)
            )
    shared = _share_a_year(parts)
    apart = any(
        (len(each) > 1 or shared or not overlap) and min(each) * max(each) >= 0 and abs(median(each)) > SMALLEST_STEP
        for each in steps.values()
    )
    return _Split(overlap, shared or _overlap([part for part in parts if len(part) > 1]), apart)


def _step(one: SeriesPoint, other: SeriesPoint, trend: float = 0.0) -> float:
    """The log ratio of two estimates beyond a trend, or zero if their errors explain it."""
    if not one.value or not other.value:
        return 0.0
    step = math.log(other.value) - math.log(one.value)
    beyond = abs(step) - trend
    return math.copysign(beyond, step) if beyond > 2 * math.hypot(one.cv, other.cv) else 0.0
