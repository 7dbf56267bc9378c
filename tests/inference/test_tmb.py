"""Hypothesis 3e against the same model written in TMB, where R has that package."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import graywhale_spatial as gw

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_two_objectives_agree(fitted, tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(TMB)"], capture_output=True).returncode:
        pytest.skip("needs R, with TMB")
    printed = subprocess.check_output(["Rscript", ROOT / "benchmarks/rangewide.R", ROOT / "data", tmp_path])
    theirs = json.loads(printed.splitlines()[-1])
    assert -gw.log_likelihood("rangewide-3e")["total"].item() == pytest.approx(theirs["objective_at_start"], rel=1e-6)
    assert fitted("rangewide-3e").statistics["objective"] == pytest.approx(theirs["objective"], abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rangewide-3e", "enp-2009:logistic"])
def test_gradients_in_a_batch_are_those_of_each_draw(name):
    model, random = gw.build(name), np.random.default_rng(0)
    starts = zip(model.space.names, model.space.start, strict=True)
    values = {each: start * random.lognormal(0, 0.01, 70) for each, start in starts}
    together = gw.log_likelihood(model, values, gradient=True)["gradient"]
    singly = gw.log_likelihood(model, {each: column[-5:] for each, column in values.items()}, gradient=True)["gradient"]
    np.testing.assert_allclose(together[-5:], singly, rtol=1e-6)
