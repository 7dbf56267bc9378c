"""A hypothesis's processes, each split into its static description and its arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from graywhale_spatial.components.component import Input
from graywhale_spatial.components.process import Process, RandomEffects
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.binding import Reference, StaticDescription
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.engine.structure import StaticProcess
from graywhale_spatial.hypothesis.declaration import Hypothesis


class DeclaredProcess(NamedTuple):
    """A process with its inputs for some years."""

    process: Process
    static: StaticProcess
    arrays: dict[str, Input]
    random_series: list[RandomEffects]  # those that it reads as its `score`
    age_breaks: set[int]


def gather(hypothesis: Hypothesis, years: range) -> list[DeclaredProcess]:
    """All of them, in the order in which they act."""
    found = []
    for label, process in hypothesis.all_processes.items():
        with binding.blaming("inputs", type(process)):
            inputs = process.inputs(hypothesis, years)
        found.append(declared(hypothesis, label, process, inputs))
    return found


def declared(hypothesis: Hypothesis, label: str, process: Process, inputs: Mapping[str, Any]) -> DeclaredProcess:
    cls, name, groups = type(process), hypothesis.name_of(process), list(hypothesis.groups)
    settings, arrays = binding.split(cls, inputs)
    series = [each for each in process.random_series(name, hypothesis) if not each.as_inputs]
    if process.random_effects:
        by_group = any(each.group for each in series)
        settings["score"] = Reference("score", ("year", "group") if by_group else ("year",))
    description = StaticDescription(cls, f"processes.{label}.", settings)
    acting = description.bind({})  # Its inputs may have changed the settings that its stages follow from.
    owners = process.deviation_series(name, hypothesis).values()
    static = StaticProcess(
        label=label,
        description=description,
        stages=acting.acting_stages,
        cause=process.counts_as,
        is_fleet=process.catch_record() is not None,
        has_memory=process.has_memory,
        results=tuple(acting.published_results),
        deviation_groups=tuple(groups.index(group) if group else 0 for group in owners),
    )
    breaks = {*process.age_breaks(hypothesis), *binding.age_breaks(arrays)}
    return DeclaredProcess(process, static, arrays, series, breaks)


def declare(builder: Builder, processes: Sequence[DeclaredProcess], space: ParameterSpace) -> None:
    for each in processes:
        description = each.static.description
        banded = {name: binding.by_band(array, builder.bands) for name, array in each.arrays.items()}
        binding.declare(builder, description.prefix, banded)
        if each.process.random_effects:
            dims = description.settings["score"].dims
            slots = _random_effect_slots(builder, each.random_series, space)
            slots = slots if "group" in dims else slots[:, 0]
            builder.numbers(f"{description.prefix}score_slot", dims, slots, np.int32)


def _random_effect_slots(builder: Builder, series: Sequence[RandomEffects], space: ParameterSpace) -> np.ndarray:
    """[year, group]. Where there is no random effect it is the slot of 0. Shared ones stand under the first group."""
    years = builder.hypothesis.year_range
    slots = np.full((len(years), len(builder.groups)), builder.slots.of(0.0))
    for each in series:
        column = builder.groups.index(each.group) if each.group else 0
        slots[np.array(each.years) - years[0], column] = np.arange(space.size)[space.yearly[each.name]]
    return slots
