"""The table of values that compiled code reads.

Wherever a hypothesis has a number or a parameter's name, the compiled model has an index (a slot) into one table
[slot, draw]. The table is an argument, so changing a number seldom compiles anything: see `batches.py`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from graywhale_spatial.backend.kernels.unrolling import WRITTEN_BY_USER
from graywhale_spatial.declarations import formulas
from graywhale_spatial.declarations.base import Domain, Value, marked
from graywhale_spatial.engine.space import ParameterSpace
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.namespaces import namespaces

_PADDING = 64
_INSIDE = 1e-12
_HUGE = 1e100


@dataclass(frozen=True)
class Formula:
    """A slot that is computed from others, which are named by `needs`."""

    slot: int
    text: str
    needs: tuple[tuple[str, int], ...]


class Slots:
    """The places in the table of values: the parameters of the `ParameterSpace`, then formulas, then plain numbers."""

    def __init__(self, hypothesis: Hypothesis, space: ParameterSpace) -> None:
        self._space = space
        self._slots: dict[Value, int] = {name: index for index, name in enumerate(space.names)}
        self._slots |= {name: space.size + index for index, name in enumerate(space.formulas)}
        self._numbers = [0.0] * (space.size + len(space.formulas))
        self._domains = dict.fromkeys(self._slots, (-_HUGE, _HUGE))
        self._finished = False
        for _, domain, value in marked(hypothesis):
            if isinstance(domain, Domain) and value in self._domains:
                low, high = self._domains[value]
                self._domains[value] = (
                    max(low, domain.low + _INSIDE * domain.open_low),
                    min(high, domain.high - _INSIDE * domain.open_high),
                )
        self._slots |= {label: index for index, label in enumerate(space.labels)}
        for default in (0.0, 1.0):
            self.of(default)
        self.formulas = tuple(
            Formula(self.of(name), str(each.formula), tuple((need, self.of(need)) for need in each.needs))
            for name in space.formulas
            for each in [space.declared[name]]
        )

    def of(self, value: Value) -> int:
        """The slot of a number or a parameter."""
        value = self._space.fixed.get(value, value) if isinstance(value, str) else float(value)
        if value not in self._slots:
            if isinstance(value, str):
                raise InputError(f"an input names the parameter '{value}', but no field of its class does; add one")
            if self._finished:
                raise RuntimeError(f"the table of values is finished, and has no slot for {value}")
            self._slots[value] = len(self._numbers)
            self._numbers.append(float(value))
        return self._slots[value]

    def orderings(self) -> np.ndarray:
        """Pairs of slots [pair, 2] whose first must not exceed the second, and which no fixed bound keeps so."""
        pairs: list[tuple[Value, Value]] = []
        for name in self._space.order:
            parameter = self._space.declared[name]
            limits = parameter.limits if parameter.free else (-math.inf, math.inf)
            moving = [limit in self._space.order for limit in limits]
            low, high = self._domains[name]
            ends = self._space.ranges[name]
            goes_below = low > -_HUGE and ends[0] < low - 2 * _INSIDE
            goes_above = high < _HUGE and ends[1] > high + 2 * _INSIDE
            if parameter.free and not (any(moving) or goes_below or goes_above):
                continue
            if low > -_HUGE:
                pairs.append((low, name))
            if high < _HUGE:
                pairs.append((name, high))
            if moving[0]:
                pairs.append((limits[0], name))
            if moving[1]:
                pairs.append((name, limits[1]))
        return np.array([[self.of(one), self.of(other)] for one, other in pairs], dtype=np.int32).reshape(-1, 2)

    def arrays(self) -> dict[str, np.ndarray]:
        """The table's numbers and each slot's range [slot], which finishes it. Padding lets hypotheses share code."""
        self._finished = True
        size = -(-len(self._numbers) // _PADDING) * _PADDING
        numbers = np.zeros(size)
        low = np.full(size, -np.inf)
        high = np.full(size, np.inf)
        numbers[: len(self._numbers)] = self._numbers
        for name, ends in self._domains.items():
            low[self._slots[name]], high[self._slots[name]] = ends
        return {"slot_number": numbers, "slot_low": low, "slot_high": high}

    def require_possible(self, draws: np.ndarray) -> None:
        """Refuse a user's values that make no sense where they stand, such as a survival above 1."""
        for index, name in enumerate(self._space.names):
            low, high = self._domains[name]
            values = draws[index]
            impossible = values[(values < low - 2 * _INSIDE) | (values > high + 2 * _INSIDE)]
            if impossible.size:
                wanted = Domain(round(low, 9) if low > -_HUGE else -math.inf, high if high < _HUGE else math.inf)
                raise InputError(f"{name} = {impossible[0]:g} is impossible; give a value {wanted}")


def table_of(arrays: Mapping[str, Any], draws: Any) -> Any:
    """The table [slot, draw] for the free parameters' draws [parameter, draw], in NumPy or in compiled code."""
    xp = namespaces(draws)[0]
    numbers = arrays["slot_number"][len(draws) :, None]
    return xp.concatenate([draws, xp.broadcast_to(numbers, (len(numbers), draws.shape[1]))])


def complete(
    table: jax.Array, computed: tuple[Formula, ...], low: jax.Array, high: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The table [slot, draw] with its formulas worked out: as it is, and with each value held within its range.

    A value on an open end, such as a multiplier of 0, is moved just inside it, and keeps its gradient.
    """
    for formula in computed:
        with jax.named_scope(WRITTEN_BY_USER):
            value = formulas.evaluate(formula.text, {name: table[slot] for name, slot in formula.needs}, jnp)
        table = table.at[formula.slot].set(value)
    low, high = low[:, None], high[:, None]
    inside = jnp.where(table < low, table + _INSIDE, jnp.where(table > high, table - _INSIDE, table))
    return table, jnp.where(inside >= low, jnp.where(inside <= high, inside, high), low)
