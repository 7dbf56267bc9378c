"""Keeping the progress of long runs on disk, so that one that is stopped can go on to the same answer.

A run's numbers depend on its inputs alone, so whatever it has finished is still right when it is begun again. Its
checkpoint is a folder, named by a digest of those inputs, of values by key. Any of them may be lost: it is then
worked out again.
"""

import hashlib
import secrets
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from graywhale_spatial.runtime import parallel, snapshots
from graywhale_spatial.runtime.progress import note

Value = TypeVar("Value")

FOLDER = ".graywhale-progress"
_SECONDS = 5.0  # between writes, at least
_BYTES_A_SECOND = 1e7  # What is made faster than this is quicker to make again than to keep.


class Checkpoint:
    """The kept progress of one run, as values by key. One that has no store keeps nothing."""

    def __init__(self, store: "CheckpointStore | None" = None, folder: Path = Path()) -> None:
        self._store = store
        self.keeps = store is not None
        self.folder = folder
        self._found: dict[str, Any] = {}
        self._unsaved: dict[str, Any] = {}
        self._file_of: dict[str, Path] = {}
        self._files = 0
        self._since = time.monotonic()

    def get(self, key: str) -> Any:
        """What an earlier attempt put under this key, or None."""
        return self._found.pop(key, None)

    def put(self, key: str, value: Any) -> None:
        """Keep a value. It is written later, so nothing in it may be changed."""
        if self._store:
            with self._store.lock:
                self._unsaved[key] = value
                self._store.save_if_due()

    def once(self, key: str, make: Callable[[], Value]) -> Value:
        """`make()`, unless an earlier attempt finished it."""
        if (value := self.get(key)) is None:
            self.put(key, value := make())
        return value

    def map(self, key: str, run: Callable[[list[Any]], Any], items: Iterable[Any]) -> Iterator[Any]:
        """The results of `run(items)`, which is given only the items that no earlier attempt finished."""
        items = list(items)
        found = [self.get(f"{key} {index}") for index in range(len(items))]
        with closing(run([item for item, each in zip(items, found, strict=True) if each is None])) as results:
            for index, each in enumerate(found):
                if each is None:
                    self.put(f"{key} {index}", each := next(results))
                yield each

    @property
    def is_worth_saving(self) -> bool:
        return snapshots.size_of(self._unsaved) <= _BYTES_A_SECOND * max(time.monotonic() - self._since, 1.0)

    def load(self) -> bool:
        """Read what earlier attempts kept, and say whether there was anything."""
        for path in sorted(self.folder.glob("*.zip")):
            with suppress(ValueError, TypeError):
                self._files = int(path.name.partition("-")[0])
                identity, values = snapshots.unpacked(path)
                if identity == self.folder.name:
                    self._found |= values
                    self._file_of |= dict.fromkeys(values, path)
        return bool(self._found)

    def save(self) -> None:
        """Add a file of what is new, and remove those whose values have all been replaced."""
        if not self._unsaved:
            return
        self._files += 1
        path = self.folder / f"{self._files:08}-{secrets.token_hex(4)}.zip"
        content = snapshots.packed((self.folder.name, self._unsaved))
        self.folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)  # One that is cut short fails its checksum.
        before = set(self._file_of.values())
        self._file_of |= dict.fromkeys(self._unsaved, path)
        self.forget()
        for old in before - set(self._file_of.values()):
            old.unlink(missing_ok=True)

    def forget(self) -> None:
        """Drop what has not been saved."""
        self._unsaved = {}
        self._since = time.monotonic()


class CheckpointStore:
    """The checkpoints of all the runs in a block. Set `unfinished` to keep them though the block ends well."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.lock = threading.RLock()
        self.unfinished = False
        self._checkpoints: list[Checkpoint] = []
        self._saved_at = time.monotonic()
        self._has_failed = False

    def open(self, name: str, identity: str) -> Checkpoint:
        prefix = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
        checkpoint = Checkpoint(self, self.folder / f"{prefix}-{identity[:32]}")
        with self.lock:
            used = {each.folder for each in self._checkpoints}
            self._checkpoints.append(checkpoint)
        if checkpoint.load():
            note(f"{name} goes on from where it was stopped.")
        elif set(self.folder.glob(f"{prefix}-*")) - used - {checkpoint.folder}:
            note(f"{name} starts afresh: the progress that was kept is for other inputs, options or code.")
        return checkpoint

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= _SECONDS:
            self.save([each for each in self._checkpoints if each.is_worth_saving])

    def save(self, checkpoints: list[Checkpoint] | None = None) -> None:
        """Write what is new in the checkpoints (by default, all). A failure to keep progress stops no work."""
        with self.lock:
            for each in self._checkpoints if checkpoints is None else checkpoints:
                try:
                    each.save()
                except (OSError, TypeError) as error:
                    each.forget()
                    if not self._has_failed:
                        note(f"Progress cannot be kept in {self.folder}: {error}.")
                    self._has_failed = True
            self._saved_at = time.monotonic()

    def close(self) -> None:
        """If the work is finished, remove its progress, and any that the same runs left under other inputs."""
        if self.unfinished:
            self.save()
            if any(each.folder.is_dir() for each in self._checkpoints):
                note(f"Progress is kept in {self.folder}: if the same command is run again, it goes on from there.")
            return
        for prefix in {each.folder.name.partition("-")[0] for each in self._checkpoints}:
            for folder in self.folder.glob(f"{prefix}-*"):
                shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()


_store: ContextVar[CheckpointStore | None] = ContextVar("checkpoint store", default=None)
_checkpoint: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)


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
def checkpointed(name: str, identity: Callable[[], str]) -> Iterator[Checkpoint]:
    """The checkpoint of one run. `identity` gives a digest of all that its numbers depend on."""
    if (store := _store.get()) is None or parallel.is_in_task():
        yield Checkpoint()
        return
    checkpoint = store.open(name, identity())
    yield checkpoint
    with store.lock:
        if not checkpoint.is_worth_saving:
            checkpoint.forget()


@contextmanager
def sampling_with(checkpoint: Checkpoint) -> Iterator[None]:
    """Offer the checkpoint to the one sampler that runs inside this block."""
    token = _checkpoint.set(checkpoint)
    try:
        yield
    finally:
        _checkpoint.reset(token)


def samplers_checkpoint() -> Checkpoint:
    return (None if parallel.is_in_task() else _checkpoint.get()) or Checkpoint()


class KeptTasks:
    """An executor that keeps the results of the tasks whose functions are in one package.

    A call is known by its function, its items, and how many like it came before. What its tasks share must follow
    from those and from the checkpoint's identity.
    """

    def __init__(self, checkpoint: Checkpoint, name: str, package: str) -> None:
        self._checkpoint = checkpoint
        self._name = name
        self._package = package
        self._executor = parallel.current()
        self._calls = Counter[str]()

    @property
    def count(self) -> int:
        return self._executor.count

    def map(self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
        if self._checkpoint.keeps and getattr(function, "__module__", "").startswith(self._package):
            items = list(items)
            with suppress(TypeError):  # Items that cannot be told apart are run anew.
                call = f"{self._name} {function.__qualname__} {hashlib.sha256(snapshots.packed(items)).hexdigest()}"
                self._calls[call] += 1
                key = f"{call} {self._calls[call]}"
                return self._checkpoint.map(key, lambda left: self._executor.map(function, shared, left), items)
        return self._executor.map(function, shared, items)
