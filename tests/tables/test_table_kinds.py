"""What is particular to catches, bycatch, mixing, series, strandings and covariances."""

import pytest

from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime.errors import InputError


def values(table):
    return [tuple(row.values()) for row in table.rows]


ADD = {"areas": "add"}
BY_AREA = "year,north male,north female,south_M,south_F,total\n1990,1,3,2,1,7\n1991,4,6,1,0,11"


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("Year,Males,Females\n1991,5,6\n1990,3,4\nTotal,8,10", {}),
        ("year,M,F,Total\n1990,3,4,7\n1991,5,6,NA\n,8,10,7", {}),
        ("year,sex,n\n1990,M,3\n1990,F,4\n1991,female,6\n1991,male,5\n1991,total,11", {}),
        ("year,1990,1991,Total\nmale,3,5,8\nfemale,4,6,10\nTotal,7,11,18", {}),
        ("Year,Catch,\n,Male,Female\n1990,3,4\n1991,5,6", {}),
        ("season,male,female\n1989-90,3,4\n1990-91,5,6", {}),
        ("year,Machos,Hembras\n1990,3,4\n1991,5,6", {"columns": {"male": "Machos", "female": "Hembras"}}),
        ("year,area,male,female\n1990,n,3,4\n1990,s,9,9\n1991,n,5,6", {"where": {"area": "n"}}),
        ("year,area,male,female\n1990,n,1,3\n1990,s,2,1\n1991,n,5,6", ADD),
        (BY_AREA, ADD),
        (",North,,South,\nYear,M,F,M,F\n1990,1,3,2,1\n1991,4,6,1,0", ADD),
        ("area,sex,1990,1991\nn,M,1,4\nn,F,4,6\ns,M,2,1", ADD),
        ("year,male,female\n1990,1,3\n1990,2,1\n1991,5,6", {"repeated": "add"}),
        ("year,male,female\n1989,NA,NA\n1990,3,4\n1991,5,6", {"years": (1990, 2000)}),
    ],
)
def test_layouts_of_catches(read, text, settings):
    assert values(read(text, "catches", **settings)) == [(1990, 4, 3, 0), (1991, 6, 5, 0)]


def test_what_a_total_leaves_over_is_unsexed(read):
    table = read("year,male,female,total\n1990,3,4,10\n1991,-1,-1,8", "catches")
    assert values(table) == [(1990, 4, 3, 3), (1991, 0, 0, 8)]
    named = read("year,male,female,low,high\n1990,3,4,8,10", "catches", columns={"total": "high"})
    assert values(named) == [(1990, 4, 3, 3)]


@pytest.mark.parametrize("cell", ["", "NA", "-1", "–"])
def test_a_missing_catch_is_zero_only_when_asked(read, cell):
    text = f"year,male,female\n1990,{cell},4"
    with pytest.raises(InputError, match=r"line 2.*missing catch.*`missing`"):
        read(text, "catches")
    table = read(text, "catches", missing="zero")
    assert values(table) == [(1990, 4, 0, 0)]
    assert "line 2: a missing catch, counted as zero" in table.notes


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("from,to,annual kill\n1990,1991,10", {}, {1990: 10, 1991: 10}),
        ("years,catch/yr\n1990-92,10\n1993-94,2", {"years": (1992, 1993)}, {1992: 10, 1993: 2}),
        ("period,catch\n1990–1993,10", {"spans": "total", "years": (1993, 2000)}, {1993: 2.5}),
        ("year,catch\n1990-91,10", {"spans": "yearly"}, {1990: 10, 1991: 10}),
        ("year,catch\n1990-91,10", {"spans": "seasons"}, {1991: 10}),
        ("year  annual catch\n1990  1 234", {}, {1990: 1234}),
        ("year  unsexed total\n1990  234 234", {}, {1990: 234}),
        ("year,north,south\n1990,1,2", ADD, {1990: 3}),
        ("year,north,south\n1990,1,2", {"columns": {"total": "south"}}, {1990: 2}),
        ("area,1990,1991\nnorth,1,2\nsouth,3,4\nTotal,4,6", ADD, {1990: 4, 1991: 6}),
    ],
)
def test_spans_and_areas_without_sex(read, text, settings, expected):
    assert {row["year"]: row["unsexed"] for row in read(text, "catches", **settings).rows} == expected


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("year,catch\n1990,1\n1990,2", {}, "lines 2-3.*1990 is repeated.*`repeated`"),
        ("from,to,annual catch\n1980,1990,1\n1990,1995,2", {}, "1990 is repeated"),
        ("year,area,catch\n1990,n,1\n1990,n,2\n1990,s,2", ADD, "1990 is repeated"),
        ("year,area,catch\n1990,n,1\n1991,s,2", {}, "several areas.*`where`.*`areas`"),
        (BY_AREA, {}, "several areas"),
        (BY_AREA, {"columns": {"female": "north female"}}, "not the sum"),
        (BY_AREA, {"columns": {"female": "north female", "total": ""}}, '{"male": '),
        ("year,area,catch\n1990,n,1\n1990,Total,1", ADD, "'Total'.*twice.*`where`"),
        ("area,year,catch\nn,1990,1\n,1991,2", {"where": {"area": "n"}}, "line 3.*blank"),
        ("from,to,total\n1980,1990,100", {}, "`spans`"),
        ("year,catch\n1990-91,10", {}, "season or two years.*`spans`"),
        ("from,to,annual catch\n1990,1980,1", {}, "after the last"),
        ("year,catch\n1990,-2", {}, "line 2.*negative"),
        ("year,catch\n1990,2\npre-1900,500", {}, "line 3.*not a year"),
        ("year,male,female,total\n1990,3,4,6", {}, "not the sum"),
        ("year,male,hembras\n1990,3,4", {}, '{"female": '),
        ("year,sex,catch\n1990,1,4", {}, "not a sex"),
        ("year,catch,catch corrected\n1990,3,4", {}, "`columns`"),
        ("year,catch (tonnes)\n1990,3.2", {}, "single animals"),
    ],
)
def test_catches_that_are_refused(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, "catches", **settings)


