"""A user's own code. Only the command loads it, and only what she names or has installed."""

import importlib.util
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.user_modules import ModuleSource, modules_behind

ENTRY_POINTS = "graywhale_spatial.plugins"
_PACKAGE = __name__.partition(".")[0]
_own_modules: set[str] = set()
_packing = threading.Lock()


def is_user_defined(cls: type) -> bool:
    return cls.__module__.partition(".")[0] != _PACKAGE


def note_class(cls: type) -> None:
    """Remember the module that defines a user's subclass, and the sources that it has just been loaded from."""
    if is_user_defined(cls):
        _own_modules.add(cls.__module__)
        modules_behind(cls.__module__)


def _users_sources() -> dict[str, ModuleSource]:
    return {name: source for each in list(_own_modules) for name, source in modules_behind(each).items()}


def late_imports() -> dict[str, str]:
    """The digest of each of the user's modules that cannot travel with `packed` work, as a function imports it."""
    sources = _users_sources()
    late = {name for source in sources.values() for name in source.late_imports}
    return {name: sources[name].digest for name in sorted(late & sources.keys())}


def require_same_sources(digests: dict[str, str]) -> None:
    """On a worker: refuse to run beside another version of a module that the user's functions would import."""
    for name, wanted in digests.items():
        with suppress(ImportError):  # A function that needs it will say so.
            import_module(name)
        if (found := modules_behind(name).get(name)) and found.digest != wanted:
            raise InputError(
                f"a worker has another version of your module '{name}', which is imported inside a function; import "
                "it at the top of the file, so that it travels with the work, or start the worker again"
            )


def packed(work: Any) -> bytes:
    """Work pickled for a cluster. The user's modules travel with it, so that workers need no copy."""
    import cloudpickle

    with _packing:
        # A class that `exec` defined claims to be of `builtins`. It travels as one of `__main__` does.
        left_out = {"__main__", "builtins", *cloudpickle.list_registry_pickle_by_value()}
        names = {*_own_modules, *_users_sources()} - left_out
        modules = [sys.modules[name] for name in names if getattr(sys.modules.get(name), "__name__", "") == name]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(work)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def load_installed() -> None:
    from importlib.metadata import entry_points

    for each in entry_points(group=ENTRY_POINTS):
        _attempt(each.load, f"the installed plugin '{each.name}' ({each.value})", "mend it, or uninstall its package")


def load_named(named: Iterable[str]) -> None:
    for reference in named:
        _attempt(partial(_load, reference), f"--plugin {reference}", "mend that file")


def _attempt(load: Callable[[], Any], what: str, fix: str) -> None:
    try:
        load()
    except InputError:
        raise
    except Exception as error:
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.name == "<module>"]
        where = f" at {Path(frames[-1].filename).name}, line {frames[-1].lineno}," if frames else ""
        raise InputError(f"{what} failed{where} with {type(error).__name__}: {error}; {fix}") from error


def _load(reference: str) -> None:
    """Import a plugin. A module is sought among the installed ones, and then as a file in the current folder."""
    is_module = all(part.isidentifier() for part in reference.split(".")) and not reference.endswith(".py")
    if is_module and importlib.util.find_spec(reference.partition(".")[0]):
        import_module(reference)
        return
    path = Path(f"{reference}.py" if is_module else reference).resolve()
    if not path.is_file() or path.suffix != ".py":
        raise InputError(f"--plugin {reference}: no such Python file or installed module; give a path such as mine.py")
    if path.stem in sys.modules or importlib.util.find_spec(path.stem.replace(".", "_")):
        known = getattr(sys.modules.get(path.stem), "__file__", None) or getattr(
            importlib.util.find_spec(path.stem), "origin", None
        )
        if known is None or Path(known).resolve() != path:
            raise InputError(f"--plugin {reference}: another module is called '{path.stem}'; rename the file")
        import_module(path.stem)
        return
    specification: Any = importlib.util.spec_from_file_location(path.stem, path)
    sys.path.append(str(path.parent))  # It may import its neighbours, as a script would.
    sys.modules[path.stem] = module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)


@contextmanager
def blaming(method: str, cls: type) -> Iterator[None]:
    """Turns an error in a user's method into one that names it."""
    try:
        yield
    except Exception as error:
        if not is_user_defined(cls):
            raise
        text = str(error).partition("\n")[0]
        if any(each.__name__ == "JAXTypeError" for each in type(error).__mro__):
            text = "its numbers are JAX's arrays; use jax.numpy in place of NumPy or math, and jnp.where in place of if"
        cause = "" if isinstance(error, InputError) else f" with {type(error).__name__}"
        raise InputError(f"{cls.__name__}.{method} failed{cause}: {text}") from error
