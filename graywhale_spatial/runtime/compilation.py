"""Compiling with JAX: float64 without global settings, one compilation for each shape of problem, and a disk cache."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxlib.xla_client import make_cpu_client

from graywhale_spatial.runtime.traces import Traces

_KEPT = 64
_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Library kernels and the newer code generator suit large arrays. On ours they are slower to compile and to run.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    # Work is spread over the cores in whole batches, not inside one.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # The first pass splits loops between threads. The second would drop optimisation barriers before they act.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


class _Entry:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Any = None


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_entries_lock = threading.Lock()
_compiled_names: list[str] = []
_traces: Traces | None = None
_devices: list[Any] = []


def compilations() -> list[str]:
    """The name of each function that this process has compiled, once for each compilation."""
    return list(_compiled_names)


def _device() -> Any:
    """That of a client of our own, which runs a call in the thread that makes it.

    JAX's own hands each call to another thread, which doubles the time of a short one, and can be told not to only for
    the whole process.
    """
    with _entries_lock:
        if not _devices:
            client: Any = make_cpu_client(asynchronous=False, num_devices=1)
            _devices.extend(client.local_devices())
        return _devices[0]


def on_device(arrays: Any) -> Any:
    """Arrays that are passed to many calls, copied once."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, _device())


def compiled(function: Callable[..., Any], static: Hashable, *examples: Any) -> Callable[..., Any]:
    """`function(static, *arguments)`, compiled for arguments shaped like the examples. It returns NumPy arrays.

    Calls with equal `static` and shapes share one compilation. The result may be called from several threads.
    """
    leaves, tree = jax.tree.flatten(examples)
    key: Any = (
        function,
        static,
        tree,
        tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves),
    )
    with _entries_lock:
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
        if len(_entries) > _KEPT:
            _entries.popitem(last=False)
    with entry.lock, jax.enable_x64(True):
        if entry.executable is None:
            entry.executable = _compile(key, function, static, examples)
            _compiled_names.append(function.__name__)

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, entry.executable(*arguments))

    return call


def _compile(key: Hashable, function: Callable[..., Any], static: Hashable, examples: tuple[Any, ...]) -> Any:
    here = jax.sharding.SingleDeviceSharding(_device())
    examples = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jax.typeof(leaf).dtype), examples)
    program: Any = partial(function, static)
    if _traces is not None:
        program = _traces.get(key, lambda: jax.export.export(jax.jit(program), platforms=["cpu"])(*examples)).call
    return jax.jit(program, in_shardings=here, out_shardings=here).lower(*examples).compile(_OPTIONS)


def use_disk_cache(folder: Path) -> None:
    """Keep compiled programs between runs. They are executable code, so a folder that others can write is not used."""
    global _traces
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        _traces = Traces(folder)
