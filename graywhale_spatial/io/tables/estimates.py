"""Estimates with an uncertainty: abundance, calves and bycatch."""

from collections import Counter

from graywhale_spatial.io.tables.cells import YearSpan
from graywhale_spatial.io.tables.cv_table import CvTable
from graywhale_spatial.io.tables.grid import Line, advice, as_text, listed, quoted
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.quantity import quantity_column, unused_quantities
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import Scale, stated_power
from graywhale_spatial.io.tables.splits import SeriesPoint, check_one_series
from graywhale_spatial.io.tables.table import Row
from graywhale_spatial.io.tables.uncertainty import ROLES, Uncertainty
from graywhale_spatial.io.tables.vocabulary import words
from graywhale_spatial.io.tables.years import dated_spans, kept_years, per_year
from graywhale_spatial.runtime.words import ranges


def read_surveys(records: Records) -> list[Row]:
    """Rows of year, estimate and CV, in the order of the file. If any is a mean over a span, all have a first year."""
    dated = _uncut(records, dated_spans(records))
    firsts = {id(line): span.first for line, span in dated}
    points = [SeriesPoint(line, span.last, *pair) for line, span, pair in _Estimates(records).read(dated)]
    _check_one_area(records, [point.line for point in points])
    check_one_series(records, points)
    if shared := [year for year, count in Counter(point.year for point in points).items() if count > 1]:
        records.note(f"more than one estimate for {ranges(shared)}; all were kept")
    rows: list[Row] = [{"year": point.year, "estimate": point.value, "cv": point.cv} for point in points]
    if not (spans := [point.line for point in points if firsts[id(point.line)] < point.year]):
        return rows
    records.note("the mean over the years of the span", *spans)
    return [{"first_year": firsts[id(point.line)], **row} for point, row in zip(points, rows, strict=True)]


def _uncut(records: Records, dated: list[tuple[Line, YearSpan]]) -> list[tuple[Line, YearSpan]]:
    for line, span in dated:
        if len(kept_years(records, span)) <= span.last - span.first:
            raise records.error(f"`years` cuts through {span.first}-{span.last}; keep all of it or none", line)
    return dated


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
    given = estimates.read(_uncut(records, dated))
    check_one_series(records, [SeriesPoint(line, span.last) for line, span, _ in given], [] if area is None else [area])
    return [
        {
            "area": "" if area is None else records.label(line, area),
            "first_year": span.first,
            "last_year": span.last,
            "estimate": per_year(records, line, span, estimate, header),
            "cv": cv,
        }
        for line, span, (estimate, cv) in given
    ]


def _check_one_area(records: Records, lines: list[Line]) -> None:
    for column in records.candidates("area"):
        names = {as_text(line.at(column)).casefold(): line.at(column) for line in lines if line.at(column) != ""}
        if len(names) > 1 and column not in records.filtered:
            choice = advice("where", {records.name(column): as_text(next(iter(names.values())))})
            raise records.error(
                f"has estimates for {listed(names.values())}; {choice}, or list there all that belong together"
            )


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
        if not self.uncertainty.forms:
            self._check_no_uncertainty()
        elif "estimate" in records.given and not self.second and not records.settled & set(ROLES):
            self._check_pairing()

    def _check_pairing(self) -> None:
        """Among several series side by side, the usual header for an error may belong to another than the named one."""
        records, used = self.records, self.uncertainty.first_column
        if used - 1 not in unused_quantities(records):
            return
        role, owner = next(iter(self.uncertainty.forms)), records.name(used - 1)
        problem = f"{quoted(records.name(used))} may belong to {quoted(owner)}, and not to the estimate"
        errors = [each for each in records.free_numbers() if qualifiers(records.headers[each]).spread]
        nearest = min([used, *errors], key=records.distance)
        if nearest != used:
            own = "cv" if qualifiers(records.headers[nearest]).spread == "cv" else "se"
            raise records.error(
                f"{problem}; {advice('columns', {own: records.name(nearest)}, {role: records.name(used)})}"
            )
        if used < self.column:
            records.doubt(f"{problem}; if it is right, {advice('columns', {role: records.name(used)})}")

    def _check_no_uncertainty(self) -> None:
        """One CV for all must not hide those that stand under an unknown header."""
        records = self.records
        spreads = {
            records.name(each): qualifiers(records.headers[each]).spread
            for each in sorted(records.free_numbers(), key=records.distance)
        }
        choices = [{"cv" if spread == "cv" else "se": name} for name, spread in spreads.items() if spread]
        if choices and not records.settled & set(ROLES):
            problem = f"no uncertainty was read, but a column seems to hold some; {advice('columns', *choices[:3])}"
            if records.settings.cv is None:
                raise records.error(problem)
            records.doubt(f'{problem}, or to {{"cv": ""}} if none does')
        if records.settings.cv is None:
            raise records.error(
                f"no uncertainty among {listed(filter(None, records.headers))}; name a column with `columns` as cv, "
                "cv_percent, se, se_log, interval, or lower and upper; or give one CV for all the rows with `cv`, "
                "or a table of CVs with `cv_table`"
            )

    def read(self, dated: list[tuple[Line, YearSpan]]) -> list[tuple[Line, YearSpan, tuple[float, float]]]:
        """The rows that are not left out."""
        records, rows, filled = self.records, [], 0
        for line, span in dated:
            estimate = self.scale.amount(line, self.column, positive=self.is_survey)
            if estimate is None:
                records.note("skipped, no estimate", line)
                continue
            if (cv := self._own_cv(line, span)) is None and (cv := records.settings.cv) is not None:
                records.note(f"the CV is {as_text(cv)}, from the setting `cv`", line)
                filled += 1
            if cv is not None:
                rows.append((line, span, (estimate, cv)))
            elif records.settings.missing == "skip":
                records.note("skipped, no uncertainty", line)
            else:
                fix = 'give one, set `missing` to "skip", or give a CV for such rows with `cv`'
                if self.second:
                    raise records.error(f"`cv_table` has no CV for {span.last}; {fix}", line)
                raise records.fault(
                    line, self.uncertainty.first_column, f"leaves the estimate without an uncertainty; {fix}"
                )
        if records.settings.cv is not None and rows and not filled:
            unset = "remove `cv_table`" if self.second else advice("columns", dict.fromkeys(self.uncertainty.forms, ""))
            raise records.error(f"`cv` is for rows with no uncertainty, and every row has one; remove it, or {unset}")
        if self.second:
            self.second.hand_over_notes()
        return rows

    def _own_cv(self, line: Line, span: YearSpan) -> float | None:
        written = self.records.amount(line, self.column) or 0.0
        source = self.second.line_for(line, span) if self.second else line
        return self.uncertainty.cv(source, written, stated_power(self.records, line, self.column)) if source else None
