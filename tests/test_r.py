"""The page on R runs, and R reads the numbers that Python does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import manual
import pandas as pd
import pytest

import graywhale_spatial as gw


def has_r():
    needs = ["Rscript", "-e", "library(RNetCDF); library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(needs, capture_output=True, check=False).returncode


@pytest.mark.slow
def test_the_page_on_r(tmp_path):
    if not has_r():
        pytest.skip("needs R, with RNetCDF and jsonlite")
    code = [block.text for block in manual.blocks(manual.ROOT / "docs/r.md") if block.language == "r"]
    code += [f'write.csv({name}, "{name}.csv")' for name in ("draws", "yearly", "surveys")]
    (tmp_path / "page.R").write_text("\n".join(code), encoding="utf-8")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    ran = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    fit = gw.open_fit(tmp_path / "results/enp-2009--logistic")
    draws, yearly, surveys = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("draws", "yearly", "surveys"))
    assert draws["K"].to_numpy() == pytest.approx(fit.draws["K"].values.ravel())
    assert surveys["residual"].to_numpy() == pytest.approx(fit.residuals["residual"].to_numpy())
    found = yearly.query("year == 1990 and statistic == 'q975' and group == 'eastern'")["abundance"].item()
    assert found == pytest.approx(fit.trajectories["abundance"].sel(year=1990, statistic="q975").item())
