"""Compiling with JAX: float64 without global settings, one compilation for each shape of problem, and a disk cache."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

_KEPT = 64
_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cse_barrier_expander",
}


class _Entry:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Any = None


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_entries_lock = threading.Lock()
_compiled_names: list[str] = []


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
    key = (function, static, tree, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves))
    with _entries_lock:
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
        if len(_entries) > _KEPT:
            _entries.popitem(last=False)
    with entry.lock, jax.enable_x64(True):
        if entry.executable is None:
            lowered = jax.jit(function, static_argnums=0).lower(static, *examples)
            entry.executable = lowered.compile(_OPTIONS)
            _compiled_names.append(function.__name__)

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, entry.executable(*arguments))

    return call


def use_disk_cache(folder: Path) -> None:
    """Keep compiled programs between runs. They are executable code, so a folder that others can write is not used."""
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
