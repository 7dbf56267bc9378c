"""Every way of keeping a table gives the rows of the clean file; an ambiguous one names its setting."""

import math

import pytest

from graywhale_spatial.runtime.errors import InputError

CLEAN = "year,estimate,cv\n1999,13426,0.094\n2000,950.5,0.08\n"
ROWS = ({"year": 1999, "estimate": 13426.0, "cv": 0.094}, {"year": 2000, "estimate": 950.5, "cv": 0.08})

FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "no-break spaces": CLEAN.replace(",", "\u00a0"),
    "aligned": "Survey year  Best estimate  CV\n1999  13 426  0.094\n2000  950.5  0.08\n",
    "commented": "# Survey of 3 sites, 1999\n# year n cv\n1999 13426 0.094\n# 1999 1 0.1\n2000 950.5 0.08\n",
    "markdown": "| year | N | CV |\n|---|--:|--:|\n| 1999 | 13,426 | 0.094 |\n| 2000 | 950.5 | 0.08 |\n",
    "German": "sep=;\nJahr;N;CV\n1999;13.426;0,094\n2000;950,5;0,08\n",
    "French": "Année;N;CV\n1999;13\u202f426;9,4 %\n2000;950,5;8 %\n",
    "Swiss": "year;N;CV\n1999;13’426;0.094\n2000;950.5;0.08\n",
    "quoted commas": 'year,N,cv\n1999,"13426","0,094"\n2000,"950,5","0,08"\n',
    "thousands": 'year,N,cv\n1999,"13,426",.094\n2000,950.5,8e-2\n',
    "title and notes": "Table 3. Abundance, by year\nExported:,2024-01-05\n\nYear,Abundance (whales),CV(N)\n"
    "1999,13426*,0.094\n,,\n2000¹,950.5,0.08\nTotal,14376.5,\n* Revised in 2009\nSource: the survey report, 2012\n",
    "spaced notes": "Whales in 1999 and 2000\nyear n cv\n1999 13426 0.094\n2000 950.5 0.08\nFrom the report of 2012",
    "write.csv": '"","Year","Nhat","CV"\n"1",1999,13426,0.094\n"2",2000,950.5,0.08\n',
    "write.table": '"Year" "Nhat" "CV"\n"1" 1999 13426 0.094\n"2" 2000 950.5 0.08\n',
    "seasons": "season,N,cv\n1998/99,13426,0.094\n1999/00,950.5,0.08\n",
    "long seasons": "season,N,cv\n1998/1999,13426,0.094\n1999/2000,950.5,0.08\n",
    "dashed seasons": "year,N,cv\n1998–99,13426,0.094\n1999-00,950.5,0.08\n",
    "agreeing years": "Year,Season,N,cv\n1999,1998-99,13426,0.094\n2000,1999-00,950.5,0.08\n",
    "season as a word": "Season,Year,N,cv\nspring,1999,13426,0.094\nspring,2000,950.5,0.08\n",
    "percent": "year,N,CV (%)\n1999,13426,9.4\n2000,950.5,8\n",
    "units row": "year,N,CV\n,(whales),(%)\n1999,13426,9.4\n2000,950.5,8\n",
    "missing": CLEAN + "2001,NA,NA\n2002,,\n2003,-1,-1\n",
    "on its side": "Year,1999,2000\nN,13426,950.5\nCV,0.094,0.08\n",
    "header again": "year,estimate,cv\n1999,13426,0.094\nyear,estimate,cv\n2000,950.5,0.08\n",
    "side columns": 'year,N,Nmin,cv,notes\n1999,13426,12000,0.094,"fog,\nthen sun"\n2000,950.5,800,0.08\n',
    "JSON": '[{"Year": 1999, "N": 13426, "CV": 0.094}, {"Year": "1999/00", "N": "950.5", "CV": "8%"}]',
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_rows(read, form):
    assert read(FORMS[form]).rows == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = "area,year,group,proportion,sd\nJapón,2012,western,0.6,0.1\n".replace("\n", line_end)
    assert read(text.encode(encoding), "mixing").column("area") == ["Japón"]


@pytest.mark.parametrize(
    ("columns", "cv"),
    [
        ("Std. Error\n2000,200,30", 0.15),
        ("Lower 95% CI,Upper 95% CI\n2000,200,100,400", math.log(4) / 3.92),
        ("2.5%,97.5%\n2000,200,100,400", math.log(4) / 3.92),
        ("95% CI\n2000,200,(100–400)", math.log(4) / 3.92),
        ("LCL,UCL,SE\n2000,200,100,400,30", 0.15),
        ("CV,SE\n2000,200,NA,30", 0.15),
    ],
)
def test_uncertainty(read, columns, cv):
    assert read("year,N," + columns).column("cv") == [pytest.approx(cv, rel=1e-15)]


