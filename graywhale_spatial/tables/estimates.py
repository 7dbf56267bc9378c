"""Estimates with an uncertainty: abundance, calves and bycatch."""

import math
import re
from collections import Counter

from graywhale_spatial.runtime.words import ranges
from graywhale_spatial.tables.cells import Fraction, hundredth, is_missing, plain, readings
from graywhale_spatial.tables.grid import Line, as_text, listed, quoted
from graywhale_spatial.tables.records import Records
from graywhale_spatial.tables.table import Row
from graywhale_spatial.tables.vocabulary import words
from graywhale_spatial.tables.years import kept_years, per_year, single_years, year_spans

Z_95 = 1.96
LARGEST_CV = 3.0  # anything larger is a percentage, or a standard error under the wrong header
FORMS = (("cv",), ("cv_percent",), ("se",), ("lower", "upper"), ("interval",))  # in order of preference
INTERVAL = re.compile(r" ?(?:-+|to|;|, ) ?")


def read_surveys(records: Records) -> list[Row]:
    """Rows of year, estimate and CV, in the order of the file."""
    dated = single_years(records)
    estimates = _Estimates(records)
    rows = [(line, year, pair) for line, year in dated if (pair := estimates.read(line, positive=True))]
    _check_one_area(records, [line for line, _, _ in rows])
    if shared := [year for year, count in Counter(year for _, year, _ in rows).items() if count > 1]:
        records.note(f"more than one estimate for {ranges(shared)}; all were kept")
    return [{"year": year, "estimate": estimate, "cv": cv} for _, year, (estimate, cv) in rows]


def read_bycatch(records: Records) -> list[Row]:
    """Rows of area, span, yearly deaths and CV, in the order of the file."""
    dated = year_spans(records)
    area = records.column("area")
    if area is not None and all(line.at(area) == "" for line, _ in dated):
        area = None
    estimates = _Estimates(records)
    header = records.headers[estimates.column]
    if words(header) == ("estimate",) or {"mean", "average"} & set(words(header)):
        header = "yearly"  # which is what the column `estimate` of this kind is defined to be
    rows = []
    for line, span in dated:
        if len(kept_years(records, span)) <= span.last - span.first:
            raise records.error(f"`years` cuts through {span.first}-{span.last}; keep all of it or none", line)
        if pair := estimates.read(line, positive=False):
            rows.append(
                {
                    "area": "" if area is None else records.label(line, area),
                    "first_year": span.first,
                    "last_year": span.last,
                    "estimate": per_year(records, line, span, pair[0], header),
                    "cv": pair[1],
                }
            )
    return rows


def _check_one_area(records: Records, lines: list[Line]) -> None:
    for column in records.candidates("area"):
        names = {as_text(line.at(column)).casefold(): line.at(column) for line in lines if line.at(column) != ""}
        if len(names) > 1 and column not in records.filtered:
            header = records.name(column)
            raise records.error(
                f"has estimates for {listed(names.values())}; choose with `where`, "
                f'as in {{"{header}": "{as_text(next(iter(names.values())))}"}}, or list there all that belong together'
            )


