"""A command that is stopped goes on from there, to the answer of one that never was."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.io.folders import LOCK
from graywhale_spatial.results import identity as identities
from graywhale_spatial.results.identity import identity
from graywhale_spatial.runtime import checkpoints, parallel
from graywhale_spatial.runtime.checkpoints import FOLDER, Checkpoint

pytestmark = pytest.mark.xdist_group("steady")

TRIAL = {
    "years": 5,
    "replicates": 2500,
    "fleets": {"boats": {"area": "bay", "rule": "pbr", "need": 30}},
    "surveys": {"count": {"area": "bay", "cv": 0.2}},
    "events": {"storm": {"survival": 0.9, "chance": 0.2}},
}
RUNS = {  # the command; then the function after which it is stopped, and after how many of its results
    "sir learning": ("fit steady.json --no-report --method sir --draws 20000", "learn", 1),
    "sir drawing": ("fit steady.json --no-report --method sir --effective-samples 12000", "_draw", 5),
    "sir from the prior": ("fit steady.json --no-report --method sir --proposal prior --draws 21000", "_draw", 4),
    "nuts": ("fit steady.json --no-report --method nuts --chains 2 --warmup 200 --draws 150", "_run_window", 3),
    "diagnose": ("diagnose fit.nc --only profile --only bootstrap --profile K --replicates 18", "refit", 3),
    "evaluate": ("evaluate fit.nc --trial trial.json --rule pbr --rule 20", "_task", 4),
}
KILLED = """
import os, signal, sys
from graywhale_spatial import cli
from graywhale_spatial.runtime import checkpoints

step, left, put = sys.argv.pop(1), int(sys.argv.pop(1)), checkpoints.Checkpoint._keep

def put_and_die(self, key, value):
    global left
    put(self, key, value)
    left -= f".{step} " in str(key)
    if not left:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

