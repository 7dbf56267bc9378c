"""The CV of an estimate, from whichever columns give its uncertainty."""

import math
import re
from functools import cached_property

from graywhale_spatial.io.tables.cells import Fraction, hundredth, shifted
from graywhale_spatial.io.tables.grid import Line, advice, as_text, quoted
from graywhale_spatial.io.tables.intervals import LIMITS, Spread
from graywhale_spatial.io.tables.qualifiers import qualifiers
from graywhale_spatial.io.tables.records import Records
from graywhale_spatial.io.tables.scales import stated_power
from graywhale_spatial.io.tables.settings import LARGEST_CV
from graywhale_spatial.runtime.errors import InputError

SMALL_CV = 0.01  # rare, except in a near census
TINY_CV = 0.001  # no survey is so precise, though a CV is sometimes set so to pin a model down
IMPOSSIBLE_CV = 0.0001
FORMS = (("cv",), ("cv_percent",), ("se",), ("lower", "upper"), ("interval",), ("se_log",))  # in order of preference
CONVERSIONS = {"se": "standard error / estimate", "se_log": "the standard error of the natural logarithm"}
NOT_ONE_ERROR = re.compile(r"(\^|\*\*) ?2|squared|(?<![\d.])(2|1\.96) ?[x×*]? ?s[ed]\b|\bmoe\b|margin", re.IGNORECASE)


class Uncertainty(Spread):
    """The CV in each row of a table of estimates."""

    def __init__(self, records: Records) -> None:
        super().__init__(records, FORMS)
        self.meanings: dict[str, str] = {}
        if records.settings.level is not None and next(iter(self.forms)) not in LIMITS:
            records.note("`level` applies only to rows that have limits and no other uncertainty")

    def cv(self, line: Line, estimate: float, power: int | None) -> float | None:
        """The CV of an estimate as it is written, in units of ten to the `power`; None if the row gives none."""
        for role in self.forms:
            read = self._from_limits if role in LIMITS else self._from_error
            if (cv := read(role, line, estimate, power)) is None:
                continue
            self.use(role)
            self._check_size(role, line, cv, estimate)
            if role in ("cv", "cv_percent") and "se" in self.forms and estimate > 0:
                other = self._from_error("se", line, estimate, power)
                if other is not None and not 2 / 3 < other / cv < 3 / 2:
                    problem = f"the CV is {cv:.3g}, but the standard error gives {other:.3g}"
                    choices = ({each: self.records.name(self.forms[each][0])} for each in (role, "se"))
                    raise self.records.error(f"{problem}; {advice('columns', *choices)}", line)
            elif how := CONVERSIONS.get(self.meanings.get(role, "")):
                self.records.note(f"CV taken as {how}")
            return float(cv)
        return None

    def _from_error(self, role: str, line: Line, estimate: float, power: int | None) -> float | None:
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
        said = qualifiers(header)
        if said.limit or said.side or NOT_ONE_ERROR.search(header) or (said.spread == "variance" and said.power != 0):
            raise records.unfit(column, "is neither a CV nor a standard error")
        if said.log or role == "se_log":
            return "cv_percent" if said.percent else "se_log"
        if role == "se":
            if said.spread == "cv" or said.percent:
                return self._meaning("cv_percent" if said.percent else "cv", column)
            return role
        if said.spread == "variance":
            raise self._misread(column, "holds variances, not CVs", "se")
        if said.power != 0 and role == "cv":
            raise self._misread(column, "has a scale, and may hold percentages", "cv_percent")
        if role == "cv" and not said.percent:
            return role
        values = [value for value in records.glance(column, records.all_lines) if value is not None]
        if not values or any(value >= 1 or isinstance(value, Fraction) for value in values):
            return "cv_percent"
        if column not in records.given.values():
            raise self._misread(column, "says percent, but every value is below 1", "cv", "cv_percent")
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
        interval = self.interval(role)
        if (limits := interval.read(line, positive=True)) is None:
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
        records.note(f"CV taken from {interval.level:g}% limits, as ln(upper / lower) / (2 × {interval.z:.4g})")
        return math.log(upper / lower) / (2 * interval.z)

    def _check_size(self, role: str, line: Line, cv: float, estimate: float) -> None:
        """Stop at a CV that is not credible, and name the roles in which its column would give one that is."""
        records, column = self.records, self.forms[role][0]
        meaning, spread = self.meanings.get(role), qualifiers(records.headers[column]).spread
        problem = f"gives a CV of {cv:.3g}, which is not credible"
        if not 0 < cv <= LARGEST_CV:
            readings = {"cv": cv * estimate} if meaning == "se" else {"cv_percent": cv / 100} if meaning == "cv" else {}
            if meaning == "cv" and spread != "cv" and estimate > 0:
                readings["se"] = cv / estimate
            credible = (each for each, value in readings.items() if SMALL_CV <= value <= LARGEST_CV)
            raise self._misread(column, f"gives a CV of {cv:.3g}, outside 0 to {LARGEST_CV:g}", *credible, line=line)
        if cv > 1:
            records.note("the CV is above 1 (100%)", line)
        is_named = column in records.given.values() or records.is_canonical
        if meaning == "cv" and spread == "se" and estimate > 0 and cv / estimate >= SMALL_CV:
            problem = f"gives a CV of {cv / estimate:.3g} as a standard error, or {cv:.3g} as one of the logarithm"
            raise self._misread(column, problem, "se", "se_log", line=line)
        if meaning == "se" and (cv < TINY_CV or (cv < SMALL_CV and self._largest_error <= 1)):
            is_cv = self._largest_error <= LARGEST_CV
            if is_cv and cv < TINY_CV:
                raise self._misread(column, problem, "cv", line=line)
            if not is_named:
                raise self._misread(column, problem, "cv" if is_cv else "cv_percent", "se", line=line)
        elif cv >= TINY_CV:
            return
        elif cv < IMPOSSIBLE_CV and not is_named and meaning:
            raise self._misread(column, problem, role, line=line)
        records.doubt(f"a CV below {SMALL_CV if meaning == 'se' else TINY_CV:g} is hardly credible", line)

    @cached_property
    def _largest_error(self) -> float:
        return max(filter(None, self.records.glance(self.forms["se"][0])), default=0)

    def _misread(self, column: int, problem: str, *roles: str, line: Line | None = None) -> InputError:
        """An error that offers other roles for a column."""
        records, name = self.records, self.records.name(column)
        fix = "name the right columns with `columns`"
        if roles:
            fix = advice("columns", *({role: name} for role in roles))
            fix += " in place of its present role" * (column in records.given.values())
        problem = f"{problem}; correct it, or {fix}"
        return records.fault(line, column, problem) if line else records.error(f"{quoted(name)} {problem}")
