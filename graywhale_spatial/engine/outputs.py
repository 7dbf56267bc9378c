"""The named results of a simulation, and the compiled function that returns them."""

from collections.abc import Mapping
from dataclasses import dataclass

from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.engine import constraints, quantities
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.derived import QUANTITIES


@dataclass(frozen=True)
class Output:
    """`source` is "quantity", "record", "pick", "deviation", "shares" or "capacities"; `key` says which."""

    source: str
    key: str | int
    dims: tuple[str, ...]
    unit: str = "group"

    @property
    def signed(self) -> bool:
        """Whether it may be negative, and so has no logarithm."""
        return self.source in ("pick", "deviation") or self.key in ("production", "replacement_yield")

    @property
    def stepwise(self) -> bool:
        """Whether it moves only in jumps, and so has no derivative."""
        return self.source == "capacities" or self.key in ("lowest_year", "died_out")


def catalogue(hypothesis: Hypothesis, structure: Structure) -> dict[str, tuple[Output, str]]:
    """Every result that this hypothesis has, with its meaning. Stocks' and areas' totals are prefixed so."""
    has_events = structure.acts_at(Stage.START) or structure.acts_at(Stage.END)
    moves = structure.acts_at(Stage.DISPERSAL)
    removes = any(Stage.REMOVALS in each._stages() for each in hypothesis.processes.values())
    unused = {"moving_capacity": not structure.traits, "event_deaths": not has_events}
    unused |= dict.fromkeys(("immigrants", "emigrants"), not moves) | {"bycatch": not hypothesis.bycatch}
    found = {
        name if unit == "group" else f"{unit}_{name}": (
            Output("quantity", name, ("year", unit) if quantity.yearly else (unit,), unit),
            quantity.meaning,
        )
        for name, quantity in QUANTITIES.items()
        if not (unused.get(name) or (quantity.needs_ages and hypothesis.aggregated))
        for unit in ("group", *quantity.wider)
    }
    records = [
        ("numbers", ("group", "sex", "age"), "animals by sex and age", True),
        ("fleet_catch", ("fleet", "sex"), "animals taken by each fleet", hypothesis.fleets),
        ("untaken_catch", ("fleet", "sex"), "catch that could not be taken", hypothesis.fleets),
        ("dispersal", ("link",), "animals moved by each link's rate: gross, without pulses", hypothesis.dispersal),
        ("unmoved", ("group",), "emigrants asked for beyond the animals present", moves),
        ("other_removals", ("group",), "animals removed by processes of your own", removes),
        ("yearly_capacity", ("group",), "carrying capacity in each year", structure.acts_at(Stage.CAPACITY)),
        ("died_out", ("group",), "1 if the group has died out", True),
    ]
    found |= {name: (Output("record", name, ("year", *dims)), meaning) for name, dims, meaning, used in records if used}
    if hypothesis.environment:
        found["deviation"] = (Output("deviation", "", ("year", "environment")), "the environment's deviation")
    if any(group.exposure_shares for group in hypothesis.groups.values()):
        found["exposure_share"] = (Output("shares", "", ("group", "area")), "the group's exposure in each area")
    if structure.any("search_steps"):
        found["capacities_found"] = (
            Output("capacities", "", ("group",)),
            "capacities that hit the reference abundance",
        )
    for index, (name, derived) in enumerate(hypothesis.derived.items()):
        found[name] = (Output("pick", index, ()), derived._meaning)
    return found


def records_for(structure: Structure, outputs: tuple[Output, ...]) -> set[str]:
    picks = [pick for each in outputs if each.source == "pick" for pick in structure.picks[int(each.key)].sources]
    picks += [pick for penalty in structure.penalties for pick in penalty.sources]
    wanted = [(str(each.key), each.unit) for each in outputs if each.source == "quantity"]
    records = quantities.records_for(structure, [*wanted, *((pick.quantity, pick.unit) for pick in picks)])
    return records | constraints.records_for(structure) | {str(each.key) for each in outputs if each.source == "record"}


def value_of(run: Run, output: Output) -> Array:
    match output.source:
        case "quantity":
            return quantities.of(run, str(output.key), output.unit)
        case "pick":
            return quantities.picked(run, run.structure.picks[int(output.key)])
        case "deviation":
            return run.read("deviation")
        case "shares":
            return quantities.exposure_shares(run)
        case "capacities":
            return run.backwards.count_capacities(run.solution)
    return run.history[str(output.key)]


def simulate(static: tuple[Structure, tuple[Output, ...]], draws: Array, arrays: Mapping[str, Array]) -> list[Array]:
    """Each output [..., draw], then the status [draw]."""
    structure, outputs = static
    run = Run(structure, arrays, draws, records_for(structure, outputs))
    return [*(value_of(run, output) for output in outputs), constraints.first_failure(constraints.excesses(run))]
