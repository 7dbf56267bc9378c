"""Faults of meaning: a hypothesis that is well shaped, but cannot be what its author intends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from graywhale_spatial.declarations.base import Place
from graywhale_spatial.declarations.faults import Fault
from graywhale_spatial.hypothesis.checks import biology, components, mixing, numbers, size, strike_block, structure

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def meaning_faults(hypothesis: Hypothesis, set_aside: Sequence[Place] = ()) -> list[Fault]:
    """Every fault. `set_aside` lists misshapen parts that were removed, whose absence is no further fault."""
    if faults := list(size.faults(hypothesis)):
        return faults
    faults += structure.name_faults(hypothesis, set_aside)
    if cycle := numbers.cycle_fault(hypothesis):
        return [*faults, cycle]
    faults += numbers.faults(hypothesis, set_aside)
    doubtful = [*set_aside, *(fault.place for fault in faults)]
    found = [*structure.faults(hypothesis, doubtful), *biology.faults(hypothesis, set_aside)]
    found += [*mixing.faults(hypothesis, doubtful), *components.faults(hypothesis, doubtful)]
    found += strike_block.faults(hypothesis, [*doubtful, *(fault.place for fault in found)])
    return faults + [fault for fault in found if not any(fault.place[: len(place)] == place for place in set_aside)]
