"""Keeping the finished tasks of long runs on disk, so that one that is stopped can go on to the same answer.

A run's numbers depend on its inputs alone, so it is resumed by running it again, and reading what it had finished. Its
checkpoint is a folder, named by a digest of those inputs, with a file for each result. Any of them may be lost: it is
then worked out again.
"""

import gzip
import hashlib
import pickle
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from itertools import chain, tee
from os import PathLike
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime import parallel, pickling
from graywhale_spatial.runtime.fingerprint import PACKAGE
from graywhale_spatial.runtime.parallel import Result
from graywhale_spatial.runtime.progress import note

FOLDER = ".graywhale-progress"
_MOST_BYTES = 500_000_000  # that one attempt at a run adds
_MISSING = object()


class Checkpoint:
    """An executor that keeps the results of one run's tasks, if their functions are in `package`.

    A task is known by its function, by how many calls of that function came before, and by its item. What tasks share
    must follow from those and from the run's identity.
    """

    def __init__(self, folder: Path, package: str) -> None:
        self.folder = folder
        self._package = package
        self._executor = parallel.current()
        self._calls = Counter[str]()
        self._room = _MOST_BYTES

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        if call := self._name_call(function):
            return self._resumed(call, function, shared, iter(items))
        return self._executor.map(function, shared, items)

    def stage(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if not (call := self._name_call(function)):
            return function(*arguments)
        if (result := self._read(call)) is _MISSING:
            with parallel.using(self._executor):  # Its own tasks are not counted, since a later attempt skips them.
                result = function(*arguments)
            self._keep(call, result)
        return result

    def _name_call(self, function: Callable[..., Any]) -> str | None:
        if not function.__module__.startswith(self._package):
            return None
        name = f"{function.__module__}.{function.__qualname__}"
        self._calls[name] += 1
        return f"{name} {self._calls[name]}"

    def _resumed(self, call: str, function: Callable[..., Any], shared: Any, items: Iterator[Any]) -> Iterator[Any]:
        """Read the results up to the first that is missing, and work out the rest."""
        for first in items:
            if (result := self._read((call, first))) is _MISSING:
                break
            yield result
        else:
            return
        to_run, to_keep = tee(chain([first], items))
        results: Any = self._executor.map(function, shared, to_run)
        with closing(results):
            for item, result in zip(to_keep, results, strict=True):
                self._keep((call, item), result)
                yield result

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(pickling.dumps((self.folder.name, key))).hexdigest()
        return self.folder / f"{digest[:32]}.gz"

    def _read(self, key: Any) -> Any:
        try:
            return pickling.loads(gzip.decompress(self._path(key).read_bytes()))
        except Exception:  # It is absent or damaged, and damage shows as many kinds of exception.
            return _MISSING

    def _keep(self, key: Any, result: Any) -> None:
        """Write a result, with gzip's checksum. A failure to keep progress stops no work."""
        if self._room <= 0:
            return
        try:
            content = gzip.compress(pickling.dumps(result), compresslevel=0)
            self.folder.mkdir(parents=True, exist_ok=True)
            self._room -= self._path(key).write_bytes(content)
        except (OSError, pickle.PicklingError) as error:
            note(f"Progress cannot be kept in {self.folder.parent}: {error}.")
            self._room = 0


class CheckpointStore:
    """The checkpoints of all the runs in a block. Set `unfinished` to keep them though the block ends well."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.unfinished = False
        self._used: set[Path] = set()

    def folder_for(self, name: str, identity: str) -> Path:
        prefix = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
        folder = self.folder / f"{prefix}-{identity[:32]}"
        if folder.is_dir():
            note(f"{name} goes on from where it was stopped.")
        elif set(self.folder.glob(f"{prefix}-*")) - self._used:
            note(f"{name} starts afresh: the progress that was kept is for other inputs, options or code.")
        self._used.add(folder)
        return folder

    def close(self) -> None:
        """If the work is finished, remove its progress, and any that the same runs left under other inputs."""
        if self.unfinished:
            if any(folder.is_dir() for folder in self._used):
                note(f"Progress is kept in {self.folder}: if the same command is run again, it goes on from there.")
            return
        for prefix in {folder.name.partition("-")[0] for folder in self._used}:
            for folder in self.folder.glob(f"{prefix}-*"):
                shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()


_store: ContextVar[CheckpointStore | None] = ContextVar("checkpoint store", default=None)


@contextmanager
def keeping_progress(folder: str | PathLike[str]) -> Iterator[CheckpointStore]:
    """Keep the progress of `fit`, `diagnose`, `project` and `evaluate` inside this block.

    If the block is stopped, running it again goes on from there to the same answer. Progress is used only for the
    same inputs, seed, options and code. It is removed when the block ends well, so save the results inside it.

    Parameters
    ----------
    folder : str or path
        Progress is kept in a hidden folder inside this one.

    Returns
    -------
    context manager
    """
    store = CheckpointStore(Path(folder) / FOLDER)
    token = _store.set(store)
    try:
        yield store
    except BaseException:
        store.unfinished = True
        raise
    finally:
        _store.reset(token)
        store.close()


@contextmanager
def checkpointed(name: str, identity: Callable[[], str], layer: str) -> Iterator[None]:
    """A run whose tasks are kept, if they are of this layer. `identity` digests all that its numbers depend on."""
    if (store := _store.get()) is None or parallel.is_in_task():
        yield
        return
    with parallel.using(Checkpoint(store.folder_for(name, identity()), f"{PACKAGE.name}.{layer}.")):
        yield


def stage(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, for a long step of a run that is not itself a task. It is kept as a task would be."""
    executor = parallel.current()
    return executor.stage(function, *arguments) if isinstance(executor, Checkpoint) else function(*arguments)
