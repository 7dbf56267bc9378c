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
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from graywhale_spatial.io.files import write_bytes
from graywhale_spatial.runtime.fingerprint import PACKAGE
from graywhale_spatial.runtime.pickling import OwnPickler


class Traces:
    """A folder of traces. They are executable code, so it must be one that only its owner can write."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._setting = _setting()

    def get(self, call: Any, trace: Callable[[], Any]) -> Any:
        """The trace kept for this call, or else `trace()`. None if the call is not one that may be kept."""
        try:
            name = hashlib.sha256(self._setting + _cache_key(call)).hexdigest()
        except Exception:  # A cache that fails in any way only costs time.
            return None
        path = self.folder / f"{name}.trace"
        with suppress(Exception):
            return pickle.loads(zlib.decompress(path.read_bytes()))
        traced = trace()
        with suppress(Exception):
            if _setting() == self._setting:
                write_bytes(path, zlib.compress(pickle.dumps(traced)))
        return traced


class _KeyPickler(OwnPickler):
    def persistent_id(self, item: Any) -> Any:
        if type(item) in (set, frozenset):  # Their order changes from one process to the next.
            return type(item).__name__, sorted(map(_cache_key, item))
        return super().persistent_id(item)


def _cache_key(call: Any) -> bytes:
    stream = io.BytesIO()
    pickler = _KeyPickler(stream)
    pickler.fast = True  # Equal values are then written alike, whether or not they are one object.
    pickler.dump(call)
    return stream.getvalue()


def _setting() -> bytes:
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    for library in ("llvmlite", "numpyro", "pydantic", "scipy"):  # These are slow to import, and may not be needed.
        with suppress(PackageNotFoundError):
            versions.append(version(library))
    digest = hashlib.sha256(repr((variables, versions)).encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()
