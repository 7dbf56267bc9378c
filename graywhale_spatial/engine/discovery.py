"""Finding out what each process does, by tracing it once on arrays that have shapes but no numbers.

A process need not declare its catches, flows or ages twice, since what it returns and what it reads tell them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Stage
from graywhale_spatial.declarations.base import Span
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.calling import BoundProcess
from graywhale_spatial.engine.processes import DeclaredProcess
from graywhale_spatial.engine.structure import MULTIPLYING, StaticProcess, Structure
from graywhale_spatial.engine.view import CONSTANTS, Population
from graywhale_spatial.hypothesis.checks.components import area_errors, link_errors
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.runtime.errors import InputError

_DRAWS = 7  # Unlike most other sizes, so that a muddled axis shows.
_OF_WHOLE_GROUPS = {"abundance", "carrying_capacity", "crowding", "birth_rate", "survival", "exposures", "year"}


class _Recorder(Population):
    """A population of placeholders, which notes what is read of it and which ages are told apart."""

    def __init__(self, structure: Structure, value: Any = 1.0) -> None:
        super().__init__(structure, self._placeholder)
        self.value = value
        self.names: set[str] = set()
        self.age_breaks: set[int] = set()

    def _placeholder(self, name: str) -> Array:
        self.names.add(name)
        structure = self._structure
        if name == "year":
            return jnp.ones(())
        if name.removesuffix("_by_band") in (*CONSTANTS, "crowding") and not structure.any("has_capacity"):
            raise InputError(f"it reads the {name.replace('_', ' ')}, but no group has a capacity; give them one")
        by_class = (
            "sex" if "sex" in structure.exposure_by else "",
            "from_age" if "age" in structure.exposure_by else "",
        )
        axes = {
            "census": ("group", "sex", "from_age"),
            "numbers": ("group", "sex", "age"),
            "survival": ("group", "", "from_age"),
            "exposures": ("area", "group", *by_class),
        }.get("census" if name.endswith("_by_band") else name, ("group",))
        return jnp.full((*(structure.sizes((axis,))[0] if axis else 1 for axis in axes), _DRAWS), self.value)

    def _bands_in(self, ages: Span) -> np.ndarray:
        self.age_breaks.update(ages.breaks)
        return np.ones(len(self._structure.bands) - 1, bool)


def traced(
    hypothesis: Hypothesis, structure: Structure, processes: Sequence[DeclaredProcess]
) -> tuple[tuple[StaticProcess, ...], set[int]]:
    """The processes' whole static descriptions, and the ages at which what they return changes."""
    structure = replace(structure, processes=tuple(each.static for each in processes))
    views = [_Recorder(structure) for _ in processes]
    found: list[StaticProcess] = []

    def trace() -> None:
        for declared, view in zip(processes, views, strict=True):
            static = _traced(structure, declared, view)
            if static.is_steady and static.description.is_user_defined:
                static = replace(static, is_differentiable=_is_differentiable(structure, declared))
            found.append(static)

    with jax.enable_x64():
        jax.eval_shape(trace)
    if errors := [error for pair in zip(processes, found, strict=True) for error in _errors(hypothesis, *pair)]:
        raise HypothesisError(hypothesis.name, errors)
    breaks = {age for view in views for age in view.age_breaks}
    return _with_dependence(found, [view.names for view in views]), breaks


def _traced(structure: Structure, declared: DeclaredProcess, view: _Recorder) -> StaticProcess:
    static = declared.static
    references = static.description.references
    arrays = {each.name: _like_input(structure, declared, each, view.value) for each in references}
    bound = BoundProcess(structure, static, arrays, _DRAWS)
    bound.take(bound.prepared(view))
    bound.update(jax.tree.map(lambda each: each * view.value, bound.initial_state), view)
    effects = {}
    for stage in static.stages:
        view.stage = stage
        effects[stage] = bound.effect(view)
    view.stage = None
    read_when_acting = set(view.names)
    for name in bound.declared_results:
        bound.declared_result(name, view)
    view.names = read_when_acting
    meets_changing_exposure = "exposures" in view.names and structure.exposure_changes
    return replace(
        static,
        removal_areas=tuple(each.area for each in effects.get(Stage.REMOVALS, ())),
        flows=tuple((each.donor, each.receiver) for each in effects.get(Stage.DISPERSAL, ())),
        shifts=tuple(each.static for each in effects.get(Stage.EXPOSURE, ())),
        varies=any(each.yearly for each in references) or "year" in view.names or meets_changing_exposure,
        reads_classes=bool(view.names - _OF_WHOLE_GROUPS),
    )


def _is_differentiable(structure: Structure, declared: DeclaredProcess) -> bool:
    """A few of JAX's operations have no derivative. A process that uses one can still be simulated and sampled."""

    def trace(value: Array) -> None:
        _traced(structure, declared, _Recorder(structure, value))

    try:
        jax.jvp(trace, (1.0,), (1.0,))
    except InputError:
        return False
    return True


def _like_input(structure: Structure, declared: DeclaredProcess, reference: binding.Reference, value: Any) -> Array:
    """A placeholder for one year of an input."""
    if reference.name not in declared.arrays:  # its random effects
        return jnp.full((*structure.sizes(reference.dims[1:]), _DRAWS), value)
    given = binding.by_band(declared.arrays[reference.name], structure.bands)
    sizes = [size for dim, size in zip(given.dims, given.values.shape, strict=True) if dim not in ("year", "replicate")]
    return jnp.zeros(sizes, int) if given.positions else jnp.full((*sizes, _DRAWS), value)


def _with_dependence(found: Sequence[StaticProcess], reads: Sequence[set[str]]) -> tuple[StaticProcess, ...]:
    """A process varies by year if it reads a result that does, or one that the steady state leaves out."""
    varies = [each.varies for each in found]
    for _ in found:
        unsteady: set[str] = set()
        for each, is_varying in zip(found, varies, strict=True):
            if is_varying or not set(each.stages) <= set(MULTIPLYING):
                unsteady |= {f"{each.label}.{name}" for name in each.results}
        varies = [is_varying or bool(names & unsteady) for is_varying, names in zip(varies, reads, strict=True)]
    return tuple(replace(each, varies=is_varying) for each, is_varying in zip(found, varies, strict=True))


def _errors(hypothesis: Hypothesis, declared: DeclaredProcess, static: StaticProcess) -> list[Fault]:
    groups, areas = list(hypothesis.groups), list(hypothesis.areas)
    place = hypothesis.place_of(declared.process)
    errors: list[Fault] = list(link_errors(hypothesis, place, [(groups[a], groups[b]) for a, b in static.flows]))
    return errors + list(area_errors(hypothesis, place, [areas[each] for each in static.removal_areas if each >= 0]))
