"""How our values agree with a paper's: one by one, and in each scenario's change from its baseline.

The yardsticks here are the same for every paper. Only the tolerances are each paper's own.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.papers.analysis import Analysis, Tolerance

BOUNDS = {"at_least": np.greater_equal, "at_most": np.less_equal}
"""The statistics of statements, whose `value` is a bound."""

CENTRES = ("median", "point")
_CLOSE_IN_INTERVAL = 0.1
_CLOSE_IN_VALUE = 0.05
_NOISE_IN_INTERVAL = 0.05
_SHARE_OF_CHANGE = 0.5
_TRUTHS = ["within", "close", "independent", "baseline_within", "change_within", "within_by_reading"]
_COLUMNS = """computed tolerance within close independent statement baseline baseline_within published_change
computed_change change_tolerance change_within reading computed_by_reading within_by_reading"""

CLOSE = (
    f"A value is close if ours is within {_CLOSE_IN_INTERVAL:.0%} of the width of its published interval; or, where "
    f"there is none, within {_CLOSE_IN_VALUE:.0%} of it; or if the two differ only by rounding."
)
CHANGES = (
    "A tolerance can be wider than a scenario's whole effect, so each median's or single value's change from its "
    f"baseline is tested too. Ours agrees if it is within {_SHARE_OF_CHANGE:.0%} of the published change, or within "
    f"the noise: the last printed digit, or {_NOISE_IN_INTERVAL:.0%} of the baseline's published interval. A published "
    "change is clear if it exceeds that noise. Repeating the baseline's values fails every clear change."
)


def compared(printed: pd.DataFrame, analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    """The published table, whose values are text as printed, with our values and how they agree."""
    table = printed.assign(value=printed["value"].astype(float))
    last_digit = [10.0 ** int(Decimal(text).as_tuple().exponent) for text in printed["value"]]
    known = table.assign(last_digit=last_digit, width=_widths(table))
    rows = {(row.analysis, row.quantity, row.statistic): row for row in known.itertuples()}
    found = [_compared_value(row, analyses[row.analysis]) | _change(row, rows, analyses) for row in known.itertuples()]
    return table.join(pd.DataFrame(found, table.index, _COLUMNS.split()).astype(dict.fromkeys(_TRUTHS, "boolean")))


def _widths(table: pd.DataFrame) -> pd.Series:
    """The width of the interval that is published with each value, or NaN."""
    ends = (
        table["value"].where(table["statistic"].str.fullmatch(r"q\d+")).groupby([table["analysis"], table["quantity"]])
    )
    return (ends.transform("max") - ends.transform("min")).where(ends.transform("count") > 1)


def _compared_value(row: Any, analysis: Analysis) -> dict[str, Any]:
    key = (row.quantity, row.statistic)
    computed = float(analysis.values.get(key, np.nan))
    found: dict[str, Any] = {"computed": computed, "independent": row.quantity in analysis.independent}
    if row.statistic in BOUNDS:
        holds = bool(BOUNDS[row.statistic](computed, row.value))
        return found | {"within": holds, "statement": analysis.statements[row.quantity]}
    tolerance = analysis.tolerances.get(key, Tolerance(np.nan))
    size = tolerance.size * (abs(row.value) if tolerance.relative else 1)
    near = _CLOSE_IN_VALUE * abs(row.value) if np.isnan(row.width) else _CLOSE_IN_INTERVAL * row.width
    found |= {"tolerance": size, "within": _within(computed, row.value, size)}
    found["close"] = _within(computed, row.value, max(near, row.last_digit / 2))
    if analysis.reading and key in analysis.reading.values:
        other = analysis.reading.values[key]
        found |= {"reading": analysis.reading.words, "computed_by_reading": other}
        found["within_by_reading"] = _within(other, row.value, size)
    return found


def _change(row: Any, rows: Mapping[tuple[str, str, str], Any], analyses: Mapping[str, Analysis]) -> dict[str, Any]:
    analysis = analyses[row.analysis]
    key = (row.quantity, row.statistic)
    baseline = analysis.baseline or analysis.name
    if baseline not in analyses or baseline == analysis.name or row.statistic in BOUNDS:
        return {}
    ours = analyses[baseline].values.get(key, np.nan)
    tolerance = _compared_value(row, analysis)["tolerance"]
    found: dict[str, Any] = {"baseline": baseline, "baseline_within": _within(ours, row.value, tolerance)}
    if row.statistic not in CENTRES or (base := rows.get((baseline, *key))) is None:
        return found
    published = row.value - base.value
    computed = analysis.values.get(key, np.nan) - ours
    noise = np.nanmax([row.last_digit, base.last_digit, _NOISE_IN_INTERVAL * base.width]) * (1 + 1e-9)
    size = max(_SHARE_OF_CHANGE * abs(published), noise)
    found |= {"published_change": published, "computed_change": computed, "change_tolerance": size}
    return found | {"change_within": _within(computed, published, size)}


def _within(ours: float, theirs: float, size: float) -> bool | None:
    """Whether ours is within a tolerance; None if there is none. One that could not be computed is not within any."""
    return None if np.isnan(size) else bool(abs(ours - theirs) <= size)


def is_clear_change(table: pd.DataFrame) -> pd.Series:
    return table["published_change"].abs() > table["change_tolerance"]


def counts_in_words(table: pd.DataFrame) -> Iterator[str]:
    """Sentences that count the agreements. Every published value and statement is in one of them."""
    is_statement = table["statistic"].isin(BOUNDS)
    numbers = table[~is_statement]
    statements = table[is_statement]
    tested = numbers[numbers["within"].notna()]
    others = numbers[numbers["within"].isna()]
    if len(numbers):
        yield f"Ours are close to {numbers['close'].sum()} of the {len(numbers)} published values."
    if len(tested):
        yield f"{tested['within'].sum()} of the {len(tested)} values that have a tolerance are within it."
        if tested["baseline_within"].notna().any():
            passed = tested["baseline_within"].fillna(tested["within"]).sum()
            yield f"Printing our baseline's values for each scenario would pass {passed} of them."
    if len(others) and len(tested):
        yield f"Of the {len(others)} without one, {others['close'].sum()} are close."
    if len(statements):
        yield f"{statements['within'].sum()} of the paper's {len(statements)} statements hold."
    if len(changes := table[table["change_within"].notna()]):
        clear, level = (changes["change_within"][is_clear_change(changes) == each] for each in (True, False))
        yield f"Of the {len(clear)} clear changes from a baseline, ours agree with {clear.sum()}."
        yield f"Of the {len(level)} values that hardly change in the paper, ours agree with {level.sum()}."
    independent = table[table["independent"]]
    if len(independent):
        agreeing = independent["close"].fillna(independent["within"]).sum()
        yield f"{len(independent)} comparisons are independent, and {agreeing} of those are close."
    else:
        yield "No comparison is independent."
