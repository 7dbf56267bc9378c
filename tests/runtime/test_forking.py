"""A child of `fork` works, or gets a clear error. It never hangs."""

import os
import subprocess
import sys

import pytest
from snapshots import RELEASED

SCRIPT = """
import multiprocessing, sys
import graywhale_spatial as gw

fit = gw.open_fit(sys.argv[1])
gw.project, gw.build  # They are imported before the first fork.
JOBS = {
    "build": lambda: gw.build(fit.hypothesis).simulate(fit.draws),
    "project": lambda: gw.project(fit, 5, years=3),
    "simulate": lambda: model.simulate(fit.draws, quantities=["numbers"]),
    "fit": lambda: gw.fit(model, starts=2),
    "diagnose": lambda: gw.diagnose(fit, only=["retrospective"]),
}

def attempt(job):
    try:
        JOBS[job]()
    except gw.InputError as error:
        return "refused" if 'get_context("spawn")' in str(error) else str(error)
    return "works"

def in_a_child(job):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(attempt, [job]).get(300))

in_a_child("project")
model = gw.build(fit.hypothesis)
attempt("project")
for job in JOBS:
    in_a_child(job)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_works_before_jax_has_started_and_is_refused_after():
    command = [sys.executable, "-c", SCRIPT, RELEASED / "ml.nc"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.stdout.split() == ["works", *["refused"] * 5], ran.stderr
