"""Choosing the column that holds a table's main quantity, by its contents as well as its header."""

from itertools import pairwise

from graywhale_spatial.io.tables.grid import advice
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.topics import ESTIMATE, MEASURE, is_statistic, mentions, only_mentions
from graywhale_spatial.io.tables.vocabulary import is_weak_name, matches

LARGEST_LABEL = 30
LARGER = 1.5  # an estimate is at least this many times the sample that it rests on


def quantity_column(records: Records, role: str) -> int | None:
    """The column for a role, unless its contents show it to be a label or a sample size."""
    if role not in records.settled and len(records.all_lines) > 2:
        for each in records.free():
            if _numbers_rows(records, each) and unused_quantities(records):
                records.used.add(each)
                tell = records.note if each == 0 or len(records.all_lines) > 5 else records.doubt
                tell(f"{records.shown([each])} was taken for row numbers; to be sure, name the {role} with `columns`")
    labels = [
        each for each in records.free() if matches("index|no", records.headers[each]) and _is_label(records, each)
    ]
    column = records.choice(role, vague=True, aside=labels)
    if column is None and labels:
        column = records.choice(role, vague=True)
    if column is None:
        return None
    others = [each for each in unused_quantities(records) if each != column]
    if others and _is_label(records, column):
        if role not in records.given:
            raise records.absent(role, f"{records.names([column])} looks like a label")
        records.doubt(f"{records.shown([column])} looks like a label, but was read as the {role}")
    if role in ("estimate", "count") and role not in records.given:
        _check_sample_size(records, role, column, [each for each in others if not _is_code(records, each)])
    records.main = records.use(column, role)
    records.check_rivals(column, role)
    return column


def unused_quantities(records: Records) -> list[int]:
    """The columns of numbers that nothing accounts for: they have no role, and are no errors, efforts or dates."""
    return [
        column
        for column in records.unused_numbers()
        if not _numbers_rows(records, column)
        and not is_statistic(header := records.headers[column])
        and not only_mentions(MEASURE, header)
        and records.expected.usual(header) not in ("lower", "upper", "area")
        and not records.holds_years(column)
    ]


def _numbers_rows(records: Records, column: int) -> bool:
    counting = list(range(1, len(records.all_lines) + 1))
    return matches("index|no|nr", records.headers[column]) and records.glance(column, records.all_lines) == counting


def _is_code(records: Records, column: int) -> bool:
    """Whether a column holds whole numbers that each stand in several rows, as the numbers of fleets or series do."""
    values = [value for value in records.glance(column, records.all_lines) if value is not None]
    return all(map(float.is_integer, values)) and 0 < 2 * len(set(values)) <= len(values) + (len(values) > 2)


def _is_label(records: Records, column: int) -> bool:
    """Whether a column numbers series or rows: a few small whole numbers that repeat, or that count up."""
    is_weak, is_survey = is_weak_name(records.headers[column]), records.kind in ("abundance", "calves")
    values = [value for value in records.glance(column, records.all_lines) if value is not None]
    if not (is_weak or is_survey) or not values or not all(map(float.is_integer, values)):
        return False  # one or two deaths every year are ordinary
    steps = {later - earlier for earlier, later in pairwise(values)}
    is_small = max(map(abs, values)) <= LARGEST_LABEL
    if is_weak and steps == {1} and values[0] in (0, 1):
        return True
    if mentions("index|no", records.headers[column]):
        return is_small or (is_survey and _is_code(records, column)) or column in records.filtered
    repeats = is_weak and is_survey and 2 * len(set(values)) <= len(values)
    return is_small and (repeats or (steps == {0} and values[0] > 0) or column in records.filtered)


def _sizes(records: Records, column: int) -> dict[int, float]:
    """The numbers of a column in single units, by the position of their rows."""
    factor = 10 ** (qualifiers(records.headers[column]).power or 0)
    return {row: value * factor for row, value in enumerate(records.glance(column)) if value is not None}


def _check_sample_size(records: Records, role: str, column: int, others: list[int]) -> None:
    """'n' or 'count' beside a much larger number may be what was seen, and the other what was estimated."""
    header = records.headers[column]
    own = _sizes(records, column)
    if not own or not is_weak_name(header):
        return
    for other in others:
        name, sizes = records.headers[other], _sizes(records, other)
        shared = own.keys() & sizes.keys()
        if 2 * len(shared) <= len(own) or qualifiers(name).side or qualifiers(name).unit:
            continue
        if any(sizes[row] < own[row] for row in shared) or sum(sizes[row] - LARGER * own[row] for row in shared) <= 0:
            continue
        has_error = qualifiers("".join(records.headers[other + 1 : other + 2])).spread is not None
        is_unknown = role == "estimate" and not mentions(f"{MEASURE}|area", name)
        problem = f"{records.shown([column])} looks like a sample size beside {records.shown([other])}"
        choices = advice("columns", {role: records.name(other)}, {role: records.name(column)})
        if mentions(ESTIMATE, name) and not mentions(MEASURE, name):
            raise records.error(f"{problem}; {choices}")
        if is_unknown and (has_error or (header != "N" and not mentions("index|value|total", header))):
            raise records.absent(role, problem)  # Nothing but its size speaks for the other, so it is not proposed.
        if is_unknown:
            records.doubt(f"{problem}, but was read as the {role}; {choices}")
