"""The tests of agreement, on the published tables, with values that are right or wrong by construction."""

import pandas as pd
import pytest

from graywhale_spatial.papers import agreement, punt_wade_2010
from graywhale_spatial.papers.analysis import Analysis, Reading, Tolerance
from graywhale_spatial.papers.reproduction import Reproduction, _as_printed, published


def values_of(paper, analysis):
    rows = published(paper).query("analysis == @analysis")
    return {(row.quantity, row.statistic): row.value for row in rows.itertuples()}


def punt_wade(printing):
    """As if each analysis had given the published values of `printing(name)`."""
    printed = _as_printed("punt-wade-2010")
    tolerances = {(quantity, "median"): each for quantity, each in punt_wade_2010._TOLERANCES.items()}
    analyses = {
        name: Analysis(name, values_of("punt-wade-2010", printing(name)), tolerances, baseline="baseline")
        for name in printed["analysis"].unique()
    }
    return agreement.compared(printed, analyses)


def test_the_published_values_themselves_pass_every_test():
    table = punt_wade(lambda name: name)
    assert table["close"].all() and table["within"].sum() == 109 and table["change_within"].all()


def test_printing_the_baseline_passes_most_tolerances_and_no_clear_change():
    table = punt_wade(lambda _: "baseline")
    passed, clear = table["within"].sum(), table[agreement.is_clear_change(table)]
    assert passed > 75 and len(clear) > 30 and not clear["change_within"].any()
    assert f"would pass {passed} of them" in " ".join(agreement.counts_in_words(table))


def test_a_trial_without_ice_fails_as_an_ice_trial():
    printed, values = _as_printed("brandon-punt-2013"), values_of("brandon-punt-2013", "H0-BN")
    tolerances = {("D1", "median"): Tolerance(0.08)}
    analyses = {name: Analysis(name, values, tolerances, baseline="H0-BN") for name in ("H0-BN", "H1-BN")}
    table = agreement.compared(printed[printed["analysis"].isin(analyses)], analyses)
    row = table.set_index(["analysis", "quantity", "statistic"]).loc["H1-BN", "D1", "median"]
    assert row["within"] and not row["change_within"]
    assert (row["published_change"], row["computed_change"]) == pytest.approx((0.981 - 0.933, 0))


def test_every_row_is_counted_by_hand(tmp_path):
    rows = [
        ("base", "K", "median", "100", 104),
        ("base", "K", "q05", "80", 70),
        ("base", "K", "q95", "130", 131),
        ("base", "r", "point", "0.02", 0.024),  # Close only by rounding.
        ("base", "lost", "point", "7", float("nan")),
        ("base", "risk", "at_most", "5", 6),
        ("other", "K", "median", "101", 120),
    ]
    printed = pd.DataFrame([row[:4] for row in rows], columns=["analysis", "quantity", "statistic", "value"])
    ours = {name: {row[1:3]: row[4] for row in rows if row[0] == name} for name in ("base", "other")}
    tolerances, reading = {("K", "median"): Tolerance(0.1, relative=True)}, Reading("Later.", {("K", "median"): 102})
    analyses = {
        "base": Analysis("base", ours["base"], tolerances, independent=["r"], statements={"risk": "It is small"}),
        "other": Analysis("other", ours["other"], tolerances, baseline="base", reading=reading),
    }
    table = agreement.compared(printed, analyses)
    result = Reproduction("paper", "Title", [], dict.fromkeys(analyses, ""), table)
    assert result.headline == (
        "Ours are close to 3 of the 6 published values. 1 of the 2 values that have a tolerance are within it. "
        "Printing our baseline's values for each scenario would pass 2 of them. Of the 4 without one, 2 are close. "
        "0 of the paper's 1 statements hold. Of the 0 clear changes from a baseline, ours agree with 0. "
        "Of the 1 values that hardly change in the paper, ours agree with 0. "
        "1 comparisons are independent, and 1 of those are close."
    )
    assert result.misses.index.tolist() == [5, 6] and result.missed_changes.index.tolist() == [6]
    assert table["within_by_reading"][6]
    result.save(tmp_path)
    assert "other: Later." in (tmp_path / "index.html").read_text(encoding="utf-8")
