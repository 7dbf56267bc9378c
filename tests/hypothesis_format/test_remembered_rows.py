"""Rows that were read before are remembered, which must never change what they mean."""

import pytest

import graywhale_spatial as gw

ROWS = [{"year": 2000, "value": 1.5}, {"year": 2001, "value": 2.5}]


def values(**table):
    return gw.SeriesTable(**table).read().column("value")


def test_the_same_rows_follow_each_tables_own_settings():
    assert values(rows=ROWS) == [1.5, 2.5]
    assert values(rows=ROWS, multiplier=10) == [15, 25]
    assert values(rows=ROWS, years={"from": 2001}) == [2.5]


def test_changing_what_was_read_does_not_reach_another_table():
    gw.SeriesTable(rows=ROWS).read().rows[0]["value"] = 99
    assert values(rows=ROWS) == [1.5, 2.5]


def test_true_is_not_taken_for_the_1_that_was_read_before():
    assert values(rows=[{"year": 2000, "value": 1}]) == [1]
    with pytest.raises(gw.InputError):
        values(rows=[{"year": 2000, "value": True}])
