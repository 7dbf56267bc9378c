"""Run a task in the project's own environment, which is made if need be. It needs nothing but Python 3.11 or later."""

import argparse
import os
import shlex
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# Each task's extra, and its arguments to Python.
TASKS = {
    "demo": ("map", ["-m graywhale_spatial.cli fit rangewide-3a rangewide-3e rangewide-5a --out results"]),
    "test": ("dev", ["-m pytest -n auto --dist loadgroup"]),
    "test-core": ("dev", ["-m pytest -m 'slow and core' -n auto"]),
    "test-slow": ("dev", ["-m pytest -m slow -n 2 --dist loadfile"]),
    "lint": ("dev", ["-m ruff check .", "-m ruff format --check .", "-m mypy"]),
    "benchmark": ("dev", ["benchmarks/run.py"]),
    "docs": ("docs", ["-m sphinx --quiet --fail-on-warning --conf-dir docs . site"]),
}


def python(*arguments: str) -> None:
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def install(extra: str) -> None:
    """Only if it has not been installed since the project's requirements last changed."""
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    mark = ENVIRONMENT / f"installed-{extra}"
    if not mark.exists() or mark.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        python("-m", "pip", "install", "--quiet", "--editable", f".[{extra}]")
        mark.touch()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=TASKS)
    wanted, commands = TASKS[parser.parse_args().task]
    install(wanted)
    for command in commands:
        python(*shlex.split(command))
