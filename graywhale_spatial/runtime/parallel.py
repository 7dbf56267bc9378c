"""The executors that run independent tasks on cores or machines.

A task is `function(shared, item)`. Its result depends on nothing else: any random numbers are keyed by the item. So
the answer is the same for any number of workers.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import Any, Protocol, TypeVar

from graywhale_spatial.runtime import blas

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_inside = threading.local()
_POLL_SECONDS = 0.2  # On Windows, a wait without a time limit does not answer Ctrl-C.


class Executor(Protocol):
    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        """The results in the order of the items. Only a few tasks run ahead of the reader."""


def result_of(future: Any) -> Any:
    """`future.result()`, in a wait that Ctrl-C can end."""
    while not future.done():
        with suppress(TimeoutError):
            return future.result(_POLL_SECONDS)
    return future.result()


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool of threads. On leaving, tasks that have not begun are dropped, and Ctrl-C can end the wait for others."""
    threads: list[threading.Thread] = []
    pool = ThreadPoolExecutor(count, initializer=lambda: threads.append(threading.current_thread()))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for thread in threads:
            while thread.is_alive():
                thread.join(_POLL_SECONDS)
        pool.shutdown()


def in_order(submit: Callable[[Any], Any], items: Iterable[Any], ahead: int) -> Iterator[Any]:
    """Results of futures in order, with at most `ahead` of them pending. The rest are cancelled on leaving."""
    remaining = iter(items)
    pending: list[Future[Any]] = [submit(item) for item in islice(remaining, ahead)]
    try:
        while pending:
            result = result_of(pending[0])
            pending = pending[1:] + [submit(item) for item in islice(remaining, 1)]
            yield result
    finally:
        for future in pending:
            future.cancel()


def run_task(function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    """Run one task on a worker. Work that it would spread further runs in its own thread."""
    _inside.task = True
    try:
        with blas.one_thread():
            return function(shared, item)
    finally:
        _inside.task = False


class Threads:
    """The executor for the local cores. Compiled code releases Python's lock, and threads share their compilations."""

    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or cores or 1

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        with blas.one_thread(), thread_pool(self.count) as pool:  # Only one thread may set that limit.
            yield from in_order(lambda item: pool.submit(run_task, function, shared, item), items, 4 * self.count)


class _InTurn:
    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        return (function(shared, item) for item in items)


_current: ContextVar[Executor | None] = ContextVar("executor", default=None)


@contextmanager
def using(executor: Executor) -> Iterator[None]:
    token = _current.set(executor)
    try:
        yield
    finally:
        _current.reset(token)


def is_in_task() -> bool:
    return getattr(_inside, "task", False)


def current() -> Executor:
    return _InTurn() if is_in_task() else _current.get() or Threads()


def map_tasks(function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
    """`function(shared, item)` for each item, in order. For a cluster, all three must be picklable."""
    return current().map(function, shared, items)
