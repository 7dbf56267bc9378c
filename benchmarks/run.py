"""Our speed and memory, in seconds and against peers: a C program, the IWC's Fortran and TMB.

    python benchmarks/run.py [--repeats N] [--against CHECKOUT] [PART ...]

The C program runs before and after every measurement, so a ratio holds even if the machine's speed drifts.
"""

import argparse
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median

from bench import FOLDERS, HERE, Bench, Ran, Turn

DRAWS_IN_A_FORTRAN_REPLICATE = 1100
MAIN_JOB = ["fit", "rangewide-3a", "rangewide-3e", "rangewide-5a"]
NOTABLY_SLOWER = 1.15
ALONE = ("Work", "Median", "Spread", "Process seconds", "Peak MB", "Notes")
BESIDE = ("Work", "This", "Other", "Seconds, this", "Seconds, other", "This is", "Process CPU", "Peak MB")


def shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass(frozen=True)
class Row:
    """`figure` is what a run is reported by, and `seconds` the time by which two checkouts are compared."""

    work: str
    turns: list[Turn]
    figure: Callable[[Ran], float]
    note: str = ""
    seconds: Callable[[Ran], float] = lambda run: run.seconds

    def alone(self) -> tuple[str, ...]:
        runs = [turn[0] for turn in self.turns]
        values = [self.figure(run) for run in runs]
        spread = f"{shown(min(values))} to {shown(max(values))}" if len(runs) > 1 else "one run"
        seconds, megabytes = median(run.seconds for run in runs), max(run.megabytes for run in runs)
        return self.work, shown(median(values)), spread, f"{seconds:.1f}", f"{megabytes:,.0f}", self.note

    def beside(self) -> tuple[str, ...]:
        """Each comparison is the median of this checkout's over the other's, turn by turn."""

        def ratio(of: Callable[[Ran], float]) -> float:
            return median(of(this) / of(other) for this, other in self.turns)

        sides, slower = list(zip(*self.turns, strict=True)), ratio(self.seconds)
        verdict = f"{slower - 1:.0%} slower" if slower > 1 else f"{1 / slower - 1:.0%} faster"
        return (
            self.work,
            *(shown(median(map(of, side))) for of in (self.figure, self.seconds) for side in sides),
            f"**{verdict}**" if slower > NOTABLY_SLOWER else verdict,
            f"{ratio(lambda run: run.cpu_seconds):.2f}×",
            f"{ratio(lambda run: run.megabytes):.2f}×",
        )


def each(run: Ran) -> float:
    return run.printed["each"]


def with_compiling(run: Ran) -> float:
    return run.printed["with_compiling"]


def in_seconds(run: Ran) -> float:
    return run.seconds


def sir(bench: Bench) -> Iterator[Row]:
    cold = bench.fit("enp-2009", "--effective-samples", 10_000)
    turns = bench.repeat(lambda index: bench.fit("enp-2009", "--effective-samples", 10_000, "--seed", index + 1))
    yield Row(
        "`enp-2009`: effective samples a second, times the C program's",
        turns,
        lambda run: 10_000 / run.seconds * run.draw / bench.effective_in_a_draw,
        f"compiling adds {cold[0].seconds - turns[0][0].seconds:.0f} s",
    )


def plain(bench: Bench) -> Iterator[Row]:
    bench.fit("enp-2009", "--proposal", "prior", "--draws", 10_000)
    turns = bench.repeat(lambda _: bench.fit("enp-2009", "--proposal", "prior", "--draws", 5_000_000))
    work = "`enp-2009`: plain draws a second, times the C program's"
    yield Row(work, turns, lambda run: 5_000_000 / run.seconds * run.draw, "five million draws")


def trials(bench: Bench) -> Iterator[Row]:
    """Both checkouts start from one fit. The other makes it, since it is usually the older."""
    if not (saved := os.environ.get("GRAYWHALE_BENCHMARK_FIT")):
        maker, options = bench.checkouts[-1], ("--warmup", 300, "--draws", 401, "--out", "fits", "--no-report")
        maker.run("-m", "graywhale_spatial.cli", "fit", "enp-environment", *options)
        saved = str(maker.folder / "fits/enp-environment")
    turns = bench.repeat(lambda _: bench.probe("trials", Path(saved).resolve()))
    yield Row(
        "Closed-loop replicates a second, times the IWC Fortran's",
        turns,
        lambda run: DRAWS_IN_A_FORTRAN_REPLICATE * run.draw / each(run),
        f"twelve trials; compiling adds {turns[0][0].printed['compile']:.0f} s",
        each,
    )


