"""Compiling with JAX: float64 without global settings, one compilation for each shape of problem, and a disk cache."""

import math
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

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


def compilations() -> list[str]:
    """The name of each function that this process has compiled, once for each compilation."""
    return list(_compiled_names)


def on_device(arrays: Any) -> Any:
    """Arrays that are passed to many calls, copied once."""
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def compiled(function: Callable[..., Any], static: Hashable, *examples: Any) -> Callable[..., Any]:
    """`function(static, *arguments)`, compiled for arguments shaped like the examples. It returns NumPy arrays.

    Calls with equal `static` and shapes share one compilation. The result may be called from several threads.
    """
    leaves, tree = jax.tree.flatten(examples)
    key: Any = (
        function,
        static,
        tree,
        tuple((np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves),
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
    jitted = jax.jit(function, static_argnums=0)
    if _traces is None:
        return jitted.lower(static, *examples).compile(_OPTIONS)
    traced = _traces.get(key, lambda: jax.export.export(jitted)(static, *examples))
    return jax.jit(traced.call).lower(*examples).compile(_OPTIONS)


def compiled_whole(
    function: Callable[..., Any], static: Hashable, fixed: Any, example: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """`function(static, fixed, vector)`, which returns a vector, as a function of `vector` alone.

    For work on arrays so small that starting each operation takes longer than doing it, such as one draw's gradient.
    The compiler makes a single routine of it all, which runs two or three times faster.
    """
    leaves, tree = jax.tree.flatten(fixed)
    layout = tuple((np.shape(leaf), np.asarray(leaf).dtype.name) for leaf in leaves)
    packed = on_device(np.concatenate([[0.0], *(np.ravel(leaf) for leaf in leaves)], dtype=float))
    call = compiled(_whole, (function, static, tree, layout), packed, example)
    return lambda vector: call(packed, vector)


def _whole(static: tuple[Callable[..., Any], Hashable, Any, Any], packed: jax.Array, vector: jax.Array) -> jax.Array:
    """XLA aborts if such a routine never reads an argument. So this has only one, and returns its first item."""
    function, inner_static, tree, layout = static

    def routine(everything: jax.Array) -> jax.Array:
        first, *parts, free = jnp.split(everything, np.cumsum([1, *(math.prod(shape) for shape, _ in layout)]))
        leaves = [part.reshape(shape).astype(kind) for part, (shape, kind) in zip(parts, layout, strict=True)]
        return jnp.concatenate([first, function(inner_static, jax.tree.unflatten(tree, leaves), free)])

    result = jax.jit(routine)(jnp.concatenate([packed, vector]))
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")[1:]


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
