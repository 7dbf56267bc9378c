"""Python values in a file, exactly and without pickling: a zip file of JSON and the bytes of the arrays.

Besides plain values, arrays of numbers and data frames, it holds this package's dataclasses and named tuples. Reading
one imports nothing, and builds no object of any other class.
"""

import dataclasses
import io
import json
import math
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_PACKAGE = __name__.partition(".")[0]
_NUMBERS = "biuf"


def packed(value: Any) -> bytes:
    """The file's bytes. Raises `TypeError` for a value that cannot be kept."""
    arrays = io.BytesIO()
    stream = io.BytesIO()
    outline = json.dumps(_outline(value, arrays))
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo("outline.json"), outline)
        archive.writestr(zipfile.ZipInfo("arrays.bin"), arrays.getbuffer())
    return stream.getvalue()


def unpacked(path: Path) -> Any:
    """The value in a file. Raises `ValueError` for one that is missing, cut short or changed."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(each.compress_type != zipfile.ZIP_STORED for each in archive.infolist()):
                raise ValueError("its size is not known")
            return _value(json.loads(archive.read("outline.json")), archive.read("arrays.bin"))
    except Exception as error:  # Damage shows as many kinds of exception.
        raise ValueError(f"{path} is damaged") from error


def size_of(value: Any) -> int:
    """The bytes of the arrays in some tuples, lists and dicts."""
    if isinstance(value, tuple | list | dict):
        return sum(map(size_of, value.values() if isinstance(value, dict) else value))
    return getattr(value, "nbytes", 0)


def _outline(value: Any, arrays: io.BytesIO) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in _NUMBERS:
        # The order in memory is kept, since it decides the order of a sum, and so its rounding.
        axes = sorted(range(value.ndim), key=lambda axis: -abs(value.strides[axis]))
        stored = np.transpose(value, axes)
        start = arrays.tell()
        arrays.write(stored.tobytes())
        return ["array" if kind is np.ndarray else "scalar", value.dtype.str, stored.shape, axes, start]
    if kind is pd.DataFrame:
        columns = {name: _column(each) for name, each in value.items()}
        return ["frame", _outline((_column(value.index), value.index.name, columns), arrays)]
    if kind in (list, tuple):
        return [kind.__name__, *(_outline(each, arrays) for each in value)]
    if kind is dict:
        return ["dict", *([_outline(key, arrays), _outline(each, arrays)] for key, each in value.items())]
    fields = {name: _outline(getattr(value, name), arrays) for name in _fields(kind)}
    return ["object", kind.__module__, kind.__name__, fields]


def _column(column: Any) -> tuple[Any, str]:
    values = column.to_numpy()
    return values if values.dtype.kind in _NUMBERS else column.tolist(), str(column.dtype)


def _value(outline: Any, arrays: bytes) -> Any:
    match outline:
        case ["array" | "scalar" as kind, dtype, shape, axes, start] if np.dtype(dtype).kind in _NUMBERS:
            stored = np.frombuffer(arrays, dtype, math.prod(shape), start).reshape(shape).copy()
            return stored.transpose([axes.index(axis) for axis in range(len(axes))]) if kind == "array" else stored[()]
        case ["frame", parts]:
            (labels, dtype), name, columns = _value(parts, arrays)
            index = pd.Index(labels, dtype=dtype, name=name)
            return pd.DataFrame({key: pd.Series(each, index, kind) for key, (each, kind) in columns.items()}, index)
        case ["list" | "tuple" as kind, *items]:
            return (list if kind == "list" else tuple)(_value(each, arrays) for each in items)
        case ["dict", *pairs]:
            return {_value(key, arrays): _value(each, arrays) for key, each in pairs}
        case ["object", module, name, fields]:
            ours = vars(sys.modules[module])[name]
            return ours(**{field: _value(fields[field], arrays) for field in _fields(ours)})
        case list() | dict():
            raise ValueError("not the outline of a value")
    return outline


def _fields(kind: Any) -> list[str]:
    if isinstance(kind, type) and kind.__module__.startswith(f"{_PACKAGE}."):
        if dataclasses.is_dataclass(kind):
            return [field.name for field in dataclasses.fields(kind) if field.init]
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return list(kind._fields)
    raise TypeError(f"cannot keep a {kind}")
