"""The random numbers of a future.

Each random process of each replicate has a stream of its own. So two trials, or two rules, that are run with one seed
meet the same futures.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from graywhale_spatial.runtime.randomness import stream


@dataclass(frozen=True)
class RandomNumbers:
    """They are [year, replicate], unless a method says otherwise."""

    seed: int
    replicates: range
    years: int

    def normal(self, *process: str) -> np.ndarray:
        return _drawn(self, np.random.Generator.standard_normal, self.years, process).copy()

    def uniform(self, *process: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
        return _drawn(self, np.random.Generator.random, shape or self.years, process).copy()

    def chi_square(self, degrees: np.ndarray, *process: str) -> np.ndarray:
        """With each replicate's own degrees of freedom."""
        pairs = zip(self.streams(*process), degrees, strict=True)
        return np.stack([each.chisquare(own, self.years) for each, own in pairs], 1)

    def key(self, *process: str) -> np.ndarray:
        """[replicate], for numbers that are drawn inside compiled code."""
        return np.array([each.bit_generator.random_raw() for each in self.streams(*process)], np.uint64)

    def streams(self, *process: str) -> Iterator[np.random.Generator]:
        return (stream(self.seed, *process, replicate) for replicate in self.replicates)


@lru_cache(32)
def _drawn(numbers: RandomNumbers, draw: Callable[..., Any], shape: Any, process: tuple[str, ...]) -> np.ndarray:
    """Streams are slow to start, and each trial of a set, or step of a tuning, asks for the same numbers."""
    return np.stack([draw(each, shape) for each in numbers.streams(*process)], -1)
