"""The limits of an interval, in one column or two, and its level."""

import re
from statistics import NormalDist

from graywhale_spatial.io.tables.cells import is_missing, plain
from graywhale_spatial.io.tables.grid import Line, as_text
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.topics import mentions

Z_95 = 1.96
LIMITS = ("lower", "interval")
BARE_NUMBER = re.compile(r"(?<!\d)(?<!\d\.)[1-9]\d?(\.\d)?(?!\d)")
DASH = re.compile(r" ?(?:-+|to|;|, ) ?")
LEVEL_IN_WORDS = re.compile(
    r"(?<![\d.])(\d\d(?:\.\d)?) ?% ?(?:ci|cl|cri|hpd|conf|cred|prob|inter|limit|post)", re.IGNORECASE
)


class Interval:
    """`columns` are those of the lower and the upper limit, or the one that holds both."""

    def __init__(self, records: Records, columns: list[int]) -> None:
        self.records, self.columns = records, columns
        headers = [records.headers[column] for column in columns]
        for column, header in zip(columns, headers, strict=True):
            if qualifiers(header).log and not mentions("normal|lognormal", header):
                raise records.unfit(column, "is on a log scale")
        stated, given = self._stated_level(headers), records.settings.level
        if given is not None and given < 1:
            given = round(100 * given, 9)
        if stated and given and stated != given:
            raise records.error(f"{records.names(columns)} give a level of {stated:g}%, not {given:g}%; remove `level`")
        self.level = stated or given or self._usual_level(headers)
        self.z = Z_95 if self.level == 95 else NormalDist().inv_cdf(0.5 + self.level / 200)

    def _stated_level(self, headers: list[str]) -> float | None:
        """The level in percent: 90 from '90% CI', and also from '5%' and '95%'."""
        lower, upper = (qualifiers(header).figure for header in (headers[0], headers[-1]))
        bare = [float(found[0]) for header in headers if (found := BARE_NUMBER.search(header))]
        if len(bare) == 2 and (sum(bare) == 100 or bare[0] == bare[1] >= 50):  # lower_5 and upper_95, but not LCL2
            lower, upper = bare
        if lower is not None and upper is not None and lower != upper:
            if lower < upper and abs(lower + upper - 100) < 1e-9:
                return round(upper - lower, 9)
            raise self.records.error(
                f"{self.records.names(self.columns)} are not the lower and upper limits of one central interval; "
                "name two that are with `columns`"
            )
        figure = lower or upper
        if figure in (2.5, 97.5):
            return 95
        if figure is not None and figure < 50 and self.records.settings.level is None:
            raise self.records.error(
                f"the {figure:g}% in {self.records.names(self.columns)} could be in each tail or in both together; "
                f"set `level` to {100 - 2 * figure:g} or {100 - figure:g}"
            )
        return figure if figure is not None and figure >= 50 else None

    def _usual_level(self, headers: list[str]) -> float:
        records = self.records
        told = [(line, " ".join(map(as_text, line.filled()))) for line in records.grid.remarks]
        for column in records.free():
            if mentions("level|ci|conf|confidence", records.headers[column]):
                values = zip(records.lines, records.glance(column), strict=True)
                percents = ((line, value * 100 if value < 1 else value) for line, value in values if value)
                told += [(line, f"{level:g}% CI") for line, level in percents if level in (50, 68, 80, 89, 90, 99)]
        for line, text in told:
            for level in LEVEL_IN_WORDS.findall(text):
                if float(level) != 95:
                    problem = f"the limits may be at {level}%, as this says, or at the usual 95%"
                    raise records.error(f"{problem}; set `level` to {level} or 95", line)
        if any(mentions(r"n?(min|max)(imum)?|range|iqr|quartiles?", header) for header in headers):
            records.doubt(f"{records.names(self.columns)} may not be 95% limits, but were read so; set `level`")
        return 95

    def read(self, line: Line, *, positive: bool, percent: bool = False) -> tuple[float, float] | None:
        """The two limits as they are written, or None if one is missing."""
        records, column = self.records, self.columns[0]
        cells = [(line, each) for each in self.columns]
        if len(cells) == 1:
            if is_missing(line.at(column)):
                return None
            parts = DASH.split(plain(as_text(line.at(column))).strip("()[] "))
            if len(parts) != 2:
                raise records.fault(line, column, "is not a pair of limits; write it as 100-200")
            if parts[1].endswith("%") and not parts[0].endswith("%"):
                parts[0] += "%"
            cells = [(Line(line.number, [part] * (column + 1)), column) for part in parts]
        lower, upper = (records.amount(*cell, positive=positive, percent=percent) for cell in cells)
        return None if lower is None or upper is None else (lower, upper)


class Spread:
    """The ways in which a table gives its uncertainty. Those that `columns` names come alone.

    `forms` has the columns of each, under its first role and in order of preference. There may be none.
    """

    def __init__(self, records: Records, forms: tuple[tuple[str, ...], ...]) -> None:
        self.records = records
        self.intervals: dict[str, Interval] = {}
        given = [form for form in forms if records.given.keys() & set(form)]
        for find in (records.candidates, records.loose_candidates):
            present = [form for form in given or forms if all(find(role) for role in form)]
            if present and len(present) >= len(given):
                break
        if absent := [role for form in given for role in form if not find(role)]:
            raise records.absent(absent[0])
        self.forms = {form[0]: [records.only(role, find(role)) for role in form] for form in present}
        if records.settings.level is not None and not self.forms.keys() & set(LIMITS):
            raise records.error("`level` is for the limits of an interval, and none are read; name them, or remove it")

    @property
    def first_column(self) -> int:
        return next(iter(self.forms.values()))[0]

    def use(self, role: str) -> None:
        for column, name in zip(self.forms[role], (role, "upper"), strict=False):
            self.records.use(column, name)

    def interval(self, role: str) -> Interval:
        """Made when a row first needs it, so that limits which are never read raise no question."""
        if role not in self.intervals:
            self.intervals[role] = Interval(self.records, self.forms[role])
        return self.intervals[role]
