"""The model that a hypothesis builds."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from graywhale_spatial.backend.compilation import on_device, require_own_process
from graywhale_spatial.backend.kernels.kernel import Fixed
from graywhale_spatial.engine import (
    binding,
    constraints,
    editing,
    exposure,
    inertia,
    outputs,
    processes,
    quantities,
    regulation,
    start,
    vital_rates,
)
from graywhale_spatial.engine.batches import BatchedEvaluator, fixed_of
from graywhale_spatial.engine.data import Observations
from graywhale_spatial.engine.describing import structure_of
from graywhale_spatial.engine.forms import dynamics_of
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.prediction import predict
from graywhale_spatial.engine.run import Run
from graywhale_spatial.engine.shooting import Shooting
from graywhale_spatial.engine.slots import Slots, table_of
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.checks.size import require_memory_for
from graywhale_spatial.hypothesis.loading import Source, load
from graywhale_spatial.runtime.bases import ModelMethods
from graywhale_spatial.runtime.errors import InputError, suggest

_CELLS_IN_A_BATCH = 8192
_LARGEST_RESULT_BYTES = 8e9


class Model(ModelMethods):
    """A hypothesis, ready to simulate and to fit.

    Parameters
    ----------
    hypothesis : str, path, dict or Hypothesis
        Given as for `load`.
    age_breaks : iterable of int, optional
        Further ages at which rates may change, as a trial's processes need. They change no result.

    Attributes
    ----------
    hypothesis : Hypothesis
        With its tables inside it. Besides this, `inputs`, `with_inputs`, `simulate` and `fit` are public.

    Examples
    --------
    >>> gw.Model("rangewide-3e").inputs["catches"].dims
    ('year', 'fleet', 'sex')
    """

    def __init__(self, hypothesis: Source, *, age_breaks: Iterable[int] = ()) -> None:
        require_own_process()
        self.hypothesis = declared = load(hypothesis).embedded()
        require_memory_for(declared)
        self.space = ParameterSpace(declared)
        self.slots = Slots(declared, self.space)
        gathered, mixing = processes.gather(declared, declared.year_range), exposure.matrix_of(declared)
        breaks = {*age_breaks, *binding.age_breaks({"mixing": mixing})}
        self.structure = structure_of(declared, self.slots.formulas, gathered, breaks)

        builder = Builder(declared, self.slots, self.structure.bands)
        exposure.declare(builder, mixing)
        processes.declare(builder, gathered, self.space)
        dynamics_of(self.structure).declare(builder)
        for part in (start, vital_rates, regulation, inertia, quantities, constraints):
            part.declare(declared, builder)
        self.observations = Observations(builder)
        for name, array in self.slots.arrays().items():
            builder.numbers(name, ("slot",), array)
        self.dataset = builder.dataset()
        self.outputs = outputs.catalogue(declared, self.structure)
        self.checks = constraints.checks(self.structure, list(declared.derived))
        self._try_user_data()

    def _try_user_data(self) -> None:
        """Trace the users' kinds of data while their tables' years are known, to refuse any that the model lacks."""
        blocks = enumerate(self.observations.blocks)
        if not (own := [(index, block) for index, block in blocks if block.data_set.is_user_defined]):
            return

        def trace() -> None:
            is_years = ("rows.year", "rows.first_year")
            arrays: Any = {
                name: each if name.endswith(is_years) else jnp.asarray(each) for name, each in self.arrays.items()
            }
            run = Run(self.structure, arrays, jnp.asarray(self.space.start[:, None]), ())
            for index, block in own:
                covariance = self.observations.arrays["blocks"][index][-1]
                reading = partial(predict, block, run.inputs, covariance=covariance)
                run.keep_for(reading, self.hypothesis.year_range)

        with jax.enable_x64():
            jax.eval_shape(trace)

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The dataset without its labels. It is all that compiled code is given of the model's numbers."""
        return {str(name): self.dataset.variables[name].values for name in self.dataset.data_vars}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("device_arrays", "fixed")}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {self.dataset.sizes[name]}" for name in ("year", "group", "area"))
        return f"<Model {self.hypothesis.name} ({sizes})>"

    @property
    def inputs(self) -> xr.Dataset:
        """A copy of the numbers that the model runs on, for `with_inputs`. Free parameters stand at their starts.

        They are `mixing`, `catches`, `high_catches`, `selectivity`, `bycatch_selectivity` and `effort`, as far as the
        hypothesis has them. Exposures are as declared, before any are made into shares.
        """
        values = self.table(self.space.start[:, None])
        named = self.space.named(self.space.start)
        for name in self.space.formulas:
            values[self.slots.of(name)] = named[name]
        return editing.shown(self.hypothesis, self.dataset, values)

    def with_inputs(self, inputs: xr.Dataset) -> "Model":
        """The model of a changed copy of its `inputs`.

        The changes are written into its hypothesis, so they are checked, and saved with a fit. Wherever a parameter
        stood, it stays unless the number there was changed.

        Parameters
        ----------
        inputs : xarray.Dataset
            All or some of the variables of `inputs`, with the same labels.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = fit.hypothesis.build()
        >>> inputs = model.inputs
        >>> inputs["catches"] *= 2
        >>> float(model.with_inputs(inputs).inputs["catches"].sel(year=2005).sum())
        16.0
        """
        return Model(editing.changed(self.hypothesis, self.inputs, inputs))

    def simulate(
        self, parameters: Mapping[Any, Any] | None = None, *, quantities: Iterable[str] | None = None
    ) -> xr.Dataset:
        """Run the model for one set of parameter values, or for a batch.

        Parameters
        ----------
        parameters : dict or xarray.Dataset, optional
            Each value is a number, or a list with one number a draw; a fit's draws may be passed whole. Free
            parameters that are left out take their starts.
        quantities : list of str, optional
            The results wanted. Default: all but `numbers` (by sex and age).

        Returns
        -------
        xarray.Dataset
            `status` is always there: "ok", or why the draw is impossible, in which case its other results come from
            the nearest possible values and mean little.

        Examples
        --------
        >>> run = fit.hypothesis.build().simulate({"K": 1000, "start": 0.5}, quantities=["abundance"])
        >>> run["abundance"].sel(year=2000).values.round().tolist()
        [500.0, 300.0]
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
        evaluator = BatchedEvaluator(self, outputs.simulate, (self.structure, wanted), is_seldom_called=True)
        *values, codes = evaluator.shared_out(draws)
        variables = {
            name: (("draw", *output.dims), np.moveaxis(value, -1, 0), {"long_name": self.outputs[name][1]})
            for name, output, value in zip(names, wanted, values, strict=True)
        }
        dims = {dim for output in wanted for dim in output.dims}
        coords = {dim: self.dataset[dim] for dim in dims} | {"draw": np.arange(draws.shape[1])}
        return xr.Dataset(variables | {"status": ("draw", np.array(self.reasons, dtype=object)[codes])}, coords)

    def bytes_per_draw(self, names: Iterable[str]) -> int:
        return 8 * sum(int(np.prod([self.dataset.sizes[dim] for dim in self.outputs[name][0].dims])) for name in names)

    @cached_property
    def reported(self) -> list[str]:
        """The outputs that a fit summarises."""
        return outputs.summarised(self.hypothesis, self.structure, self.outputs)

    @cached_property
    def shooting(self) -> Shooting:
        """For a model with random effects."""
        relative = [index for index, each in enumerate(self.observations.data_sets) if each.relative]
        return Shooting.of(self.structure, self.space, relative)

    @property
    def reasons(self) -> list[str]:
        """What each status means."""
        return ["ok", *(check.reason for check in self.checks)]

    @property
    def batch(self) -> int:
        """The draws in one call of XLA's code: enough to vectorise, few enough to keep the state in cache."""
        cells = len(self.structure.groups) * self.structure.sexes * self.structure.ages
        return int(np.clip(2 ** np.ceil(np.log2(_CELLS_IN_A_BATCH / cells)), 16, 256))

    @cached_property
    def device_arrays(self) -> Any:
        return on_device(self.arrays)

    @cached_property
    def fixed(self) -> Fixed:
        return fixed_of(self.arrays)

    def table(self, draws: np.ndarray, width: int | None = None) -> np.ndarray:
        """The table of values [slot, width] for draws [row, draw]. The last draw fills any further columns."""
        return table_of(self.arrays, draws.take(np.arange(width), 1, mode="clip") if width else draws)


def build(hypothesis: Source | Model) -> Model:
    """The model of a hypothesis.

    Parameters
    ----------
    hypothesis : str, path, dict, Hypothesis or Model
        Given as for `load`. A model is returned as it is.

    Returns
    -------
    Model

    Examples
    --------
    >>> gw.build("enp-2009:logistic").inputs["mixing"].item()
    1.0
    """
    return hypothesis if isinstance(hypothesis, Model) else Model(hypothesis)
