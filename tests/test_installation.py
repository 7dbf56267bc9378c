"""The package as users get it."""

import os
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def files_in(folder):
    found = (path for path in folder.rglob("[!.]*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found}


def test_the_wheel_holds_every_file_and_its_command_runs_from_any_folder(tmp_path):
    """The libraries are those of this environment. The slow test below installs them too."""

    def run(*command, **options):
        ran = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True, **options)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    run("-m", "build", "--wheel", *["--no-isolation"] * bool(find_spec("hatchling")), "--outdir", tmp_path, ROOT)
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    run("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", site, wheel)
    package = site / "graywhale_spatial"
    assert files_in(ROOT / "graywhale_spatial") <= files_in(package)
    for name in ("data", "stock_hypotheses"):
        assert files_in(ROOT / name) == files_in(package / "_shipped" / name)

    installed = os.environ | {"PYTHONPATH": str(site)}
    assert str(package) in run("-c", "import graywhale_spatial as gw; print(gw.__file__)", env=installed)
    assert "rangewide-3e" in run(site / "bin/graywhale", "check", "rangewide-3e", env=installed)


@pytest.mark.slow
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
