"""Traced functions kept on disk, under a name that is known without tracing them.

JAX's own cache saves the compiling, but must first trace a function to name it, which takes a second or two. Here the
name is a digest of all that could change the trace: the call, this package's source, the libraries and their settings.
"""

import dataclasses
import hashlib
import io
import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.export import Exported

from graywhale_spatial.runtime.files import write_bytes

_KEPT = 256
_PACKAGE = Path(__file__).resolve().parent.parent


class Traces:
    """The files are executable code, so `folder` must be one that only its owner can write."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._setting = folder, _setting()

    def get(self, call: Any, trace: Callable[[], Exported]) -> Exported:
        """The trace kept for this call, or else `trace()`. A cache that fails in any way only costs time."""
        try:
            name = hashlib.sha256(self._setting + _spelling(call)).hexdigest()
        except (pickle.PicklingError, AttributeError, TypeError, ValueError):
            return trace()
        path = self._folder / f"{name}.trace"
        with suppress(Exception):
            return pickle.loads(zlib.decompress(path.read_bytes()))
        traced = trace()
        with suppress(Exception):
            if _setting() == self._setting:
                self._save(path, traced)
        return traced

    def _save(self, path: Path, traced: Exported) -> None:
        """The one part that cannot be saved serves to differentiate the function, which no caller does."""
        write_bytes(path, zlib.compress(pickle.dumps(dataclasses.replace(traced, _get_vjp=None))))
        for old in sorted(self._folder.glob("*.trace"), key=os.path.getmtime)[:-_KEPT]:
            old.unlink()


class _Speller(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Functions are spelt by name. Only this package's may be, since the digest covers no other source."""
        if isinstance(item, FunctionType) and not item.__module__.startswith(f"{_PACKAGE.name}."):
            raise pickle.PicklingError(f"{item.__name__} is not the package's own")
        return NotImplemented


def _spelling(call: Any) -> bytes:
    stream = io.BytesIO()
    speller = _Speller(stream)
    speller.fast = True  # Equal values are then spelt alike, whether or not they are one object.
    speller.dump(call)
    return stream.getvalue()


def _setting() -> bytes:
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = (jax.__version__, jaxlib.__version__, np.__version__)
    digest = hashlib.sha256(repr((variables, versions)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()
