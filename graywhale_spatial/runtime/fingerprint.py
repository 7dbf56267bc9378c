"""What "the same code" means: the package's source, and the versions of the libraries that compute its numbers."""

import hashlib
import os
import sys
import sysconfig
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_LIBRARIES = ("jax", "jaxlib", "llvmlite", "numpy", "numpyro", "scipy")


@cache
def code_fingerprint() -> dict[str, str]:
    """A digest of the source, whatever its place and its line endings, and each library's version."""
    source = hashlib.sha256()
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("[!.]*.py")):
        source.update(b"\0".join([name.encode(), (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"), b""]))
    return {"graywhale-spatial source": source.hexdigest()[:16], **{name: version(name) for name in _LIBRARIES}}


def same_python(module: str) -> tuple[list[str], dict[str, str]]:
    """The command and the environment of a process that runs one of the package's modules on the same code."""
    path = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    return [sys.executable, "-P", "-m", module], os.environ | {"PYTHONPATH": path}
