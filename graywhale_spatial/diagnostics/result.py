"""What every diagnostic returns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from graywhale_spatial.results.fit import Fit, require_fit
from graywhale_spatial.runtime.bases import DiagnosticMethods
from graywhale_spatial.runtime.errors import InputError

TITLES = {
    "residual_tests": "Residuals",
    "identifiability": "Identifiability",
    "profile": "Likelihood profiles",
    "retrospective": "Retrospective and hindcast",
    "influence": "Influence of each data set",
    "bootstrap": "Parametric bootstrap",
    "self_test": "Self-test",
    "prior_sensitivity": "Sensitivity to priors",
    "compare": "Comparison",
    "cross_test": "Cross-test",
    "grid": "Hypotheses by scenarios",
}
_MOST_FAILED = 0.1


class NotApplicableError(InputError):
    """The diagnostic has no meaning for this fit. The message says why."""


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostic(DiagnosticMethods):
    """The result of one check of a fit, or of a comparison of several.

    Attributes
    ----------
    name : str
        That of the function that made it.
    flag : bool
        Whether it needs attention.
    reading : str
        What this result means, in words.
    tables : dict of str to pandas.DataFrame
        The numbers, the main table first.
    refits : int
        The refits that it made.
    failures : dict of str to int
        By reason, the refits that failed. The tables leave them out.
    fits : tuple of Fit
        Any new fits that it made.

    Examples
    --------
    >>> result = gw.residual_tests(fit)
    >>> result.name, result.refits
    ('residual_tests', 0)
    >>> result.table is result.tables["residual_tests"]
    True
    """

    name: str
    flag: bool
    reading: str
    tables: dict[str, pd.DataFrame]
    refits: int = 0
    failures: dict[str, int] = field(default_factory=dict)
    fits: tuple[Fit, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """The main table."""
        return next(iter(self.tables.values()))

    @property
    def _title(self) -> str:
        return TITLES[self.name]

    def to_dict(self) -> dict[str, Any]:
        """The headline, as `--json` prints it."""
        return {key: getattr(self, key) for key in ("name", "flag", "reading", "refits", "failures")}

    def __repr__(self) -> str:
        return f"<{self._title}, {'flagged' if self.flag else 'no flag'}: {self.reading}>"


def concluded(
    name: str,
    warnings: Sequence[str],
    otherwise: str,
    tables: dict[str, pd.DataFrame],
    outcomes: Iterable[str | None] = (),
    *,
    remarks: Sequence[str] = (),
    fits: Sequence[Fit] = (),
) -> Diagnostic:
    """A `Diagnostic`, which is flagged if there are `warnings`, or if over a tenth of the refits failed.

    Its reading is the warnings, or `otherwise` if there are none, and then the `remarks`. Each refit's outcome is None,
    or the reason for its failure.
    """
    counts = Counter(outcomes)
    failures = {reason: count for reason, count in counts.most_common() if reason}
    failed = sum(failures.values())
    refits = counts.total()
    if failed and failed == refits:
        otherwise = "Nothing can be concluded."
    sentences = [*(warnings or [otherwise]), *remarks]
    if failed:
        reasons = "; ".join(f"{count}: {reason}" for reason, count in failures.items())
        sentences.append(f"{failed} of {refits} refits failed and are left out ({reasons}).")
    flag = bool(warnings) or failed > _MOST_FAILED * refits
    return Diagnostic(name, flag, " ".join(filter(None, sentences)), tables, refits, failures, tuple(fits))


def require_fitted(fit: Fit) -> None:
    """Refuse anything but a fit to data, since nothing else can be diagnosed or compared."""
    require_fit(fit)
    if reason := fit._method.why_not_diagnosed:
        raise InputError(f"{fit.name} {reason}")
