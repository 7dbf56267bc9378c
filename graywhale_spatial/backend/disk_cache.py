"""Keeping the folder of compiled programs sound, and within its size.

JAX writes its entries in place and never replaces one, so an entry cut short by a full disk or a kill would be compiled
anew, with a warning, on every run. Files that are not entries of the cache are never touched.
"""

import os
import re
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

LARGEST = 2**30  # bytes
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache|[0-9a-f]{64}\.trace")
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_CLOCK_SLACK = 2.0  # seconds: some file systems keep coarse times


def tidy(folder: Path, largest: int = LARGEST) -> None:
    """Delete damaged entries, and the least recently used beyond `largest` bytes. Only changed ones are read."""
    stamp = folder / ".checked"
    began = time.time()
    last_checked = 0.0
    with suppress(OSError):
        last_checked = stamp.stat().st_mtime
    if last_checked > began:
        last_checked = 0.0
    entries = []
    for path in folder.iterdir():
        with suppress(OSError):  # Another process may be tidying too.
            if _ENTRY.fullmatch(path.name):
                status = path.stat()
                if max(status.st_mtime, status.st_ctime) >= last_checked and not _is_whole(path.read_bytes()):
                    path.unlink()
                else:
                    entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (largest := largest - size) < 0:
            with suppress(OSError):
                path.unlink()
    with suppress(OSError):
        stamp.touch()
        os.utime(stamp, (began - _CLOCK_SLACK, began - _CLOCK_SLACK))


def _is_whole(content: bytes) -> bool:
    """Whether an entry decompresses to its end. JAX uses Zstandard where Python has it, and otherwise zlib."""
    for module in ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ():
        with suppress(Exception):
            return bool(import_module(module).decompress(content))
    with suppress(zlib.error):
        return bool(zlib.decompress(content))
    return False
