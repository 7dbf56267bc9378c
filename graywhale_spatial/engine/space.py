"""The free parameters of a hypothesis. Their draws are a matrix [parameter, draw].

A parameter's *standardised* value z is the standard normal variate with the same quantile as it has in its prior.
Samplers work on z, for which every prior is a standard normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from graywhale_spatial.components.priors.numeric import NumericPrior
from graywhale_spatial.declarations import formulas
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.hypothesis.parameters import fixed_values, in_order, outer_ranges, start_values
from graywhale_spatial.hypothesis.subclasses import user_defined_classes
from graywhale_spatial.runtime.errors import InputError, suggest
from graywhale_spatial.runtime.namespaces import namespaces


class ParameterSpace:
    """The named free parameters in declared order, and then each random process's random effects by year.

    A random effect is standard normal, and so is its own z.
    """

    def __init__(self, hypothesis: Hypothesis) -> None:
        self.declared = hypothesis.parameters
        self.names = hypothesis.free_parameters
        self.fixed = fixed_values(self.declared)
        self.order = [name for name in in_order(self.declared) if name not in self.fixed]
        self.formulas = [name for name in self.order if not self.declared[name].free]
        self.years = np.array(hypothesis.year_range)
        self.years_of = {each.name: np.array(each.years) for each in hypothesis.random_effects}
        ends = np.cumsum([len(self.names), *map(len, self.years_of.values())]).tolist()
        self.yearly = {name: slice(*pair) for name, *pair in zip(self.years_of, ends, ends[1:], strict=False)}
        self.size: int = ends[-1]
        self.ranges = outer_ranges(self.declared)
        self.low = np.array([self.ranges[name][0] for name in self.names])
        self.high = np.array([self.ranges[name][1] for name in self.names])
        self.whole = np.array([self.declared[name].is_discrete for name in self.names], dtype=bool)
        self.on_logs = np.array([self.declared[name].on_logs for name in self.names], dtype=bool)
        self.is_normal = np.array([self.declared[name].is_normal for name in self.names], dtype=bool)
        self._independent_priors = {
            name: self.declared[name].with_values(self.fixed)
            for name in self.names
            if self.fixed.keys() >= set(self.declared[name].needs)
        }

    def _prior(self, name: str, known: Mapping[str, Any]) -> NumericPrior:
        return self._independent_priors.get(name) or self.declared[name].with_values(known)

    def from_z(self, z: Any) -> Any:
        """Parameter values [parameter, ...] at z [parameter, ...]. Standard normal z give draws of the prior."""
        if not self.names:
            return z
        xp = namespaces(z)[0]
        known = self._in_turn(lambda name, known: self._prior(name, known).from_z(z[self._index[name]]), xp)
        return xp.concatenate([xp.stack([known[name] for name in self.names]), z[len(self.names) :]])

    def to_z(self, draws: np.ndarray, furthest: float = 7.0) -> np.ndarray:
        """The inverse of `from_z` for the named parameters [parameter, draw].

        A value on a bound gets the `furthest` z, and a whole number the middle of its share of the prior.
        """
        known = self.named(draws)

        def share_below(name: str, values: np.ndarray) -> np.ndarray:
            return special.ndtr(np.clip(self._prior(name, known).to_z(values), -furthest, furthest))

        shares = [
            np.mean([share_below(name, known[name] + offset) for offset in ((-0.5, 0.5) if whole else (0.0,))], 0)
            for name, whole in zip(self.names, self.whole, strict=True)
        ]
        return special.ndtri(np.array(shares).reshape(len(self.names), draws.shape[1]))

    def named(self, draws: np.ndarray) -> dict[str, Any]:
        """Every parameter by name, for draws [parameter, ...]: the free ones, the formulas and the fixed ones."""
        return self._in_turn(lambda name, _: draws[self._index[name]], np)

    def log_prior(self, draws: Any) -> Any:
        """The named parameters' log density at draws [parameter, ...], as a posterior mode takes it.

        A prior that is declared on logs is a density of the log. A flat prior between fixed ends adds nothing.
        """
        xp = namespaces(draws)[0]
        known = self._in_turn(lambda name, _: draws[self._index[name]], xp)
        total = 0 * draws[0]
        for name in self.shaped_priors:
            total += self._prior(name, known).log_density(known[name])
            if self.on_logs[self._index[name]]:
                total += xp.log(known[name])
        return total

    def log_prior_about(self, draws: Any, centres: Any) -> Any:
        """What stands for `log_prior` in a bootstrap: each of the `shaped_priors` is a normal in z about its centre."""
        known = self._in_turn(lambda name, _: draws[self._index[name]], namespaces(draws)[0])
        total = 0 * draws[0]
        for name in self.shaped_priors:
            total -= (self._prior(name, known).to_z(known[name]) - centres[self._index[name]]) ** 2 / 2
        return total

    @cached_property
    def shaped_priors(self) -> list[str]:
        """The free parameters whose priors are more than fixed bounds."""
        return [name for name in self.names if not (self.declared[name].is_flat and name in self._independent_priors)]

    @cached_property
    def start(self) -> np.ndarray:
        """The declared starts [parameter]; the prior's median where none is declared."""
        known = start_values(self.declared)
        return np.array([known[name] for name in self.names] + [0.0] * (self.size - len(self.names)))

    @property
    def labels(self) -> list[str]:
        """The name of every parameter, with the random effects as NAME[YEAR]."""
        return self.names + [f"{name}[{year}]" for name, years in self.years_of.items() for year in years]

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def _in_turn(self, free_value: Any, xp: Any) -> dict[str, Any]:
        """Every parameter by name, worked out in order of need. `free_value(name, known)` gives a free one."""
        known: dict[str, Any] = dict(self.fixed)
        with np.errstate(all="ignore"):
            for name in self.order:
                formula = self.declared[name].formula
                known[name] = formulas.evaluate(formula, known, xp) if formula else free_value(name, known)
        return known

    def to_dataset(self, draws: np.ndarray) -> xr.Dataset:
        """Draws [parameter, draw] as labelled variables, with the formulas' values."""
        known = self.named(draws)
        variables: dict[str, Any] = {name: ("draw", known[name]) for name in self.declared if name not in self.fixed}
        coords = {"draw": np.arange(draws.shape[1])}
        for name, years in self.years_of.items():
            dim = "year" if len(years) == len(self.years) else f"{name}_year"
            variables[name] = (("draw", dim), draws[self.yearly[name]].T)
            coords[dim] = years
        return xr.Dataset(variables, coords)

    def to_draws(self, values: Mapping[Any, Any] | None) -> tuple[np.ndarray, bool]:
        """A user's values as draws [parameter, draw], and whether they were a batch. The rest take their starts."""
        given = {str(name): _draws_first(value) for name, value in (values or {}).items()}
        for name in given:
            self._require_free(name, computed_ok=isinstance(values, xr.Dataset))
        places: dict[str, Any] = {name: slice(index, index + 1) for name, index in self._index.items()} | self.yearly
        blocks = {name: self._block(name, value) for name, value in given.items() if name in places}
        sizes = {block.shape[0] for block in blocks.values() if block.ndim == 2}
        if len(sizes) > 1 or 0 in sizes:
            raise InputError(
                f"the parameters have different numbers of values ({sorted(sizes)}); give one, or all alike"
            )
        draws = np.repeat(self.start[:, None], max(sizes, default=1), axis=1)
        for name, block in blocks.items():
            draws[places[name]] = np.atleast_2d(block).T
        if not np.isfinite(draws).all():
            name = next(name for name in blocks if not np.isfinite(blocks[name]).all())
            raise InputError(f"'{name}' has a value that is not a finite number")
        return draws, bool(sizes)

    def _require_free(self, name: str, computed_ok: bool) -> None:
        if name in self.fixed or (name in self.formulas and not computed_ok):
            raise InputError(f"'{name}' is not a free parameter; change it with hypothesis.with_changes")
        if name not in self.declared and name not in self.yearly:
            raise InputError(f"no parameter '{name}'; {suggest(name, [*self.names, *self.yearly])}")

    def _block(self, name: str, value: np.ndarray) -> np.ndarray:
        """One name's values: [parameter] for one set, or [draw, parameter] for a batch."""
        block = value if name in self.yearly else value[..., None]
        if block.ndim not in (1, 2) or (name in self.yearly and block.shape[-1] != len(self.years_of[name])):
            wanted = f"{len(self.years_of[name])} yearly values" if name in self.yearly else "a number"
            raise InputError(f"give '{name}' {wanted}, or a list with that for each draw")
        return block


@dataclass(frozen=True)
class CompiledPriors:
    """The priors as a static argument of compiled code. Their declarations are its cache key."""

    cache_key: str
    classes: tuple[type, ...]  # the user-defined ones, whose code the declarations do not show
    space: ParameterSpace = field(compare=False, repr=False)

    @classmethod
    def of(cls, space: ParameterSpace) -> "CompiledPriors":
        return cls(repr(space.declared), tuple(user_defined_classes(space.declared)), space)


def _draws_first(value: Any) -> np.ndarray:
    """An array of numbers. A posterior's chains are laid end to end."""
    if isinstance(value, xr.DataArray) and "draw" in value.dims:
        value = value.transpose(*(dim for dim in ("chain", "draw") if dim in value.dims), ...)
        return value.values.reshape(-1, *value.shape[1 + ("chain" in value.dims) :]).astype(float)
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"a parameter's value must be a number or a list of numbers, not {value!r}") from None
