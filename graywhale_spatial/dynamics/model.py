"""The model that a hypothesis builds."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from itertools import chain
from typing import Any

import jax
import numpy as np
import xarray as xr

from graywhale_spatial.dynamics import (
    biology,
    dispersal,
    environment,
    events,
    inertia,
    outputs,
    quantities,
    regulation,
    removals,
    start,
    status,
)
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.structure import structure_of
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.parameters.slots import Slots
from graywhale_spatial.parameters.space import ParameterSpace
from graywhale_spatial.runtime.compilation import compiled, on_device
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.parallel import map_tasks

_PROCESSES = (biology, start, regulation, removals, dispersal, events, environment, inertia, quantities, status)
_PUBLIC_INPUTS = ("mixing", "catches", "high_catches", "selectivity", "bycatch_selectivity", "effort")
_CELLS_IN_A_BATCH = 8192
_LARGEST_RESULT_BYTES = 8e9


class Model:
    """A hypothesis, ready to simulate. `hypothesis`, `inputs` and `simulate` are public; the rest is internal."""

    def __init__(self, hypothesis: Source) -> None:
        self.hypothesis = load(hypothesis).embedded()
        self.space = ParameterSpace(self.hypothesis)
        self.slots = Slots(self.hypothesis, self.space)
        self.structure = structure_of(self.hypothesis, self.slots.formulas)
        builder = Builder(self.hypothesis, self.slots, self.structure.bands)
        for process in _PROCESSES:
            process.declare(self.hypothesis, builder)
        self.layout = builder.dataset()
        self.arrays = {str(name): array.values for name, array in self.layout.data_vars.items()} | self.slots.arrays()
        self.outputs = outputs.catalogue(self.hypothesis, self.structure)
        self.checks = status.checks(self.structure, list(self.hypothesis.derived))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "device_arrays"}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {self.layout.sizes[name]}" for name in ("year", "group", "area"))
        return f"<Model {self.hypothesis.name} ({sizes})>"

    @property
    def inputs(self) -> xr.Dataset:
        """Mixing, catches, selectivity and effort. Free parameters stand at their starts."""
        values = self.table(self.space.start[:, None])[:, 0]
        named = self.space.named(self.space.start)
        for name in self.space.formulas:
            values[self.slots.of(name)] = named[name]
        shown = {name: self.layout[name] for name in _PUBLIC_INPUTS if name in self.layout}
        for name in _PUBLIC_INPUTS:
            if f"{name}_slot" in self.layout:
                shown[name] = self.layout[f"{name}_slot"].copy(data=values[self.arrays[f"{name}_slot"]])
        inputs = xr.Dataset(shown).copy(deep=True)
        if "from_age" in inputs.dims:
            inputs = inputs.sel(from_age=self.layout["age"], method="ffill").drop_vars("from_age")
        return inputs.transpose("year", "group", ..., missing_dims="ignore")

    def simulate(
        self, parameters: Mapping[Any, Any] | None = None, *, quantities: Iterable[str] | None = None
    ) -> xr.Dataset:
        """Run the model for one set of parameter values, or for a batch.

        Each value is a number, or a list with one number a draw; a fit's draws may be passed whole. Free parameters
        that are left out take their starts. `quantities` chooses the results: by default all but `numbers` (by sex
        and age). `status` is always there: "ok", or why the draw is impossible, in which case its other results
        come from the nearest possible values and mean little.
        """
        draws, is_batch = self.space.to_draws(parameters)
        self.slots.require_possible(draws)
        result = self.run(draws, [quantities] if isinstance(quantities, str) else quantities)
        return result if is_batch else result.isel(draw=0, drop=True)

    def run(self, draws: np.ndarray, names: Iterable[str] | None = None) -> xr.Dataset:
        """`simulate` for draws [row, draw]."""
        names = [name for name in self.outputs if name != "numbers"] if names is None else list(names)
        for name in names:
            if name not in self.outputs:
                raise InputError(f"this hypothesis has no result '{name}'; {suggest(name, self.outputs)}")
        if self.bytes_per_draw(names) * draws.shape[1] > _LARGEST_RESULT_BYTES:
            raise InputError("these results would take more than 8 GB; ask for fewer quantities or fewer draws")
        wanted = tuple(self.outputs[name][0] for name in names)
        *values, codes = self.evaluate(outputs.simulate, (self.structure, wanted), draws)
        variables = {
            name: (("draw", *output.dims), np.moveaxis(value, -1, 0), {"long_name": self.outputs[name][1]})
            for name, output, value in zip(names, wanted, values, strict=True)
        }
        dims = {dim for output in wanted for dim in output.dims}
        coords = {dim: self.layout[dim] for dim in dims} | {"draw": np.arange(draws.shape[1])}
        return xr.Dataset(variables | {"status": ("draw", np.array(self.reasons, dtype=object)[codes])}, coords)

    def bytes_per_draw(self, names: Iterable[str]) -> int:
        return 8 * sum(int(np.prod([self.layout.sizes[dim] for dim in self.outputs[name][0].dims])) for name in names)

    @cached_property
    def reported(self) -> list[str]:
        """The outputs that a fit summarises. A total is left out where it would only repeat one group's numbers."""
        lone = len(self.structure.groups) == 1
        exposures = {exposure for areas in self.hypothesis.mixing.values() for exposure in areas.values()}
        repeats = {"stock": lone, "area": lone and exposures == {1.0}, "group": False}
        return [name for name, (output, _) in self.outputs.items() if name != "numbers" and not repeats[output.unit]]

    @property
    def reasons(self) -> list[str]:
        """What each status means."""
        return ["ok", *(check.reason for check in self.checks)]

    @property
    def batch(self) -> int:
        """The draws in one call of compiled code: enough to vectorise, few enough to keep the state in cache."""
        cells = len(self.structure.groups) * self.structure.sexes * self.structure.ages
        return int(np.clip(2 ** np.ceil(np.log2(_CELLS_IN_A_BATCH / cells)), 16, 256))

    @cached_property
    def device_arrays(self) -> Any:
        return on_device(self.arrays)

    def table(self, draws: np.ndarray, width: int | None = None) -> np.ndarray:
        """The table of values [slot, width] for draws [row, draw]. The last draw fills any further columns."""
        table = np.empty((len(self.arrays["slot_number"]), width or draws.shape[1]))
        table[:] = self.arrays["slot_number"][:, None]
        table[: len(draws), : draws.shape[1]] = draws
        table[: len(draws), draws.shape[1] :] = draws[:, -1:]
        return table

    def evaluate(self, function: Callable[..., Any], static: Hashable, draws: np.ndarray, *more: Any) -> Any:
        """`function(static, arrays, table, *more)` for any number of draws, in batches spread over the workers."""
        count, size = draws.shape[1], 4 * self.batch
        pieces = (draws[:, first : first + size] for first in range(0, count, size))
        job = (self, function, static, more)
        parts = [_evaluate_piece(job, draws)] if count <= size else map_tasks(_evaluate_piece, job, pieces)
        whole, first = None, 0
        for batch in chain.from_iterable(parts):
            whole = whole or jax.tree.map(lambda each: np.empty((*each.shape[:-1], count), each.dtype), batch)
            for target, each in zip(jax.tree.leaves(whole), jax.tree.leaves(batch), strict=True):
                target[..., first : first + self.batch] = each[..., : count - first]
            first += self.batch
        return whole


def _evaluate_piece(job: tuple[Model, Callable[..., Any], Hashable, tuple[Any, ...]], draws: np.ndarray) -> list[Any]:
    """The results of each batch."""
    model, function, static, more = job
    more, width = on_device(more), model.batch
    tables = [model.table(draws[:, first : first + width], width) for first in range(0, draws.shape[1], width)]
    call = compiled(function, static, model.device_arrays, tables[0], *more)
    return [call(model.device_arrays, table, *more) for table in tables]


def build(hypothesis: Source | Model) -> Model:
    """The model of a hypothesis, given as for `load`."""
    return hypothesis if isinstance(hypothesis, Model) else Model(hypothesis)
