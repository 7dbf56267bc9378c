"""The random numbers of a future.

Each random process of each replicate has a stream of its own. So two trials, or two rules, that are run with one seed
meet the same futures.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from graywhale_spatial.runtime.randomness import stream


@dataclass(frozen=True)
class RandomNumbers:
    """They are [year, replicate], unless a method says otherwise."""

    seed: int
    replicates: range
    years: int

    def normal(self, *process: str) -> np.ndarray:
        return np.stack([each.standard_normal(self.years) for each in self.streams(*process)], 1)

    def uniform(self, *process: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
        return np.stack([each.random(shape or self.years) for each in self.streams(*process)], -1)

    def chi_square(self, degrees: np.ndarray, *process: str) -> np.ndarray:
        """With each replicate's own degrees of freedom."""
        pairs = zip(self.streams(*process), degrees, strict=True)
        return np.stack([each.chisquare(own, self.years) for each, own in pairs], 1)

    def key(self, *process: str) -> np.ndarray:
        """[replicate], for numbers that are drawn inside compiled code."""
        return np.array([each.bit_generator.random_raw() for each in self.streams(*process)], np.uint64)

    def streams(self, *process: str) -> Iterator[np.random.Generator]:
        return (stream(self.seed, *process, replicate) for replicate in self.replicates)
