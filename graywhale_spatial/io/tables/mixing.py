"""The share of each group among the animals in an area."""

import math

from graywhale_spatial.io.tables.cells import Fraction, hundredth
from graywhale_spatial.io.tables.grid import Line, as_text, quoted
from graywhale_spatial.io.tables.intervals import LIMITS, Spread
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.splits import SeriesPoint, check_repeated_years
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.topics import mentions
from graywhale_spatial.io.tables.years import single_years

FORMS = (("sd",), ("lower", "upper"), ("interval",))  # in order of preference
LARGEST_SD = 0.5  # that a number between 0 and 1 can have
AS_PERCENT = "if numbers without a % are percentages, set `multiplier` to 0.01"


def read_mixing(records: Records) -> list[Row]:
    """Rows of area, year, group, proportion and standard deviation, in the order of the file."""
    dated = single_years(records)
    area, group = records.required("area"), records.required("group")
    shares = _Shares(records)
    rows, points = [], []
    for line, year in dated:
        if (proportion := shares.proportion(line)) is None:
            records.note("skipped, no proportion", line)
            continue
        if (sd := shares.sd(line, proportion)) is None:
            if records.settings.missing != "skip":
                problem = 'leaves the proportion without an uncertainty; give one, or set `missing` to "skip"'
                raise records.fault(line, shares.first_column, problem)
            records.note("skipped, no uncertainty", line)
            continue
        labels = {"area": records.label(line, area), "year": year, "group": records.label(line, group)}
        points.append(SeriesPoint(line, year))
        rows.append({**labels, "proportion": float(proportion), "sd": float(sd)})
    check_repeated_years(records, points, [area, group])
    return rows


class _Shares(Spread):
    """The proportion and its standard deviation in each row. A `Fraction` is one that was given as a percentage."""

    def __init__(self, records: Records) -> None:
        self.multiplier = records.settings.multiplier
        if self.multiplier not in (None, 1, 0.01):
            raise records.error("for proportions, `multiplier` can only be 0.01, for percentages, or 1")
        self.column = records.required("proportion")
        super().__init__(records, FORMS)
        if not self.forms:
            raise records.absent("sd")
        for column in (self.column, *self.forms.get("sd", [])):
            said = qualifiers(records.headers[column])
            is_no_sd = said.limit or said.side or (said.spread == "variance" and said.percent)
            is_other = said.spread if column == self.column else is_no_sd
            if is_other or said.log or said.power != 0 or mentions("logit|odds", records.headers[column]):
                raise records.unfit(column, "is another quantity, or on another scale")

    def _fraction(self, value: float, column: int) -> float:
        said = qualifiers(self.records.headers[column])
        if not (said.percent or self.multiplier == 0.01):
            return value
        self.records.note("percentages were divided by 100")
        return hundredth(value)

    def proportion(self, line: Line) -> float | None:
        if (value := self.records.amount(line, self.column, percent=True)) is None:
            return None
        if (share := self._fraction(value, self.column)) > 1:
            fix = "correct it" if isinstance(share, Fraction) else AS_PERCENT
            raise self.records.fault(line, self.column, f"is more than the whole; {fix}")
        return share

    def sd(self, line: Line, proportion: float) -> float | None:
        for role in self.forms:
            read = self._from_limits if role in LIMITS else self._given_sd
            if (sd := read(role, line, proportion)) is not None:
                self.use(role)
                return sd
        return None

    def _given_sd(self, role: str, line: Line, proportion: float) -> float | None:
        records, column = self.records, self.forms[role][0]
        spread = qualifiers(records.headers[column]).spread
        if (value := records.error_size(line, column, percent=True)) is None:
            return None
        if spread in ("cv", "variance"):
            if self.multiplier == 0.01 or (spread == "variance" and isinstance(proportion, Fraction)):
                raise records.fault(line, column, "is in a unit that is not clear; give a standard deviation")
            records.note(f"the standard deviation was worked out from the {spread} in {quoted(records.name(column))}")
        sd = self._fraction(value, column)
        if spread == "cv":
            sd = Fraction(sd * proportion)
        elif spread == "variance":
            sd = math.sqrt(sd)
        if not isinstance(sd, Fraction) and self.multiplier is None and not records.is_canonical:
            self._check_unit(line, column, sd, isinstance(proportion, Fraction))
        if sd > LARGEST_SD:
            records.doubt(f"a proportion cannot have a standard deviation above {LARGEST_SD}", line)
        return sd or None

    def _check_unit(self, line: Line, column: int, sd: float, beside_percent: bool) -> None:
        records = self.records
        fix = f"{AS_PERCENT}, or to 1 if they are fractions"
        if qualifiers(records.headers[self.column]).percent or (beside_percent and sd > LARGEST_SD):
            raise records.fault(line, column, f"may be {sd:g} or {sd:g}%, in the same unit as its proportion; {fix}")
        if sd > 1:
            fix = "correct it, put % in its header, or to keep it set `multiplier` to 1"
            raise records.fault(line, column, f"is too large for a proportion; {fix}")
        if beside_percent and isinstance(line.at(self.column), str):
            records.doubt(f"beside a percentage, a standard deviation was read as a fraction; {fix}", line)

    def _from_limits(self, role: str, line: Line, proportion: float) -> float | None:
        records, columns = self.records, self.forms[role]
        interval = self.interval(role)
        if (limits := interval.read(line, positive=False, percent=True)) is None:
            return None
        lower, upper = self._fraction(limits[0], columns[0]), self._fraction(limits[1], columns[-1])
        if isinstance(proportion, Fraction) and not isinstance(upper, Fraction) and self.multiplier is None:
            as_fractions, as_percent = lower <= proportion <= upper <= 1, lower <= 100 * proportion <= upper
            if as_fractions and as_percent:
                problem = f"has limits that may be percentages too; {AS_PERCENT}, or to 1 if they are fractions"
                raise records.fault(line, self.column, problem)
            if not as_fractions:
                lower, upper = hundredth(lower), hundredth(upper)
        if lower == upper and records.settings.missing == "skip":
            return None
        if not lower <= proportion <= upper <= 1 or lower == upper:
            problem = f"does not lie between limits within 0 to 1, {as_text(lower)} and {as_text(upper)}; correct them"
            raise records.fault(line, self.column, problem)
        records.note(f"SD taken from {interval.level:g}% limits, as (upper - lower) / (2 × {interval.z:.4g})")
        return (upper - lower) / (2 * interval.z)
