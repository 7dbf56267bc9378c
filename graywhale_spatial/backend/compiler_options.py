"""Which compiler options work here. They buy speed only, and without them all code runs under plain `jit`.

They rest on unstable parts of JAX, or on LLVM, and both answer some misuse by aborting the process. So on versions that
are not listed here, each is tried in a process of its own (`kernels/probing.py`), which takes a few seconds.
"""

import platform
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import llvmlite

from graywhale_spatial.io.files import write_text
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.fingerprint import same_python

XLA_FLAGS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Library kernels and the newer code generator suit large arrays. On ours they are slower to compile and to run.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    # Work is shared among the cores in whole batches, not inside one.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # The first pass splits loops between threads. The second would drop optimisation barriers before they act.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}
BARRIERS = "barriers"
ROUTINES = "routines"
SCATTERS = "scatters_in_routines"
KERNELS = "kernels"
FOREIGN_CALL = "kernels_inside_xla"
ALL = (BARRIERS, *XLA_FLAGS, ROUTINES, SCATTERS, KERNELS, FOREIGN_CALL)

REFUSED = {
    "0.10.2": (),
    "0.11.2": ("xla_cpu_use_fusion_emitters", SCATTERS),
    "0.12.1": ("xla_cpu_use_fusion_emitters",),
}
"""What `probe` finds missing, for each version of JAX on which the tests have been run."""

LLVMLITE = ("0.50.0",)
"""The versions with which kernels have been tested, on Linux for x86. Anywhere else they are probed."""

_LONGEST_PROBE = 120  # seconds

withheld = jax.make_user_context(())
"""The options that are left out inside a block, as when the compiler has refused a function with them."""

_in_force: tuple[str, ...] | None = None
_folder: Path | None = None
_lock = threading.Lock()


def in_force() -> tuple[str, ...]:
    """The options that this process uses."""
    global _in_force
    with _lock:
        if _in_force is None:
            _in_force = _find()
        return tuple(option for option in _in_force if option not in withheld.value)


def xla_flags() -> dict[str, Any]:
    """Those of `XLA_FLAGS` that are in force."""
    return {name: value for name, value in XLA_FLAGS.items() if name in in_force()}


def use(chosen: tuple[str, ...]) -> None:
    """Use just these options from now on, without probing them. What is already compiled stays as it is."""
    global _in_force
    _in_force = chosen


def remember_in(folder: Path) -> None:
    """Keep the outcome of a probe in this folder, for later processes."""
    global _folder
    _folder = folder


def _find() -> tuple[str, ...]:
    """The options that are listed for these versions, and those of the rest that pass the probe."""
    sure: tuple[str, ...] = ()
    unsure: tuple[str, ...] = ALL
    if jax.__version__ == jaxlib.__version__ and jax.__version__ in REFUSED:
        is_tested = llvmlite.__version__ in LLVMLITE and (sys.platform, platform.machine()) == ("linux", "x86_64")
        unsure = () if is_tested else (KERNELS, FOREIGN_CALL)
        sure = tuple(option for option in ALL if option not in (*REFUSED[jax.__version__], *unsure))
    if _folder is None or not unsure:
        return probe(sure, unsure)
    path = _folder / f"options-{jax.__version__}-{jaxlib.__version__}-{llvmlite.__version__}-{platform.machine()}.txt"
    with suppress(OSError, ValueError):
        asked, taken, _ = (tuple(line.split()) for line in path.read_text(encoding="utf-8").split("\n"))
        if asked == ALL and set(taken) <= set(ALL):
            return taken
    if taken := probe(sure, unsure):
        with suppress(InputError):
            write_text(path, f"{' '.join(ALL)}\n{' '.join(taken)}\n")
    return taken


def probe(sure: tuple[str, ...] = (), unsure: tuple[str, ...] = ALL) -> tuple[str, ...]:
    """The options under which a test program gives the right numbers. Each is tried with those taken before it."""
    taken, left = list(sure), list(unsure)
    while left and (verdicts := _try_in_a_process(taken, left)) is not None:
        taken += [option for option, works in zip(left, verdicts, strict=False) if works]
        left = left[len(verdicts) + 1 :]  # If the process died, the option that killed it is passed over.
    return tuple(taken)


def _try_in_a_process(taken: list[str], left: list[str]) -> list[bool] | None:
    """Whether each of `left` works, as far as the process came. None if it could not even start on them."""
    command, settings = same_python("graywhale_spatial.backend.kernels.probing")
    command += [",".join(taken), *left]
    try:
        ran = subprocess.run(
            command, env=settings, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LONGEST_PROBE
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    lines = ran.stdout.splitlines()
    return [line == b"works" for line in lines if line in (b"works", b"fails")] if b"ready" in lines else None
