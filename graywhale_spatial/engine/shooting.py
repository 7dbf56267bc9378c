"""Multiple shooting: the years cut into segments, each of which can be started from a state that is given.

A change to one segment then reaches no other, so one run gives a derivative in every segment at once. A relative
series' ln q ties its years together too, and can be given in the same way. Such a number is called a *node*.

Compiled code gets these rows, in order: the parameters; a value for each node; a Lagrange multiplier for each node; and
two switches, for the states and for the scales. While a switch is 0, the values are added to what the model has
reached. At 1 they replace it. With all further rows at 0, the run is the ordinary one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine.calling import initial_state
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.engine.state import Constants, Drivers, State
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.terms import Terms
from graywhale_spatial.engine.year import Prepared, Year, run_years

_SHORTEST_SEGMENT = 12  # years; shorter ones save less in runs than they cost in algebra
_YEARS_FOR_A_CLASS = 2  # Each sex and age adds to a segment's runs, as each year does.
_FEWEST_SEGMENTS = 3


@dataclass(frozen=True)
class Shooting:
    """Where the years are cut, and the layout of the rows. The nodes are the states by cut, and then the scales."""

    parameters: int
    cuts: tuple[int, ...] = ()  # the position of each segment's first year, from the second segment
    state_size: int = 0
    relative: tuple[int, ...] = ()  # the data sets that have a scale

    @classmethod
    def of(cls, structure: Structure, space: ParameterSpace, relative: list[int]) -> "Shooting":
        """The segments share the years that have random effects equally."""
        years = np.concatenate([*space.years_of.values()]) - space.years[0]
        span = int(np.ptp(years)) + 1
        groups = len(structure.groups)
        classes = (structure.sexes + structure.traits) * (structure.ages - 1)
        count = span // max(_SHORTEST_SEGMENT, _YEARS_FOR_A_CLASS * classes, int(span**0.5))
        cuts = years.min() + np.arange(1, count if count >= _FEWEST_SEGMENTS else 0) * span // max(count, 1)
        memories = jax.tree.leaves([initial_state(each, groups, 1) for each in structure.processes])
        of_a_group = classes + max(each.lag for each in structure.groups) + structure.any("rest_year") + len(memories)
        return cls(space.size, tuple(cuts.tolist()), groups * int(of_a_group), tuple(relative))

    @property
    def nodes(self) -> int:
        return len(self.cuts) * self.state_size + len(self.relative)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.parameters + 2 * self.nodes + 2 if self.nodes else self.parameters

    @property
    def values(self) -> slice:
        return slice(self.parameters, self.parameters + self.nodes)

    @property
    def multipliers(self) -> slice:
        return slice(self.values.stop, self.values.stop + self.nodes)

    @property
    def states(self) -> np.ndarray:
        """The rows of the states' values [cut, state]."""
        count = len(self.cuts)
        return self.parameters + np.arange(count * self.state_size).reshape(count, self.state_size)

    @property
    def scales(self) -> np.ndarray:
        """The rows of the scales' values."""
        return np.arange(self.values.stop - len(self.relative), self.values.stop)

    def padded(self, draws: np.ndarray) -> np.ndarray:
        """All the rows [row, draw], with 0 in those that are not given."""
        if len(draws) == self.size:
            return draws
        return np.concatenate([draws, np.zeros((self.size - len(draws), draws.shape[1]))])

    def run_years(
        self,
        rows: Array,
        structure: Structure,
        constants: Constants,
        state: State,
        drivers: Drivers,
        record: Callable[[Any], dict[str, Array]],
    ) -> dict[str, Array]:
        """The records of a run, and as `reached` the state that each year would begin with, were it not cut."""
        years, draws = len(drivers.year), rows.shape[-1]
        cuts = np.array(self.cuts)
        given = jnp.zeros((years, self.state_size, draws)).at[cuts].set(rows[self.states])
        kept = jnp.ones((years, draws)).at[cuts].set(1 - rows[-2])

        def with_state(year: _CutYear) -> dict[str, Array]:
            return record(year) | {"reached": year.reached}

        return run_years(structure, constants, state, drivers._replace(future=(kept, given)), with_state, _CutYear)[1]

    def lagrangian(self, rows: Array, history: dict[str, Array], terms: Terms) -> Array:
        """What the nodes add to the negative log-likelihood [draw].

        Its gradient in a multiplier is the value that the model has reached at that node.
        """
        relative = np.array(self.relative, int)
        best = terms.log_scale[relative]
        states = [history["reached"][cut] for cut in self.cuts]
        from_best = rows[self.scales] - rows[-1] * best
        loss = (terms.scale_precision[relative] * from_best**2).sum(0) / 2
        return loss + (rows[self.multipliers] * jnp.concatenate([*states, best])).sum(0)


class _CutYear(Year):
    """A year that begins with the share `kept` of the state that was reached, plus what is `given`."""

    def __init__(
        self, structure: Structure, constants: Constants, prepared: Prepared | None, state: State, drivers: Drivers
    ) -> None:
        kept, given = drivers.future
        changing = {name: getattr(state, name) for name in ("older", "crowding", "resting", "processes")}
        leaves, tree = jax.tree.flatten(changing)
        self.reached = jnp.concatenate([leaf.reshape(-1, len(kept)) for leaf in leaves])
        parts = jnp.split(kept * self.reached + given, np.cumsum([leaf.size // len(kept) for leaf in leaves])[:-1])
        begun = jax.tree.unflatten(tree, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)])
        super().__init__(structure, constants, prepared, state._replace(**begun), drivers)
