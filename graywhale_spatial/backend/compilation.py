"""Compiling with JAX: float64 without global settings, one compilation for each shape of problem, and a disk cache."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src.xla_bridge import backends_are_initialized
from jax.experimental.compilation_cache import compilation_cache

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.backend.disk_cache import tidy
from graywhale_spatial.backend.traces import Traces
from graywhale_spatial.runtime.errors import InputError

KERNEL_CALL = "graywhale_spatial_kernel"  # the name by which XLA's code calls a kernel
_KEPT = 64


class _Compilation:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.made: list[Any] = []


_entries: OrderedDict[Hashable, _Compilation] = OrderedDict()
_entries_lock = threading.Lock()
_compiled_names: list[str] = []
_traces: Traces | None = None
_has_lost_threads = False
_fallbacks: list[str] = []


def compilations() -> list[str]:
    """The name of each function that this process has compiled, once for each compilation."""
    return list(_compiled_names)


def fallbacks() -> list[str]:
    """The reason for each time that this process compiled a function without an option that is in force."""
    return list(_fallbacks)


def note_fallback(reason: str) -> None:
    _fallbacks.append(reason)


def _note_fork() -> None:
    global _has_lost_threads
    _has_lost_threads = backends_are_initialized()


if hasattr(os, "register_at_fork"):  # Windows does not fork.
    os.register_at_fork(after_in_child=_note_fork)


def require_own_process() -> None:
    """Refuse a child that was forked after JAX had started. It lacks JAX's threads, and would wait for ever."""
    if _has_lost_threads:
        raise InputError(
            "this process was forked from one that had already run a model, and JAX cannot work in it. Start your "
            'processes by multiprocessing.get_context("spawn"), or leave the cores to the package, which uses them all.'
        )


def on_device(arrays: Any) -> Any:
    """Arrays that are passed to many calls, copied once."""
    require_own_process()
    with jax.enable_x64(True):
        return jax.device_put(arrays, jax.local_devices(backend="cpu")[0])


def compiled(
    function: Callable[..., Any], static: Hashable, *examples: Any, to_numpy: bool = True
) -> Callable[..., Any]:
    """`function(static, *arguments)`, compiled for arguments shaped like the examples.

    Calls with equal `static` and shapes share one compilation. The result may be called from several threads.
    """
    leaves, tree = jax.tree.flatten(examples)
    key: Any = (
        function,
        static,
        tree,
        tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves),
    )
    with jax.enable_x64(True):
        executable = once((key, is_optimising()), function.__name__, lambda: _compile(key, function, static, examples))

    def call(*arguments: Any) -> Any:
        require_own_process()
        with jax.enable_x64(True):
            results = executable(*arguments)
        return jax.tree.map(np.asarray, results) if to_numpy else results

    return call


def is_optimising() -> bool:
    """JAX has a setting for quick, unoptimised compiling, which suits tests."""
    return not jax.config.read("jax_disable_most_optimizations")


def once(key: Hashable, name: str, make: Callable[[], Any]) -> Any:
    """The result of `make`, which is called only once for each recent key. Other threads wait for it."""
    require_own_process()
    with _entries_lock:
        entry = _entries.setdefault(key, _Compilation())
        _entries.move_to_end(key)
        if len(_entries) > _KEPT:
            _entries.popitem(last=False)
    with entry.lock:
        if not entry.made:
            entry.made.append(make())
            _compiled_names.append(name)
    return entry.made[0]


def kept_on_disk(call: Any, make: Callable[[], Any]) -> Any:
    """What the disk cache has for this call, if it is on and the call is one that it keeps. Otherwise `make()`."""
    return (_traces.get(call, make) if _traces else None) or make()


def _compile(key: Hashable, function: Callable[..., Any], static: Hashable, examples: tuple[Any, ...]) -> Any:
    here = on_device(np.zeros(1)).sharding
    examples = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jax.typeof(leaf).dtype), examples)

    def attempt() -> Any:
        given, program = compiler_options.in_force(), partial(function, static)

        def export() -> jax.export.Exported:
            """The traced function, without its derivative, which cannot be saved and which no caller needs."""
            allowed = [jax.export.DisabledSafetyCheck.custom_call(KERNEL_CALL)]
            exported = jax.export.export(jax.jit(program), platforms=["cpu"], disabled_checks=allowed)(*examples)
            return replace(exported, _get_vjp=None)

        kept = _traces.get((key, given), export) if _traces else None
        lowered = jax.jit(kept.call if kept else program, in_shardings=here, out_shardings=here).lower(*examples)
        return lowered.compile(compiler_options.xla_flags())

    for withheld in ((), (compiler_options.ROUTINES,)):
        try:
            with compiler_options.withheld(withheld):
                return attempt()
        except jax.errors.JaxRuntimeError as error:
            note_fallback(f"{function.__name__}: {error}")
    with compiler_options.withheld(compiler_options.ALL):
        return attempt()


def cache_folder() -> Path:
    if folder := os.environ.get("GRAYWHALE_CACHE_DIR"):
        return Path(folder)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base) / "graywhale-spatial"


def cache_on_disk(folder: str | os.PathLike[str] | None = None) -> None:
    """From now on keep compiled models on disk, as the command does, so that a restarted notebook need not compile.

    This turns on JAX's own cache for the whole process.

    Parameters
    ----------
    folder : str or path, optional
        Default: the command's, which is `GRAYWHALE_CACHE_DIR`, or else `graywhale-spatial` in your cache folder. One
        that others can write to is not used, since it holds executable code.

    Examples
    --------
    >>> gw.cache_on_disk()  # doctest: +SKIP
    """
    global _traces
    folder = cache_folder() if folder is None else Path(folder).absolute()
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        compilation_cache.reset_cache()  # JAX decides only once whether it has one.
        compiler_options.remember_in(folder)
        _traces = Traces(folder)
        tidy(folder)
