"""What runs where there is no kernel: the same function, compiled by XLA for a fixed number of draws at a time."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from jax import Array

from graywhale_spatial.backend.compilation import compiled, on_device
from graywhale_spatial.backend.kernels.kernel import Fixed
from graywhale_spatial.backend.routines import as_one_routine


def xla_function(
    function: Callable[..., Any], static: Hashable, shape: tuple[int, int], *fixed: Fixed
) -> Callable[[np.ndarray], Any]:
    """`function(static, draws, *fixed arrays)` as a function of draws of this shape [row, draw].

    A call for one draw is short, so it is compiled as one routine, with each tree of fixed arrays joined into one.
    """
    if shape[1] > 1:
        arguments = on_device([each.arrays for each in fixed])
    else:
        function, static = _of_one_draw, (function, static, tuple(each.shapes for each in fixed))
        arguments = on_device([each.numbers for each in fixed])
    call = compiled(function, static, np.zeros(shape), *arguments)
    return lambda draws: call(draws, *arguments)


def _of_one_draw(whole: tuple[Any, ...], draws: Array, *numbers: Array) -> Any:
    function, static, shapes = whole

    def unpacked(draws: Array, *numbers: Array) -> Any:
        return function(static, draws, *(each.filled(own) for each, own in zip(shapes, numbers, strict=True)))

    return as_one_routine(unpacked, draws, *numbers)
