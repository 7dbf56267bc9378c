"""Columns are judged by their contents too; settings take the place of editing; doubts are told."""

from pathlib import Path

import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime.errors import InputError

ROOT = Path(__file__).parents[2]
ADD, REPEATED = {"areas": "add"}, {"repeated": "add"}
TWO = "Year,{},N,CV\n1990,{a},2100,.2\n1992,{b},{},.2\n2000,{a},2900,.2\n2002,{b},{},.2"


@pytest.mark.parametrize("header", ["Sector", "Feeding ground", "Breeding stock", "Subpopulation", "Gebiet", "Series"])
@pytest.mark.parametrize(("a", "b"), [("East", "West"), (1, 2)])
def test_interleaved_series(read, header, a, b):
    text = TWO.format(header, 310, 420, a=a, b=b)
    with pytest.raises(InputError, match=f"'{header}' splits the rows into 2 series"):
        read(text)
    assert read(text, where={header: a}).column("estimate") == [2100, 2900]
    assert len(read(text, where={header: [a, b]}).rows) == 4


def test_a_method_splits_only_if_the_levels_differ(read):
    assert not read(TWO.format("Method", 2300, 2800, a="ship", b="plane")).doubts
    with pytest.raises(InputError, match="splits"):
        read(TWO.format("Method", 310, 420, a="ship", b="plane"))


@pytest.mark.parametrize(
    ("text", "kind", "settings", "message"),
    [
        ("Year,Estimate,Whales seen,CV\n1990,3,540,.2\n1991,3,610,.2", "abundance", {}, "looks like a label"),
        ("Year,N,Bestand,CV\n1990,30,540,.2\n1991,41,610,.2", "abundance", {}, "sample size"),
        ("Year,N,CV\n1990,900,.1\n1991,950,.1\n\n1990,90,.1\n1991,80,.1", "abundance", {}, "`block`"),
        ("Year,N,CV\n1990,900,.1\nCalves\n1991,80,.1", "abundance", {}, "`block`"),
        ("Year,N,CV\n1990,900,.1\n1990,950,.1", "abundance", REPEATED, "would stay apart"),
        ("Year,N,CV\n1990,900,.1\nYear,N,CV\n1990,950,.1", "abundance", {}, "`block`"),
        (
            "Year,North,CV,South,South CV\n1990,900,.1,80,.3",
            "abundance",
            {"columns": {"estimate": "South"}},
            "(?s)'CV' may belong to 'North'.*'South CV'",
        ),
        ("Year,Scenario A,Scenario B\n1990,3,4", "catches", ADD, "two versions"),
        ("Year,Basin,Deaths,CV\n1990,E,4,.1\n1990,W,9,.1", "bycatch", {}, "differ in 'Basin'"),
        ("No,Year,Norway\n1,1990,50\n2,1991,60", "catches", {}, "looks like a label"),
        ("Year,Male,Female,Ukjent\n1990,3,4,5", "catches", {}, "'Ukjent' may be catch too"),
        ("Year,Catch,Struck and lost\n1990,30,4", "catches", {}, "may be catch too"),
        ("Year,Total,Female\n1990,100,0.6", "catches", {}, "looks like a share"),
        ("Year,North,South,Sum\n1990,3,4,7", "catches", ADD, "count twice"),
        ("Year,North,South,Gesamt\n1990,3,4,7\n1991,1,4,5", "catches", ADD, "count twice"),
        ("Year,North,South,Boats\n1990,3,4,2", "catches", ADD, "another quantity"),
        ("Year,North,North revised\n1990,3,4", "catches", ADD, "two versions"),
        ("Year,Catch.x,Catch.y\n1990,3,4", "catches", ADD, "two versions"),
        ("Year,North min,North max,South\n1990,3,4,5", "catches", ADD, "low and a high"),
        ("Year,1990,1991\nNorth,3,4\nEffort,9,9", "catches", ADD, "another quantity"),
        ("Year,Series,Catch\n1990,low,3\n1990,high,4", "catches", REPEATED, "low and a high"),
        ("Year,Country,Catch\n1990,A,3\n1990,Total,3", "catches", REPEATED, "count twice"),
        ("Year,Species,Catch\n1990,fin,3\n1991,sei,4", "catches", {}, "`where`"),
        ("Year,Class,Catch\n1990,F,3\n1990,M,4", "catches", REPEATED, "holds sexes"),
        ("Country,Year,Catch\nA,1990,3\n,1991,4\nB,1990,5", "catches", {"where": {"Country": "A"}}, "line 3.*blank"),
    ],
)
def test_stops(read, text, kind, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, kind, **settings)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("Year,N,CV,Effort (km),Sightings,Source\n1990,900,.1,4000,31,a\n1991,950,.1,4100,40,b", "abundance"),
        ("Year,N,CV\n1990,900,.1\nNew method\n1991,950,.1", "abundance"),
        ("Year,Male,Female,Boats,Mean length\n1990,3,4,2,12.5", "catches"),
        ("Year,Total,Commercial,Aboriginal\n1990,7,3,4", "catches"),
        ("Year,Total,Calves\n1990,7,1", "catches"),
        ("Year,Deaths,CV,Fishers\n1990,2,.1,40\n1991,2,.1,50", "bycatch"),
    ],
)
def test_side_columns_raise_no_doubt(read, text, kind):
    assert read(text, kind).doubts == ()