def seasons(bench: Bench) -> Iterator[Row]:
    if bench.is_comparing:  # An older checkout may have no seasons.
        return
    turns = bench.repeat(lambda _: bench.probe("seasons"))
    work = "The Makah trial: replicates a second, times the IWC Fortran's"
    yield Row(work, turns, lambda run: DRAWS_IN_A_FORTRAN_REPLICATE * run.draw / each(run))
    yield Row("Its time, over that with an expected catch", turns, lambda run: each(run) / run.printed["expected"])
    yield Row("The same with demographic chance", turns, lambda run: run.printed["chance"] / run.printed["expected"])


def catch_limit(bench: Bench) -> Iterator[Row]:
    if bench.is_comparing:  # An older checkout may not have the algorithm.
        return
    turns = bench.repeat(lambda _: bench.probe("catch_limits", HERE.parent / "tests/management/catch-limit-cases.json"))
    note = f"{1e3 * each(turns[0][0]):.2f} ms; compiling adds {turns[0][0].printed['compile']:.0f} s"
    yield Row("A catch limit, in baseline draws", turns, lambda run: each(run) / run.draw, note, each)
    yield Row("The same, with reading its tables", turns, lambda run: run.printed["with_tables"] / run.draw)


def gradient(bench: Bench) -> Iterator[Row]:
    turns = bench.repeat(lambda _: bench.probe("gradient", cache="gradient"))
    note = f"compiling takes {turns[0][0].printed['compile']:.0f} s"
    work = "One `rangewide-3e` objective and gradient, in µs"
    yield Row(work, turns, lambda run: 1e6 * each(run), note, each)


def tmb(bench: Bench) -> Iterator[Row]:
    """Skipped where R or TMB is absent."""
    if not bench.has_tmb():
        return
    for probe, work in (("gradient", "one at a time"), ("gradients", "in a batch on one core")):
        turns = bench.repeat(lambda _, probe=probe: bench.beside_tmb(probe))
        note = f"{1e6 * each(turns[0][0]):.0f} µs against {1e6 * turns[0][0].tmb:.0f} in the first run"
        yield Row(
            f"`rangewide-3e` gradients a second, {work}, times TMB's",
            turns,
            lambda run: run.tmb / each(run),
            note,
            each,
        )


def state_space(bench: Bench) -> Iterator[Row]:
    for groups, years in ((2, 50), (20, 50), (2, 500)):
        turns = bench.repeat(lambda _, size=(groups, years): bench.state_space(*size))
        work = f"The Laplace fit of {groups} groups over {years} years"
        yield Row(f"{work}, in CPU seconds", turns, each, seconds=each)
        yield Row("The same with compiling", turns, with_compiling, seconds=with_compiling)
        if turns[0][0].tmb:
            note = f"TMB takes {median(turn[0].tmb for turn in turns):.2f} s"
            yield Row("The same once compiled, over TMB's time", turns, lambda run: each(run) / run.tmb, note, each)


def rangewide(bench: Bench) -> Iterator[Row]:
    for work, options in {
        "`fit rangewide-3e --no-report`, warm": (),
        "The same by SIR, to 1,000 effective samples": ("--method", "sir", "--effective-samples", 1000),
    }.items():
        bench.fit("rangewide-3e", *options)
        turns = bench.repeat(lambda index, options=options: bench.fit("rangewide-3e", *options, "--seed", index + 1))
        yield Row(f"{work}, in seconds", turns, in_seconds)


def diagnosis(bench: Bench) -> Iterator[Row]:
    bench.fit("rangewide-3e")
    command = ("diagnose", "fits/rangewide-3e", "--out", "diagnosis")
    bench.command(*command, "--only", "self_test", "--replicates", 2)
    turns = bench.repeat(lambda _: bench.command(*command))
    yield Row("The default `diagnose` of `rangewide-3e`, in seconds", turns, in_seconds)
    bench.command("new", "grounds", "--template", "stocks-and-grounds")
    bench.fit("grounds/hypothesis.json")
    turns = bench.repeat(lambda _: bench.command("diagnose", "fits/hypothesis", "--out", "diagnosis", "--no-cache"))
    yield Row("That of the template `stocks-and-grounds`, with compiling", turns, in_seconds)


