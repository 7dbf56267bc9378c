"""Running several searches side by side, so that one call of a kernel serves them all.

An optimiser asks for one gradient at a time, which would leave a kernel's other lanes idle. Here each search runs in a
greenlet, which is put aside when it calls a kernel until the others have come to theirs. The searches are ordinary
code, and since lanes do not affect one another, each gets the very numbers that it would get alone.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import copy_context
from functools import partial, update_wrapper
from itertools import chain
from typing import Any

import numpy as np
from greenlet import greenlet

from graywhale_spatial.backend.kernels.kernel import LANES, Kernel, Lane
from graywhale_spatial.runtime.parallel import Item, Result, Shared, map_tasks

_FEWEST_TASKS, _MOST_IN_A_TASK = 12, 16


def map_searches(function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
    """`map_tasks`, for a function that spends its time in kernels of one draw."""
    items = list(items)
    size = int(np.clip(len(items) // _FEWEST_TASKS, LANES, _MOST_IN_A_TASK))
    parts = [items[first : first + size] for first in range(0, len(items), size)]
    task = update_wrapper(partial(_side_by_side, function), function)  # A checkpoint knows a task by its function.
    return chain.from_iterable(map_tasks(task, shared, parts))


def _side_by_side(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    if isinstance(greenlet.getcurrent(), Lane):  # The lanes are taken, by this search and its neighbours.
        return [function(shared, item) for item in items]
    left = iter(enumerate(items))
    found = {}

    def work_through() -> None:
        for place, item in left:
            found[place] = function(shared, item)

    lanes = [Lane(work_through) for _ in range(LANES)]
    for lane in lanes:
        lane.gr_context = copy_context()
    asked: list[tuple[Kernel, np.ndarray] | None] = [lane.switch() for lane in lanes]
    while any(asked):
        answers = Kernel.together(asked)
        asked = [own and lane.switch(answer) for lane, own, answer in zip(lanes, asked, answers, strict=True)]
    return [found[place] for place in range(len(items))]
