"""Whether the residuals look like independent standard normals."""

from math import comb

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded, require_fitted
from graywhale_spatial.results.fit import Fit, observations_of
from graywhale_spatial.runtime.words import some

_FALSE_ALARMS = 0.05
_SHORTEST_SERIES = 3
_SHORTEST_FOR_PATTERNS = 6
_FAULTS = {
    "bias_p": "lie to one side of the fit",
    "spread_p": "are larger than their errors allow",
    "runs_p": "come in runs",
    "trend_p": "have a trend",
}


def residual_tests(fit: Fit) -> Diagnostic:
    """Test each data set's standardised, decorrelated residuals for bias, spread, runs and trend.

    It is flagged if any test's p is below 0.05 divided by the number of tests. Runs and trend are tested in yearly
    series of six or more observations.

    Parameters
    ----------
    fit : Fit
        A fit to at least one observation.

    Returns
    -------
    Diagnostic
        Its `table` has a row of tests for each data set, and `tables["residuals"]` a row for each observation.

    Examples
    --------
    >>> result = gw.residual_tests(fit)
    >>> result.flag
    False
    >>> result.table["data_set"].tolist()
    ['index', 'count', 'share', 'dead']
    """
    require_fitted(fit)
    residuals = observations_of(fit)
    residuals["series"] = yearly_series(residuals)
    residuals = residuals[residuals["counted"]]
    if residuals.empty:
        raise NotApplicableError("no observation was fitted")
    tests = pd.DataFrame([_tests(str(name), rows) for name, rows in residuals.groupby("data_set", sort=False)])
    chances = tests[list(_FAULTS)]
    failed = chances < _FALSE_ALARMS / chances.notna().to_numpy().sum()
    tests["flag"] = failed.any(axis=1)
    findings = [
        f"The residuals of {some(tests['data_set'][failed[test]])} {fault}."
        for test, fault in _FAULTS.items()
        if failed[test].any()
    ]
    advice = "The hypothesis misses something in these data, they conflict with others, or their errors are too small."
    columns = ["data_set", "year", "area", "group", "observed", "predicted", "total_sd", "residual"]
    return concluded(
        "residual_tests",
        findings,
        "No data set shows more bias, spread, runs or trend than chance would give.",
        {"residual_tests": tests, "residuals": residuals[columns].reset_index(drop=True)},
        notes=[advice] * bool(findings),
    )


def yearly_series(frame: pd.DataFrame) -> np.ndarray:
    """The number of the yearly series that each observation is in, or −1 [observation].

    A series is three or more single years of one data set, area and group.
    """
    single = frame[frame["first_year"] == frame["year"]]
    alike = single.groupby(["data_set", "area", "group"], sort=False)
    numbers = alike.ngroup().where(alike["year"].transform("nunique") >= _SHORTEST_SERIES)
    return numbers.reindex(frame.index).fillna(-1).to_numpy(dtype=int)


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of one sign, and the exact chance of so few if the order were random (Wald-Wolfowitz)."""
    signs = residuals > 0
    runs, above, below = 1 + int((signs[1:] != signs[:-1]).sum()), int(signs.sum()), int((~signs).sum())
    if not above or not below:
        return runs, 1.0

    def orders(count: int) -> int:
        splits = [(count // 2, (count + 1) // 2), ((count + 1) // 2, count // 2)]
        return sum(comb(above - 1, up - 1) * comb(below - 1, down - 1) for up, down in splits)

    return runs, sum(map(orders, range(2, runs + 1))) / comb(above + below, above)


def _tests(name: str, rows: pd.DataFrame) -> dict[str, object]:
    """`spread` is the root mean square. A data set with several series gives its least p, times their number."""
    values = rows["residual"].to_numpy()
    count = len(values)
    long = [each for number, each in rows.groupby("series") if number != -1 and len(each) >= _SHORTEST_FOR_PATTERNS]
    runs = [runs_test(each.sort_values("year", kind="stable")["residual"].to_numpy()) for each in long]

    def least(chances: list[float]) -> float:
        return min(1.0, min(chances) * len(chances)) if chances else np.nan

    return {
        "data_set": name,
        "observations": count,
        "mean": values.mean(),
        "bias_p": _both_tails(values.sum() / np.sqrt(count)) if count > 1 else np.nan,
        "spread": np.sqrt(np.mean(values**2)),
        "spread_p": special.chdtrc(count, values @ values),
        "runs": sum(number for number, _ in runs) if runs else np.nan,
        "runs_p": least([chance for _, chance in runs]),
        "trend_p": least([_trend(each["year"].to_numpy(), each["residual"].to_numpy()) for each in long]),
    }


def _trend(years: np.ndarray, residuals: np.ndarray) -> float:
    centred = years - years.mean()
    return _both_tails(centred @ residuals / np.sqrt(max(centred @ centred, 1e-300)))


def _both_tails(score: float) -> float:
    return float(2 * special.ndtr(-abs(score)))
