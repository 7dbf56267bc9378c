"""The user's own modules on which a class rests: the one that defines it, and all that this imports in turn.

Python's own modules, this package and other installed libraries are left out.
"""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from graywhale_spatial.runtime.fingerprint import PACKAGE, STANDARD_LIBRARY


class ModuleSource(NamedTuple):
    """A module's file, as it was when this process first looked at that loading of it."""

    digest: str
    imports: frozenset[str]
    late_imports: frozenset[str]  # those inside functions


_sources: dict[str, tuple[Any, ModuleSource]] = {}  # with each module's spec, which a reload replaces


def modules_behind(name: str) -> dict[str, ModuleSource]:
    """The module of this name and the user's modules that it needs, by name. Those of its own package always count."""
    found: dict[str, ModuleSource] = {}
    own = _file_of(name)
    home = Path.cwd() if own is None else own.parent
    left, seen = [name], {name}
    while left:
        current = left.pop()
        path = _file_of(current)
        is_related = current.partition(".")[0] == name.partition(".")[0]
        if not is_related and (path is None or _is_of_a_library(current, path, home)):
            continue
        needs = set(_bound_in(current))
        if path is not None:
            found[current] = _source(current, path)
            needs |= found[current].imports
        left += needs - seen
        seen |= needs
    return dict(sorted(found.items()))


def _is_of_a_library(name: str, path: Path, home: Path) -> bool:
    """Whether a module is Python's, this package's or an installed one. `home` is the folder of the user's own file."""
    if path.is_relative_to(STANDARD_LIBRARY) or path.is_relative_to(PACKAGE):
        return True
    folder = path.parents[min(name.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
    is_site = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_site or (folder != home and _holds_installations(folder))


@cache
def _holds_installations(folder: Path) -> bool:
    return any(folder.glob("*.dist-info"))


def _file_of(name: str) -> Path | None:
    """The file from which a module was loaded, or would be. Nothing is imported to find it."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(_spec_of(name), "origin", None)
    return Path(file).resolve() if file and Path(file).is_file() else None


def _spec_of(name: str) -> Any:
    parent, _, child = name.rpartition(".")
    if not parent:
        return PathFinder.find_spec(name)
    folders = getattr(sys.modules.get(parent), "__path__", None)
    folders = folders or getattr(_spec_of(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(child, list(folders)) if folders else None


def _bound_in(name: str) -> Iterator[str]:
    """The modules whose objects a loaded module holds. A notebook has no source in which to find its imports."""
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        if isinstance(value, ModuleType):
            yield value.__name__
        elif callable(value) and isinstance(home := getattr(value, "__module__", None), str):
            yield home


def _source(name: str, path: Path) -> ModuleSource:
    """A later edit of the file does not change the code that is loaded, so it does not change this."""
    import hashlib  # Only a user's own modules need it.

    module = sys.modules.get(name)
    loading = module and (module.__spec__ or module)
    if loading is not None and name in _sources and _sources[name][0] is loading:
        return _sources[name][1]
    content = path.read_bytes()
    tree = ast.Module([], [])
    with suppress(SyntaxError, ValueError):  # It is an extension module, or its import will fail.
        tree = ast.parse(content)
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    late_imports = frozenset(each for function in functions for each in _imported(function, package))
    source = ModuleSource(hashlib.sha256(content).hexdigest(), frozenset(_imported(tree, package)), late_imports)
    _sources[name] = (loading, source)
    return source


def _imported(tree: ast.AST, package: str) -> Iterator[str]:
    """Each name that may be a module which this code imports, with the packages that hold it."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{each.name}" for each in node.names]
        for parts in (each.split(".") for each in names):
            yield from (".".join(parts[:count]) for count in range(1, len(parts) + 1))