class _Estimates:
    """The estimate and its CV in each row, from whichever columns give them."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.column = records.required("estimate")
        given = [form for form in FORMS if records.given.keys() & set(form)]
        self.forms = [form for form in given or FORMS if all(records.candidates(role) for role in form)]
        if not self.forms:
            raise records.error(
                f"no uncertainty among {listed(filter(None, records.headers))}; add a column of CVs, "
                "or name one with `columns` as cv, cv_percent, se, interval, or lower and upper"
            )
        self.columns = {role: self._only(role) for form in self.forms for role in form}
        records.check_rivals(self.column, "estimate")
        self._check_percentages()

    def _only(self, role: str) -> int:
        found = self.records.candidates(role)
        if len(found) > 1:
            return self.records.required(role)
        return found[0]

    def _check_percentages(self) -> None:
        records, column = self.records, self.columns.get("cv_percent")
        if column is None or "cv_percent" in records.given:
            return
        values = [value for line in records.all_lines for value in readings(line.at(column)).values()]
        if values and all(value < 1 and not isinstance(value, Fraction) for value in values):
            header = records.name(column)
            raise records.error(
                f"{quoted(header)} says percent, but every value is below 1; "
                f'set `columns` to {{"cv": "{header}"}} or {{"cv_percent": "{header}"}}'
            )

    def read(self, line: Line, *, positive: bool) -> tuple[float, float] | None:
        """The estimate and CV of a row, or None if the row is left out."""
        records = self.records
        estimate = records.amount(line, self.column, positive=positive)
        if estimate is None:
            records.note("skipped, no estimate", line)
            return None
        found = ((form, cv) for form in self.forms if (cv := self._cv(line, form, estimate)) is not None)
        form, cv = next(found, ((), None))
        if cv is None:
            if records.settings.missing == "skip":
                records.note("skipped, no uncertainty", line)
                return None
            problem = 'leaves the estimate without an uncertainty; give one, or set `missing` to "skip"'
            raise records.fault(line, self.columns[self.forms[0][0]], problem)
        for role in form:
            records.use(self.columns[role], role)
        self._check_cv(line, form, cv, estimate)
        return float(estimate), float(cv)

    def _cv(self, line: Line, form: tuple[str, ...], estimate: float) -> float | None:
        """CV = SE / estimate, or ln(upper / lower) / (2 × 1.96) from 95% limits."""
        records, role = self.records, form[0]
        column = self.columns[role]
        if role in ("lower", "interval"):
            lower, upper = self._limits(line, form)
            if lower is None or upper is None:
                return None
            if not lower <= estimate <= upper or lower == upper:
                limits = f"{as_text(lower)} and {as_text(upper)}"
                raise records.fault(line, self.column, f"does not lie between its limits, {limits}; correct them")
            records.note("CV taken from 95% limits, as ln(upper / lower) / (2 × 1.96)")
            return math.log(upper / lower) / (2 * Z_95)
        value = records.amount(line, column, positive=True, percent=role != "se")
        if value is None or role == "cv":
            return value
        if role == "cv_percent":
            return hundredth(value)
        if estimate == 0:
            raise records.fault(line, self.column, "has no CV that a standard error could give; give a CV")
        return value / estimate

    def _limits(self, line: Line, form: tuple[str, ...]) -> list[float | None]:
        records = self.records
        if form != ("interval",):
            return [records.amount(line, self.columns[role], positive=True) for role in form]
        column = self.columns["interval"]
        if is_missing(line.at(column)):
            return [None, None]
        parts = INTERVAL.split(plain(as_text(line.at(column))).strip("()[] "))
        if len(parts) != 2:
            raise records.fault(line, column, "is not a pair of limits; write it as 100-200")
        return [records.amount(Line(line.number, [part] * (column + 1)), column, positive=True) for part in parts]

    def _check_cv(self, line: Line, form: tuple[str, ...], cv: float, estimate: float) -> None:
        records, column = self.records, self.columns[form[0]]
        if not 0 < cv <= LARGEST_CV:
            raise records.fault(
                line,
                column,
                f"gives a CV of {cv:.3g}, outside 0 to {LARGEST_CV:g}; if the column holds percentages or standard "
                f'errors, say so with `columns`, as in {{"cv_percent": "{records.name(column)}"}}',
            )
        if cv > 1:
            records.note("the CV is above 1 (100%)", line)
        if form == ("se",):
            records.note("CV taken as standard error / estimate")
        elif form[0] in ("cv", "cv_percent") and "se" in self.columns and estimate > 0:
            from_error = self._cv(line, ("se",), estimate)
            if from_error is not None and not 2 / 3 < from_error / cv < 3 / 2:
                raise records.error(
                    f"the CV is {cv:.3g}, but the standard error gives {from_error:.3g}; "
                    f'choose with `columns`, as in {{"{form[0]}": "{records.name(column)}"}}',
                    line,
                )
