"""Ctrl-C. A compilation cannot be interrupted, so an orderly stop may take many seconds."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

STATUS = 130
INTERRUPTED = "Interrupted. Results already written are intact."


@contextmanager
def answering_ctrl_c() -> Iterator[None]:
    """A context in which one Ctrl-C is acknowledged and raised, and a second ends the process.

    An ignored signal stays so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _first)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _first(*_: object) -> NoReturn:
    signal.signal(signal.SIGINT, _second)
    _say("Stopping when the running tasks end. Ctrl-C again stops at once.")
    raise KeyboardInterrupt


def _second(*_: object) -> NoReturn:
    _say(INTERRUPTED)
    os._exit(STATUS)


def _say(message: str) -> None:
    """Write past Python's own stream, which the signal may have caught in mid-write."""
    os.write(2, f"\n{message}\n".encode())
