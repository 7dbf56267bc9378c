"""The process in which `hints.probe` tries compiler hints. It prints a line for each, unless XLA aborts it first."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.runtime import hints
from graywhale_spatial.runtime.compilation import fallbacks
from graywhale_spatial.runtime.routines import barrier, compiled_whole

_YEARS = 5


def _growth(chosen: tuple[str, ...], fixed: dict[str, Array], rates: Array) -> Array:
    """A model in miniature, with a loop, a barrier and a gradient. The gradient of a look-up is a scatter."""

    def total(rates: Array) -> Array:
        def year(numbers: Array, _: None) -> tuple[Array, None]:
            return numbers * jnp.exp(rates[fixed["order"]] if hints.SCATTERS in chosen else jnp.flip(rates)), None

        return jax.lax.scan(jax.checkpoint(year, prevent_cse=False), fixed["numbers"], length=_YEARS)[0].sum()

    return barrier(jax.grad(total)(rates)[None])[0] / _YEARS


def works(chosen: tuple[str, ...]) -> bool:
    """Whether the miniature compiles with these hints, and gives its known answer in double precision."""
    hints.use(chosen)
    jax.clear_caches()
    fixed, rates = {"numbers": np.arange(1.0, 9), "order": np.arange(8)[::-1]}, np.linspace(-0.1, 0.1, 8)
    before = fallbacks()
    try:
        found = compiled_whole(_growth, chosen, fixed, rates)(rates)
    except Exception:
        return False
    return fallbacks() == before and np.allclose(found, fixed["numbers"][::-1] * np.exp(_YEARS * rates), 1e-12, 0)


def main(already_taken: str, *left: str) -> None:
    taken = tuple(filter(None, already_taken.split(",")))
    print("ready", flush=True)
    for hint in left:
        if verdict := works((*taken, hint)):
            taken += (hint,)
        print("works" if verdict else "fails", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
