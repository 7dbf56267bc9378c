"""The package as users get it."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_graywhale_runs_the_main_job_from_any_folder(route, tmp_path):
    if route == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True)
        source = next(tmp_path.glob("*.whl"))
        assert "graywhale_spatial/_shipped/data/sources.json" in zipfile.ZipFile(source).namelist()
    elif shutil.which("git") and (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs git and a clone")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "--quiet", source], check=True)
    names = ["rangewide-3a", "rangewide-3e", "rangewide-5a"]
    subprocess.run([tmp_path / "env/bin/graywhale", "fit", *names, "--out", "results"], cwd=tmp_path, check=True)
    assert all((tmp_path / "results" / name / "report.html").is_file() for name in names)
    assert (tmp_path / "results/index.html").is_file()
