"""The share of each group among the animals in an area."""

from graywhale_spatial.tables.cells import Fraction, hundredth
from graywhale_spatial.tables.grid import Line
from graywhale_spatial.tables.records import Records
from graywhale_spatial.tables.table import Row
from graywhale_spatial.tables.vocabulary import says_percent
from graywhale_spatial.tables.years import single_years


def read_mixing(records: Records) -> list[Row]:
    """Rows of area, year, group, proportion and standard deviation, in the order of the file."""
    dated = single_years(records)
    area, group, share, spread = (records.required(role) for role in ("area", "group", "proportion", "sd"))
    rows, seen = [], set()
    for line, year in dated:
        proportion = _fraction(records, line, share, positive=False)
        if proportion is None:
            records.note("skipped, no proportion", line)
            continue
        sd = _fraction(records, line, spread, positive=True)
        if sd is None:
            if records.settings.missing != "skip":
                problem = 'leaves the proportion without an uncertainty; give one, or set `missing` to "skip"'
                raise records.fault(line, spread, problem)
            records.note("skipped, no uncertainty", line)
            continue
        if proportion > 1:
            raise records.fault(line, share, "is more than the whole; for percentages, put % in the header")
        if says_percent(records.headers[share]) and not isinstance(sd, Fraction):
            raise records.fault(line, spread, "may or may not be a percentage; give both columns in the same unit")
        labels = {"area": records.label(line, area), "year": year, "group": records.label(line, group)}
        if (key := tuple(labels.values())) in seen:
            records.note("a further estimate for the same area, year and group; all were kept", line)
        seen.add(key)
        rows.append({**labels, "proportion": float(proportion), "sd": float(sd)})
    return rows


def _fraction(records: Records, line: Line, column: int, *, positive: bool) -> float | None:
    value = records.amount(line, column, positive=positive, percent=True)
    if value is None or not says_percent(records.headers[column]):
        return value
    records.note("percentages were divided by 100")
    return hundredth(value)
