"""The named results of a simulation, and the compiled function that returns them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import constraints, quantities
from graywhale_spatial.engine.records import dims_of
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import AGAINST_THE_PAST


@dataclass(frozen=True)
class Output:
    """A result. `source` is "quantity", "record", "derived" or the name of one of `_COMPUTED`; `key` says which."""

    source: str
    key: str | int
    dims: tuple[str, ...]
    unit: str = "group"

    @property
    def signed(self) -> bool:
        """Whether it may be negative, and so has no logarithm. Nothing is known of a process's results."""
        is_process_result = "." in str(self.key)
        return self.source == "derived" or is_process_result or self.key in _SIGNED

    @property
    def stepwise(self) -> bool:
        """Whether it moves only in jumps, and so has no derivative."""
        return self.source == "capacities_found" or self.key in ("lowest_year", "died_out")


_SIGNED = ("production", "replacement_yield", "deviation", "abundance_trend")
_COMPUTED: dict[str, Callable[[Run], Array]] = {
    "exposure_share": quantities.exposure_shares,
    "capacities_found": lambda run: run.backwards.count_capacities(run.solution),
    "process_area_removals": quantities.removals_by_process_and_area,
}


def catalogue(hypothesis: Hypothesis, structure: Structure) -> dict[str, tuple[Output, str]]:
    """Every result that this hypothesis has, with its meaning. Stocks' and areas' totals are prefixed so."""
    causes = {each.cause for each in structure.acting_at(Stage.REMOVALS)}
    has_events = structure.acting_at(Stage.START) or structure.acting_at(Stage.END)
    is_used = {"moving_capacity": structure.traits, "event_deaths": has_events}
    is_used |= {"bycatch": "bycatch" in causes, "other_removals": "other" in causes}
    is_used |= dict.fromkeys(("immigrants", "emigrants"), structure.flows)
    is_used |= dict.fromkeys(AGAINST_THE_PAST, hypothesis.reports_trend)
    found = {}
    for name, quantity in hypothesis.quantities.items():
        if is_used.get(name, True) and structure.form.suits(quantity):
            for unit in ("group", *quantity.wider):
                output = Output("quantity", name, ("year", unit) if quantity.yearly else (unit,), unit)
                found[name if unit == "group" else f"{unit}_{name}"] = (output, quantity.meaning)
    records = [
        ("numbers", "animals by sex and age", True),
        ("fleet_catch", "animals taken by each fleet", structure.fleets),
        ("untaken_catch", "catch that could not be taken", structure.fleets),
        ("process_removals", "animals removed by each process", causes),
        ("untaken_removals", "animals that each process wanted, and could not take", causes),
        ("dispersal", "animals moved by each link's rate: gross, without pulses", structure.flows),
        ("unmoved", "emigrants asked for beyond the animals present", structure.flows),
        ("yearly_capacity", "carrying capacity in each year", structure.acting_at(Stage.CAPACITY)),
        ("died_out", "1 if the group has died out", True),
        ("deviation", "the environment's deviation", structure.labels("environment")),
    ]
    dims = dims_of(structure)
    found |= {name: (Output("record", name, ("year", *dims[name])), meaning) for name, meaning, used in records if used}
    has_shares = any(group.exposure_shares for group in hypothesis.groups.values())
    computed = [
        ("process_area_removals", ("year", "process", "area"), "animals removed by each process in each area", causes),
        ("exposure_share", ("group", "area"), "the group's exposure in each area", has_shares),
        ("capacities_found", ("group",), "capacities that hit the reference abundance", structure.any("search_steps")),
    ]
    found |= {name: (Output(name, "", axes), meaning) for name, axes, meaning, used in computed if used}
    for index, (name, derived) in enumerate(hypothesis.derived.items()):
        found[name] = (Output("derived", index, ()), derived._meaning)
    return found


def summarised(hypothesis: Hypothesis, structure: Structure, outputs: Mapping[str, tuple[Output, str]]) -> list[str]:
    """The outputs that a fit summarises: all but `numbers`, and those that would only repeat another's."""
    is_lone = len(structure.groups) == 1
    is_whole = all(each == 1.0 for areas in hypothesis.mixing.values() for each in areas.values())
    repeating_units = {"stock": is_lone, "area": is_lone and is_whole}
    left_out = {"numbers"} | {name for name, (each, _) in outputs.items() if repeating_units.get(each.unit)}
    if len(hypothesis.areas) > 1:  # Removals occur in one area, and not in all that the group is exposed in.
        left_out.discard("area_removals")
    if all(len(set(each.removal_areas)) == 1 for each in structure.acting_at(Stage.REMOVALS)):
        left_out.add("process_area_removals")
    for label, process in hypothesis.all_processes.items():
        names = [name for stage, name in process.rate_names.items() if stage in (Stage.REMOVALS, Stage.DISPERSAL)]
        left_out |= {f"{label}.{name}" for name in (*names, *process.penalties(label).values())}
    return [name for name in outputs if name not in left_out]


def records_for(structure: Structure, outputs: tuple[Output, ...]) -> set[str]:
    derived = [structure.derived[int(each.key)] for each in outputs if each.source == "derived"]
    wanted = [(source.quantity, source.unit) for each in (*derived, *structure.penalties) for source in each.sources]
    wanted += [(str(each.key), each.unit) for each in outputs if each.source == "quantity"]
    wanted += [("removals", "area") for each in outputs if each.source == "process_area_removals"]
    records = {str(each.key) for each in outputs if each.source == "record"}
    return records | quantities.records_for(structure, wanted) | constraints.records_for(structure)


def value_of(run: Run, output: Output) -> Array:
    match output.source:
        case "quantity":
            return quantities.of(run, str(output.key), output.unit)
        case "derived":
            return quantities.derived(run, run.structure.derived[int(output.key)])
        case "record":
            return run.history[str(output.key)]
    return _COMPUTED[output.source](run)


def simulate(static: tuple[Structure, tuple[Output, ...]], draws: Array, arrays: Mapping[str, Array]) -> list[Array]:
    """Each output [..., draw], then the status [draw]."""
    structure, outputs = static
    run = Run(structure, arrays, draws, records_for(structure, outputs))
    return [*(value_of(run, output) for output in outputs), constraints.first_failure(constraints.excesses(run))]
