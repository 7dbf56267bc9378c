"""Refusing work that would take too much memory, before it is taken."""

import math
import os

from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.errors import InputError

_SETTING = "GRAYWHALE_MEMORY_GB"


def require_memory(needed: float, work: str, fix: str) -> None:
    """Refuse work whose estimate, `needed` in bytes, is over the limit."""
    text = os.environ.get(_SETTING) or str(limits.MEMORY_BYTES / 1e9)
    try:
        allowed = float(text)
    except ValueError:
        allowed = math.nan
    if not allowed > 0:
        raise InputError(f"{_SETTING} is '{text}'; set it to a number of gigabytes, such as 32, or unset it")
    if needed > allowed * 1e9:
        raise InputError(
            f"{work} would take about {needed / 1e9:,.1f} GB of memory, and the limit is {allowed:g} GB; {fix}. "
            f"If this machine has that much, set the environment variable {_SETTING} to {math.ceil(needed / 1e9)}."
        )
