"""Progress bars and notes on standard error. There are no bars unless `showing_progress` is in force."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_display: ContextVar[Any] = ContextVar("progress", default=None)


def note(message: str) -> None:
    """Tell of something done to the user's files. Unless logging is set up, Python prints it on standard error."""
    logging.getLogger("graywhale_spatial").warning("note: %s", message)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show bars for the long work done inside this block, in a terminal or a notebook.

    Returns
    -------
    context manager

    Examples
    --------
    >>> with gw.showing_progress():
    ...     future = gw.project(fit, 5, years=10)
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(*columns, console=console, transient=True, disable=hidden, redirect_stdout=False) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


@contextmanager
def bar(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar, as a function that sets how much is done."""
    display = _display.get()
    if display is None:
        yield lambda _: None
        return
    task = display.add_task(description, total=total)
    try:
        yield lambda done: display.update(task, completed=done)
    finally:
        display.remove_task(task)


def tracked(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    with bar(description, total) as show:
        for done, item in enumerate(items, 1):
            show(done)
            yield item
