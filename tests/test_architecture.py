import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Annotated, get_origin

import pytest

import graywhale_spatial as gw

PACKAGE = Path(gw.__file__).parent
LAYERS = """runtime io backend numerics declarations components hypothesis engine inference
results management reporting diagnostics papers cli"""
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent != PACKAGE]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


def imports(node):
    """The package's modules that the code imports when it runs, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    names = [f"{node.module}.{each.name}" for each in node.names] if isinstance(node, ast.ImportFrom) else []
    for name in names + ([each.name for each in node.names] if isinstance(node, ast.Import) else []):
        if name.startswith("graywhale_spatial."):
            inner = name.removeprefix("graywhale_spatial.")
            yield inner if inner in NAMES else inner.rpartition(".")[0]
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


NAMES = {name_of(path) for path in MODULES}
IMPORTS = {name_of(path): set(imports(ast.parse(path.read_text(encoding="utf-8")))) - {""} for path in MODULES}


def naming(pattern):
    """The package's Python files, its list of public names among them, that hold the pattern."""
    files = sorted(PACKAGE.rglob("*.py*"))
    texts = {each: each.read_text(encoding="utf-8") for each in files if each.suffix in (".py", ".pyi")}
    return {each.relative_to(PACKAGE).as_posix() for each, text in texts.items() if re.search(pattern, text)}


def test_imports_point_up_the_layers():
    order = LAYERS.split()
    for module, imported in IMPORTS.items():
        for name in imported:
            assert order.index(name.split(".")[0]) <= order.index(module.split(".")[0]), f"{module} imports {name}"


def test_no_modules_import_each_other_in_a_cycle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(NAMES)


def test_a_kind_of_data_is_named_only_by_its_class_its_table_and_the_public_list():
    assert naming("(?i)strand") == {"components/observations/deaths.py", "io/tables/vocabulary.py", "__init__.pyi"}


def test_no_code_tests_the_name_of_a_kind_of_data():
    kinds = "abundance|calves|mixing|bycatch|immigration|rate_of_increase|environment"
    found = naming(rf"kind\W{{0,3}}( ?[=!]= ?| (not )?in .|\.isin\(.)['\"]({kinds})['\"]")
    assert {each for each in found if not each.startswith("io/tables/")} == set()  # Those are kinds of table.


def test_the_engine_has_one_loop_over_years_and_one_reader_of_the_mixing_matrix():
    assert {each for each in naming(r"lax\.scan\(") if "strike_limit" not in each} == {
        "engine/year.py",
        "engine/marks.py",  # It replays the shares that the year recorded.
        "inference/nuts/sampler.py",
        "backend/kernels/probing.py",
    }
    engine = ("engine/", "inference/", "management/", "components/observations/")
    assert {each for each in naming(r"(?<!Literal\[\")mixing(_slot|\[|\"\])") if each.startswith(engine)} == {
        "engine/editing.py",  # It shows the matrix to the user.
        "engine/exposure.py",
        "engine/model.py",
    }


def test_no_two_classes_have_one_name():
    names = [name for path in MODULES for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.M)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_no_gray_whale_fact_is_in_the_general_code():
    facts = re.compile(r"sakhalin|pcfg|chukchi|chukotka|okhotsk|california|\bwfg\b|2\.39\b", re.IGNORECASE)
    for path in MODULES:
        if layer_of(path) != "papers" and "strike_limit" not in path.parts:
            assert not facts.search(path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("name", gw.__all__)
def test_each_public_name_is_a_documented_class_or_function_or_the_type_of_a_field(name):
    item = getattr(gw, name)
    assert get_origin(item) is Annotated or (callable(item) and item.__doc__)


def test_using_the_package_changes_no_global_setting():
    script = """
import os, jax, matplotlib, numpy
state = lambda: (dict(os.environ), dict(jax.config.values), dict(dict.items(matplotlib.rcParams)), numpy.geterr())
before = state()
import graywhale_spatial as gw
for name in gw.__all__:
    getattr(gw, name)
run = gw.build("enp-2009:logistic").simulate(quantities=["abundance"])
assert type(run.abundance.data) is numpy.ndarray and run.abundance.dtype == "float64"
assert state() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