@pytest.mark.parametrize(
    ("text", "message", "settings", "row"),
    [
        ("year,mean,median,cv\n2000,5,6,.1", "'mean', 'median'.*`columns`", {"columns": {"estimate": "Median"}}, 6),
        ("year,N,N new,cv\n2000,5,6,.1", "'N', 'N new'.*`columns`", {"columns": {"estimate": "n_new"}}, 6),
        ("year,N,N,cv\n2000,5,6,.1", "'column 2', 'column 3'", {"columns": {"estimate": "column 3"}}, 6),
        ("year,season,N,cv\n1999,1999/00,6,.1", "line 2.*disagree.*`columns`", {"columns": {"year": "season"}}, 6),
        ('year,N,se\n2000,"6,000",600', "line 2.*6000 or 6.*`decimal`", {"decimal": "."}, 6000),
        ("year;N;se\n2000;6.000;600", "`decimal`", {"decimal": ","}, 6000),
        ("year,N,cv\n2000,6,10", "line 2.*cv_percent", {"columns": {"cv_percent": "cv"}}, 6),
        ("year,N,CV %\n2000,6,0.1", "says percent", {"columns": {"cv": "CV %"}}, 6),
        ("year,N,cv,se\n2000,6,0.1,3", "standard error gives 0.5", {"columns": {"cv": "cv"}}, 6),
        ("year,N,cv\n2000,6,.1\n2001,7,", "line 3.*`missing`", {"missing": "skip"}, 6),
        ("stock,year,N,cv\nA,2000,6,.1\nB,2000,7,.1", "`where`", {"where": {"Stock": "a"}}, 6),
        ("when,N,cv\n2000,6,.1", "no year column.*`columns`", {"columns": {"year": "when"}}, 6),
    ],
)
def test_ambiguity_stops_and_its_setting_settles_it(read, text, message, settings, row):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **settings).rows == ({"year": 2000, "estimate": row, "cv": 0.1},)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2001,500,0", "above zero"),
        ("2001,-5,0.1", "cannot be negative"),
        ("2001,0,0.1", "above zero"),
        ("2001,1e999,0.1", "not a finite number"),
        ("2001,#REF!,0.1", "not a finite number"),
        ("2001,50%,0.1", "percentage"),
        ("2001,13,426,0.1", "4 cells under 3"),
        ("2001;500;0.1", "not a year"),
        (",500,0.1", "not a year"),
        ("c. 2001,500,0.1", "not a year"),
        ("2001.5,500,0.1", "not a year"),
        ("2001/03,500,0.1", "not a year"),
        ("2001-05,500,0.1", "is a span"),
        ("2006-07-01,500,0.1", "is a date"),
        ("Jul-06,500,0.1", "not a year"),
        ('2001,500,0.1,"fog\n2002,600,0.1', "quotation mark"),
        ("year,N,se\n2001,500,50", "second table"),
    ],
)
def test_a_bad_last_row_is_never_taken_for_a_footnote(read, row, message):
    with pytest.raises(InputError, match=f"table.csv, line 4: .*{message}"):
        read(CLEAN + row)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("year,N,cv\n", "no rows"),
        ("#\n1995 619 67.2", "3 cells under 1"),
        ("1999,13426,0.094\n2000,950,0.08", "no header"),
        ("year,N,se\n1994,945,68,2\n1995,619,67,2", "4 cells under 3"),
        ("year,N,se,notes\n1994,1,945,68,\n1995,619,67,", "5 cells under 4"),
        ("year N se cv\n1994 945 0.1", "only 3 of 4"),
        ("year;N;cv\n1994;13,42;0.1", "both decimal marks"),
        ("year,N,lower,upper\n1994,134,200,100", "between its limits"),
        (CLEAN + "201,500,0.1", "jump from 201"),
    ],
)
def test_tables_that_would_be_misread_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_every_line_left_out_is_noted(read):
    text = "Surveys\nyear,N,cv,by\n1990,5,.1,a\n1991,5,.1,b\n1992,NA,NA,a\n\n1993,5,.1,a\n2005,5,.1,a\nMean,5\nThe end"
    table = read(text, where={"by": ["a"]}, years=(1900, 2000))
    assert table.column("year") == [1990, 1993]
    noted = {note.partition(":")[0] for note in table.notes if note.startswith("line")}
    assert noted == {f"line {number}" for number in (1, 4, 5, 6, 8, 9, 10)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"estimat": "cv"}}, "did you mean 'estimate'"),
        ({"columns": {"estimate": "estmate"}}, "did you mean 'estimate'"),
        ({"columns": {"estimate": "cv", "cv": "cv"}}, "two roles"),
        ({"where": {"year": [1999, 1066]}}, "no row has it"),
        ({"years": (2010, 2020)}, "no row is left"),
        ({"years": (2020, 2010)}, "`years`"),
        ({"decimal": ";"}, "`decimal`"),
        ({"sheet": "Data"}, "no sheets"),
        ({"missing": "zero"}, "only for catches"),
        ({"kind": "abundances"}, "did you mean 'abundance'"),
    ],
)
def test_wrong_settings(read, settings, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **settings)
