"""Calling on the processes during a year, and keeping what they return."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.components.process import Process, Stage
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.effects import Effects
from graywhale_spatial.engine.structure import StaticProcess, Structure
from graywhale_spatial.engine.view import Population
from graywhale_spatial.runtime.errors import InputError

_ROUNDING = 1e-12
_LARGEST = np.finfo(float).max


def initial_state(static: StaticProcess, groups: int, draws: int) -> Any:
    """What a process remembers before the first year: None, an array [group, 1, 1, draw], or a dict of them."""
    if not static.has_memory:
        return None
    initial = static.description.bind({}).start_state
    return jax.tree.map(lambda value: np.full((groups, 1, 1, draws), value, float), initial)


class BoundProcess:
    """A process whose fields are one year's arrays. `effects` holds what it has done so far, by stage."""

    def __init__(self, structure: Structure, static: StaticProcess, arrays: Mapping[str, Any], draws: int) -> None:
        self._structure, self.static, self._draws = structure, static, draws
        self._process: Process = static.description.bind_shaped(arrays)
        self.effects: dict[Stage, Any] = {}
        self.state: Any = None

    @property
    def initial_state(self) -> Any:
        return initial_state(self.static, len(self._structure.groups), self._draws)

    def prepared(self, population: Population) -> dict[str, Any]:
        found = self._call("prepare", population)
        if not isinstance(found, Mapping):
            raise InputError(f"{type(self._process).__name__}.prepare must return a dict of arrays by name")
        return dict(found)

    def take(self, attributes: Mapping[str, Any]) -> None:
        vars(self._process).update(attributes)

    def update(self, last_state: Any, population: Population) -> None:
        if self.static.has_memory:
            self.take({"last_state": jax.tree.map(jnp.asarray, last_state)})
            self.state = self._checks("update").state(self._call("update", population))
            self.take({"state": self.state})

    def effect(self, population: Population) -> Any:
        """What it does at the population's stage, as `Effects.at_stage` gives it."""
        method = "rate" if type(self._process).act is Process.act else "act"
        assert population.stage is not None
        effect = self._checks(method).at_stage(self._call(method, population), population)
        self.effects[population.stage] = effect
        return effect

    @property
    def declared_results(self) -> list[str]:
        """Those of its results that are methods."""
        return [name for name in self.static.results if self._is_method(name)]

    def declared_result(self, name: str, population: Population) -> Array:
        return self._checks(name).for_each_group(self._call(name, population))[:, 0, 0]

    def stage_of_rate(self, name: str) -> Stage | None:
        """The stage whose rate is the result of this name, if any."""
        stages = {rate: stage for stage, rate in self._process.rate_names.items()}
        return None if self._is_method(name) else stages.get(name)

    def state_part(self, name: str) -> Array:
        """[group, draw]."""
        if self.state is None:
            raise InputError(f"'{self.static.label}.{name}' is not updated yet; declare that process before this one")
        return (self.state[name] if isinstance(self.state, dict) else self.state)[:, 0, 0]

    def _is_method(self, name: str) -> bool:
        return getattr(getattr(type(self._process), name, None), "is_result", False)

    def _checks(self, method: str) -> Effects:
        return Effects(self._structure, self._draws, self._process, method)

    def _call(self, method: str, population: Population) -> Any:
        with binding.blaming(method, type(self._process)):
            return getattr(self._process, method)(population)


class Processes:
    """All the processes of one year. `impossible` [draw] marks the draws in which a user's gave an impossible rate."""

    def __init__(self, structure: Structure, arrays: Sequence[Mapping[str, Any]], draws: int) -> None:
        pairs = zip(structure.processes, arrays, strict=True)
        self.bound = [BoundProcess(structure, static, own, draws) for static, own in pairs]
        self.impossible = jnp.zeros(draws, bool)

    def effects(self, population: Population) -> Iterator[tuple[StaticProcess, Any]]:
        """Those of the view's stage. Each is worked out when it is read, and so sees what the earlier ones did."""
        for each in self.bound:
            if population.stage in each.static.stages:
                effect = each.effect(population)
                if each.static.description.is_user_defined:
                    self._require_possible(population.stage, effect)
                yield each.static, effect

    def owner_of(self, result: str) -> tuple[BoundProcess, str]:
        """The process that publishes a result, and the result's own name."""
        label, _, name = result.rpartition(".")
        return next(each for each in self.bound if each.static.label == label), name

    def require(self, values: Array | None, highest: float = _LARGEST, lowest: float = 0.0) -> None:
        if values is not None:
            within = (values >= lowest - _ROUNDING) & (values <= highest + _ROUNDING)
            self.impossible |= ~within.reshape(-1, within.shape[-1]).all(0)

    def _require_possible(self, stage: Stage | None, effect: Any) -> None:
        if stage is Stage.REMOVALS:
            for removal in effect:
                for values in (removal.selectivity, removal.numbers, removal.rate):
                    self.require(values)
        elif stage is Stage.DISPERSAL:
            for flow in effect:
                self.require(flow.share, 1.0)
                self.require(flow.numbers)
        elif stage is Stage.EXPOSURE:
            for shift in effect:
                self.require(shift.log_factor, lowest=-_LARGEST)
        else:
            self.require(effect, 1.0 if stage in (Stage.START, Stage.END) else _LARGEST)
