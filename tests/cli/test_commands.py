import errno
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.io.folder_records import RECORD
from graywhale_spatial.io.folders import LOCK
from graywhale_spatial.runtime import parallel
from graywhale_spatial.runtime.checkpoints import FOLDER

pytestmark = pytest.mark.xdist_group("steady")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "arguments", [["--help"], ["list"], ["check", "rangewide-5a:high-japan"], ["check", "H0-BN"], ["schema"]]
)
def test_light_commands_load_no_heavy_library(arguments):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "graywhale_spatial.cli", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.stdout and not loaded & {"jax", "pandas", "xarray", "scipy", "matplotlib"}


def test_no_command_is_cut_short_in_the_help(command):
    status, out, _ = command("--help")
    assert status == 0 and "..." not in out.partition("Commands:")[2]


def test_check_describes_or_lists_every_fault(command):
    status, out, _ = command("check rangewide-3e --set chi_2=0.3")
    assert status == 0 and "gamma_2" in out and "chi_2 = 0.3" in out and "Free parameters (24)" in out
    status, out, errors = command("check rangewide-3e --set fleets.korea.area=sakalin --set K_wfg.start=1")
    assert (status, out) == (2, "")
    assert "no area 'sakalin'; did you mean 'sakhalin'?" in errors and "parameters.K_wfg.start" in errors


def test_table_prints_what_was_read(command, tmp_path):
    (tmp_path / "counts.csv").write_text("Season;Nhat;SE;Method\n1967/68;1000,5;100,05;a\n1968/69;900;90;b\n")
    status, out, errors = command("table counts.csv --as abundance --where Method=a")
    header, row = out.splitlines()
    assert (status, header) == (0, "year,estimate,cv") and "note:" in errors
    assert list(map(float, row.split(","))) == pytest.approx([1968, 1000.5, 0.1])
    assert command("table counts.csv --as abundance --decimal x")[0] == 2
    assert command("table counts.csv --as abundnace")[0] == 2


@pytest.mark.slow
def test_one_failing_hypothesis_does_not_stop_the_others(command, tmp_path):
    with gw.workers(8):
        status, out, errors = command("fit steady.json nowhere steady.json:noisy --out results --starts 2 --json")
    assert status == 2 and "nowhere" in errors
    printed = json.loads(out)
    assert [(each["name"], each["verdict"]) for each in printed] == [
        ("steady", "converged"),
        ("nowhere", "failed"),
        ("steady:noisy", "converged with warnings"),
    ]
    assert [each["code"] for each in printed[2]["notices"]] == ["large_additional_cv"]
    assert printed[0].keys() >= {"name", "method", "verdict", "warnings", "seconds", "objective"}
    written = {path.relative_to(tmp_path / "results").as_posix() for path in contents(tmp_path / "results")}
    files = ("fit.nc", "summary.csv", "report.html", RECORD, LOCK)
    assert written == {
        "index.html",
        RECORD,
        LOCK,
        *(f"{folder}/{name}" for folder in ("steady", "steady--noisy") for name in files),
    }
    assert command("report results/steady --out again")[0] == 0
    assert (tmp_path / "again/index.html").is_file()


def test_names_stay_text_in_csv_and_inside_the_output_folder(command, tmp_path):
    name = '=HYPERLINK("x")'
    document = steady() | {"name": "../../escape", "stocks": {"s": {"groups": {name: {"capacity": "K"}}}}}
    document["mixing"] = {name: document["mixing"]["whales"]}
    gw.fit(document, starts=2).save(tmp_path / "fit.nc")
    before = contents(tmp_path)
    assert command("report fit.nc --out deep/er/results")[0] == 0
    new = contents(tmp_path).keys() - before.keys()
    assert all(path.is_relative_to(tmp_path / "deep/er/results") for path in new)
    summary = pd.read_csv(next(path for path in new if path.name == "summary.csv"))
    assert set(summary.group[summary.quantity == "abundance"]) == {"'" + name}


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interruption_while_writing_loses_nothing(command, tmp_path, monkeypatch, fault):
    assert command("fit steady.json --out results --starts 2 --no-report")[0] == 0
    assert command("fit steady.json --out compiled --starts 2 --no-report --set extra=0.2")[0] == 0
    before, calls = contents(tmp_path), []

    def fail_on_the_second_file(_):
        calls.append(None)
        if len(calls) == 2:
            raise fault

    monkeypatch.setattr(os, "fsync", fail_on_the_second_file)
    status, _, errors = command("fit steady.json --out results --starts 2 --set extra=0.2")
    assert status in (2, 130) and "intact" in errors and "Traceback" not in errors
    assert contents(tmp_path) == before


def test_workers_sets_the_number_of_threads(command, monkeypatch):
    def count_workers(*_, **__):
        raise gw.FitError(f"{parallel.current().count} workers")

    monkeypatch.setattr("graywhale_spatial.results.fitting.fit", count_workers)
    assert "5 workers" in command("fit steady.json --out results --workers 5")[2]
    status, _, errors = command("fit steady.json --out results --workers 0")
    assert status == 2 and "--workers" in errors
    status, _, errors = command("fit steady.json --out results --workers 2 --scheduler unused")
    assert status == 2 and "give only one" in errors


def test_an_unwritable_folder_is_refused_before_any_work(command):
    status, _, errors = command("fit rangewide-3e --out steady.json/results")
    assert status == 2 and "cannot write" in errors and "Fitting" not in errors


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_ends_with_a_short_message(command, tmp_path):
    assert command("fit steady.json --out results --starts 2 --no-report")[0] == 0
    before = contents(tmp_path)
    # A shell's background jobs ignore the signal, so the command is told to heed it.
    script = """
import signal, graywhale_spatial as gw, graywhale_spatial.cli as cli
signal.signal(signal.SIGINT, signal.default_int_handler)
with gw.workers(8):
    cli.main()
"""
    line = "fit steady.json steady.json:noisy --out results --method sir --proposal prior --draws 1000000000"
    with subprocess.Popen([sys.executable, "-c", script, *line.split()], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("Fitting")
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    said = [line for line in errors.strip().splitlines() if line and not line.startswith(("Fitting", "note: Progress"))]
    assert process.returncode == 130 and said[0].startswith("Stopping")
    assert said[1:] == ["Interrupted. Results already written are intact."]
    assert {path: each for path, each in contents(tmp_path).items() if FOLDER not in path.parts} == before


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_second_ctrl_c_does_not_wait_for_a_running_task():
    script = """
import signal, threading, graywhale_spatial.cli as cli
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)

@cli.app.command()
def endless():
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(threading.Event().wait)
        cli.say("Working")
        task.result()

cli.main()
"""
    with subprocess.Popen([sys.executable, "-c", script, "endless"], stderr=subprocess.PIPE, text=True) as process:
        try:
            for expected in ("Working", "Stopping"):
                assert next(line for line in process.stderr if line.strip()).startswith(expected)
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.3)
                process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130 and process.stderr.read().strip().startswith("Interrupted.")
        finally:
            process.kill()
