"""Mixing matrices."""

import pandas as pd
import pytest

from graywhale_spatial.io.tables import read_table
from graywhale_spatial.runtime.errors import InputError

MATRIX = {("east", "bay"): 1.0, ("east", "shelf"): "gamma", ("west", "shelf"): 0.5}
FIRST = {"columns": {"group": "column 1"}}


def cells(table):
    return {(row["group"], row["area"]): row["exposure"] for row in table.rows}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("group,bay,shelf\neast,1,gamma\nwest,,0.5", {}),
        ("Table 2, the matrix\n\nHerd;bay;shelf\neast;1;gamma\nwest;-;0,5\n\nSource: our own guess", {}),
        ("# Made up\nStock bay shelf\neast 1 gamma\nwest NA 0.5", {}),
        ("Area\teast\twest\tTotal\nbay\t1\t\t1\nshelf\tgamma\t0.5\t", {}),
        ('"","stock","bay","shelf"\n"1","east",1,"gamma"\n"2","west",NA,0.5', {}),
        ("group,bay,shelf,Remarks\neast,1,gamma,checked\nwest,,0.5,", {}),
        (",bay,shelf\neast,1,gamma\nwest,,0.5", FIRST),
        ('"bay" "shelf"\n"east" 1 gamma\n"west" NA 0.5', FIRST),
        ("name,east,west\nbay,1,\nshelf,gamma,0.5", {"columns": {"area": "name"}}),
        ("stock,area,exposure\neast,bay,1\neast,shelf,gamma\nwest,bay,\nwest,shelf,50%", {}),
        ("sex,group,bay,shelf\nF,east,1,gamma\nF,west,,0.5\nM,west,1,1", {"where": {"sex": "F"}}),
    ],
)
def test_forms(read, text, settings):
    table = read(text, "exposures", **settings)
    assert cells(table) == MATRIX
    assert read_table(table.rows, "exposures").rows == table.rows


def test_a_dataframe_needs_a_named_index():
    frame = pd.DataFrame({"bay": [1, None], "shelf": ["gamma", 0.5]}, index=["east", "west"])
    assert cells(read_table(frame.rename_axis("herd"), "exposures")) == MATRIX
    with pytest.raises(InputError, match=r'`columns` to \{"group": "index"\}'):
        read_table(frame, "exposures")
    assert cells(read_table(frame, "exposures", columns={"group": "index"})) == MATRIX


def test_numbered_areas_and_a_zero(read):
    assert cells(read("stock,1,2\nJ,0,1", "exposures")) == {("J", "1"): 0, ("J", "2"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",bay,shelf\neast,1,1", "groups or areas.*`columns`"),
        ("name,ground,shelf\neast,1,1", "groups or areas.*`columns`"),
        ("group,bay\neast,-1", "line 2.*0 or more"),
        ("group,bay\neast,1-gamma", "line 2.*parameter's name"),
        ("group,bay\neast,γ", "line 2.*parameter's name"),
        ("group,bay\neast,1\neast,", "lines 2-3.*repeated"),
        ("group,bay,bay\neast,1,1", "repeated"),
        ("group,area,exposure\neast,bay,1\neast,bay,1", "lines 2-3.*repeated"),
        ("group,area,sex,exposure\neast,bay,F,1\neast,shelf,M,1", "'sex' splits.*`where`"),
        ("group,area,Age,exposure\neast,bay,1,1\neast,bay,2,1", "'Age' splits"),
        ("year,group,area,exposure\n1990,east,bay,1\n1991,west,bay,1", "'year' splits"),
        ("group,area,log exposure\neast,bay,1", "exposure"),
        ("group,exposure\neast,1", "no area column"),
        ("group,bay\n,1", "needs a name"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, "exposures")
