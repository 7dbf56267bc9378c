"""Tables whose columns the caller declares."""

import pandas as pd
import pytest

from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime.errors import InputError

MATURITY = {"year": "year", "mature": "count", "sampled": "count"}
ROWS = ({"year": 2001, "mature": 12.0, "sampled": 1200.0}, {"year": 1999, "mature": 0.0, "sampled": 30.0})


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("year,mature,sampled\n2001,12,1200\n1999,0,30", {}),
        ("Maturity\n\nSampled;YEAR;Mature (whales)\n1 200;2000/01;12\n30;1998/99;0\n1230;Total;12\n* Females", {}),
        ("Season,adults,sampled\n2001,12,1200\n1999,0,30", {"columns": {"year": "Season", "mature": "adults"}}),
        ("year,mature,sampled (thousands)\n2001,12,1.2\n1999,0,0.03", {}),
        ("year,mature,n (100s)\n2001,12,12\n1999,0,0.3", {"columns": {"sampled": "n (100s)"}}),
        ("year,sex,mature,sampled\n2001,F,12,1200\n2001,M,1,2\n1999,F,0,30", {"where": {"sex": "f"}}),
        ("year,mature,sampled\n2001,12,1200\n1980,NA,2\n1999,0,30", {"years": (1990, 2010)}),
        ("year,mature,sampled\n2001,12,1200\n1980,,2\n,1,2\n1981,-1,2\n1999,0,30", {"missing": "skip"}),
        ("Year,2001,1999\nmature,12,0\nsampled,1200,30", {}),
    ],
)
def test_forms(read, text, settings):
    table = read(text, MATURITY, **settings)
    assert table.rows == read_table(table.rows, MATURITY).rows == ROWS
    assert [(key, type(value)) for key, value in table.rows[0].items()] == [
        ("year", int),
        ("mature", float),
        ("sampled", float),
    ]


def test_a_dataframe():
    assert read_table(pd.DataFrame(ROWS).set_index("year"), MATURITY).rows == ROWS


def test_several_years_and_text(read):
    kind = {"area": "text", "release_year": "year", "recovery_year": "year"}
    text = "Area,ReleaseYear,Recovery year\nNA,1930,1934\n2,1931,1950\n"
    assert [tuple(row.values()) for row in read(text, kind).rows] == [("NA", 1930, 1934), ("2", 1931, 1950)]
    assert read(text, kind, years=(1930, 1940)).column("area") == ["NA"]


def test_no_years(read):
    kind = {"age": "count", "mature": "share", "log_length": "number"}
    text = "Ages\nage;mature (%);Log length\n5;12,5;-0,5\n6;50;2\nTotal;62,5;\nSource: our own samples"
    assert [tuple(row.values()) for row in read(text, kind).rows] == [(5, 0.125, -0.5), (6, 0.5, 2)]
    with pytest.raises(InputError, match="remove the setting `years`"):
        read(text, kind, years=(1990, 2000))


@pytest.mark.parametrize(
    ("holds", "header", "cell", "message"),
    [
        ("count", "x", "1.5", "line 2.*whole number"),
        ("count", "x", "", "line 2.*`missing`"),
        ("text", "x", "", "line 2.*`missing`"),
        ("positive", "x", "0", "above zero"),
        ("non_negative", "x", "-2", "negative"),
        ("share", "x", "12", "more than the whole"),
        ("number", "x", "-999", "missing value"),
        ("year", "x", "soon", "not a year"),
        ("number", "log x", "2", "another scale"),
        ("number", "x (%)", "2", "percentages"),
        ("number", "x (10^-3)", "2", "not clear"),
        ("count", "x (proportion)", "1", "counts"),
        ("count", "x SE", "1", "counts"),
        ("counts", "x", "1", "did you mean 'count'"),
    ],
)
def test_refusals(read, holds, header, cell, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(f"year,{header}\n2000,{cell}", {"year": "year", "x": holds}, columns={"x": header})


def test_a_column_that_is_not_there(read):
    with pytest.raises(InputError, match=r"(?s)no sampled column.*`columns`.*'n' \(2\)"):
        read("year,mature,n\n2000,1,2", MATURITY)
