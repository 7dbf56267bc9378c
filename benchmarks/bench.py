"""Running measurements as whole processes, in one checkout or in two by turns, beside the C baseline."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
BASELINE_DRAWS = 60_000
NOT_CONVERGED = 3  # the exit status of a fit that is too short, as one that only fills the cache is
FOLDERS = ("graywhale_spatial", "benchmarks", "data", "stock_hypotheses")


@dataclass(frozen=True)
class Ran:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str
    draw: float = 0.0  # the seconds that one baseline draw took at the time
    tmb: float = 0.0  # and the same work in TMB

    @property
    def printed(self) -> Any:
        return json.loads(self.output)


Turn = list[Ran]
"""One measurement in each checkout: this one first."""


class Checkout:
    """A copy of the package with its probes. Its processes run in `folder`, which holds their caches and results."""

    def __init__(self, source: Path, folder: Path) -> None:
        self.root, self.folder = folder / "source", folder
        for name in FOLDERS:
            shutil.copytree(source / name, self.root / name, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(self.root, quiet=1)  # An installed package has its bytecode.
        found = self.run("-c", "import graywhale_spatial; print(graywhale_spatial.__file__)").output.strip()
        if not Path(found).resolve().is_relative_to(self.root.resolve()):
            sys.exit(f"Python imports {found}, and not the package of {source}")

    def run(self, *arguments: object, cache: str = "warm") -> Ran:
        """A whole Python process. `cache` names its folder of compiled programs."""
        settings = os.environ | {
            "GRAYWHALE_CACHE_DIR": str(self.folder / cache),
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPATH": os.pathsep.join([str(self.root), str(self.root / "benchmarks")]),
        }
        command, began = [sys.executable, "-P", *map(str, arguments)], time.perf_counter()
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            process = subprocess.Popen(command, stdout=output, stderr=errors, env=settings, cwd=self.folder)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - began, status
            output.seek(0), errors.seek(0)
            if os.waitstatus_to_exitcode(status) not in (0, NOT_CONVERGED):
                sys.exit(f"{' '.join(command)} failed in {self.folder.name}:\n{errors.read()}")
            megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
            return Ran(seconds, usage.ru_utime + usage.ru_stime, megabytes, output.read())


def _vector_width() -> str:
    """As the C compiler finds it."""
    macros = subprocess.check_output(["cc", "-march=native", "-dM", "-E", "-x", "c", os.devnull], text=True)
    widths = {"__AVX512F__": "512-bit vectors (AVX-512)", "__AVX2__": "256-bit vectors (AVX2)"}
    return next((words for macro, words in widths.items() if macro in macros), "128-bit vectors")


class Bench:
    def __init__(self, scratch: Path, repeats: int, against: Path | None) -> None:
        sources = {"this checkout": HERE.parent} | ({"the other checkout": against} if against else {})
        self.checkouts = [Checkout(source, scratch / name) for name, source in sources.items()]
        self.repeats, self._turns, self._program = repeats, 0, scratch / "enp_sir"
        subprocess.run(["cc", "-O3", "-march=native", HERE / "enp_sir.c", "-lm", "-o", self._program], check=True)
        long_run = self._baseline(1_000_000)
        self.effective_in_a_draw = long_run["effective_samples"] / long_run["draws"]
        self._rate = long_run["draws_per_second"]
        print(f"Baseline: {1e6 / self._rate:.1f} µs a draw, on one of {os.cpu_count()} cores; {_vector_width()}.\n")

    @property
    def is_comparing(self) -> bool:
        return len(self.checkouts) > 1

    def _baseline(self, draws: int) -> dict[str, float]:
        return json.loads(subprocess.check_output([self._program, HERE.parent / "data", str(draws)]))

    def run(self, *arguments: object, cache: str = "warm") -> Turn:
        """The same process in each checkout. They take turns to go first, and the baseline runs between turns."""
        self._turns += 1
        order = 1 if self._turns % 2 else -1
        runs = [checkout.run(*arguments, cache=cache) for checkout in self.checkouts[::order]][::order]
        before, self._rate = self._rate, self._baseline(BASELINE_DRAWS)["draws_per_second"]
        return [replace(run, draw=2 / (before + self._rate)) for run in runs]

    def has_tmb(self) -> bool:
        test = ["Rscript", "-e", "library(TMB)"]
        return bool(shutil.which("Rscript")) and not subprocess.run(test, capture_output=True).returncode

    def tmb(self) -> float:
        """The seconds that TMB takes for one gradient of hypothesis 3e. It is compiled the first time."""
        command = ["Rscript", HERE / "rangewide.R", HERE.parent / "data", self._program.with_name("tmb")]
        return json.loads(subprocess.check_output(command).splitlines()[-1])["gradient_us"] / 1e6

    def state_space(self, groups: int, years: int) -> Turn:
        """A fit with random effects; and where R has TMB, the seconds for its fit, which must agree."""
        table = self._program.with_name("surveys.csv")
        turn = self.run(HERE / "state_space.py", groups, years, table)
        if not self.has_tmb():
            return turn
        command = ["Rscript", HERE / "state_space.R", table, self._program.with_name("tmb")]
        theirs = json.loads(subprocess.check_output(command).splitlines()[-1])
        if abs(theirs["objective"] - turn[0].printed["objective"]) > 1e-4:
            sys.exit(f"TMB's fit is {theirs}, and ours {turn[0].printed}")
        return [replace(run, tmb=theirs["seconds"]) for run in turn]

    def beside_tmb(self, probe: str) -> Turn:
        """TMB runs just before and after."""
        before, turn, after = self.tmb(), self.probe(probe, cache="gradient"), self.tmb()
        return [replace(run, tmb=(before + after) / 2) for run in turn]

    def command(self, *arguments: object, cache: str = "warm") -> Turn:
        return self.run("-m", "graywhale_spatial.cli", *arguments, cache=cache)

    def fit(self, *arguments: object) -> Turn:
        return self.command("fit", *arguments, "--out", "fits", "--no-report", "--json")

    def probe(self, *arguments: object, cache: str = "warm") -> Turn:
        return self.run("-m", "probes", *arguments, cache=cache)

    def repeat(self, measure: Callable[[int], Turn]) -> list[Turn]:
        return [measure(index) for index in range(self.repeats)]
