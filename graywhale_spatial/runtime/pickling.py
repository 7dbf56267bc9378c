"""Pickles that hold none of a user's code. A pickle only names a class, and elsewhere that name may mean another."""

import dataclasses
import io
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from graywhale_spatial.runtime.fingerprint import PACKAGE, STANDARD_LIBRARY


class OwnPickler(pickle.Pickler):
    """A pickler that refuses whatever is not of the package, of `libraries` or of Python itself."""

    libraries: tuple[str, ...] = ("jax", "jaxlib", "nanobind", "numpy", "pydantic", "pydantic_core")

    def persistent_id(self, item: Any) -> Any:
        """Check one object. Pickle calls this for every one."""
        for module in (type(item).__module__, getattr(item, "__module__", None) if callable(item) else None):
            if module is not None and module.partition(".")[0] not in self.libraries and not _is_own(module):
                raise pickle.PicklingError(f"{module} is not the package's own")
        return None


def holds_users_code(value: Any) -> bool:
    """Whether it has a user's class, instance or function anywhere inside. What cannot be pickled may have."""
    try:
        OwnPickler(io.BytesIO()).dump(value)
    except Exception:
        return True
    return False


def dumps(value: Any) -> bytes:
    """A pickle of plain values, arrays of numbers, data frames and the package's records, which `loads` can read."""
    stream = io.BytesIO()
    pickler = _DataPickler(stream, protocol=4)
    pickler.fast = True  # Equal values then give equal bytes, whichever objects they share.
    pickler.dump(value)
    return stream.getvalue()


def loads(content: bytes) -> Any:
    """The value that `dumps` wrote. It builds nothing else, so a file from anyone may be read."""
    return _DataUnpickler(io.BytesIO(content)).load()


class _DataPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            stream = io.BytesIO()
            np.save(stream, value)
            return _array, (stream.getvalue(), isinstance(value, np.generic))
        if isinstance(value, pd.DataFrame):
            return _frame, (value.to_dict("tight"), value.dtypes.astype(str).to_dict())
        if not (_builds_data(value) or _builds_data(type(value))):
            raise pickle.PicklingError(f"a {type(value).__name__} is not plain data")
        return NotImplemented


class _DataUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = vars(sys.modules[module])[name]  # Nothing is imported.
        if not _builds_data(found):
            raise pickle.UnpicklingError(f"{module}.{name} is not plain data")
        return found


def _builds_data(maker: Any) -> bool:
    if not isinstance(maker, type):
        return maker is _array or maker is _frame
    is_record = dataclasses.is_dataclass(maker) or issubclass(maker, tuple)
    return maker is range or (is_record and maker.__module__.startswith(f"{PACKAGE.name}."))


def _array(content: bytes, is_scalar: bool) -> Any:
    array = np.load(io.BytesIO(content), allow_pickle=False)
    return array[()] if is_scalar else array


def _frame(parts: dict[str, Any], types: dict[Any, str]) -> Any:
    return pd.DataFrame.from_dict(parts, "tight").astype(types)


def _is_own(module: str) -> bool:
    """Whether a module is the package's or Python's. That is judged by its file, since a user's may have any name."""
    top = module.partition(".")[0]
    if (top in sys.builtin_module_names and top != "__main__") or top.startswith("_cython_"):  # a type of function
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return False
    return _lies_in(file, STANDARD_LIBRARY if top in sys.stdlib_module_names else PACKAGE)


@cache
def _lies_in(file: str, folder: Path) -> bool:
    return Path(file).resolve().is_relative_to(folder)
