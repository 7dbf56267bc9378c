"""Random whole numbers inside compiled code.

Each is a quantile function of one uniform number, and that depends only on a key and a position. So two runs with the
same keys have the same luck, even where their numbers differ.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from graywhale_spatial.runtime.namespaces import namespaces

_LARGEST_EXACT_MEAN = 12.0
_LONGEST_SEARCH = 60


def uniform(key: Array, position: Any, shape: tuple[int, ...] = ()) -> Array:
    """[*shape, draw], strictly between 0 and 1, for keys [draw]. Each whole `position` has numbers of its own.

    This is SplitMix64 (Steele, Lea & Flood 2014). Unlike JAX's own generator, no setting or version changes its output.
    """
    cells = np.arange(np.prod(shape, dtype=int), dtype=np.uint64).reshape(*shape, 1)
    return ((subkey(subkey(key, position), cells) >> np.uint64(12)).astype(float) + 0.5) / 2.0**52


def subkey(key: Array, position: Any) -> Array:
    """An independent key for each position."""
    bits = key + (jnp.asarray(position).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def binomial(trials: Array, chance: Array, level: Array) -> Array:
    """The binomial distribution's quantile at `level`.

    It is exact while the rarer outcome has a mean of up to 12. Above that it is the Cornish-Fisher expansion, whose
    chances are right to 0.001.
    """
    trials, chance, level = jnp.broadcast_arrays(trials, jnp.clip(chance, 0.0, 1.0), level)
    is_likely = chance > 0.5
    rare, level = jnp.where(is_likely, 1 - chance, chance), jnp.where(is_likely, 1 - level, level)
    is_few = trials * rare <= _LARGEST_EXACT_MEAN
    found = jnp.where(is_few, _searched(jnp.where(is_few, trials, 0.0), rare, level), _expanded(trials, rare, level))
    found = jnp.clip(found, 0.0, trials)
    return jnp.where(is_likely, trials - found, found)


def _searched(trials: Array, chance: Array, level: Array) -> Array:
    """Takes the chances of 0, 1, 2, ... from the level, until none of it is left."""
    odds = chance / (1 - chance)

    def further(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, mass, left, found = state
        for _ in range(4):
            found = found + (left > 0)
            mass = mass * odds * jnp.maximum(trials - count, 0.0) * (1 / (count + 1))
            count, left = count + 1, left - mass
        return count, mass, left, found

    none = jnp.exp(trials * jnp.log1p(-chance))
    first = (0.0, none, level - none, jnp.zeros_like(none))
    return jax.lax.while_loop(lambda state: (state[0] < _LONGEST_SEARCH) & (state[2] > 0).any(), further, first)[3]


def _expanded(trials: Array, chance: Array, level: Array) -> Array:
    z, tilt, spread = ndtri(level), 1 - 2 * chance, chance * (1 - chance)
    sd = jnp.sqrt(jnp.maximum(trials * spread, 1.0))
    finer = (1 - 6 * spread) * (z**3 - 3 * z) / 24 - tilt**2 * (2 * z**3 - 5 * z) / 36 - z / 24
    return jnp.round(trials * chance + sd * z + tilt * (z**2 - 1) / 6 + finer / sd)


def rounded(expected: Any, level: Any) -> Any:
    """Whole numbers along the last axis but one, each next to its expected value and equal to it on average.

    Their total is next to the expected total too. This is systematic sampling; `level` lacks that axis.
    """
    xp = namespaces(expected, level)[0]
    return xp.diff(xp.floor(xp.cumsum(expected, -2) + level[..., None, :]), axis=-2, prepend=0.0)