def nuts(bench: Bench) -> Iterator[Row]:
    """An older checkout cannot run to a target, so each makes 1,000 draws a chain and its time is scaled."""

    def seconds(run: Ran) -> float:
        return run.seconds * 400 / run.printed[0]["effective_samples"]

    bench.fit("enp-environment", "--warmup", 200, "--draws", 100, "--chains", 2)
    turns = bench.repeat(lambda index: bench.fit("enp-environment", "--draws", 1000, "--seed", index + 1))
    work = "`enp-environment` by NUTS, for 400 effective samples, in seconds"
    yield Row(work, turns, seconds, seconds=seconds)


def main_job(bench: Bench) -> Iterator[Row]:
    for state in ("cold", "warm"):
        turns = bench.repeat(lambda index: bench.command(*MAIN_JOB, "--out", "main", cache=f"main-{index}"))
        work = f"The main job with reports, {state} cache, in seconds"
        yield Row(work, turns, in_seconds)


def check(bench: Bench) -> Iterator[Row]:
    turns = [bench.command("check", "rangewide-3e") for _ in range(max(5, 2 * bench.repeats + 1))]
    yield Row("`graywhale check`, in seconds", turns, in_seconds)


def inertia(bench: Bench) -> Iterator[Row]:
    yield Row(
        "The 1846 inertia model: adaptive SIR's effective samples a second, times plain SIR's",
        bench.repeat(lambda index: bench.probe("inertia", index + 1)),
        lambda run: run.printed["adaptive"] / run.printed["plain"],
        seconds=lambda run: 1 / run.printed["adaptive"],
    )
    yield Row("A 600-year inertia run, in GB", [bench.probe("long")], lambda run: run.megabytes / 1000, seconds=each)


def growth(bench: Bench) -> Iterator[Row]:
    """Memory and compiling are set against a process that runs the small case alone. Nothing is read from a cache."""

    def measured(work: str, **changes: int) -> list[Turn]:
        return bench.repeat(lambda _: bench.run(HERE / "growth.py", work, json.dumps(changes)))

    @cache
    def small(work: str) -> list[Turn]:
        return measured(work)

    def note(work: str, turns: list[Turn]) -> str:
        both = [[turn[0] for turn in case] for case in (turns, small(work))]
        memory = [max(run.megabytes for run in runs) for runs in both]
        compiling = [median(run.printed["compile"] / run.draw for run in runs) for runs in both]
        text = f"memory {memory[0] / memory[1]:.1f}×"
        return text if work == "replicates" else f"{text}, compiling {compiling[0] / compiling[1]:.1f}×"

    for label, work, changes in [
        ("Ten times the groups", "draws", {"groups": 40}),
        ("Ten times the areas", "draws", {"areas": 400}),
        ("Ten times the years", "draws", {"years": 800}),
        ("Ten times the draws", "draws", {"draws": 81_920}),
        ("Ten times the replicates", "replicates", {"replicates": 20_480}),
        ("40 groups and 150 areas, the likelihood of draws", "draws", {"groups": 40, "areas": 150}),
        ("40 groups and 150 areas, one gradient", "gradient", {"groups": 40, "areas": 150}),
        ("Ten times the marked sets", "marks", {"sets": 40}),
        ("Ten times the random effects, a gradient of the Laplace approximation", "laplace", {"scores": 200}),
        ("Ten times the groups, the same", "laplace", {"groups": 40}),
    ]:
        if bench.is_comparing and work in ("marks", "laplace"):  # An older checkout may have neither.
            continue
        turns, label = measured(work, **changes), f"{label}: time, over the small case's"
        yield Row(label, turns, lambda run: run.printed["ratio"], "" if bench.is_comparing else note(work, turns), each)


_PARTS = [check, gradient, tmb, state_space, rangewide, diagnosis, nuts, sir, plain, main_job]
_PARTS += [trials, seasons, catch_limit, inertia, growth]
PARTS = {part.__name__: part for part in _PARTS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another checkout, to measure by turns")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no part {unknown.pop()}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.against and not all((options.against / name).is_dir() for name in FOLDERS):
        parser.error(f"{options.against} is not a checkout: it needs the folders {', '.join(FOLDERS)}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.repeats, options.against)
        heads, cells = (BESIDE, Row.beside) if bench.is_comparing else (ALONE, Row.alone)
        print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
        for name in options.parts or PARTS:
            for row in PARTS[name](bench):
                print(f"| {' | '.join(cells(row))} |", flush=True)


if __name__ == "__main__":
    main()
