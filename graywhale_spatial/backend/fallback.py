"""What runs where there is no kernel: the same function, compiled by XLA for a fixed number of draws at a time."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import jax
import numpy as np
from jax import Array

from graywhale_spatial.backend.compilation import compiled, on_device
from graywhale_spatial.backend.kernels.kernel import Fixed
from graywhale_spatial.backend.routines import as_one_routine


def xla_function(
    function: Callable[..., Any], static: Hashable, shape: tuple[int, int], *fixed: Fixed
) -> Callable[[np.ndarray], Any]:
    """`function(static, draws, *fixed arrays)` as a function of any draws [row, draw], run in batches of this shape.

    A call for one draw is short, so it is compiled as one routine, with each tree of fixed arrays joined into one.
    """
    if shape[1] > 1:
        arguments = on_device([each.arrays for each in fixed])
    else:
        function, static = _of_one_draw, (function, static, tuple(each.shapes for each in fixed))
        arguments = on_device([each.numbers for each in fixed])
    call = compiled(function, static, np.zeros(shape), *arguments)
    width = shape[1]

    def of_any(draws: np.ndarray) -> Any:
        count = draws.shape[1]
        if count == width:
            return call(draws, *arguments)
        batches = (draws.take(np.arange(first, first + width), 1, mode="clip") for first in range(0, count, width))
        return joined((call(each, *arguments) for each in batches), count)

    return of_any


def joined(parts: Iterable[Any], count: int) -> Any:
    """The first `count` draws of them all. Only one part is held at a time."""
    whole, first = None, 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda each: np.empty((*each.shape[:-1], count), each.dtype), part)
        for target, each in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[..., first : first + each.shape[-1]] = each[..., : count - first]
        first += each.shape[-1]
    return whole


def _of_one_draw(whole: tuple[Any, ...], draws: Array, *numbers: Array) -> Any:
    function, static, shapes = whole

    def unpacked(draws: Array, *numbers: Array) -> Any:
        return function(static, draws, *(each.filled(own) for each, own in zip(shapes, numbers, strict=True)))

    return as_one_routine(unpacked, draws, *numbers)
