"""A checksum of a whole HDF5 file. It follows the file's last byte, where no reader of HDF5 looks.

HDF5's own checksums cover arrays of numbers but not text, and damage to text can make it loop for ever. This one is
checked before HDF5 reads anything.
"""

import hashlib
import struct
from pathlib import Path

_LABEL = b"\ngraywhale-spatial sha256 "
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # where each version of the superblock gives the file's length
_CHUNK = 2**20  # bytes


def with_checksum(content: bytes | memoryview) -> bytes:
    """The file with its checksum. One that was made in memory loses the padding at its end."""
    content = content[: _length(content)]
    return b"".join([content, _LABEL, hashlib.sha256(content).hexdigest().encode()])


def _length(superblock: bytes | memoryview) -> int:
    return struct.unpack_from("<Q", superblock, _LENGTH_AT[superblock[8]])[0]


def is_intact(path: Path) -> bool:
    """Whether it is an HDF5 file that matches its checksum, or that ends where HDF5 says and so never had one."""
    with path.open("rb") as stream:
        superblock = stream.read(64)
        if len(superblock) < 64 or not superblock.startswith(_SIGNATURE) or superblock[8] not in _LENGTH_AT:
            return False
        length = _length(superblock)
        if path.stat().st_size <= length:
            return path.stat().st_size == length
        stream.seek(0)
        digest = hashlib.sha256()
        for first in range(0, length, _CHUNK):
            digest.update(stream.read(min(_CHUNK, length - first)))
        return stream.read(_CHUNK) == _LABEL + digest.hexdigest().encode()
