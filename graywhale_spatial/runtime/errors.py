"""The errors that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, the place and the likely fix.

    Examples
    --------
    >>> try:
    ...     gw.load(fit.hypothesis, changes={"yaers": {}})
    ... except gw.InputError as error:
    ...     print("years" in str(error))
    True
    """


class FitError(RuntimeError):
    """The input was valid, but the work found nothing to return.

    Examples
    --------
    No whales are left for this catch, whatever the parameters:

    >>> hunted = fit.hypothesis.with_changes({"fleets.boats.catches": [{"year": 2001, "total": 50_000}]})
    >>> try:
    ...     gw.fit(hunted.with_changes({"untaken_catch": "exhaust"}), method="sir")
    ... except gw.FitError as error:
    ...     print(error)
    only 0 of ... draws of the prior were possible: ...
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """The likely fix for an unknown name: the nearest known one, or else a list of them."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean '{folded[close[0]]}'?"
    if not names:
        return "none is declared"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")


def require_count(name: str, value: int, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
