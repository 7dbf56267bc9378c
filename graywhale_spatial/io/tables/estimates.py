"""Estimates with an uncertainty: abundance, calves and bycatch."""

from graywhale_spatial.io.tables.cells import YearSpan
from graywhale_spatial.io.tables.cv_table import CvTable
from graywhale_spatial.io.tables.grid import Line, advice, as_text, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.quantity import quantity_column, unused_quantities
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import Scale, stated_power
from graywhale_spatial.io.tables.series import yearly_counts
from graywhale_spatial.io.tables.splits import SeriesPoint, check_one_series, check_splits, label_columns
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.topics import ESTIMATE, MEASURE, mentions, only_mentions, stem
from graywhale_spatial.io.tables.uncertainty import Uncertainty
from graywhale_spatial.io.tables.vocabulary import UNCERTAINTY, words
from graywhale_spatial.io.tables.years import Dated, dated_spans, kept_years, per_year
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import ranges

LARGEST_COUNT = 100  # Calves that always number more may well be estimates whose CVs were left out.


def read_abundance(records: Records) -> list[Row]:
    """Rows of year, estimate and CV, in the order of the file. If any is a mean over a span, all have a first year."""
    return _surveys(records, dated_spans(records))


def read_calves(records: Records) -> list[Row]:
    """Rows of year, estimate and CV; or, where the calves were counted, rows of year and count."""
    dated = dated_spans(records)
    column = records.given["count"] if "count" in records.given else _plain_counts(records)
    if column is None:
        return _surveys(records, dated)
    if records.settings.cv is not None or records.settings.cv_table is not None:
        raise records.error("counts have no CV; remove `cv` and `cv_table`, or name the column as the estimate")
    records.used.add(column)
    records.note(f"column {quoted(records.name(column))} was read as counts, which have no CV")
    labels = [] if records.settings.repeated else label_columns(records)
    check_splits(records, [SeriesPoint(line, span.last) for line, span in dated], records.candidates("area") + labels)
    rows = yearly_counts(records, [(line, span.last) for line, span in dated], column)
    if fractions := [row["year"] for row in rows if not row["count"].is_integer()]:
        raise records.error(f"the count for {ranges(fractions)} is not a whole number; give estimates with their CVs")
    return rows


def _plain_counts(records: Records) -> int | None:
    """The column of calves, if it holds small whole numbers and nothing suggests that they are estimates."""
    settings = records.settings
    if settings.cv is not None or settings.cv_table is not None or "estimate" in records.expected.columns:
        return None
    if settings.missing == "keep":
        return None
    if not records.lacking(["cv"]) or (column := records.choice("estimate", vague=True)) is None:
        return None
    header = records.headers[column]
    values = [value for value in records.glance(column) if value is not None]
    if any(each != column and not only_mentions(MEASURE, records.headers[each]) for each in records.unused_numbers()):
        return None
    is_small = min(values, default=0) <= LARGEST_COUNT and not mentions(f"{ESTIMATE}|mean|median", header)
    is_count = is_small or header == "count" or settings.count_rows
    return column if is_count and all(map(float.is_integer, values)) and qualifiers(header).power == 0 else None


def _surveys(records: Records, dated: Dated) -> list[Row]:
    points = _Estimates(records).read(dated)
    check_one_series(records, points)
    rows: list[Row] = [{"year": point.year, "estimate": point.value, **_stated(point.cv)} for point in points]
    if not (spans := [point.line for point in points if point.earlier]):
        return rows
    records.note("the mean over the years of the span", *spans)
    return [{"first_year": point.year - point.earlier, **row} for point, row in zip(points, rows, strict=True)]


def read_bycatch(records: Records) -> list[Row]:
    """Rows of area, span, yearly deaths and CV, in the order of the file."""
    dated = dated_spans(records)
    area = records.column("area")
    if area is not None and all(line.at(area) == "" for line, _ in dated):
        area = None
    estimates = _Estimates(records)
    header = records.headers[estimates.column]
    if words(header) == ("estimate",) or {"mean", "average"} & set(words(header)):
        header = "yearly"  # which is what the column `estimate` of this kind is defined to be
    points = estimates.read(dated)
    within = [] if area is None else [area]
    check_one_series(records, [point._replace(value=0.0) for point in points], within)  # Deaths may change in level.
    rows: list[Row] = []
    for line, year, estimate, cv, earlier in points:
        span = YearSpan(year - earlier, year)
        name = "" if area is None else records.label(line, area)
        yearly = per_year(records, line, span, estimate, header)
        rows.append({"area": name, "first_year": span.first, "last_year": year, "estimate": yearly, **_stated(cv)})
    return rows


