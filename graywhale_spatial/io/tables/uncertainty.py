"""The CV of an estimate, from whichever columns give its uncertainty."""

import math
import re
from functools import cached_property

from graywhale_spatial.io.tables.cells import Fraction, hundredth, shifted
from graywhale_spatial.io.tables.grid import Line, advice, as_text, quoted
from graywhale_spatial.io.tables.intervals import Interval, chosen_forms
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import stated_power
from graywhale_spatial.io.tables.settings import LARGEST_CV
from graywhale_spatial.runtime.errors import InputError

SMALL_CV = 0.01  # rare, except in a near census
TINY_CV = 0.001  # no survey is so precise, though a CV is sometimes set so to pin a model down
IMPOSSIBLE_CV = 0.0001
FORMS = (("cv",), ("cv_percent",), ("se",), ("lower", "upper"), ("interval",), ("se_log",))  # in order of preference
ROLES = tuple(role for form in FORMS for role in form)
NOT_ONE_ERROR = re.compile(r"(\^|\*\*) ?2|squared|(?<![\d.])(2|1\.96) ?[x×*]? ?s[ed]\b|\bmoe\b|margin", re.IGNORECASE)


class Uncertainty:
    """The columns of uncertainty in a table. It may have none."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.forms = {form[0]: columns for form, columns in chosen_forms(records, FORMS).items()}
        self.intervals: dict[str, Interval] = {}
        self.meanings: dict[str, str] = {}
        if records.settings.level is not None and next(iter(self.forms)) not in ("lower", "interval"):
            records.note("`level` applies only to rows that have limits and no other uncertainty")

    @property
    def first_column(self) -> int:
        return next(iter(self.forms.values()))[0]

    def cv(self, line: Line, estimate: float, power: int | None) -> float | None:
        """The CV of an estimate as it is written, in units of ten to the `power`; None if the row gives none."""
        records = self.records
        for role, columns in self.forms.items():
            if (cv := self._cv(role, line, estimate, power)) is None:
                continue
            for column, name in zip(columns, (role, "upper"), strict=False):
                records.use(column, name)
            self._check_size(role, line, cv, estimate)
            if role in ("cv", "cv_percent") and "se" in self.forms and estimate > 0:
                self._check_agreement(role, line, cv, self._cv("se", line, estimate, power))
            elif how := self._how(role):
                records.note(f"CV taken {how}")
            return float(cv)
        return None

    def _how(self, role: str) -> str:
        if interval := self.intervals.get(role):
            return f"from {interval.level:g}% limits, as ln(upper / lower) / (2 × {interval.z:.4g})"
        ways = {"se": "as standard error / estimate", "se_log": "as the standard error of the natural logarithm"}
        return ways.get(self.meanings[role], "")

    def _cv(self, role: str, line: Line, estimate: float, power: int | None) -> float | None:
        if role in ("lower", "interval"):
            return self._from_limits(role, line, estimate, power)
        records, column = self.records, self.forms[role][0]
        if role not in self.meanings:
            self.meanings[role] = self._meaning(role, column)
        meaning, said = self.meanings[role], qualifiers(records.headers[column])
        value = records.error_size(line, column, percent=meaning != "se")
        if value is None or meaning == "cv":
            return value
        if meaning == "cv_percent":
            return hundredth(value)
        if said.spread == "variance":
            records.note(f"column {quoted(records.name(column))} holds variances, so its square root was taken")
            value = math.sqrt(value)
        if meaning == "se_log":
            return value * (math.log(int(said.log)) if said.log in ("10", "2") else 1)
        if estimate == 0:
            raise records.fault(line, column, "gives no CV, since the estimate is zero; give a CV")
        return self._in_same_unit(line, column, value / estimate, power)

    def _meaning(self, role: str, column: int) -> str:
        """What a column holds, given both its role and its header."""
        records, header = self.records, self.records.headers[column]
        said, name = qualifiers(header), records.name(column)
        if said.limit or said.side or NOT_ONE_ERROR.search(header) or (said.spread == "variance" and said.power != 0):
            raise records.error(
                f"{quoted(header)} is neither a CV nor a standard error; name another column with `columns`, "
                "or convert this one and change its header"
            )
        if said.log or role == "se_log":
            return "cv_percent" if said.percent else "se_log"
        if role == "se":
            if said.spread == "cv" or said.percent:
                return self._meaning("cv_percent" if said.percent else "cv", column)
            return role
        if said.spread == "variance":
            raise records.error(f"{quoted(header)} holds variances, not CVs; {advice('columns', {'se': name})}")
        if said.power != 0 and role == "cv":
            raise records.error(
                f"{quoted(header)} has a scale; for percentages {advice('columns', {'cv_percent': name})}"
            )
        if role == "cv" and not said.percent:
            return role
        values = [value for value in records.glance(column, records.all_lines) if value is not None]
        if not values or any(value >= 1 or isinstance(value, Fraction) for value in values):
            return "cv_percent"
        if column not in records.given.values():
            raise records.error(
                f"{quoted(name)} says percent, but every value is below 1; "
                + advice("columns", {"cv": name}, {"cv_percent": name})
            )
        return role

    def _in_same_unit(self, line: Line, column: int, ratio: float, power: int | None) -> float:
        """A standard error with no scale of its own has the estimate's, unless that makes no CV of it."""
        records, own = self.records, stated_power(self.records, line, column)
        if own == power or (power is None and not own):
            return ratio
        if own is None or power is None:
            raise records.fault(line, column, "may not be in the unit of its estimate; give both the same unit")
        if own or ratio > LARGEST_CV:
            records.note(f"{quoted(records.name(column))} is not in the unit of the estimate, and was converted")
            return shifted(ratio, own - power)
        if ratio > 1:
            records.doubt("the standard error was taken to have the estimate's scale, but may be in animals", line)
        return ratio

    def _from_limits(self, role: str, line: Line, estimate: float, power: int | None) -> float | None:
        records, columns = self.records, self.forms[role]
        if all(line.at(column) == "" for column in columns):
            return None
        if role not in self.intervals:
            self.intervals[role] = Interval(records, columns)
        if (limits := self.intervals[role].read(line, positive=True)) is None:
            return None
        lower, upper = limits
        own = stated_power(records, line, columns[0])
        written = (estimate, shifted(estimate, (power or 0) - (own or 0)))
        if lower == upper and records.settings.missing == "skip":
            return None
        if lower == upper or not any(lower <= each <= upper for each in written):
            raise records.error(
                f"the estimate, {as_text(estimate)}, does not lie between its limits, {as_text(lower)} and "
                f"{as_text(upper)}; correct them, or name the right columns with `columns`",
                line,
            )
        return math.log(upper / lower) / (2 * self.intervals[role].z)

    def _check_size(self, role: str, line: Line, cv: float, estimate: float) -> None:
        records, column = self.records, self.forms[role][0]
        meaning, name = self.meanings.get(role), records.name(column)
        if not 0 < cv <= LARGEST_CV:
            raise self._too_large(role, line, cv, estimate)
        if cv > 1:
            records.note("the CV is above 1 (100%)", line)
        is_named = column in records.given.values() or records.is_canonical
        is_called_se = qualifiers(records.headers[column]).spread == "se"
        if meaning == "cv" and is_called_se and estimate > 0 and cv / estimate >= SMALL_CV:
            raise records.fault(
                line,
                column,
                f"gives a CV of {cv / estimate:.3g} as a standard error, or {cv:.3g} as one of the logarithm; "
                + advice("columns", {"se": name}, {"se_log": name})
                + " in place of the cv",
            )
        if meaning == "se" and (cv < TINY_CV or (cv < SMALL_CV and self._largest_error <= 1)):
            is_cv = self._largest_error <= LARGEST_CV
            if not is_named or (cv < TINY_CV and is_cv):
                possible = [{"cv" if is_cv else "cv_percent": name}, *[{"se": name}] * (cv >= TINY_CV or not is_cv)]
                problem = f"gives a CV of {cv:.2g}, which is not credible, so the column may hold CVs"
                raise records.fault(line, column, f"{problem}; {self._instead(role, *possible)}")
        elif cv >= TINY_CV:
            return
        elif cv < IMPOSSIBLE_CV and not is_named and meaning:
            problem = f"gives a CV of {cv:.2g}, which is not credible; correct it, or if it is meant"
            raise records.fault(line, column, f"{problem} {advice('columns', {role: name})}")
        records.doubt(f"a CV below {SMALL_CV if meaning == 'se' else TINY_CV:g} is hardly credible", line)

    @cached_property
    def _largest_error(self) -> float:
        return max(filter(None, self.records.glance(self.forms["se"][0])), default=0)

    def _instead(self, role: str, *choices: dict[str, str]) -> str:
        return advice("columns", *choices) + (f" in place of the {role}" if role in self.records.given else "")

    def _too_large(self, role: str, line: Line, cv: float, estimate: float) -> InputError:
        records, column = self.records, self.forms[role][0]
        problem, name = f"gives a CV of {cv:.3g}, outside 0 to {LARGEST_CV:g}", records.name(column)
        readings = {}
        if self.meanings.get(role) == "cv" and estimate > 0:
            readings = {"cv_percent": cv / 100, "se": cv / estimate}
        elif self.meanings.get(role) == "se":
            readings = {"cv": cv * estimate}
        if qualifiers(records.headers[column]).spread == "cv":
            readings.pop("se", None)
        if not (credible := {each: value for each, value in readings.items() if SMALL_CV <= value <= LARGEST_CV}):
            return records.fault(line, column, f"{problem}; correct it, or name the right columns with `columns`")
        shown = " or ".join(f"{value:.3g} as {each}" for each, value in credible.items())
        return records.fault(
            line, column, f"{problem}, but {shown}; {self._instead(role, *({each: name} for each in credible))}"
        )

    def _check_agreement(self, role: str, line: Line, cv: float, from_error: float | None) -> None:
        if from_error is not None and not 2 / 3 < from_error / cv < 3 / 2:
            records = self.records
            raise records.error(
                f"the CV is {cv:.3g}, but the standard error gives {from_error:.3g}; "
                + advice("columns", *({each: records.name(self.forms[each][0])} for each in (role, "se"))),
                line,
            )
