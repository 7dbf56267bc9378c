"""Pickles that hold none of a user's code. A pickle only names a class, and elsewhere that name may mean another."""

import io
import pickle
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime.fingerprint import PACKAGE

_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()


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


def _is_own(module: str) -> bool:
    """Whether a module is the package's or Python's. That is judged by its file, since a user's may have any name."""
    top = module.partition(".")[0]
    if (top in sys.builtin_module_names and top != "__main__") or top.startswith("_cython_"):  # a type of function
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return False
    return _lies_in(file, _STANDARD if top in sys.stdlib_module_names else PACKAGE)


@cache
def _lies_in(file: str, folder: Path) -> bool:
    return Path(file).resolve().is_relative_to(folder)
