"""Workbooks, DataFrames, real files, and the limits on each."""

import csv
import datetime
import inspect
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from graywhale_spatial.io.tables import TableSettings, inline_rows, read_table, read_text
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

DATA = Path(__file__).parents[2] / "data"
SHEET = [["Surveys"], [], ["Year", "N", "CV"], [1999, 13426, 0.094], ["1999/00", 950.5, 0.08]]
ROWS = ({"year": 1999, "estimate": 13426.0, "cv": 0.094}, {"year": 2000, "estimate": 950.5, "cv": 0.08})


def workbook(percent_cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in percent_cells:
            sheet[cell].number_format = "0.0%"
    book.save(content := io.BytesIO())
    return content.getvalue()


def with_sheet_xml(change):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=SHEET))) as old,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part.endswith("sheet1.xml") else old.read(part))
    return content.getvalue()


def test_the_only_sheet_with_a_table_is_read(read):
    assert read(workbook(about=[["Counts from shore"]], data=SHEET, empty=[])).rows == ROWS


def test_a_choice_of_sheets(read):
    content = workbook(old=SHEET[:-1], new=SHEET)
    with pytest.raises(InputError, match=r"'old', 'new'.*`sheet`"):
        read(content)
    assert read(content, sheet="New").rows == read(content, sheet=2).rows == read(content, sheet="2").rows == ROWS
    with pytest.raises(InputError, match="did you mean 'new'"):
        read(content, sheet="neww")


def test_a_cell_shown_as_a_percentage_is_not_divided_again(read):
    assert read(workbook(["C2", "C3"], data=[["Year", "N", "CV (%)"], *SHEET[3:]])).rows == ROWS


@pytest.mark.parametrize(
    ("row", "message"), [([datetime.date(2001, 2, 1), 5, 0.1], "is a date"), ([2001, "=B4+1", 0.1], "SAVED VALUE")]
)
def test_cells_that_a_spreadsheet_has_spoilt(read, row, message):
    with pytest.raises(InputError, match=f"sheet 'data', row 6.*{message}"):
        read(workbook(data=[*SHEET, row]))


def test_a_formula_gives_its_saved_value(read):
    assert read(with_sheet_xml(lambda xml: xml.replace(b"<v>13426", b"<f>13000+426</f><v>13426"))).rows == ROWS


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2 * limits.FILE_BYTES, "unpacks to more than the limit"),
        (lambda xml: xml.replace(b"</row>", b"<c/>" * 2_000_000 + b"</row>", 1), "XML tags"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "XML entities"),
        (lambda xml: xml.replace(b"</sheetData>", b'<row><c r="XFD1"/></row>' * 200 + b"</sheetData>"), "cells"),
        (lambda xml: xml[:-200], "damaged"),
    ],
)
def test_oversized_and_damaged_workbooks(read, change, message):
    with pytest.raises(InputError, match=message):
        read(with_sheet_xml(change))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"x" * (limits.FILE_BYTES + 1), "limit of 20,000,000 bytes"),
        (lambda: "year,catch\n" + "1990,1\n" * (limits.TABLE_ROWS + 1), "limit of 100,000 rows"),
        (lambda: "year,catch" + "," * 20_000, "limit of 10,000 columns"),
        (lambda: "from,to,annual catch\n1000,9999,1", "limit of 5,000 years"),
        (lambda: "from,to,annual catch\n1900,1900000000000,1", "not a year"),
        (lambda: "from,to,annual catch\n" + "1000,5000,1\n" * 600, "spans add up"),
        (lambda: 'year,catch\n1990,"' + "x" * 200_000, "line 2.*too long"),
        (lambda: "[" * 100_000, "nested too deeply"),
        (lambda: '[{"year": 1990, "catch": 1, "catch": 2}]', "repeated"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1", "xls workbook"),
        (lambda: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (lambda: b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_limits_and_foreign_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content(), "catches")


def test_what_is_not_a_file(tmp_path):
    for path, message in (tmp_path, "a folder"), (tmp_path / "absent", "no such file"), ("a\0b", "cannot be read"):
        with pytest.raises(InputError, match=message):
            read_text(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("year"),
        lambda frame: frame.set_index("year", drop=False),
        lambda frame: frame.set_index("year").rename_axis(None),
        lambda frame: frame.set_axis([1500, 1501]),
        lambda frame: frame.drop(columns="year").set_axis(pd.to_datetime(["1999", "2000"])),
        lambda frame: frame.astype({"cv": "float32"}),
        lambda frame: frame.convert_dtypes().reindex([0, 1, 2]),
    ],
)
def test_dataframes(change):
    frame = change(pd.DataFrame(ROWS))
    assert read_table(frame, "abundance").rows == ROWS
    assert read_table(json.loads(json.dumps(inline_rows(frame), allow_nan=False)), "abundance").rows == ROWS


def test_a_covariance_as_a_dataframe():
    frame = pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], index=[1990, 1992], columns=[1990, 1992])
    assert read_table(frame, "covariance").to_frame().to_numpy().tolist() == [[1990, 0.04, 0.01], [1992, 0.01, 0.09]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [([[1990, 1]], "row 1"), ([{"year": 1990, "catch": True}], "row 1"), ([], "empty"), (3, "must be a path")],
)
def test_wrong_inline_rows(rows, message):
    with pytest.raises(InputError, match=f"^my catches.*{message}"):
        read_table(rows, "catches", name="my catches")


