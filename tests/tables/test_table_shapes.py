"""Reshaping, repeated years and counts: the same rules for every kind of table, under any headers."""

import pandas as pd
import pytest

from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime.errors import InputError

RELEASES = {"year": "year", "area": "text", "marks": "count"}
AGES = {"year": "year", "age": "text", "count": "count?", "proportion": "share?", "sample_size": "positive?"}
KEEP, COUNT = {"repeated": "keep"}, {"count_rows": True}


def values(table):
    return " ".join(table.to_csv().splitlines()[1:])


@pytest.mark.parametrize(
    ("text", "kind", "settings", "rows"),
    [
        ("Year,a,b,Total\n2003,1,2,3", RELEASES, {}, "2003,a,1 2003,b,2"),
        ("area,2003,2004\na,1,2\nb,3,4", RELEASES, {}, "2003,a,1 2003,b,3 2004,a,2 2004,b,4"),
        ("area,2003,2004\na,1,2\nb,3,4", RELEASES, {"across": "year"}, "2003,a,1 2004,a,2 2003,b,3 2004,b,4"),
        ("Year,a,b,boats\n2003,1,2,9", RELEASES, {"across": {"area": ["a", "b"]}}, "2003,a,1 2003,b,2"),
        ("x,y,a\n9,2003,1", RELEASES, {"across": {"area": "a"}, "columns": {"year": "column 2"}}, "2003,a,1"),
        ("year,0,1,2+\n2003,5,0,5", AGES, {}, "2003,0,5 2003,1,0 2003,2+,5"),
        ("year,0,1,2+\n2003,5,0,7", AGES, {}, "2003,0,5 2003,1,0 2003,2+,7"),
        ("year,0,1+,sample_size\n2003,.2,.8,50\n2004,NA,NA,0", AGES, {}, "2003,0,0.2,50 2003,1+,0.8,50"),
        ("year,0,1\n2003,5,\n2004,1,2", AGES, {"missing": "zero"}, "2003,0,5 2003,1,0 2004,0,1 2004,1,2"),
        ("year,0,1\n2003,5,6", AGES, {"across": {"age": [0, 1]}}, "2003,0,5 2003,1,6"),
        (
            "Year,a (1000s),b (1000s),CV\n2003,1.5,2,.1",
            "abundance",
            {"across": "area", "where": {"area": "b"}},
            "2003,2000,0.1",
        ),
        ("Year,a,b\n2003,1,2", "bycatch", {"across": "area", "cv": 0.1}, "a,2003,2003,1,0.1 b,2003,2003,2,0.1"),
        (
            "area,e (%),w (%)\nbay,30,70",
            "mixing",
            {"across": "group", "constant": {"year": 2005, "sd": "5%"}},
            "bay,2005,e,0.3,0.05 bay,2005,w,0.7,0.05",
        ),
        ("Year,a,b,c\n2003,1,2,9", "catches", {"across": {"area": ["a", "b"]}, "areas": "add"}, "2003,0,0,3"),
        ("Year,Males,Females\n2003,6,2", "catches", {"across": "sex"}, "2003,2,6,0"),
        ("Year,Catch\n2003,4", "catches", {"constant": {"sex": "female"}}, "2003,4,0,0"),
        ("N;CV\n900;0,1", "abundance", {"constant": {"year": "2004/05"}}, "2005,900,0.1"),
        ("year,marks\n2003,7", RELEASES, {"constant": {"area": "1"}}, "2003,1,7"),
        ("Year,Sex\n2003,F\n2003,female\n2003,\n2005,M", "catches", COUNT, "2003,2,0,1 2005,0,1,0"),
        ("Date\n2003-05-01\n2003-06-02", "strandings", COUNT | {"columns": {"year": "Date"}}, "2003,2"),
        ("year,id\n2003,a\n2005,b", "calves", COUNT | {"missing": "zero"}, "2003,1 2004,0 2005,1"),
        ("year,id\n2003,a\n2005,b", "calves", COUNT | {"missing": "skip"}, "2003,1 2005,1"),
        ("year,id\n2003,a", "calves", COUNT | {"missing": "zero", "years": (2002, 2004)}, "2002,0 2003,1 2004,0"),
        ("year,id\n2001,z\n2004,a", "calves", COUNT | {"missing": "zero", "years": (2003, 10**6)}, "2003,0 2004,1"),
        ("year,area,tag\n2003,a,71\n2003,a,72\n2006,a,73", RELEASES, COUNT, "2003,a,2 2006,a,1"),
        ("year,age\n2003,4\n2003,4\n2004,7", AGES, COUNT, "2003,4,2 2004,7,1 2003,7,0 2004,4,0"),
        ('"ice"\n"2001" 31.5\n"2002" 18', "series", {}, "2001,31.5 2002,18"),
        ('"N"\t"CV"\n"2001"\t900\t0.1', "abundance", {}, "2001,900,0.1"),
        ("\tYear\tTotal\tFemale (%)\n1\t1990\t90\t40", "catches", {}, "1990,36,54,0"),
        ("Year\tTotal\tFemale (%)\n1\t1990\t90\t40\nNote: from 1990 on", "catches", {}, "1990,36,54,0"),
        ("Year\tM\tF\tTotal\n1990\t\t4\t4\t\n1991\t1\t4\t5\t", "catches", {}, "1990,4,0,0 1991,4,1,0"),
        (",male,female\n2001,3,4\nTotal,3,4", "catches", {}, "2001,4,3,0"),
        ('"","a","b"\n"2003",1,2', RELEASES, {}, "2003,a,1 2003,b,2"),
        ("Year,Kalver\n2003,0\n2004,300", "calves", {"columns": {"count": "Kalver"}}, "2003,0 2004,300"),
        ("Year,Calves,Days\n2003,0,40\n2004,NA,0", "calves", {}, "2003,0"),
        ("year,fleet,index,obs,cv\n2003,a,101,.8,.1\n2004,a,101,.9,.1", "abundance", {}, "2003,0.8,0.1 2004,0.9,0.1"),
    ],
)
def test_shapes(read, text, kind, settings, rows):
    table = read(text, kind, **settings)
    assert values(table) == rows
    assert read_table(table.rows, kind).rows == table.rows


