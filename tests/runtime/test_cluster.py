"""A real Dask scheduler and two worker processes, all on loopback."""

import errno
import os
import pickle
import socket
import subprocess
import sys
import threading

import kalman
import pytest
import xarray as xr
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.runtime import cluster, plugins
from graywhale_spatial.runtime.parallel import map_tasks

distributed = pytest.importorskip("distributed")
OPTIONS = {"method": "sir", "proposal": "prior", "draws": 300_000, "seed": 3}


SETTINGS = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": 0}


def test_tasks_come_back_in_order_from_other_processes():
    def task(offset, item):
        return offset + item, os.getpid()

    with distributed.LocalCluster(n_workers=2, **SETTINGS) as local, gw.workers(local.scheduler_address):
        results, processes = zip(*map_tasks(task, 100, range(40)), strict=True)
    assert results == tuple(range(100, 140)) and os.getpid() not in processes


def test_each_trouble_on_a_cluster_gets_its_own_message(monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def other_jax(wanted):
        from graywhale_spatial.runtime.fingerprint import code_fingerprint

        code_fingerprint()["jax"] = wanted

    def uninstall():
        sys.modules["graywhale_spatial.runtime.fingerprint"] = None

    def run(task=lambda *_: None):
        with cluster.workers(client):
            return list(map_tasks(task, None, range(3)))

    with distributed.LocalCluster(n_workers=1, **SETTINGS) as local, distributed.Client(local) as client:
        with pytest.raises(gw.FitError, match=r"a task failed on the worker .*No space left"):
            run(full_disk)
        client.run(other_jax, "0.0.1")
        with pytest.raises(gw.InputError, match=r"a worker on .* has jax 0\.0\.1, not "):
            run()
        client.run(uninstall)
        with pytest.raises(gw.InputError, match="lacks this version of graywhale-spatial"):
            run()
        monkeypatch.setitem(sys.modules, cluster.__name__, None)  # The scheduler is in this process.
        with pytest.raises(gw.InputError, match="the Dask scheduler cannot import graywhale-spatial"):
            run()


@pytest.mark.slow
def test_losing_a_worker_in_mid_run_changes_nothing():
    with distributed.LocalCluster(n_workers=2, **SETTINGS) as local, distributed.Client(local) as client:
        lost, finished = [], threading.Event()

        def end_one_worker():
            while not finished.wait(0.02):
                for nanny in local.workers.values():
                    state = local.scheduler.workers.get(nanny.worker_address)
                    if state and state.processing and local.scheduler.n_tasks > 40:
                        lost.append(nanny.worker_address)
                        client.sync(nanny.process.process.kill)
                        return

        watcher = threading.Thread(target=end_one_worker)
        watcher.start()
        try:
            with gw.workers(local.scheduler_address):
                there = gw.fit(steady(), **OPTIONS)
        finally:
            finished.set()
            watcher.join()
        assert lost and lost[0] not in local.scheduler.workers
        with gw.workers(client):
            best = gw.fit(steady(), starts=4)

    here = gw.fit(steady(), **OPTIONS)
    assert there.statistics["draws"] == 300_000
    assert there.statistics["log_evidence"] == here.statistics["log_evidence"]
    xr.testing.assert_equal(there.draws, here.draws)
    xr.testing.assert_equal(there.trajectories, here.trajectories)
    xr.testing.assert_equal(best.draws, gw.fit(steady(), starts=4).draws)


def test_an_unreachable_scheduler_gives_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(gw.InputError, match=f"cannot reach a Dask scheduler at {address}"), gw.workers(address):
            pass


@pytest.mark.slow
def test_laplace_fits_and_hunts_of_whole_animals_are_the_same_on_workers_with_more_threads():
    def work():
        fit = gw.fit(kalman.wandering(kalman.surveys(30)), method="laplace", starts=2)
        season = {"loss_chance": 0.5, "limits": {"lost": {"of": "lost", "at_most": 3}}}
        hunt = {"area": "bay", "rule": lambda known: int(known.random.integers(9)), "season": season}
        outcome = gw.evaluate(fit, {"years": 10, "replicates": 1000, "fleets": {"boats": hunt}}, uncertainty=False)
        return fit.trajectories, gw.retrospective(fit, peels=2).table.to_xarray(), outcome.paths

    threads = {"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2}
    with (
        pytest.importorskip("dask").config.set(threads),
        distributed.LocalCluster(n_workers=2, **SETTINGS) as local,
        gw.workers(local.scheduler_address),
    ):
        there = work()
    for one, other in zip(there, work(), strict=True):
        xr.testing.assert_equal(one, other)


@pytest.mark.slow
def test_sixty_starts_end_at_one_place_from_the_command_from_python_and_on_workers(tmp_path):
    command = [sys.executable, "-m", "graywhale_spatial.cli", "fit", "rangewide-3e", "--starts", "60", "--no-report"]
    subprocess.run([*command, "--out", tmp_path], check=True, capture_output=True)
    threads = {"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2}
    with (
        pytest.importorskip("dask").config.set(threads),
        distributed.LocalCluster(n_workers=2, **SETTINGS) as local,
        gw.workers(local.scheduler_address),
    ):
        there = gw.fit("rangewide-3e", starts=60)
        refits = gw.self_test(there, replicates=8).table
    here = gw.fit("rangewide-3e", starts=60)
    for other in (there, gw.open_fit(tmp_path / "rangewide-3e")):
        xr.testing.assert_equal(here.draws, other.draws)
        xr.testing.assert_equal(here.trajectories, other.trajectories)
    assert refits.equals(gw.self_test(here, replicates=8).table)


def test_a_class_that_exec_defined_does_not_stop_work_from_being_packed(monkeypatch):
    monkeypatch.setattr(plugins, "_own_modules", {"builtins"})
    assert pickle.loads(plugins.packed((float, 1))) == (float, 1)
