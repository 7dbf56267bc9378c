"""A run of the model for a batch of parameter values, inside compiled code. Its parts are worked out on demand."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import biology, records, reference_points, start
from graywhale_spatial.engine.backwards import Backwards, Solution
from graywhale_spatial.engine.exposure import Mixing
from graywhale_spatial.engine.forms import Form
from graywhale_spatial.engine.inputs import Inputs
from graywhale_spatial.engine.records import YearRecords
from graywhale_spatial.engine.slots import complete, table_of
from graywhale_spatial.engine.state import Constants, Drivers, State, at_capacity, constants_of, drivers_of
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.engine.view import CONSTANTS, History
from graywhale_spatial.engine.year import run_years
from graywhale_spatial.numerics.roots import TOLERANCE
from graywhale_spatial.runtime.errors import InputError, suggest

_ALWAYS = frozenset({"abundance", "untaken_catch"})
Reading = Callable[[History], Any]


class Run:
    """`draws` is [row, draw], or a whole table of values [slot, draw].

    `wanted` names what the caller will read of each year, so that one pass keeps it all. `tolerance` is that of a
    backwards start.
    """

    def __init__(
        self,
        structure: Structure,
        arrays: Mapping[str, Array],
        draws: Array,
        wanted: Iterable[str],
        tolerance: float = TOLERANCE,
    ) -> None:
        self._tolerance = tolerance
        self.structure = structure
        self.given, values = complete(
            table_of(arrays, draws), structure.formulas, arrays["slot_low"], arrays["slot_high"]
        )
        self.inputs = Inputs(arrays, values)
        self.records = _ALWAYS | set(wanted)

    @cached_property
    def biology(self) -> biology.Biology:
        return biology.of(self.structure, self.inputs)

    @cached_property
    def drivers(self) -> Drivers:
        return drivers_of(self.structure, self.inputs)

    @cached_property
    def backwards(self) -> Backwards:
        return Backwards(self.structure, self.inputs, self.biology, self.drivers, self._tolerance)

    @cached_property
    def solution(self) -> Solution:
        return self.backwards.solve()

    @cached_property
    def constants(self) -> Constants:
        return constants_of(self.structure, self.inputs, self.biology, self.solution.capacity)

    @cached_property
    def beginning(self) -> tuple[State, Array]:
        """The first year's state, and how far it is from any steady population."""
        return start.first_state(self.structure, self.inputs, self.biology, *self.solution[:2])

    @cached_property
    def history(self) -> dict[str, Array]:
        """Each record [year, ..., draw]."""
        return self.through(self.drivers)[1]

    def through(self, drivers: Drivers) -> tuple[State, dict[str, Array]]:
        """The state after running from the first year with these drivers, and the records of those years."""
        return run_years(
            self.structure,
            self.constants,
            self.beginning[0],
            drivers,
            lambda year: YearRecords(year).keep(self.records),
        )

    @cached_property
    def sustainable(self) -> reference_points.Sustainable:
        return reference_points.sustainable(self.structure, self.constants)

    @property
    def view(self) -> History:
        return History(self.structure, Mixing.of(self.structure, self.inputs), self.read)

    def read(self, name: str) -> Any:
        """A record [year, ..., draw], or something else that the view offers."""
        if name in records.DIMS:
            return self.history[name]
        if name.removesuffix("_by_band") in CONSTANTS:
            return at_capacity(self.structure, self.constants, name)
        if name == "deviation":
            return jnp.concatenate([self._deviations(form) for form in self.structure.section("environment")], 1)
        if name == "maturity":
            return self.biology.life.maturity
        if name == "flows":
            return (self.inputs.owners("donor"), self.inputs.owners("receiver")) if self.structure.flows else None
        if name in ("calendar", "bycatch_areas"):
            return self.inputs.arrays[name]
        if name.endswith("_by_band"):
            raise InputError(f"exposure differs by sex or age, so an area has no '{name[:-8]}'; ask `in_groups` for it")
        raise InputError(
            f"no yearly result '{name}'; {suggest(name, (n for n, d in records.DIMS.items() if d == ('group',)))}"
        )

    def _deviations(self, form: Form) -> Array:
        """[year, series, draw]."""
        environment, groups = form.bind(form.arrays(self.inputs)), self.structure.labels("group")
        own = [0] if environment.shared else list(map(groups.index, dict.fromkeys(environment.groups or groups)))
        return environment._deviations()[:, np.array(own)]

    def keep_for(self, reading: Reading) -> None:
        """Have the one pass through the years keep whatever `reading` will ask of the view. It is tried on blanks."""
        structure, draws = self.structure, self.given.shape[-1]

        def blank(name: str) -> Array:
            if name in records.DIMS:
                self.records |= {name}
                return jnp.zeros((len(self.inputs.arrays["calendar"]), *structure.sizes(records.DIMS[name]), draws))
            if name.removesuffix("_by_band") in CONSTANTS:
                return jnp.zeros(
                    (*structure.sizes(records.DIMS["abundance_by_band" if "_by_" in name else "abundance"]), draws)
                )
            return jnp.zeros((*structure.sizes(("group", "age")), draws)) if name == "maturity" else self.read(name)

        jax.eval_shape(lambda: reading(History(structure, Mixing.of(structure, self.inputs), blank)) and None)
