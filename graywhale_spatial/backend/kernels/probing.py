"""The process in which `hints.probe` tries compiler hints. It prints a line for each, unless one aborts it first."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend import hints
from graywhale_spatial.backend.compilation import compiled, fallbacks
from graywhale_spatial.backend.kernels import bridge
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Fixed, Kernel
from graywhale_spatial.backend.routines import as_one, barrier

_YEARS = 5
_NUMBERS = np.arange(1.0, 257)  # enough that a kernel needs more than a page of stack
_RATES = np.linspace(-0.1, 0.1, len(_NUMBERS))
_SLOPES = _YEARS * _NUMBERS * np.exp(_YEARS * _RATES)


def _grown(rates: Array, numbers: Array) -> Array:
    """A model in miniature."""
    return jax.lax.scan(lambda now, _: (now * jnp.exp(rates), None), numbers, length=_YEARS)[0]


def _in_xla(_: tuple[str, ...], rates: Array, numbers: Array) -> Array:
    return _YEARS * barrier(as_one(_grown, rates, numbers)[None])[0]


def _with_gradient(_: None, rates: Array, numbers: Array) -> Array:
    """With a function that comes from the C library."""
    value, slopes = jax.value_and_grad(lambda each: _grown(jnp.log1p(jnp.expm1(each)), numbers).sum())(rates[:, 0])
    return jnp.append(value, slopes)[:, None]


def _over_the_bridge(_: None, handle: Array, rates: Array) -> Array:
    return jax.grad(bridge.called, 1)(handle, rates)


def _slopes(chosen: tuple[str, ...]) -> np.ndarray:
    """In the way that tries the last of the hints."""
    if chosen[-1] not in (hints.KERNELS, hints.BRIDGE):
        return compiled(_in_xla, chosen, _RATES, _NUMBERS)(_RATES, _NUMBERS)
    kernel = kernel_of(_with_gradient, None, len(_RATES), Fixed.of(_NUMBERS))
    assert isinstance(kernel, Kernel), kernel
    if chosen[-1] == hints.KERNELS:
        return kernel(_RATES[:, None])[1:, 0]
    handle = bridge.handle_of(kernel)
    return compiled(_over_the_bridge, None, handle, _RATES)(handle, _RATES)


def works(chosen: tuple[str, ...]) -> bool:
    """Whether the miniature compiles with these hints, and gives its known answer in double precision."""
    hints.use(chosen)
    jax.clear_caches()
    before = fallbacks()
    try:
        found = _slopes(chosen)
    except Exception:
        return False
    return fallbacks() == before and np.allclose(found, _SLOPES, 1e-12, 0)


def main(already_taken: str, *left: str) -> None:
    taken = tuple(filter(None, already_taken.split(",")))
    print("ready", flush=True)
    for hint in left:
        if verdict := works((*taken, hint)):
            taken += (hint,)
        print("works" if verdict else "fails", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
