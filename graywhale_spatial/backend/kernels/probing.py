"""The process in which `compiler_options.probe` tries each option. It prints a line for each, unless one aborts it."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.backend.compilation import compiled, fallbacks
from graywhale_spatial.backend.kernels import foreign_call
from graywhale_spatial.backend.kernels.building import kernel_of
from graywhale_spatial.backend.kernels.kernel import Fixed, Kernel
from graywhale_spatial.backend.routines import as_one_routine, barrier

_YEARS = 5
_NUMBERS = np.arange(1.0, 257)  # enough that a kernel needs more than a page of stack
_RATES = np.linspace(-0.1, 0.1, len(_NUMBERS))
_SLOPES = _YEARS * _NUMBERS * np.exp(_YEARS * _RATES)


def _grown(rates: Array, numbers: Array) -> Array:
    """A model in miniature."""
    return jax.lax.scan(lambda now, _: (now * jnp.exp(rates), None), numbers, length=_YEARS)[0]


def _in_xla(chosen: tuple[str, ...], rates: Array, numbers: Array) -> Array:
    def slopes(rates: Array, numbers: Array) -> Array:
        """The gradient of a look-up is a scatter."""
        places = numbers.astype(int) - 1 if compiler_options.SCATTERS in chosen else slice(None)
        return jax.grad(lambda each: _grown(each[places], numbers).sum())(rates)

    return barrier(as_one_routine(slopes, rates, numbers)[None])[0]


def _with_gradient(_: None, rates: Array, numbers: Array) -> Array:
    """The miniature model's value and gradient, by way of two functions that come from the C library."""
    value, slopes = jax.value_and_grad(lambda each: _grown(jnp.log1p(jnp.expm1(each)), numbers).sum())(rates[:, 0])
    return jnp.append(value, slopes)[:, None]


def _through_foreign_call(_: None, handle: Array, rates: Array) -> Array:
    return jax.grad(foreign_call.differentiable, 1)(handle, rates)


def _slopes(chosen: tuple[str, ...]) -> np.ndarray:
    """The miniature model's gradient, worked out in a way that needs the last of these options."""
    if chosen[-1] not in (compiler_options.KERNELS, compiler_options.FOREIGN_CALL):
        return compiled(_in_xla, chosen, _RATES, _NUMBERS)(_RATES, _NUMBERS)
    kernel = kernel_of(_with_gradient, None, len(_RATES), Fixed.of(_NUMBERS))
    assert isinstance(kernel, Kernel), kernel
    if chosen[-1] == compiler_options.KERNELS:
        return kernel(_RATES[:, None])[1:, 0]
    handle = foreign_call.handle_of(kernel)
    return compiled(_through_foreign_call, None, handle, _RATES)(handle, _RATES)


def works(chosen: tuple[str, ...]) -> bool:
    """Whether the miniature compiles with these options, and gives its known answer in double precision."""
    compiler_options.use(chosen)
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
    for option in left:
        if verdict := works((*taken, option)):
            taken += (option,)
        print("works" if verdict else "fails", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
