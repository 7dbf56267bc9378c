"""Faults in a hypothesis, gathered so that all are reported at once."""

from collections.abc import Iterable
from dataclasses import dataclass

from graywhale_spatial.hypothesis.base import Place
from graywhale_spatial.runtime.errors import InputError


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, where it is, and the likely fix."""

    place: Place
    message: str

    @property
    def path(self) -> str:
        """The place as `--set` writes it."""
        return ".".join(str(step) for step in self.place)

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.place else self.message


class HypothesisError(InputError):
    """A hypothesis that cannot be used. `faults` lists everything found."""

    def __init__(self, origin: str, faults: Iterable[Fault]) -> None:
        self.origin = origin
        self.faults = tuple(dict.fromkeys(faults))
        count = "1 fault" if len(self.faults) == 1 else f"{len(self.faults)} faults"
        super().__init__("\n".join([f"{origin} has {count}:", *(f"  {fault}" for fault in self.faults)]))

    def __reduce__(self) -> tuple[type, tuple[str, tuple[Fault, ...]]]:
        return type(self), (self.origin, self.faults)
