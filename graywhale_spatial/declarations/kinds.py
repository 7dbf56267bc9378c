"""Which class a `kind` stands for. A class is known once it is defined: nothing here loads code."""

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, get_args

from pydantic import BaseModel, model_serializer
from pydantic_core import core_schema

from graywhale_spatial.declarations.base import Declaration
from graywhale_spatial.runtime.errors import suggest
from graywhale_spatial.runtime.plugins import is_user_defined as is_user_defined
from graywhale_spatial.runtime.plugins import note_class
from graywhale_spatial.runtime.user_modules import modules_behind

_defined: dict[tuple[str, str], Any] = {}
_preferred: ContextVar[tuple[Any, ...]] = ContextVar("preferred classes", default=())


class Extensible(Declaration):
    """The base of each family of classes that users add to, such as rules. JSON names a member by its `kind`.

    A field whose type is a family's own base, such as `gw.Rule`, holds any member of that family.
    """

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        register(cls)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return any_member(cls) if Extensible in cls.__bases__ else handler(source)

    @model_serializer(mode="wrap")
    def _with_kind(self, handler: Any) -> Any:
        kind = kind_of(type(self))
        settings = {key: item for key, item in handler(self).items() if key != "kind"}
        return {"kind": kind, **settings} if kind else settings

    def _summary(self) -> str:
        """The first paragraph of its docstring without the full stop, or else its kind."""
        paragraph = inspect.cleandoc(type(self).__doc__ or "").partition("\n\n")[0]
        return paragraph.replace("\n", " ").rstrip(".") or str(kind_of(type(self)))


def any_member(base: type) -> Any:
    """The Pydantic schema of a field that holds any subclass of `base`: in JSON, the one that its `kind` names."""
    return core_schema.no_info_plain_validator_function(
        partial(validated, base),
        json_schema_input_schema=core_schema.dict_schema(),
        serialization=core_schema.simple_ser_schema("any"),
    )


def family_of(cls: type) -> type:
    """The base of the classes among which a kind must be unique."""
    return next(each for each in cls.__mro__ if Extensible in each.__bases__)


def built_in_base(cls: type) -> Any:
    """The class itself, or the nearest of the package's that it derives from."""
    return next((each for each in cls.__mro__ if not is_user_defined(each)), cls)


def _declared_kind(cls: Any) -> str | None:
    field = getattr(cls, "model_fields", {}).get("kind")
    return field.default if field and isinstance(field.default, str) else None


def kind_of(cls: Any) -> str | None:
    """What JSON calls the class. A user-defined class that declares no `kind` of its own goes by its name."""
    kind = _declared_kind(cls)
    inherited = kind is None or any(kind == _declared_kind(base) for base in cls.__bases__ if base is not BaseModel)
    return cls.__name__ if inherited and is_user_defined(cls) else kind


def register(cls: Any) -> None:
    """A class that is defined again, as in a notebook, replaces its earlier self."""
    note_class(cls)
    if not (kind := kind_of(cls)):
        return
    if is_user_defined(cls):
        if any(kind_of(each) == kind and not is_user_defined(each) for each in classes(family_of(cls))):
            raise TypeError(f"{cls.__name__}: '{kind}' is a built-in kind; give it a `kind` of its own")
        for name, field in cls.model_fields.items():
            if type(None) in get_args(field.annotation) and not field.is_required() and field.default is not None:
                raise TypeError(f"{cls.__name__}.{name}: null restores a default, so this one must default to None")
    _defined[cls.__module__, cls.__qualname__] = cls


def classes(base: type) -> list[Any]:
    """Those that derive from `base`, in the order in which they were defined."""
    return [cls for cls in _defined.values() if issubclass(cls, base)]


@contextmanager
def preferring(preferred: Iterable[type]) -> Iterator[None]:
    """Within this block, these classes win over any others of their kinds."""
    token = _preferred.set((*preferred, *_preferred.get()))
    try:
        yield
    finally:
        _preferred.reset(token)


def claimants(base: type, kind: Any) -> list[Any]:
    preferred = [cls for cls in _preferred.get() if issubclass(cls, base) and kind_of(cls) == kind]
    return preferred[:1] or [cls for cls in classes(base) if kind_of(cls) == kind]


def validated(base: type, given: Any) -> Any:
    """An instance of the class that a JSON object's `kind` names."""
    if isinstance(given, base):
        return given
    if isinstance(given, str) and claimants(base, given):
        given = {"kind": given}
    if not isinstance(given, dict):
        raise ValueError(f"give an object, in braces, not {repr(given)[:60]}")
    known = [str(kind_of(cls)) for cls in classes(base)]
    if "kind" not in given:
        raise ValueError(f'say what it is with a "kind", such as "{known[0]}"')
    found = claimants(base, given["kind"])
    if not found:
        raise ValueError(
            f"'{str(given['kind'])[:60]}' is not a choice here; {suggest(str(given['kind']), known)} "
            "(a class of your own is loaded by --plugin FILE, or in Python by importing its module)"
        )
    if len(found) > 1:
        rivals = " and ".join(f"{cls.__module__}.{cls.__qualname__}" for cls in found)
        raise ValueError(f"{rivals} both have the kind '{given['kind']}'; load only one, or rename a kind")
    return found[0].model_validate({key: item for key, item in given.items() if key != "kind"})


def identity(cls: Any) -> dict[str, str]:
    """What a saved fit records of a user-defined class. The digest covers its methods and the files behind it."""
    import hashlib  # Checking a hypothesis with no class of a user's does not need it.

    digest, found = hashlib.sha256(), {"kind": str(kind_of(cls)), "class": cls.__qualname__, "module": cls.__module__}
    for each in reversed(cls.__mro__[: cls.__mro__.index(built_in_base(cls))]):
        for name, member in sorted(vars(each).items()):
            code = getattr(getattr(member, "fget", getattr(member, "__func__", member)), "__code__", None)
            if code is not None and not name.startswith(("__", "model_")):
                digest.update(_spelling(code).encode())
        with suppress(TypeError, OSError):
            found["file"] = Path(inspect.getfile(each)).name
        for source in modules_behind(each.__module__).values():
            digest.update(source.digest.encode())
    return found | {"digest": digest.hexdigest()[:16]}


def _spelling(code: CodeType) -> str:
    constants = [
        _spelling(each) if isinstance(each, CodeType) else sorted(map(repr, each)) if type(each) is frozenset else each
        for each in code.co_consts
    ]
    return repr((code.co_name, code.co_code, code.co_names, constants))
