"""Progress bars on standard error. The library is silent unless `showing_progress` is in force."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_display: ContextVar[Any] = ContextVar("progress", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show bars for the long work done inside this block."""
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
