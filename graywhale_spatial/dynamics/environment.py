"""Yearly deviations in birth and survival.

With ε the year's deviation (its event deviation included) and σ its SD, a rate p becomes link(x), where

    x = Φ⁻¹(p)·√(2.76 + σ²) + ε.

The link Φ(x/√2.76) keeps the mean at p exactly. The logistic link of Brandon & Punt (2013) does so only for
middling p. The deviation of a year moves that year's survival and the next year's births.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from graywhale_spatial.dynamics.arrays import Inputs, by_group
from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.structure import Structure
from graywhale_spatial.hypothesis.declaration import Hypothesis

_LOGISTIC_VARIANCE = 2.76
_HIGHEST_BIRTH_RATE = 0.99
_EDGE = 1e-12


def declare(hypothesis: Hypothesis, builder: Builder) -> None:
    if not (environments := list(hypothesis.environment.values())):
        return
    years, first_slot = len(hypothesis.year_range), len(hypothesis.free_parameters)
    scores = first_slot + np.arange(len(environments) * years).reshape(-1, years).T
    builder.numbers("deviation_score_slot", ("year", "environment"), scores, np.int32)
    builder.values("deviation_sd", ("environment",), [each.sd for each in environments])
    builder.values("event_deviation", ("environment",), [each.event_deviation for each in environments])
    builder.numbers("event_year", ("environment", "year"), [builder.during(each.event_years) for each in environments])
    builder.numbers("follows", ("environment", "group"), [builder.chosen(each.groups) for each in environments])


def deviations(inputs: Inputs) -> Array:
    """ε without the event deviation [year, environment, draw]."""
    return inputs["deviation_score"] * inputs["deviation_sd"]


def for_groups(inputs: Inputs, by_environment: Array) -> Array:
    """[..., environment, draw] to [..., group, draw]."""
    return (by_environment[..., None, :] * inputs["follows"]).sum(-3)


def shifts(inputs: Inputs) -> Array | None:
    """ε with the event deviation [year, group, draw]."""
    if "follows" not in inputs:
        return None
    extra = jnp.moveaxis(inputs["event_year"], 1, 0) * inputs["event_deviation"]
    return for_groups(inputs, deviations(inputs) + extra)


def spread(inputs: Inputs) -> Array | None:
    """√(2.76 + σ²) [group, draw]."""
    return (
        jnp.sqrt(_LOGISTIC_VARIANCE + for_groups(inputs, inputs["deviation_sd"]) ** 2) if "follows" in inputs else None
    )


def centre(rate: Array, scale: Array) -> Array:
    """x without the deviation."""
    return ndtri(jnp.clip(rate, _EDGE, 1 - _EDGE)) * scale


def deviated(structure: Structure, which: str, rate: Array, x: Array, linked: Array, highest: float = 1.0) -> Array:
    """The realised `which` ("births" or "survival") rate [group, ..., draw]. Where not `linked`, the plain rate."""

    def through_link() -> Array:
        exact = structure.where(lambda form: form.link == "exact_mean")
        moved = by_group(exact, lambda: ndtr(x / np.sqrt(_LOGISTIC_VARIANCE)), lambda: jax.nn.sigmoid(x))
        return jnp.where(linked, jnp.minimum(moved, highest), rate)

    return by_group(structure.where(lambda form: which in form.deviating), through_link, lambda: rate)


def birth_rate(structure: Structure, rate: Array, scale: Array, shift: Array, linked: Array) -> Array:
    """The realised birth rate [group, draw]. One that deviates is at most 0.99, before the link and after it."""
    x = centre(jnp.minimum(rate, _HIGHEST_BIRTH_RATE), scale) + shift
    return deviated(structure, "births", rate, x, linked, _HIGHEST_BIRTH_RATE)
