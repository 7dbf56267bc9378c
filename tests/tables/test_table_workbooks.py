"""Workbooks are read as they look."""

import io

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from graywhale_spatial.runtime.errors import InputError


def sheet(rows, *merged, formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, shown in (formats or {}).items():
        book.active[cell].number_format = shown
    book.save(content := io.BytesIO())
    return content.getvalue()


def raised(text, mark, after=""):
    return CellRichText([text, TextBlock(InlineFont(vertAlign="superscript"), mark), after][: 3 if after else 2])


def test_superscripts_are_marks_or_powers(read):
    rows = [["Year", raised("N (10", "3", ")"), raised("CV", "a")], [raised("1998", "2"), raised("21.1", "1,10"), 0.1]]
    assert read(sheet(rows)).rows == ({"year": 1998, "estimate": 21100, "cv": 0.1},)


def test_a_number_that_is_only_shown_in_thousands(read):
    content = sheet([["Year", "N (thousands)", "SE"], [1998, 21100, 2110]], formats={"B2": "#,##0.0,"})
    assert read(content).rows == ({"year": 1998, "estimate": 21100, "cv": 0.1},)


def test_merged_titles_headers_and_cvs(read):
    rows = [["Surveys"], ["Year", "N", "CV"], [1998, 900, 0.1], [1999, 950], ["Source: the report of 2001"]]
    assert read(sheet(rows, "A1:C1", "C3:C4", "A5:C5")).column("cv") == [0.1, 0.1]
    rows = [["Year", "Catch"], [None, "Male", "Female"], [1998, 3, 4]]
    assert read(sheet(rows, "A1:A2", "B1:C1"), "catches").column("female") == [4]
    rows = [["Year", "N", "95% CI"], [1998, 200, 100, 400]]
    assert read(sheet(rows, "C1:D1")).column("cv") == [pytest.approx(0.3536, abs=1e-4)]


@pytest.mark.parametrize(
    ("rows", "cells"),
    [([["Year", "Male", "Female"], [1998, 12]], "B2:C2"), ([["Year", "Male"], [1998, 12], [1999]], "B2:B3")],
)
def test_a_merged_catch_is_never_counted_twice(read, rows, cells):
    with pytest.raises(InputError, match="merged cell"):
        read(sheet(rows, cells), "catches")
    table = read(sheet(rows, cells), "catches", missing="zero")
    assert sum(table.column("male") + table.column("female")) == 12
    assert table.doubts
