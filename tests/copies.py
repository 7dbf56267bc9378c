"""Copies of built-in classes, as a user would make them: the same source in another module, under other kinds."""

import ast
import inspect
import re
import sys
from contextlib import contextmanager
from types import ModuleType

from graywhale_spatial.declarations import kinds


def built_in(base):
    return [cls for cls in kinds.classes(base) if not kinds.is_user_defined(cls)]


def private_names(*modules):
    """Names with a leading underscore that these modules import, or that they use or override without owning them."""
    names = {module.__name__ for module in modules}
    nodes = [node for module in modules for node in ast.walk(ast.parse(inspect.getsource(module)))]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    used |= {each.name for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names}
    members = [each for module in modules for each in vars(module).values()]
    classes = [each for each in members if inspect.isclass(each) and each.__module__ in names]
    own = {name for cls in classes for name in vars(cls)}
    bases = {base for cls in classes for base in cls.__mro__ if base.__module__ not in names}
    inherited = {name for base in bases if not kinds.is_user_defined(base) for name in vars(base)}
    found = (used - own) | (own & inherited)
    return {name for name in found if re.match(r"_[a-z]", name, re.IGNORECASE)} - {"_abc_impl", "_replace", "_asdict"}


@contextmanager
def copied(*modules):
    """Within this block, each class of these modules has a user-defined twin, whose kind begins with `my_`."""
    names = {module.__name__: f"my_{module.__name__.replace('.', '_')}" for module in modules}
    try:
        for module in modules:
            source = inspect.getsource(module)
            source = re.sub(r'kind: Literal\["(\w+)"\] = "\w+"', r'kind: Literal["my_\1"] = "my_\1"', source)
            for old, new in names.items():
                source = source.replace(f"from {old} import", f"from {new} import")
            copy = sys.modules[names[module.__name__]] = ModuleType(names[module.__name__])
            exec(compile(source, copy.__name__, "exec"), vars(copy))
        yield
    finally:
        for key in [key for key in kinds._defined if key[0] in names.values()]:
            del kinds._defined[key]
        for name in names.values():
            sys.modules.pop(name, None)
