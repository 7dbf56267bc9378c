"""Keeping the workers busy through the parts of a job that use only one core, such as compiling."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import closing, contextmanager, suppress
from contextvars import copy_context
from typing import Any

from graywhale_spatial.runtime.parallel import Executor, Item, Result, current, result_of, thread_pool, using

_HEAD_START_SECONDS = 0.2
_WORKERS_FOR_A_JOB = 4  # With fewer, jobs mostly wait for each other's hold on Python's lock.
_MOST_JOBS = 8
_PREPARED_AHEAD = 2


@contextmanager
def meanwhile(work: Callable[[], Any]) -> Iterator[None]:
    """Run `work`, whose only use is to save time later, in a local thread beside the block.

    It is left undone if there is only one worker, or if the block ends at once, as when it refuses its input. Its
    errors are ignored: they recur when its results are needed.
    """
    ended = threading.Event()

    def later() -> None:
        if not ended.wait(_HEAD_START_SECONDS):
            with suppress(Exception):
                work()

    with thread_pool(1) as pool:
        if current().count > 1:
            pool.submit(later)
        try:
            yield
        finally:
            ended.set()


@contextmanager
def overlapping(
    job: Callable[[Item], Result], items: Sequence[Item], prepare: Callable[[Item], Any] = lambda _: None
) -> Iterator[Iterator[Result]]:
    """`job(item)` for each item, in order. With many workers, a few jobs run at once in local threads.

    When the block ends, those still running are stopped at their next task. With few workers the jobs run in turn,
    while a local thread gives the next items to `prepare`. As in `meanwhile`, that only saves time, and may fail.
    """
    executor = _Stoppable(current())
    if (jobs := min(executor.count // _WORKERS_FOR_A_JOB, len(items), _MOST_JOBS)) <= 1:
        with closing(_in_turn(job, items, prepare, _PREPARED_AHEAD * (executor.count > 1))) as results:
            yield results
        return

    def run(item: Item) -> Result:
        with using(executor):
            return job(item)

    with thread_pool(jobs) as pool:
        try:
            futures = [pool.submit(copy_context().run, run, item) for item in items]
            yield map(result_of, futures)
        finally:
            executor.stopped.set()


def _in_turn(
    job: Callable[[Item], Result], items: Sequence[Item], prepare: Callable[[Item], Any], ahead: int
) -> Generator[Result, None, None]:
    preparing: dict[int, Future[Any]] = {}
    with thread_pool(1) as pool:
        for index, item in enumerate(items):
            if index in preparing:
                preparing.pop(index).cancel()
            for later in range(index + 1, min(index + 1 + ahead, len(items))):
                if later not in preparing:
                    preparing[later] = pool.submit(prepare, items[later])
            yield job(item)


class _Stoppable:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.count = executor.count
        self.stopped = threading.Event()

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        self._check()
        results: Any = self._executor.map(function, shared, items)
        with closing(results):
            for result in results:
                self._check()
                yield result

    def _check(self) -> None:
        if self.stopped.is_set():
            raise CancelledError