checkpoints.Checkpoint._keep = put_and_die
cli.main()
"""


@pytest.fixture(scope="module")
def best():
    return gw.fit(steady(), starts=2)


@pytest.fixture
def steps(command, best, monkeypatch):
    """Counts the steps that are worked out, by kind. Setting `steps.stop` to (kind, count) presses Ctrl-C there."""
    best.save("fit.nc")
    Path("trial.json").write_text(json.dumps(TRIAL))
    put, counts = Checkpoint._keep, type("Steps", (Counter,), {"stop": None})()

    def counted(self, key, value):
        put(self, key, value)
        counts[kind := str(key).split()[0].rpartition(".")[2]] += 1
        if counts.stop == (kind, counts[kind]):
            counts.stop = None
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "_keep", counted)
    return counts


def assert_same_results(one, other):
    names = [sorted(path.relative_to(each) for path in Path(each).rglob("*")) for each in (one, other)]
    assert names[0] == names[1] and any(name.suffix == ".csv" for name in names[0])
    for name in names[0]:
        if name.suffix == ".csv":
            assert (one / name).read_bytes() == (other / name).read_bytes(), name
        elif name.suffix == ".nc":
            first, second = gw.open_fit(one / name), gw.open_fit(other / name)
            xr.testing.assert_equal(first.tree, second.tree)
            assert first.to_dict() | {"seconds": 0} == second.to_dict() | {"seconds": 0}


def assert_it_goes_on(command, steps, line, step, count):
    kept = [path for path in Path("stopped").rglob("*") if path.is_file() and path.name != LOCK]
    assert kept and all(FOLDER in path.parts for path in kept)
    steps.clear()
    status, _, errors = command(f"{line} --out stopped")
    left = steps[step]
    assert status == 0 and "goes on from where it was stopped" in errors
    steps.clear()
    assert command(f"{line} --out whole")[0] == 0
    assert left == steps[step] - count
    assert_same_results(Path("stopped"), Path("whole"))


@pytest.mark.parametrize(
    "run", [pytest.param(each, marks=[pytest.mark.slow] * (each != "sir learning")) for each in RUNS]
)
def test_a_run_goes_on_after_ctrl_c(command, steps, run):
    line, step, count = RUNS[run]
    steps.stop = (step, count)
    status, _, errors = command(f"{line} --out stopped")
    assert status == 130 and "Progress is kept" in errors
    assert_it_goes_on(command, steps, line, step, count)


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_a_run_goes_on_after_it_is_killed(command, steps, run):
    line, step, count = RUNS[run]
    arguments = [sys.executable, "-c", KILLED, step, str(count), *line.split(), "--out", "stopped"]
    killed = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert killed.returncode not in (0, 1, 2, 130), killed.stderr
    with gw.workers(3):
        assert_it_goes_on(command, steps, line, step, count)


def test_a_diagnosis_goes_on_with_a_fit_that_is_still_in_memory(best, steps):
    fresh = gw.open_fit("fit.nc")
    steps.stop = ("refit", 2)
    with pytest.raises(KeyboardInterrupt), checkpoints.keeping_progress("kept"):
        gw.diagnose(fresh, only=["bootstrap"], replicates=14)
    with checkpoints.keeping_progress("kept"):
        resumed = gw.diagnose(fresh, only=["bootstrap"], replicates=14).results["bootstrap"]
    assert steps["refit"] == 14
    assert resumed.table.equals(gw.bootstrap(best, replicates=14).table)


def test_a_finished_sample_that_could_not_be_saved_is_not_drawn_again(command, steps):
    line = "fit steady.json --no-report --method sir --effective-samples 500 --out stopped"
    Path("stopped").mkdir()
    Path("stopped/steady").write_text("a file in the folder's place")
    assert command(line)[0] == 2
    Path("stopped/steady").unlink()
    steps.clear()
    assert command(line)[0] == 0 and not steps


@pytest.mark.parametrize(
    "change",
    ["--seed 2", *(pytest.param(each, marks=pytest.mark.slow) for each in ("--draws 23000", "--set extra=0.1"))],
)
def test_a_changed_command_starts_afresh(command, steps, change):
    line, *stop = RUNS["sir from the prior"]
    steps.stop = tuple(stop)
    assert command(f"{line} --out stopped")[0] == 130
    assert "starts afresh" in command(f"{line} {change} --out stopped")[2]
    assert command(f"{line} {change} --out whole")[0] == 0
    assert_same_results(Path("stopped"), Path("whole"))


def test_a_future_starts_afresh_for_another_seed_trial_or_rule_of_ones_own(best, steps):
    def run(trial=TRIAL, **options):
        steps.clear()
        with checkpoints.keeping_progress("kept") as keeper, parallel.using(parallel.Threads(1)):
            keeper.unfinished = True
            gw.evaluate(best, trial, **{"replicates": 3} | options)
        return bool(steps)

    assert [run(), run(), run(seed=2), run(replicates=4), run(TRIAL | {"years": 4})] == [True, False, True, True, True]
    before = set(Path("kept").rglob("*"))
    run(rule=lambda _: 3.0)
    assert set(Path("kept").rglob("*")) == before


def test_an_identity_follows_the_rows_the_draws_and_the_code(best, tmp_path, monkeypatch):
    best.save(tmp_path / "fit.nc")
    hypothesis, reopened = gw.load(steady()), gw.open_fit(tmp_path)
    assert identity(reopened) == identity(best)
    assert identity(hypothesis.with_changes({"title": "Other words"})) == identity(hypothesis)
    reopened.tree["posterior"]["K"].values[0] += 1
    row = {"year": 2003, "estimate": 2601, "cv": 0.25}
    changed = hypothesis.with_changes({"observations.shelf.table": [row]})
    found = [identity(each) for each in (best, reopened, hypothesis, changed)]
    monkeypatch.setattr(identities, "code_fingerprint", lambda: {"jax": "another"})
    assert len({*found, identity(hypothesis)}) == 5