def test_a_doubt_is_a_note_and_a_setting_settles_it(read):
    text = "Year,Catch,Norway\n1990,30,4"
    table = read(text, "catches")
    (doubt,) = table.doubts
    assert "'Norway' may be catch too" in doubt
    assert [note for note in table.notes if note.startswith("doubt: ")] == [f"doubt: {doubt}"]
    assert read(text, "catches", columns={"total": "Catch"}).doubts == ()
    assert read(text, "catches", columns={"total": ["Catch", "Norway"]}).column("unsexed") == [34]


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("abundance", {"year": 1998, "estimate": 2.0, "cv": 7e-6}),
        ("mixing", {"area": "a", "year": 1990, "group": "e", "proportion": 0.208, "sd": 3.0}),
    ],
)
def test_the_rows_of_a_saved_fit_are_doubted_but_never_refused(kind, row):
    table = read_table([row, row], kind)
    assert table.rows == (row, row)
    assert len(table.doubts) == 1


def test_no_shipped_table_raises_a_doubt():
    kinds = {"catch": "catches", "deaths": "catches", "mixing": "mixing", "ice": "series", "calves": "calves"}
    paths = [*ROOT.glob("data/*.csv"), *ROOT.glob("graywhale_spatial/hypothesis/templates/*/*.csv")]
    assert len(paths) > 20
    declared = ("resightings", "stocks-and-grounds", "trends", "vital-rates")
    for name in declared:
        hypothesis = gw.load(ROOT / f"graywhale_spatial/hypothesis/templates/{name}/hypothesis.json")
        assert {table.read().doubts for _, table in hypothesis.tables()} == {()}
    for path in (path for path in paths if path.parent.name not in declared):
        kind = "bycatch" if path.stem == "bycatch" else next((kinds[k] for k in kinds if k in path.stem), "abundance")
        where = {"area": "east_bay"} if path.match("two-stocks/surveys.csv") else None
        assert read_table(path, kind, where=where).doubts == (), path


def test_blocks(read):
    text = "Year,N,CV\n1990,900,.1\n\nCalves\nN,Year,SE\n80,1990,16\n"
    assert read(text, block=1).column("estimate") == [900]
    assert read(text, block=2).rows == ({"year": 1990, "estimate": 80, "cv": 0.2},)
    with pytest.raises(InputError, match="`block` is 3"):
        read(text, block=3)
    assert len(read("Year,N,CV\n1990,900,.1\nAerial\n1990,950,.1", block="all").rows) == 2


def test_no_header_loses_no_row(read):
    columns = {"year": "column 1", "estimate": "column 2", "cv": "column 3"}
    assert read("Shore counts\n1967/68,900,.1\n1968/69,950,.1", columns=columns).column("year") == [1968, 1969]
    assert read("a,b,c\n1967/68,900,.1", columns=columns).column("year") == [1968]


def test_one_cv_fills_gaps_and_replaces_nothing_unasked(read):
    assert read("Year,N,CV\n1990,900,.1\n1991,950,", cv=0.3).column("cv") == [0.1, 0.3]
    with pytest.raises(InputError, match=r'every row has one.*\{"cv": ""\}'):
        read("Year,N,CV\n1990,900,.1", cv=0.3)
    assert read("Year,N,CV\n1990,900,.1", cv=0.3, columns={"cv": ""}).column("cv") == [0.3]
    with pytest.raises(InputError, match="`cv` is wrong"):
        read("Year,N\n1990,900", cv=20)


def test_cvs_from_a_second_table(read, tmp_path):
    second = tmp_path / "cvs.csv"
    second.write_text("Year,North,South\n1991,0.3,0.4\n1990,0.1,0.2")
    wide = "Year,North,South\n1990,900,50\n1991,950,60"
    assert read(wide, columns={"estimate": "South"}, cv_table=second).column("cv") == [0.2, 0.4]
    errors = pd.DataFrame({"Region": ["s", "n"], "year": [1990, 1990], "SE": [10, 90]})
    long = "Area,Year,N\nn,1990,900\ns,1990,50\ns,1991,60"
    assert read(long, where={"Area": "n"}, cv_table=errors).column("cv") == [0.1]
    with pytest.raises(InputError, match="line 4: `cv_table` has no CV for 1991"):
        read(long, where={"Area": "s"}, cv_table=errors)
    with pytest.raises(InputError, match="several rows are for 1990"):
        read("Year,N\n1990,900", cv_table=errors)


def test_chosen_columns_of_each_sex_are_added(read):
    columns = {"female": ["nf", "sf"], "male": ["nm", "sm"]}
    assert read("Year,nf,nm,sf,sm\n1990,1,2,3,4", "catches", columns=columns, multiplier=1.1).rows == (
        {"year": 1990, "female": 4.4, "male": pytest.approx(6.6), "unsexed": 0},
    )
    with pytest.raises(InputError, match="missing catch"):
        read("Year,nf,nm,sf,sm\n1990,1,2,,4", "catches", columns=columns)


def test_a_setting_with_no_effect_is_noted(read):
    assert any("`areas`" in note and "no effect" in note for note in read("Year,N,CV\n1990,900,.1", **ADD).notes)
