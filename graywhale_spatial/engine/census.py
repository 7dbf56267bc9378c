"""The count of a year, before anything has happened in it. Each name has the shape that `records.py` gives it."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.engine import ages
from graywhale_spatial.engine.structure import Structure
from graywhale_spatial.numerics.arrays import stored


class Census:
    """`older` is [group, class, age from 1, draw], and `maturity` [group, age from 1, draw]."""

    def __init__(self, structure: Structure, older: Array, maturity: Array) -> None:
        self._structure, self._older, self._maturity = structure, older[:, : structure.sexes], maturity
        self._born: Array | None = None
        self._recruits: Array | None = None

    def add_calves(self, calves: Array, maturity: Array | None) -> None:
        """[group, class, draw]. Where maturity is inherited, it too is known only once the births are."""
        self._born = calves[:, : self._structure.sexes]
        vars(self).pop("census", None)
        if maturity is not None:
            self._maturity = maturity
            for name in [name for name in vars(self) if name.startswith("mature")]:
                del vars(self)[name]

    @cached_property
    def abundance_by_band(self) -> Array:
        return ages.band_sums(self._older, self._structure.bands)

    @cached_property
    def abundance(self) -> Array:
        return self.abundance_by_band.sum((1, 2))

    @cached_property
    def mature_by_band(self) -> Array:
        return ages.band_sums(self._maturity[:, None] * self._older, self._structure.bands)

    @property
    def mature(self) -> Array:
        return self.mature_by_band.sum((1, 2))

    @property
    def mature_females_by_band(self) -> Array:
        return self.mature_by_band * np.eye(self._structure.sexes)[0, :, None, None]

    @cached_property
    def mature_females(self) -> Array:
        return (self._maturity * self._older[:, 0]).sum(1)

    @cached_property
    def census(self) -> Array:
        """All the animals by sex and band. Until they are born, there are no calves."""
        if self._born is None:
            return self.abundance_by_band
        return stored(jnp.where(self._is_calf, self._born[:, :, None], self.abundance_by_band))

    @property
    def calves_by_band(self) -> Array:
        return self.census * self._is_calf

    def add_recruits(self, recruits: Array) -> None:
        """[group, draw]. They are reported as the year's calves, but no class holds them until the next year."""
        self._recruits = recruits

    @property
    def calves(self) -> Array:
        if self._born is None:
            raise AttributeError("calves")
        return self._born.sum(1) if self._recruits is None else self._recruits

    @property
    def numbers(self) -> Array:
        return jnp.concatenate([self.census[:, :, :1], self._older], 2)

    @property
    def _is_calf(self) -> np.ndarray:
        return np.array(self._structure.bands[:-1])[:, None] == 0
