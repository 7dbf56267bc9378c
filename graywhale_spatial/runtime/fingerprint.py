"""What "the same code" means: the package's source, and the versions of the libraries that compute its numbers."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "scipy")


@cache
def code_fingerprint() -> dict[str, str]:
    """A digest of the source, whatever its place and its line endings, and each library's version."""
    source = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("[!.]*.py")):
        source.update(b"\0".join([name.encode(), (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"), b""]))
    return {"graywhale-spatial source": source.hexdigest()[:16], **{name: version(name) for name in _LIBRARIES}}
