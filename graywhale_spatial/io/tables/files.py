"""Bytes and text from a user's file, within the size limit."""

import codecs
import os
import stat
from pathlib import Path

from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line end as a newline."""
    return decode(read_bytes(path), str(path))[0]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of an ordinary file. A device or a pipe is refused unopened, since reading it might never end."""
    try:
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):
            what = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise InputError(f"{path}: this is {what}; give the path of a file")
        with open(path, "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.FILE_BYTES:,} bytes; is it the right file?")
    return content


def decode(content: bytes, name: str) -> tuple[str, str | None]:
    """The text, and the name of its encoding if that had to be guessed."""
    declared = _declared_encoding(content)
    guessed = None
    try:
        text = content.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared:
            raise InputError(f"{name}: damaged text at byte {error.start}; save it again as UTF-8") from None
        text, guessed = content.decode("cp1252", errors="replace"), "Windows-1252"
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # DOS programs end a file with Ctrl-Z
    if "\x00" in text:
        raise InputError(f"{name}: not a text file; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _declared_encoding(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero in every other byte of UTF-16."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
