"""Our speed and memory, as ratios to the C baseline measured in the same run.

    python benchmarks/run.py [--repeats N] [PART ...]

The baseline runs before and after every measurement, so a ratio holds even if the machine's speed drifts.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
BASELINE_DRAWS = 60_000
DRAWS_IN_A_FORTRAN_REPLICATE = 1100
MAIN_JOB = ["fit", "rangewide-3a", "rangewide-3e", "rangewide-5a"]


@dataclass(frozen=True)
class Ran:
    seconds: float
    megabytes: float
    output: str
    draw: float  # the seconds that one baseline draw took at the time

    @property
    def printed(self) -> Any:
        return json.loads(self.output)


class Bench:
    def __init__(self, scratch: Path, repeats: int) -> None:
        self.scratch, self.repeats = scratch, repeats
        self._program = scratch / "enp_sir"
        subprocess.run(["cc", "-O3", "-march=native", HERE / "enp_sir.c", "-lm", "-o", self._program], check=True)
        long_run = self.baseline(1_000_000)
        self.effective_in_a_draw = long_run["effective_samples"] / long_run["draws"]
        print(f"Baseline: {1e6 / long_run['draws_per_second']:.1f} µs a draw, on one of {os.cpu_count()} cores.\n")

    def baseline(self, draws: int) -> dict[str, float]:
        return json.loads(subprocess.check_output([self._program, HERE.parent / "data", str(draws)]))

    def run(self, *arguments: object, cache: str = "warm") -> Ran:
        """A whole Python process. `cache` names its folder of compiled programs."""
        settings = {"GRAYWHALE_CACHE_DIR": str(self.scratch / cache), "OPENBLAS_NUM_THREADS": "1"}
        settings["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode.
        before, began = self.baseline(BASELINE_DRAWS), time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            process = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | settings)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - began, status
            output.seek(0), errors.seek(0)
            if status:
                sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
            rate = (before["draws_per_second"] + self.baseline(BASELINE_DRAWS)["draws_per_second"]) / 2
            return Ran(
                seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read(), 1 / rate
            )

    def command(self, *arguments: object, cache: str = "warm") -> Ran:
        return self.run("-m", "graywhale_spatial.cli", *arguments, cache=cache)

    def fit(self, *arguments: object) -> Ran:
        return self.command("fit", *arguments, "--out", self.scratch / "fits", "--no-report", "--json")

    def probe(self, *arguments: object, cache: str = "warm") -> Ran:
        return self.run(HERE / "probes.py", *arguments, cache=cache)

    def repeat(self, measure: Callable[[int], Ran]) -> list[Ran]:
        return [measure(index) for index in range(self.repeats)]


def row(work: str, runs: list[Ran], ratio: Callable[[Ran], float], note: str = "") -> str:
    def shown(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    values = [ratio(run) for run in runs]
    spread = f"{shown(min(values))} to {shown(max(values))}" if len(runs) > 1 else "one run"
    seconds, megabytes = statistics.median(run.seconds for run in runs), max(run.megabytes for run in runs)
    return f"| {work} | {shown(statistics.median(values))} | {spread} | {seconds:.1f} | {megabytes:,.0f} | {note} |"


def sir(bench: Bench) -> Iterator[str]:
    cold = bench.fit("enp-2009", "--effective-samples", 10_000)
    runs = bench.repeat(lambda index: bench.fit("enp-2009", "--effective-samples", 10_000, "--seed", index + 1))
    yield row(
        "`enp-2009`: effective samples a second, times the baseline's",
        runs,
        lambda run: 10_000 / run.seconds * run.draw / bench.effective_in_a_draw,
        f"compiling adds {cold.seconds - runs[0].seconds:.0f} s",
    )


def plain(bench: Bench) -> Iterator[str]:
    bench.fit("enp-2009", "--proposal", "prior", "--draws", 10_000)
    runs = bench.repeat(lambda _: bench.fit("enp-2009", "--proposal", "prior", "--draws", 5_000_000))
    work = "`enp-2009`: plain draws a second, times the baseline's"
    yield row(work, runs, lambda run: 5_000_000 / run.seconds * run.draw, "five million draws")


def trials(bench: Bench) -> Iterator[str]:
    saved = os.environ.get("GRAYWHALE_BENCHMARK_FIT")
    if not saved:
        bench.fit("enp-environment", "--warmup", 300, "--draws", 401)
    runs = bench.repeat(lambda _: bench.probe("trials", saved or bench.scratch / "fits/enp-environment"))
    yield row(
        "Closed-loop replicates a second, times the IWC Fortran's",
        runs,
        lambda run: DRAWS_IN_A_FORTRAN_REPLICATE * run.draw / run.printed["each"],
        f"twelve trials; compiling adds {runs[0].printed['compile']:.0f} s",
    )


def gradient(bench: Bench) -> Iterator[str]:
    runs = bench.repeat(lambda _: bench.probe("gradient", cache="gradient"))
    note = f"{1e6 * runs[0].printed['each']:.0f} µs; compiling takes {runs[0].printed['compile']:.0f} s"
    work = "One `rangewide-3e` objective and gradient, in baseline draws"
    yield row(work, runs, lambda run: run.printed["each"] / run.draw, note)


def main_job(bench: Bench) -> Iterator[str]:
    for state in ("cold", "warm"):
        runs = bench.repeat(
            lambda index: bench.command(*MAIN_JOB, "--out", bench.scratch / "main", cache=f"main-{index}")
        )
        work = f"The main job with reports, {state} cache, in millions of baseline draws"
        yield row(work, runs, lambda run: run.seconds / run.draw / 1e6)


def check(bench: Bench) -> Iterator[str]:
    runs = [bench.command("check", "rangewide-3e") for _ in range(2 * bench.repeats + 1)]
    yield row("`graywhale check`, in baseline draws", runs, lambda run: run.seconds / run.draw)


def inertia(bench: Bench) -> Iterator[str]:
    runs = bench.repeat(lambda index: bench.probe("inertia", index + 1))
    work = "The 1846 inertia model: adaptive SIR's effective samples a second, times plain SIR's"
    yield row(work, runs, lambda run: run.printed["adaptive"] / run.printed["plain"])
    yield row("A 600-year inertia run, in GB", [bench.probe("long")], lambda run: run.megabytes / 1000)


def growth(bench: Bench) -> Iterator[str]:
    """Memory and compiling are set against a process that runs the small case alone. Nothing is read from a cache."""

    def measured(work: str, **changes: int) -> list[Ran]:
        return bench.repeat(lambda _: bench.probe("growth", work, json.dumps(changes), cache="none"))

    def compiling(runs: list[Ran]) -> float:
        return statistics.median(run.printed["compile"] / run.draw for run in runs)

    small = {work: measured(work) for work in ("draws", "gradient", "replicates")}
    for label, work, changes in [
        ("Ten times the groups", "draws", {"groups": 40}),
        ("Ten times the areas", "draws", {"areas": 400}),
        ("Ten times the years", "draws", {"years": 800}),
        ("Ten times the draws", "draws", {"draws": 81_920}),
        ("Ten times the replicates", "replicates", {"replicates": 20_480}),
        ("40 groups and 150 areas, the likelihood of draws", "draws", {"groups": 40, "areas": 150}),
        ("40 groups and 150 areas, one gradient", "gradient", {"groups": 40, "areas": 150}),
    ]:
        runs, base = measured(work, **changes), small[work]
        note = f"memory {max(run.megabytes for run in runs) / max(run.megabytes for run in base):.1f}×"
        if work != "replicates":
            note += f", compiling {compiling(runs) / compiling(base):.1f}×"
        yield row(f"{label}: time, over the small case's", runs, lambda run: run.printed["ratio"], note)


PARTS = {part.__name__: part for part in (check, gradient, sir, plain, main_job, trials, inertia, growth)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.repeats)
        print("| Work | Median | Spread | Process seconds | Peak MB | Notes |\n|---|---|---|---|---|---|")
        for name in options.parts or PARTS:
            for line in PARTS[name](bench):
                print(line, flush=True)


if __name__ == "__main__":
    main()
