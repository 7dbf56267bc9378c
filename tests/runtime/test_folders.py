import codecs
import errno
import io
import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.io import files
from graywhale_spatial.io.folder_records import RECORD, results_in
from graywhale_spatial.io.folders import LOCK, require_room, write_result
from graywhale_spatial.io.result_kinds import Kind

FIT = {"summary.csv": b"old summary", "fit.nc": b"old fit"}
DIAGNOSIS = {"index.html": b"page", "bootstrap.csv": b"table", "bootstrap.nc": b"refits"}


def held(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name not in (RECORD, LOCK))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def lock(monkeypatch, path):
    """As Windows does with a file that is open in Excel."""
    replace, unlink = os.replace, os.unlink

    def refuse(*paths):
        if str(path) in map(str, paths):
            raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", lambda *paths: refuse(*paths) or replace(*paths))
    monkeypatch.setattr(os, "unlink", lambda one, **options: refuse(one) or unlink(one, **options))


def test_a_result_is_replaced_whole_and_a_users_files_stay(tmp_path):
    write_result(tmp_path, Kind.DIAGNOSIS, DIAGNOSIS | {"shared/a/fit.nc": b"refit", "peels.csv": b"peels"})
    (tmp_path / "notes.csv").write_bytes(b"mine")
    (tmp_path / "peels.csv").write_bytes(b"peels, with my remarks")
    write_result(tmp_path, Kind.DIAGNOSIS, {"index.html": b"new"})
    assert held(tmp_path) == {"index.html": b"new", "notes.csv": b"mine", "peels.csv": b"peels, with my remarks"}
    assert not (tmp_path / "shared").exists()


@pytest.mark.parametrize("history", ["the user's own", "edited", "edited, and copied without its record"])
@pytest.mark.parametrize("name", FIT)
def test_a_file_that_is_not_provably_ours_is_never_replaced_or_moved(tmp_path, name, history):
    if history != "the user's own":
        write_result(tmp_path, Kind.FIT, FIT)
    if history.endswith("record"):
        (tmp_path / RECORD).unlink()
    (tmp_path / name).write_bytes(b"quantity,group,year,estimate,q05,q50,q95,my remarks")
    before = held(tmp_path)
    with pytest.raises(gw.InputError, match=r"not on record as a result.*Move it or delete it"):
        require_room(tmp_path, Kind.FIT)
    with pytest.raises(gw.InputError, match=rf"{name} is not on record.*safe in .*new,"):
        write_result(tmp_path, Kind.FIT, FIT)
    assert held(tmp_path) == before | {f"new/{name}": content for name, content in FIT.items()}


def test_another_kind_is_announced_and_its_saved_fit_stays_until_it_is_outdated(tmp_path, caplog):
    write_result(tmp_path, Kind.DIAGNOSIS, DIAGNOSIS)
    require_room(tmp_path, Kind.PROJECTION)
    assert "holds a diagnosis, which a projection will replace" in caplog.text
    write_result(tmp_path, Kind.PROJECTION, {"index.html": b"future", "summary.csv": b"future"})
    assert held(tmp_path).keys() == {"index.html", "summary.csv", "bootstrap.nc"}
    write_result(tmp_path, Kind.DIAGNOSIS, {"index.html": b"page"})
    assert held(tmp_path) == {"index.html": b"page"}


def test_a_fit_keeps_its_summary_and_a_refit_outdates_what_lay_beside_it(tmp_path):
    write_result(tmp_path, Kind.FIT, FIT)
    with pytest.raises(gw.InputError, match="holds a fit"):
        write_result(tmp_path, Kind.PROJECTION, {"index.html": b"future", "summary.csv": b"future"})
    write_result(tmp_path, Kind.DIAGNOSIS, DIAGNOSIS)
    assert held(tmp_path) == FIT | DIAGNOSIS
    write_result(tmp_path, Kind.FIT, FIT)
    assert held(tmp_path) == FIT


def test_an_input_is_not_removed(tmp_path):
    write_result(tmp_path, Kind.COMPARISON, {"index.html": b"one", "shared/a/fit.nc": b"refit"})
    write_result(tmp_path, Kind.COMPARISON, {"index.html": b"two"}, inputs=[tmp_path / "shared/a/fit.nc"])
    assert held(tmp_path) == {"index.html": b"two", "shared/a/fit.nc": b"refit"}


