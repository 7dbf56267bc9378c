"""Faults in a hypothesis, gathered so that all are reported at once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.runtime.errors import InputError


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, where it is, and the likely fix. `unfinished` marks what is only not there yet."""

    place: Place
    message: str
    unfinished: bool = False

    @property
    def path(self) -> str:
        """The place as `--set` writes it."""
        return ".".join(str(step) for step in self.place)

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.place else self.message


class HypothesisError(InputError):
    """A hypothesis that cannot be used. `faults` lists everything found.

    Examples
    --------
    >>> try:
    ...     fit.hypothesis.with_changes({"mixing.a.buy": 1})
    ... except gw.HypothesisError as error:
    ...     print(error.faults[0].path)
    mixing.a.buy
    """

    def __init__(self, origin: str, faults: Iterable[Fault]) -> None:
        self.origin = origin
        self.faults = tuple(dict.fromkeys(faults))
        count = "1 fault" if len(self.faults) == 1 else f"{len(self.faults)} faults"
        super().__init__("\n".join([f"{origin} has {count}:", *(f"  {fault}" for fault in self.faults)]))

    def __reduce__(self) -> tuple[type, tuple[str, tuple[Fault, ...]]]:
        return type(self), (self.origin, self.faults)


def outside_years(hypothesis: Any, place: Any, years: Iterable[int], fix: str) -> Iterator[tuple[Any, str]]:
    """The place and a message, if some of the years are not the model's."""
    if outside := sorted({year for year in years if year not in hypothesis.year_range}):
        listed = ", ".join(map(str, outside[:5])) + (", ..." if len(outside) > 5 else "")
        yield place, f"{listed}: outside the model's years, {hypothesis.years.from_} to {hypothesis.years.to}; {fix}"


def without_capacity(hypothesis: Any, groups: Iterable[str] | None) -> Iterator[str]:
    """The fault, if any, of something that needs the carrying capacity of these groups, or of all."""
    if lacking := [name for name in groups or hypothesis.groups if name in hypothesis.groups_without_capacity]:
        yield f"needs a carrying capacity, and '{lacking[0]}' has none; give it one, or leave that group out of this"
