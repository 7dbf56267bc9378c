"""Which groups can affect each other's numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from graywhale_spatial.declarations import kinds

if TYPE_CHECKING:
    from graywhale_spatial import Hypothesis


def solved_together(hypothesis: Hypothesis) -> list[str]:
    """The groups that are solved backwards, and tied to another such by dispersal, a fleet or a regulating area."""
    groups = hypothesis.groups
    backwards = [name for name, group in groups.items() if group.start.year is not None]
    if len(backwards) < 2:
        return []
    shared = [list(ends) for link in hypothesis.links.values() for ends in link.donors_and_receivers(hypothesis)]
    for record in hypothesis.catch_records.values():
        shared.append([name for name in groups if hypothesis.is_exposed(name, record.area)])
    for name, group in groups.items():
        areas = group.regulated_by or []
        shared.append([name, *(other for other in groups if any(hypothesis.is_exposed(other, a) for a in areas))])
    if any(kinds.is_user_defined(type(each)) for each in hypothesis.all_processes.values()):
        shared.append(list(groups))  # Its rate for one group may depend on any other.
    tied = {name: {name} for name in groups}
    for names in shared:
        joined = set().union(*(tied.get(name, set()) for name in names))
        tied |= dict.fromkeys(joined, joined)
    return [name for name in backwards if len(tied[name] & {*backwards}) > 1]