def test_a_summary_goes_when_a_result_that_it_covers_changes(tmp_path):
    write_result(tmp_path, Kind.GRID, {"index.html": b"page", "grid.csv": b"table"}, covers=["a"])
    write_result(tmp_path / "b", Kind.FIT, FIT)
    write_result(tmp_path / "a", Kind.DIAGNOSIS, DIAGNOSIS)
    assert (tmp_path / "grid.csv").exists()
    write_result(tmp_path / "a", Kind.FIT, FIT)
    assert {name for name in held(tmp_path) if "/" not in name} == set()


@pytest.mark.parametrize("record", ["{", "[]", '{"results": [{"kind": "other"}]}', None])
def test_a_damaged_record_removes_nothing(tmp_path, record):
    (tmp_path / "mine.csv").write_bytes(b"mine")
    (folder := tmp_path / "out").mkdir()
    outside = {"kind": "grid", "files": {"../mine.csv": None, str(tmp_path / "mine.csv"): None}}
    (folder / RECORD).write_text(record or json.dumps({"results": [outside | {"covers": [], "source": ""}]}))
    write_result(folder, Kind.GRID, {"index.html": b"page"})
    assert held(tmp_path) == {"mine.csv": b"mine", "out/index.html": b"page"}
    assert [each.kind for each in results_in(folder)] == [Kind.GRID]


@pytest.mark.parametrize("name", ["summary.csv", "fit.nc", "report.html"])
def test_a_locked_file_loses_neither_the_old_result_nor_the_new(tmp_path, monkeypatch, name):
    old, new = FIT | {"report.html": b"old report"}, {"summary.csv": b"new summary", "fit.nc": b"new fit"}
    write_result(tmp_path, Kind.FIT, old)
    lock(monkeypatch, tmp_path / name)
    for spare in ("new", "new-2"):
        with pytest.raises(gw.InputError, match=rf"cannot replace .*{name}.*safe in .*{spare},"):
            write_result(tmp_path, Kind.FIT, new)
    assert held(tmp_path) == old | {f"{spare}/{name}": new[name] for spare in ("new", "new-2") for name in new}


def test_a_single_file_that_is_locked_is_kept_under_another_name(tmp_path, monkeypatch):
    files.write_bytes(tmp_path / "fit.nc", b"old")
    lock(monkeypatch, tmp_path / "fit.nc")
    with pytest.raises(gw.InputError, match=r"safe in .*fit\.new\.nc"):
        files.write_bytes(tmp_path / "fit.nc", b"new")
    assert held(tmp_path) == {"fit.nc": b"old", "fit.new.nc": b"new"}


TABLE = pd.DataFrame(
    {"group": ["Ísland", "b", "c"], "marked": pd.array([True, False, None]), "value": [0.1, np.nan, np.inf]}
)


def test_one_csv_serves_excel_and_pandas():
    content = files.csv_bytes(TABLE)
    assert content == codecs.BOM_UTF8 + "group,marked,value\nÍsland,TRUE,0.1\nb,FALSE,\nc,,inf\n".encode()
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(content)).astype({"marked": "boolean"}), TABLE)
    assert files.csv_bytes(TABLE[1:]).startswith(b"group,")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_its_truth_values_and_its_first_header(tmp_path):
    (tmp_path / "table.csv").write_bytes(files.csv_bytes(TABLE))
    code = """
    table <- read.csv("table.csv", encoding = "UTF-8")
    stopifnot(identical(subset(table, marked == TRUE)$group, "\\u00cdsland"), identical(table$value, c(0.1, NA, Inf)))
    """
    (tmp_path / "read.R").write_text(code)
    subprocess.run(["Rscript", "read.R"], cwd=tmp_path, env=os.environ | {"LC_ALL": "C.UTF-8"}, check=True)


def test_folder_names_are_allowed_on_windows():
    names = {"CON": "CON_", "aux.v2": "aux_.v2", "com1": "com1_", "nul:x": "nul--x", "console": "console"}
    assert {name: files.folder_name(name) for name in names} == names
    assert files.folder_name("a" * 119 + ". b") == "a" * 119
