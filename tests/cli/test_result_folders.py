"""What the commands leave in a folder that has been used before."""

import json
import subprocess
import sys
import threading
from pathlib import Path
from subprocess import PIPE

import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.cli import reports
from graywhale_spatial.hypothesis.naming import distinct_names
from graywhale_spatial.io import folders
from graywhale_spatial.io.folder_records import RECORD
from graywhale_spatial.io.folders import LOCK
from graywhale_spatial.results import identity

pytestmark = pytest.mark.xdist_group("steady")
QUICK = "--starts 2 --no-report"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def names(folder):
    return {path.name for path in Path(folder).iterdir()} - {RECORD, LOCK}


@pytest.fixture
def short_reports(monkeypatch):
    monkeypatch.setattr(reports, "report_files", lambda fit: {"report.html": f"<p>{fit.name}".encode()})


@pytest.fixture
def two_folders(command):
    for folder, extra in (("north", 0), ("south", 0.3)):
        Path(folder).mkdir()
        document = {key: value for key, value in steady(extra=extra).items() if key != "name"}
        Path(folder, "hypothesis.json").write_text(json.dumps(document))


def test_no_other_result_takes_the_place_of_a_fits_summary(command, short_reports):
    assert (
        command(f"fit steady.json --out a {QUICK}")[0] == command(f"fit steady.json --out b {QUICK} --seed 2")[0] == 0
    )
    before = contents("a")
    for line in ("report b/steady --out a", "project a/steady --out a/steady", "evaluate a/steady --out a/steady"):
        status, _, errors = command(line)
        assert status == 2 and "choose another folder" in errors and contents("a") == before
    assert command("report a/steady --out a")[0] == 0
    assert names("a/steady") == {"fit.nc", "summary.csv", "report.html"}
    assert command(f"fit steady.json --out a {QUICK}")[0] == 0
    assert (names("a"), names("a/steady")) == ({"steady"}, {"fit.nc", "summary.csv"})


def test_a_second_diagnosis_leaves_nothing_of_the_first(command):
    assert command(f"fit steady.json --out a {QUICK}")[0] == 0
    assert command("diagnose a/steady --out checks --only bootstrap --replicates 3")[0] == 0
    assert "bootstrap.nc" in names("checks")
    Path("checks/mine.csv").write_text("mine")
    assert command("diagnose a/steady --out checks --only residual_tests")[0] == 0
    assert names("checks") == {"index.html", "mine.csv", "residual_tests.csv", "residuals.csv"}


def test_an_input_with_the_name_of_a_result_stops_the_command_and_stays(command):
    assert command(f"fit steady.json --out a {QUICK}")[0] == 0
    Path("trials.json").write_text('{"years": 5}')
    status, _, errors = command("project a/steady --trial trials.json --out .")
    assert status == 2 and "trials.json is not on record" in errors
    assert Path("trials.json").read_text() == '{"years": 5}' and not Path("index.html").exists()


def test_a_command_waits_for_another_that_writes_into_its_folder(command, monkeypatch):
    script = """
import sys, pathlib
from graywhale_spatial.io import folders
with folders.locked(pathlib.Path("r")):
    print("locked", flush=True)
    sys.stdin.readline()
    print(sorted(each.name for each in pathlib.Path("r").iterdir()))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=PIPE, stdout=PIPE, text=True) as other:
        assert other.stdout.readline() == "locked\n"
        # The note that this command is waiting lets the other go on, a little later.
        monkeypatch.setattr(folders, "note", lambda _: threading.Timer(1.0, other.stdin.close).start())
        assert command(f"fit steady.json --out r {QUICK}")[0] == 0
        assert other.stdout.read().strip() == str([LOCK])
    assert names("r/steady") == {"fit.nc", "summary.csv"}


def test_files_of_one_name_are_fitted_together_and_a_refit_renews_their_index(command, two_folders, short_reports):
    status, out, _ = command("fit north/hypothesis.json south/hypothesis.json --out r --starts 2 --json")
    assert status == 0 and [each["name"] for each in json.loads(out)] == ["north-hypothesis", "south-hypothesis"]
    assert names("r") == {"index.html", "north-hypothesis", "south-hypothesis"}
    line = "fit north/hypothesis.json --out r --starts 2 --set name=north-hypothesis --set title=Refitted"
    assert command(line)[0] == 0
    page = Path("r/index.html").read_text(encoding="utf-8")
    assert "Refitted" in page and "south-hypothesis" in page


def test_replacing_the_fit_of_another_file_is_announced(command, two_folders):
    said = [command(f"fit {each}/hypothesis.json --out r {QUICK}")[2] for each in ("north", "north", "south")]
    assert ["holds the fit of a file in north" in each for each in said] == [False, False, True]
    assert names("r") == {"hypothesis"}


def test_a_name_can_be_set_for_one_hypothesis_only(command):
    assert command("check steady.json:noisy --set name=mine")[1].startswith("mine\n")
    status, _, errors = command("fit steady.json steady.json:noisy --out r --set name=mine")
    assert status == 2 and "one at a time" in errors
    result = gw.grid(["steady.json"], out="grid", starts=2, changes={"name": "mine"})
    assert [each.name for each in result.fits] == ["mine", "mine:noisy"]
    with pytest.raises(gw.InputError, match="name each in its own file"):
        gw.grid(["steady.json", "enp-2009"], out="grid", changes={"name": "mine"})


@pytest.mark.slow
def test_a_grid_tells_files_apart_and_refits_for_other_code(two_folders, monkeypatch):
    def states():
        table = gw.grid(["north/hypothesis.json", "south/hypothesis.json"], out="grid", starts=2).table
        return dict(zip(table["hypothesis"], table["state"], strict=True))

    assert states() == {"north-hypothesis": "fitted", "south-hypothesis": "fitted"}
    assert set(states().values()) == {"kept"}
    monkeypatch.setattr(identity, "code_fingerprint", lambda: {"jax": "another"})
    assert set(states().values()) == {"fitted"}


def test_only_names_that_repeat_get_their_folders():
    references = ["a/x/h.json", "b/x/h.json", "b/x/other.json", "enp-2009", "mine/enp-2009.json"]
    assert distinct_names(["h", "h", "other", "enp-2009", "enp-2009"], references) == [
        *("a-x-h", "b-x-h", "other", "enp-2009", "mine-enp-2009")
    ]
    assert distinct_names(["h", "h"], ["h.json", "./h.json"]) == ["h", "h"]
