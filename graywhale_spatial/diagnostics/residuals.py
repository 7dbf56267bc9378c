"""Whether the residuals look like independent standard normals."""

from math import comb

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics.result import Diagnostic, NotApplicableError, concluded, require_fitted
from graywhale_spatial.results.fit import Fit, observations_of
from graywhale_spatial.results.misfit import (
    FALSE_ALARMS,
    SHORTEST_FOR_PATTERNS,
    YearlyResiduals,
    both_tails,
    latest_test,
    serial_test,
    series_of,
)
from graywhale_spatial.runtime.words import some

_FALSE_ALARMS = 0.05
_PATTERNS = {
    "bias_p": "lie to one side of the fit",
    "spread_p": "are larger than their errors allow",
    "runs_p": "come in runs",
    "trend_p": "have a trend",
    "serial_p": "are serially correlated",
    "latest_p": "depart from the fit in their latest years",
}


def residual_tests(fit: Fit) -> Diagnostic:
    """Test each data set's standardised, decorrelated residuals for bias, spread and patterns in time.

    The patterns are runs, a trend, serial correlation, and a departure of the latest years. It is flagged if any test's
    p is below 0.05 divided by the number of tests, or below the fit's own limit for it. A test that a series is too
    short ever to fail is not made: its p is blank, and the reading names the series.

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
    residuals = residuals[residuals["counted"]]
    if residuals.empty:
        raise NotApplicableError("no observation was fitted")
    shortest = SHORTEST_FOR_PATTERNS
    by_set = [(str(name), rows, series_of(rows)) for name, rows in residuals.groupby("data_set", sort=False)]
    while True:  # One run of n has a p-value of 2^(1 − n), and each test that is dropped eases the others' threshold.
        tests = pd.DataFrame([_tests(*each, shortest) for each in by_set])
        p_values = tests[list(_PATTERNS)]
        threshold = _FALSE_ALARMS / p_values.notna().to_numpy().sum()
        if 2.0 ** (1 - shortest) < threshold:
            break
        shortest += 1
    failed = p_values < threshold
    for name in ("serial", "latest"):  # What the fit itself warns of is never called clear.
        failed[f"{name}_p"] |= p_values[f"{name}_p"] * p_values[f"{name}_p"].count() < FALSE_ALARMS[name]
    tests["flag"] = failed.any(axis=1)
    warnings = [
        f"The residuals of {some(tests['data_set'][failed[test]])} {words}."
        for test, words in _PATTERNS.items()
        if failed[test].any()
    ]
    advice = "The hypothesis misses something in these data, they conflict with others, or their errors are too small."
    untested = {
        "any pattern in time": tests["latest_p"].isna(),
        "serial correlation": tests["latest_p"].notna() & tests["serial_p"].isna(),
        "runs": tests["latest_p"].notna() & tests["runs_p"].isna(),
    }
    gaps = [
        f"There is too little in {some(tests['data_set'][which])} to test for {pattern}."
        for pattern, which in untested.items()
        if which.any()
    ]
    columns = ["data_set", "year", "area", "group", "observed", "predicted", "total_sd", "residual"]
    return concluded(
        "residual_tests",
        warnings,
        "No test finds more bias, spread or pattern in the residuals than chance would give.",
        {"residual_tests": tests, "residuals": residuals[columns].reset_index(drop=True)},
        remarks=[advice, *gaps] if warnings else gaps,
    )


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of one sign, and the exact probability of so few if the order were random (Wald-Wolfowitz).

    Residuals of one sign have only one order, so theirs is the probability that all the signs agree.
    """
    signs = residuals > 0
    runs = 1 + int((signs[1:] != signs[:-1]).sum())
    above = int(signs.sum())
    below = int((~signs).sum())
    if not above or not below:
        return runs, 2.0 ** (1 - len(signs))

    def orders(count: int) -> int:
        splits = [(count // 2, (count + 1) // 2), ((count + 1) // 2, count // 2)]
        return sum(comb(above - 1, up - 1) * comb(below - 1, down - 1) for up, down in splits)

    return runs, sum(map(orders, range(2, runs + 1))) / comb(above + below, above)


def _tests(name: str, rows: pd.DataFrame, series: list[YearlyResiduals], shortest_for_runs: int) -> dict[str, object]:
    """One data set's row of tests.

    `spread` is the root mean square. A data set with several series gives its least p, times their number.
    """
    values = rows["residual"].to_numpy()
    count = len(values)
    long = [each for each in series if len(each.years) >= SHORTEST_FOR_PATTERNS]
    runs = [runs_test(each.residuals) for each in long if len(each.years) >= shortest_for_runs and not each.tied]
    serial = [(size, p_value) for size, p_value in map(serial_test, long) if np.isfinite(p_value)]

    def least(p_values: list[float]) -> float:
        return min(1.0, min(p_values) * len(p_values)) if p_values else np.nan

    return {
        "data_set": name,
        "observations": count,
        "mean": values.mean(),
        "bias_p": both_tails(values.sum() / np.sqrt(count)) if count > 1 else np.nan,
        "spread": np.sqrt(np.mean(values**2)),
        "spread_p": special.chdtrc(count, values @ values),
        "runs": sum(number for number, _ in runs) if runs else np.nan,
        "runs_p": least([p_value for _, p_value in runs]),
        "trend_p": least([_trend(each.years, each.residuals) for each in long]),
        "serial_correlation": max((size for size, _ in serial), default=np.nan),
        "serial_p": least([p_value for _, p_value in serial]),
        "latest_p": least([latest_test(each)[1] for each in series]),
    }


def _trend(years: np.ndarray, residuals: np.ndarray) -> float:
    centred = years - years.mean()
    return both_tails(centred @ residuals / np.sqrt(max(centred @ centred, 1e-300)))