def _stated(cv: float) -> Row:
    """An estimate that was kept without an uncertainty has no CV."""
    return {"cv": cv} if cv else {}


class _Estimates:
    """The estimate and its CV in each row."""

    def __init__(self, records: Records) -> None:
        self.records, self.is_survey = records, records.kind != "bycatch"
        if (column := quantity_column(records, "estimate")) is None:
            raise records.absent("estimate")
        self.column = column
        self.scale = Scale(records, [column], index=self.is_survey)
        self.second = None if records.settings.cv_table is None else CvTable(records, column)
        self.uncertainty = self.second.uncertainty if self.second else Uncertainty(records)
        is_named = bool(records.settled & UNCERTAINTY.keys())
        self.needs_cvs = records.settings.missing != "keep"
        if not self.uncertainty.forms and records.settings.cv is None and self.needs_cvs:
            raise records.absent("cv", "no uncertainty")
        if not self.uncertainty.forms and not is_named and self.needs_cvs and (errors := self._errors()):
            fix = 'name it with `columns` as cv or se, or give {"cv": ""} there'
            records.doubt(f"no uncertainty was read, but {records.shown(errors)} seems to hold some; {fix}")
        if self.uncertainty.forms and not is_named and "estimate" in records.given and not self.second:
            self._check_pairing()

    def _check_pairing(self) -> None:
        """Among several series side by side, the usual header for an error may belong to another than the named one."""
        records, used = self.records, self.uncertainty.first_column
        if used - 1 not in unused_quantities(records):
            return
        own = stem(records.headers[self.column])

        def distance(column: int) -> tuple[int, ...]:
            """From the estimate: first by name, then by place. Errors come after their estimate."""
            return not own or stem(records.headers[column]) != own, column < self.column, abs(column - self.column)

        role = next(iter(self.uncertainty.forms))
        problem = f"{records.names([used])} may belong to {records.names([used - 1])}, and not to the estimate"
        if min([used, *self._errors()], key=distance) != used:
            raise records.absent("cv", problem)
        if used < self.column:
            records.doubt(f"{problem}; if it is right, {advice('columns', {role: records.name(used)})}")

    def _errors(self) -> list[int]:
        return [each for each in self.records.free_numbers() if qualifiers(self.records.headers[each]).spread]

    def read(self, dated: Dated) -> list[SeriesPoint]:
        """The rows that are not left out."""
        records, rows, filled = self.records, [], 0
        first_fault: InputError | None = None
        for line, span in dated:
            if len(kept_years(records, span)) <= span.last - span.first:
                raise records.error(f"`years` cuts through {span.first}-{span.last}; keep all of it or none", line)
            estimate = self.scale.amount(line, self.column)
            if estimate == 0 and self.is_survey and self.needs_cvs:
                problem = "must be above zero, or it has no CV"
                if records.kind == "calves":
                    counts = advice("columns", {"count": records.name(self.column)})
                    problem += f"; if the calves were counted, {counts} in place of the estimate"
                raise records.fault(line, self.column, problem)
            if estimate is None:
                records.note("skipped, no estimate", line)
                continue
            try:
                cv = self._own_cv(line, span)
            except InputError as error:  # The first waits, in case the rows raise a question too.
                cv, first_fault = 0.0, first_fault or error
            if cv is None and (cv := records.settings.cv) is not None:
                records.note(f"the CV is {as_text(cv)}, from the setting `cv`", line)
                filled += 1
            if cv is not None or not self.needs_cvs:
                rows.append(SeriesPoint(line, span.last, estimate, cv or 0.0, span.last - span.first))
            elif records.settings.missing == "skip":
                records.note("skipped, no uncertainty", line)
            else:
                fix = 'give one, set `missing` to "skip", or give a CV for such rows with `cv`'
                problem = f"`cv_table` has no CV for {span.last}" if self.second else "the estimate has no uncertainty"
                raise records.error(f"{problem}; {fix}", line)
        if first_fault:
            records.grid.questions.append(first_fault)
        elif records.settings.cv is not None and rows and not filled:
            unset = "remove `cv_table`" if self.second else advice("columns", dict.fromkeys(self.uncertainty.forms, ""))
            raise records.error(f"`cv` is for rows with no uncertainty, and every row has one; remove it, or {unset}")
        if self.second:
            self.second.hand_over_notes()
        return rows

    def _own_cv(self, line: Line, span: YearSpan) -> float | None:
        written = self.records.amount(line, self.column) or 0.0
        source = self.second.line_for(line, span) if self.second else line
        return self.uncertainty.cv(source, written, stated_power(self.records, line, self.column)) if source else None