def test_csv_is_safe_to_open_in_a_spreadsheet():
    table = read_table([{"area": "=1+1", "year": 2000, "group": "@a,b", "proportion": 1 / 3, "sd": 1}], "mixing")
    assert table.to_csv() == "area,year,group,proportion,sd\n'=1+1,2000,\"'@a,b\",0.3333333333333333,1\n"


def test_the_settings_are_the_keywords_of_read_table():
    assert set(inspect.signature(read_table).parameters) == {"source", "kind", "name", *TableSettings.model_fields}


def test_reading_text_imports_no_large_library():
    script = (
        "import sys; from graywhale_spatial.io.tables import read_table; read_table(sys.argv[1], 'calves');"
        "assert not {'numpy', 'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, DATA / "enp_calves.csv"], check=True)


def plain_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("file", "kind", "settings", "year", "estimate"),
    [
        ("Nhats_2025.csv", "abundance", {"repeated": "keep"}, "Year", "Nhat"),
        ("Harris.etal_2025_PCFG_abundance_through2023.csv", "abundance", {}, "Year", "N "),
        ("ENP_Calf_Estimates_v3_Mv1_2024-09-16.csv", "calves", {"columns": {"estimate": "Mean"}}, "Year", "Mean"),
    ],
)
def test_other_peoples_surveys(outside, file, kind, settings, year, estimate):
    expected = [
        {"year": int(row[year]), "estimate": float(row[estimate]), "cv": float(row["SE"]) / float(row[estimate])}
        for row in plain_rows(outside / file)
        if row[estimate] != "NA"
    ]
    assert list(read_table(outside / file, kind, **settings).rows) == expected


def test_other_peoples_two_methods_for_one_year(outside):
    with pytest.raises(InputError, match="for 2007, and the rows differ in 'Method'"):
        read_table(outside / "Nhats_2025.csv", "abundance")


def test_other_peoples_catches_strandings_and_covariance(outside):
    path = outside / "iwc_catches_by_area.csv"
    females = sum(int(row["female"]) for row in plain_rows(path))
    assert sum(read_table(path, "catches", areas="add").column("female")) == females
    path = outside / "strandings_1974_2022.csv"
    assert read_table(path, "strandings").column("count") == [int(row["Count"]) for row in plain_rows(path)]
    path = outside / "laake_log_covariance.csv"
    assert read_table(path, "covariance").column("2001") == [float(row["2000/01"]) for row in plain_rows(path)]


def test_other_peoples_numbered_series_and_alternative_catches(outside):
    path = outside / "south-atlantic-humpback/relative.csv"
    with pytest.raises(InputError, match="looks like a label"):
        read_table(path, "abundance", where={"Index": 2}, columns={"cv": "CV.IA.obs"})
    table = read_table(path, "abundance", where={"Index": 2}, columns={"estimate": "IA.obs", "cv": "CV.IA.obs"})
    assert table.column("estimate") == [float(row["IA.obs"]) for row in plain_rows(path) if row["Index"] == "2"]
    with pytest.raises(InputError, match="two versions of one catch"):
        read_table(outside / "south-atlantic-humpback/premodern.csv", "catches", areas="add")


def test_cvs_on_another_sheet(tmp_path):
    path = tmp_path / "surveys.xlsx"
    path.write_bytes(workbook(n=[row[:2] for row in SHEET], cvs=[["Year", "CV"], [2000, 0.08], [1999, 0.094]]))
    with pytest.raises(InputError, match="`cv_sheet`"):
        read_table(path, "abundance", sheet="n", cv_table=path)
    assert read_table(path, "abundance", sheet="n", cv_table=path, cv_sheet="cvs").rows == ROWS


def test_the_example_in_the_manual(read):
    page = (DATA.parent / "docs/tables.md").read_text("utf-8")
    given, shown = re.findall(r"```csv[^\n]*\n(.*?)```", page, re.DOTALL)
    assert read(given).to_csv() == shown
