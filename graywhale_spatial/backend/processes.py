"""Further Python processes on this machine, for many short searches.

Three quarters of a refit's time is the optimiser's Python, which threads cannot share. So each thread but one hands its
tasks to a helper process, once that has started. Helpers only save time: whatever one cannot be given, or fails at,
runs in the thread itself.
"""

import io
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from graywhale_spatial.backend import compilation
from graywhale_spatial.runtime.fingerprint import same_python
from graywhale_spatial.runtime.parallel import Threads, current, run_task, using
from graywhale_spatial.runtime.pickling import OwnPickler

_MOST_HELPERS = 7  # Each takes about 300 MB.


@contextmanager
def with_helpers(are_wanted: bool) -> Iterator[None]:
    """Helpers take some seconds to start, and end with the block. A cluster needs none."""
    executor = current()
    with ExitStack() as stack:
        if are_wanted and type(executor) is Threads and executor.count > 1:
            helped = _Helped(executor.count)
            for _ in range(min(executor.count - 1, _MOST_HELPERS)):
                with suppress(OSError):
                    stack.callback(_Helper(helped.idle).stop)
            stack.enter_context(using(helped))
        yield


class _Pickler(OwnPickler):
    libraries = (*OwnPickler.libraries, "pandas", "pyarrow", "scipy", "xarray")


def _pickled(value: Any) -> bytes | None:
    with suppress(Exception):
        _Pickler(stream := io.BytesIO()).dump(value)
        return stream.getvalue()
    return None


class _Work(NamedTuple):
    function: Callable[[Any, Any], Any]
    shared: Any
    pickled: bytes | None


class _Helper:
    """It joins the `idle` ones when it is ready."""

    def __init__(self, idle: "SimpleQueue[_Helper]") -> None:
        command, settings = same_python(__name__)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process: Any = subprocess.Popen(command, env=settings, **pipes)
        self._work: _Work | None = None
        threading.Thread(target=self._start, args=(idle,), daemon=True).start()

    def _start(self, idle: "SimpleQueue[_Helper]") -> None:
        with suppress(Exception):
            self._ask(compilation.settings())
            idle.put(self)

    def _ask(self, message: Any) -> Any:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def run(self, work: _Work, item: bytes) -> Any:
        """What the tasks share is sent once."""
        known, self._work = self._work, work
        return self._ask((None if work is known else work.pickled, item))

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()


class _Helped(Threads):
    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.idle = SimpleQueue[_Helper]()

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        return super().map(self._run, _Work(function, shared, _pickled((function, shared))), items)

    def _run(self, work: _Work, item: Any) -> Any:
        """A task that fails ends its helper, and raises its error when it is run again here."""
        if work.pickled and (pickled := _pickled(item)):
            with suppress(Empty, OSError, EOFError, pickle.UnpicklingError):
                result = (helper := self.idle.get_nowait()).run(work, pickled)
                self.idle.put(helper)
                return result
        return work.function(work.shared, item)


def _serve() -> None:
    """Until its input is closed. Nothing that a library prints may get among the answers."""
    asked, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def answer(value: Any) -> None:
        answers.write(pickle.dumps(value))
        answers.flush()

    compilation.use_settings(*pickle.load(asked))
    answer("ready")
    work: Any = None
    while True:
        shared, item = pickle.load(asked)
        work = pickle.loads(shared) if shared else work
        answer(run_task(work[0], work[1], pickle.loads(item)))


if __name__ == "__main__":
    _serve()
