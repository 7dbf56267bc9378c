"""The aggregated form: the generalised logistic (Pella-Tomlinson) model, without ages or sexes.

    N′ = N + r·N·(1 − (N/K)^z) − C,    and never below zero.

Its one class of animals takes the place of the 1+ ones, and its growth that of births and natural deaths.
"""

import jax.numpy as jnp
from jax import Array


def surplus_production(growth_rate: Array, crowding: Array) -> Array:
    """r·(1 − (N/K)^z): what each animal adds in a year."""
    return growth_rate * (1 - crowding)


def next_year(production: Array, exploitation_rate: Array) -> Array:
    """N′/N."""
    return jnp.maximum(1 + production - exploitation_rate, 0.0)


def greatest_yield(growth_rate: Array, compensation: Array) -> tuple[Array, Array]:
    """MSYR = rz/(1 + z) and MSYL = (1 + z)^(−1/z)."""
    return growth_rate * compensation / (1 + compensation), jnp.exp(-jnp.log1p(compensation) / compensation)
