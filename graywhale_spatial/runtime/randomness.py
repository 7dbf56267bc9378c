"""Random streams keyed by what they are for, so that no result depends on the order or the place of the work."""

import zlib

import numpy as np

from graywhale_spatial.runtime.errors import InputError


def stream(seed: int, *keys: int | str) -> np.random.Generator:
    """An independent generator for each seed and sequence of keys."""
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    numbers = tuple(zlib.crc32(key.encode()) if isinstance(key, str) else int(key) for key in keys)
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=numbers))