def test_bycatch(read):
    assert values(read("year,bycatch,se\n2010,4,1", "bycatch")) == [("", 2010, 2010, 4, 0.25)]
    text = "Region,Years,Deaths,SE\nNA,2008-12,10,1"
    assert values(read(text, "bycatch", spans="total")) == [("NA", 2008, 2012, 2, 0.1)]
    with pytest.raises(InputError, match="`spans`"):
        read(text, "bycatch")
    with pytest.raises(InputError, match="cuts through"):
        read(text, "bycatch", spans="total", years=(2010, 2020))


def test_mixing_in_percent(read):
    table = read("Area,Year,Stock,Proportion (%),SE (%)\n1,2012,a,55.9,15", "mixing")
    assert values(table) == [("1", 2012, "a", 0.559, 0.15)]
    for header, message in ("proportion,sd", "more than the whole"), ("proportion %,sd", "same unit"):
        with pytest.raises(InputError, match=message):
            read(f"area,year,group,{header}\nn,2012,a,55.9,15", "mixing")


def test_minus_one_in_a_series(read):
    assert read("year,anomaly\n1991,-1\n1990,−0.5\n1992,NA", "series").column("value") == [-0.5, -1]
    effort = "year,effort\n1990,12\n1991,-1"
    with pytest.raises(InputError, match=r"line 3.*`missing`"):
        read(effort, "series")
    assert read(effort, "series", missing="skip").column("value") == [12]
    assert read(effort, "series", missing="none").column("value") == [12, -1]
    with pytest.raises(InputError, match="-999"):
        read("year,anomaly\n1990,-0.5\n1991,-999", "series")


def test_a_series_needs_one_column_and_one_row_a_year(read):
    for text, message in ("year,ice,krill\n1990,1,2", "`columns`"), ("year,ice\n1990,1\n1990,2", "repeated"):
        with pytest.raises(InputError, match=message):
            read(text, "series")


def test_strandings(read):
    assert values(read("year,stranded\n1991,0\n1990,3\n1992,-1", "strandings")) == [(1990, 3), (1991, 0)]
    assert values(read("year,count\n1990,3\n1990,4", "strandings", repeated="add")) == [(1990, 7)]
    with pytest.raises(InputError, match="only part"):
        read("year,count\n1990,3\n1990,NA", "strandings", repeated="add")


MATRIX = ({"year": 1990, "1990": 0.04, "1992": -0.01}, {"year": 1992, "1990": -0.01, "1992": 0.09})


@pytest.mark.parametrize(
    "text",
    [
        "Covariance of logs\n,1990,1992\n1990,.04,-.01\n1992,-.01,.09\nSource: a report",
        "season;1989/90;1991/92\n1989/90;0,04;-0,01\n1991-92;-0,01;0,09",
        '"X1989.90" "X1991.92"\n"1989/90" .04 -.01\n"1991/92" -.01 .09',
        "year,1992,1990\n1990,-.01,.04\n1992,.09,-.01",
        "\tYear\tV1\tV2\n1\t1990\t.04\t-.01\n2\t1992\t-.01\t.09",
        "year 1990 1992\n1990 .04\n1992 -.01 .09",
        "year,1990,1992,1995\n1990,.04,-.01,0\n1992,-.01,.09,0\n1995,0,0,.1",
    ],
)
def test_forms_of_a_covariance(read, text):
    assert read(text, "covariance", years=(1900, 1992)).rows == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",1990,1992\n1990,.04,.01\n1992,.02,.09", "symmetric"),
        (",1990,1992\n1990,.04,.01\n1993,.01,.09", "no row for 1992"),
        (",1990,1992\n1990,.04,.01", "no row for 1992"),
        (",1990,1990\n1990,.04,.01\n1990,.01,.09", "1990 is repeated"),
        (",1990,1992\n1990,0,0\n1992,0,.09", "variance"),
        (",1990,1992\n1990,.04,.5\n1992,.5,.09", "beyond 1"),
        (",1990,1992\n1990,1,.5\n1992,.5,1", "correlation matrix"),
        (",1990,1992\n1990,.04,\n1992,,.09", "both sides"),
        ("1990,1992\n.04,.01\n.01,.09", "no labels"),
    ],
)
def test_covariances_that_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "covariance")


def test_a_low_and_a_high_catch_series_are_never_added():
    rows = [{"year": 1950, "low": 10, "high": 14}]
    with pytest.raises(InputError, match="low and a high series"):
        read_table(rows, "catches", areas="add")
    assert read_table(rows, "catches", columns={"total": "high"}).column("unsexed") == [14]