def test_a_wide_dataframe():
    assert values(read_table(pd.DataFrame({"a": [1], "b": [2]}, index=[2003]), RELEASES)) == "2003,a,1 2003,b,2"


@pytest.mark.parametrize(
    ("text", "kind", "settings", "message"),
    [
        ("Year,a,b,boats\n2003,1,2,9", RELEASES, {}, "`across`"),
        ("Year,a,b,Razem\n2003,1,2,3", RELEASES, {}, "'Razem' is the sum of the others.*`across`"),
        ("Year,a,b,Razem\n2003,1,2,3", RELEASES, {"across": "area"}, "sum of the others"),
        ("Jahr,Kälber\n2014,9\n2015,0", "calves", {}, '{"count": "HEADER"}'),
        (",Year,N,CV\nold,2010,290,.1\nnew,2010,299,.1", "abundance", {}, "differ in 'column 1'"),
        ("From,To,Annual deaths,CV,Quelle\n2000,2005,4,.1,a\n2003,2008,5,.1,b", "bycatch", {}, "2003-2005.*'Quelle'"),
        ("Year,Calves,Gebiet\n2014,9,a\n2015,0,b\n2016,8,a\n2017,1,b", "calves", {}, "'Gebiet' splits"),
        ("Year,a,b,v\n2003,1,2,1\n2003,1,3,2", RELEASES, {}, "`across`"),
        ("Year,a,b\n2003,1,x\n2004,1,2", RELEASES, {}, "line 2: 'x' under 'b'"),
        ("Year,a (1000s),b\n2003,1,2", RELEASES, {}, "a scale of its own"),
        ("Year,a,b\n2003,1,2", RELEASES, {"across": {"area": ["c"]}}, "`across` names the column 'c'"),
        ("Year,a,b\n2003,1,2", "series", {"across": "area"}, "cannot name 'area'"),
        ("Year,N,CV\n2003,900,.1", "abundance", {"constant": {"year": 2005}}, "a column gives the year"),
        ("N,CV\n900,.1", "abundance", {"constant": {"yaer": 2005}}, "did you mean 'year'"),
        ("year,id\n2003,a\n2005,b", "calves", COUNT, "no row is of 2004.*`missing`"),
        ("year,species\n2003,fin\n2003,sei", "catches", COUNT, "'fin', 'sei'.*`where`"),
        ("year,kjonn\n2003,f\n2003,m", "catches", COUNT, "holds sexes"),
        ("year,age,count,sample_size\n2003,1,4,0", AGES, {}, "above zero"),
        ("Year,Calves\n2003,945\n2004,619", "calves", {}, "no uncertainty"),
        ("Year,Calves,Fehler\n2003,9,2", "calves", {}, "no uncertainty"),
        ("Year,Calves,SE\n2003,0,0\n2004,5,1", "calves", {}, '{"count": "Calves"}'),
        ("Year,Calves\n2003,1.5", "calves", {"columns": {"count": "Calves"}}, "whole number"),
        ("Year,Kyst.L,Kyst.H\n2003,20,90\n2004,30,110", "catches", {"areas": "add"}, "two versions"),
        ("Year,N,CV\n1990,900,.1\n1991,950,.1\n\n1990,910,.1\n1991,940,.1", "abundance", {}, "`block`"),
    ],
)
def test_refusals(read, text, kind, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, kind, **settings)


