"""What a paper's module gives back for each of its analyses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

Key = tuple[str, str]
"""A published value's quantity and statistic."""


@dataclass(frozen=True)
class Tolerance:
    """How far a value may lie from the published one: in its own units, or as a share of it."""

    size: float
    relative: bool = False


@dataclass(frozen=True)
class Reading:
    """Another way to read the paper, found by trying several against its results, and the values that it gives."""

    words: str
    values: Mapping[Key, float]


@dataclass(frozen=True)
class Analysis:
    """Our values for one analysis.

    A scenario names its `baseline`. A quantity is `independent` if no reading, bound or tolerance behind it was chosen
    with the paper's values for it in view. `statements` puts in words the quantities that stand for the paper's words.
    """

    name: str
    values: dict[Key, float]
    tolerances: dict[Key, Tolerance] = field(default_factory=dict)
    remark: str = ""  # what was run, and how well it converged
    baseline: str | None = None
    independent: Collection[str] = ()
    reading: Reading | None = None
    statements: Mapping[str, str] = field(default_factory=dict)
