"""All that differs between the age-structured and the aggregated form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from graywhale_spatial.engine.biology import Biology
from graywhale_spatial.engine.inputs import Builder, Inputs
from graywhale_spatial.engine.state import Constants
from graywhale_spatial.engine.structure import StaticProcess, Structure

if TYPE_CHECKING:
    from graywhale_spatial.engine.year import Year

StageEffects = Iterator[tuple[StaticProcess, Any]]
"""What each process does at a stage."""


class NotionalHunt(NamedTuple):
    """A notional hunt that never changes, under which a group may also grow by a constant factor."""

    rate: Array  # [group, draw]
    exposed: Array | float  # [group, age, draw]: the share of each age that it can take
    growth: Array | None = None  # [group, draw]


class StableNumbers(NamedTuple):
    """A group with the stable age structure of some rates. Classes are the sexes, then any traits."""

    older: Array  # [group, class, age from 1, draw]
    calves: Array  # [group, class, draw]
    abundance: Array  # [group, draw]
    needed: Array  # [group, draw]: the `Dynamics.fertility` that would keep it so


class Dynamics(ABC):
    """Natural survivals here are [group, sex or 1, band, draw]."""

    highest_rate: float
    """The highest notional harvest rate that is searched."""
    highest_survival: float
    lowest_birth_rate: float
    survival_follows_removals = True
    """Whether natural mortality acts on what the removals leave, and not beside them."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    @abstractmethod
    def declare(self, builder: Builder) -> None:
        """Add the life histories' numbers to the model's inputs."""

    @abstractmethod
    def biology(self, inputs: Inputs) -> Biology:
        """Each group's vital rates, with its productivity solved."""

    @abstractmethod
    def reproduce(self, year: "Year", crowding: Array, effects: StageEffects) -> None:
        """The stage of births: set the year's `birth_rate` and `calves`."""

    @abstractmethod
    def fertility(self, year: "Year") -> Array:
        """What makes up for a year's losses [group, draw], once its births are past."""

    @abstractmethod
    def surviving(self, year: "Year", exploitation_rate: Array) -> Array:
        """What removals and natural mortality leave of each animal: (N − C)·S / N."""

    def dying(self, year: "Year") -> Array:
        """The share of the animals that meet the removals which then dies naturally. It is below 0 for growth."""
        return (1 - year.removed_share) * (1 - year.survival)

    def survival_after_removals(self, year: "Year") -> Array:
        """Through natural mortality, of an animal that the removals spare."""
        return year.survival if self.survival_follows_removals else jnp.ones_like(year.survival)

    @abstractmethod
    def a_year_older(self, yearlings: Array, older: Array) -> Array:
        """Next year's 1+ animals [group, class, age from 1, draw], from this year's surviving calves and others."""

    @abstractmethod
    def stable(
        self, constants: Constants, survival: Array, hunt: NotionalHunt, size: Array, of_mature: Any
    ) -> StableNumbers:
        """The group that has this `size`: in 1+ animals, or where `of_mature` [group] says so, in mature females."""

    @abstractmethod
    def lowest_rate(self, survival: Array) -> Array | float:
        """The lowest notional harvest rate [group, draw]. A negative one stands for a group that is declining."""