@pytest.mark.parametrize("header", ["Source", "Method", "Notes", "Days", "Zorblat", ""])
@pytest.mark.parametrize(("one", "other"), [("a", "b"), ("2014", "2017"), ("1.1", "1.2"), ("", "revised")])
@pytest.mark.parametrize(
    ("kind", "columns", "cells"),
    [
        ("abundance", "N,CV", "900,0.1"),
        ("calves", "N,CV", "90,0.1"),
        ("bycatch", "deaths,CV", "9,0.1"),
        ("mixing", "area,group,p,sd", "bay,e,0.3,0.1"),
        (RELEASES, "area,marks", "bay,60"),
    ],
)
def test_any_column_that_tells_repeated_rows_apart_stops(read, kind, columns, cells, header, one, other):
    text = f"year,{header},{columns}\n2010,{one},{cells}\n2010,{other},{cells}\n2011,{other},{cells}"
    with pytest.raises(InputError, match=r"more than one row is for 2010.*`where`"):
        read(text, kind)
    assert read(text, kind, where={header or "column 2": other}).column(
        "last_year" if kind == "bycatch" else "year"
    ) == [
        2010,
        2011,
    ]
    assert len(read(text, kind, **KEEP).rows) == 3


def test_rows_that_nothing_tells_apart_are_kept(read):
    assert len(read('"",year,N,SE,LCL,UCL\n1,2010,90,9,70,110\n2,2010,95,9,75,115').rows) == 2
    kind = {"year": "year", "age": "count", "mature": "share"}
    assert len(read("year,age,mature,n\n2010,1,0,8\n2010,2,.5,9\n2011,1,.1,7\n2011,2,.6,5", kind).rows) == 4
    twice = "year,N,CV\n" + "2010,90,.1\n2011,95,.1\n2012,99,.1\n" * 2
    assert "come round again" in read(twice).doubts[0]
    assert not read(twice, **KEEP).doubts


def test_an_unknown_column_beside_sexes_may_be_a_length(read):
    text = "Year,Sex,Lengde\n2018,F,131\n2018,M,110"
    assert "`count_rows`" in read(text, "catches").doubts[0]
    assert not read(text, "catches", columns={"total": "Lengde"}).doubts


def test_a_sum_of_what_may_be_low_and_high_is_doubted(read):
    text = "Año,Captura baja,Captura alta\n1851,20,90\n1852,30,110\n1853,25,70"
    assert "a low and a high series" in read(text, "catches", areas="add").doubts[0]


def test_sexes_in_any_language_can_be_counted(read):
    text = "Year,Geschlecht\n2018,w\n2018,m\n2018,w"
    assert "'Geschlecht' (w, m)" in " ".join(read(text, "catches", **COUNT).notes)
    with pytest.raises(InputError, match="`where` and `constant`"):
        read(text, "catches", columns={"sex": "Geschlecht"}, **COUNT)
    assert values(read(text, "catches", where={"Geschlecht": "w"}, constant={"sex": "female"}, **COUNT)) == "2018,2,0,0"


def test_all_questions_come_at_once(read):
    with pytest.raises(InputError, match=r"(?s)'Ukjent' may be catch too.*several areas.*differ in 'ref'"):
        read("year,area,M,F,Ukjent,ref\n1990,n,1,2,3,x\n1990,n,1,3,3,y\n1990,s,1,2,3,x", "catches")


@pytest.mark.parametrize("spelling", ["Bahía\u00a0fina", "Bahi\u0301a fina", "Bahía  ﬁna\u200b", "\u202fＢahía fina"])
def test_names_are_compared_as_they_look(read, spelling):
    text = f"year,area,marks\n2003,Bahía fina,6\n2004,{spelling},4"
    assert read(text, RELEASES, where={"area": spelling}).column("area") == ["Bahía fina"] * 2
