"""Traced functions and kernels kept on disk, under a name that is known without tracing them.

JAX's own cache saves the compiling, but must first trace a function to name it, which takes a second or two. Here the
name is a digest of all that could change the trace: the call, this package's source, the libraries and their settings.
The digest covers no other source, so a call that holds a user's class, instance or function is never kept.
"""

import hashlib
import io
import os
import pickle
import sys
import sysconfig
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from graywhale_spatial.runtime.files import write_bytes

_PACKAGE = Path(__file__).resolve().parent.parent
_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()
# A call may hold their classes and functions. JAX's compiled classes are made by nanobind.
_LIBRARIES = ("jax", "jaxlib", "nanobind", "numpy", "pydantic", "pydantic_core")


class Traces:
    """The files are executable code, so `folder` must be one that only its owner can write."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._setting = folder, _setting()

    def get(self, call: Any, trace: Callable[[], Any]) -> Any:
        """The trace kept for this call, or else `trace()`. None if the call is not one that may be kept."""
        try:
            name = hashlib.sha256(self._setting + _spelling(call)).hexdigest()
        except Exception:  # A cache that fails in any way only costs time.
            return None
        path = self._folder / f"{name}.trace"
        with suppress(Exception):
            return pickle.loads(zlib.decompress(path.read_bytes()))
        traced = trace()
        with suppress(Exception):
            if _setting() == self._setting:
                write_bytes(path, zlib.compress(pickle.dumps(traced)))
        return traced


class _Speller(pickle.Pickler):
    def persistent_id(self, item: Any) -> Any:
        """Sees every object. Classes and functions are spelt by name, so only those that the digest covers may be."""
        for module in (type(item).__module__, getattr(item, "__module__", None) if callable(item) else None):
            if module is not None and not _is_covered(module):
                raise pickle.PicklingError(f"{module} is not the package's own")
        if type(item) in (set, frozenset):  # Their order changes from one process to the next.
            return type(item).__name__, sorted(map(_spelling, item))
        return None


def _is_covered(module: str) -> bool:
    """Whether this is the package, one of its libraries or Python's own. A user's file may have any name."""
    top = module.partition(".")[0]
    if top in _LIBRARIES or (top in sys.builtin_module_names and top != "__main__"):
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return False
    return _lies_in(file, _STANDARD) if top in sys.stdlib_module_names else _lies_in(file, _PACKAGE)


@cache
def _lies_in(file: str, folder: Path) -> bool:
    return Path(file).resolve().is_relative_to(folder)


def _spelling(call: Any) -> bytes:
    stream = io.BytesIO()
    speller = _Speller(stream)
    speller.fast = True  # Equal values are then spelt alike, whether or not they are one object.
    speller.dump(call)
    return stream.getvalue()


def _setting() -> bytes:
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    for library in ("llvmlite", "numpyro", "pydantic", "scipy"):  # These are slow to import, and may not be needed.
        with suppress(PackageNotFoundError):
            versions.append(version(library))
    digest = hashlib.sha256(repr((variables, versions)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()
