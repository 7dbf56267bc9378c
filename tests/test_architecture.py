import ast
import pickle
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Annotated, get_origin

import pytest

import graywhale_spatial as gw
from graywhale_spatial.inference import methods
from graywhale_spatial.runtime import bases

PACKAGE = Path(gw.__file__).parent
LAYERS = """runtime io backend numerics declarations components hypothesis engine inference
results management diagnostics papers reporting api cli"""
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def layer_of(path):
    return name_of(path).partition(".")[0]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


def running(node):
    """The parts of the code that run: all but docstrings, and what only type checkers read."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running(child)


def named_by(node):
    """The dotted names that an import takes, or that a text holds, as for `import_module`."""
    if isinstance(node, ast.Import):
        return [each.name for each in node.names]
    if isinstance(node, ast.ImportFrom):
        assert not node.level, f"a relative import: {ast.unparse(node)}"
        return [f"{node.module}.{each.name}" for each in node.names]
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value != "graywhale_spatial.plugins":
        return re.findall(r"^graywhale_spatial\.[\w.]*", node.value)
    return []


def imports(nodes):
    """The package's modules that the code imports when it runs, inside functions too. The top package is ""."""
    for name in (name for node in nodes for name in named_by(node)):
        top, _, inner = name.partition(".")
        if top == "graywhale_spatial":
            yield inner if inner in CODE else inner.rpartition(".")[0]


def called(nodes):
    """The calls in the code, each as the text of its function and of its arguments."""
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    return [(ast.unparse(call.func), ", ".join(map(ast.unparse, call.args))) for call in calls]


CODE = {name_of(path): list(running(ast.parse(path.read_text(encoding="utf-8")))) for path in MODULES}
IMPORTS = {name: set(imports(nodes)) for name, nodes in CODE.items()}


def naming(pattern):
    """The package's Python files, its list of public names among them, that hold the pattern."""
    files = sorted(PACKAGE.rglob("*.py*"))
    texts = {each: each.read_text(encoding="utf-8") for each in files if each.suffix in (".py", ".pyi")}
    return {each.relative_to(PACKAGE).as_posix() for each, text in texts.items() if re.search(pattern, text)}


def test_imports_point_up_the_layers():
    order = LAYERS.split()
    for module, imported in IMPORTS.items():
        for name in imported - {""}:
            assert order.index(name.split(".")[0]) <= order.index(module.split(".")[0]), f"{module} imports {name}"


def test_no_module_uses_the_top_package_when_it_runs():
    assert [module for module, imported in IMPORTS.items() if "" in imported] == []


def test_a_module_that_is_imported_by_a_computed_name_is_of_the_same_layer_or_not_ours():
    loaders = ("import_module", "__import__", "resolve_name")
    for module, nodes in CODE.items():
        for function, name in called(nodes):
            if function.endswith(loaders) and module not in ("runtime.plugins", "backend.disk_cache"):
                own = ("f'{__name__}.", f"'graywhale_spatial.{module.partition('.')[0]}.")
                assert name.startswith(own) or re.match("'(?!graywhale)", name), f"{module} imports {name}"


def test_the_package_calls_functions_and_not_the_convenience_methods_that_stand_for_them():
    added = {name for base in bases.__all__ for name in vars(getattr(bases, base)) if not name.startswith("__")}
    assert {"build", "fit", "project", "plot_map", "figure"} <= added
    owners = "hypothesis|declared|model|fit|fitted|outcome|result|diagnostic|comparison|diagnosis|reproduction"
    pattern = re.compile(rf"\b({owners})\.({'|'.join(added)})$")
    calls = [(module, function) for module, nodes in CODE.items() for function, _ in called(nodes)]
    assert [call for call in calls if pattern.search(call[1])] == []


def test_an_unpickled_object_has_its_convenience_methods_in_a_process_that_imported_nothing():
    fit = gw.open_fit(Path(__file__).parent / "released" / "ml.nc")
    script = """
import pickle, sys
fit = pickle.load(sys.stdin.buffer)
assert "<table" in fit._repr_html_() and "<table" in fit.hypothesis._repr_html_()
assert fit.project.__doc__ and fit.hypothesis.build.__doc__ and "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(fit), check=True)


def test_only_reporting_draws_or_writes_html():
    found = naming(r"(?m)^(from|import) (matplotlib|jinja2|html)\b|\.to_html\(")
    assert {each for each in found if not each.startswith(("reporting/", "io/"))} == set()  # io reads old pages.


def test_no_modules_import_each_other_in_a_cycle():
    statements = {name: [node for node in nodes if isinstance(node, ast.stmt)] for name, nodes in CODE.items()}
    graph = {name: set(imports(nodes)) for name, nodes in statements.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(CODE)


def test_a_kind_of_data_is_named_only_by_its_class_its_table_and_the_public_list():
    assert naming("(?i)strand") == {"components/observations/deaths.py", "io/tables/vocabulary.py", "__init__.pyi"}


def test_no_code_tests_the_name_of_a_kind_of_data():
    kinds = "abundance|calves|mixing|bycatch|immigration|rate_of_increase|environment"
    found = naming(rf"kind\W{{0,3}}( ?[=!]= ?| (not )?in .|\.isin\(.)['\"]({kinds})['\"]")
    assert {each for each in found if not each.startswith("io/tables/")} == set()  # Those are kinds of table.


def name_tests(node):
    """The methods' names that a piece of code compares with something, matches, or keys a table by."""
    if isinstance(node, ast.Compare | ast.Match) and "method" in ast.unparse(getattr(node, "subject", node)):
        parts = list(ast.walk(node))
    elif isinstance(node, ast.Dict | ast.Tuple | ast.List | ast.Set):
        parts = node.keys if isinstance(node, ast.Dict) else node.elts
    else:
        return set()
    names = {each.value for each in parts if isinstance(each, ast.Constant)} & {each.name for each in methods.ALL}
    return names if len(names) > 1 or isinstance(node, ast.Compare | ast.Match) else set()


@pytest.mark.parametrize(
    "code", ['fit.method == "sir"', 'table["method"] != "ml"', 'name in ("mode", "laplace")', '{"sir": 1, "nuts": 2}']
)
def test_a_test_of_a_methods_name_is_recognised(code):
    assert any(map(name_tests, ast.walk(ast.parse(code))))


def test_no_code_tests_the_name_of_a_fitting_method():
    found = [(module, names) for module, nodes in CODE.items() for node in nodes if (names := name_tests(node))]
    assert found == [("hypothesis.declaration", {each.name for each in methods.FITTING})]  # the type of its field
    objects = "|".join(f"{each.name.upper()}|{type(each).__name__}" for each in methods.ALL)
    assert naming(rf"method( is| is not| [=!]=| in|,) \(?(methods\.)?({objects})\b") == set()


def test_the_engine_has_one_loop_over_years_and_one_reader_of_the_mixing_matrix():
    assert {each for each in naming(r"lax\.scan\(") if "_limit/" not in each} == {
        "components/processes/covariates.py",
        "engine/year.py",
        "engine/steady.py",  # It runs that same year until it is steady.
        "engine/marks.py",  # It replays the shares that the year recorded.
        "inference/nuts/sampler.py",
        "backend/kernels/probing.py",
    }
    engine = ("engine/", "inference/", "management/", "components/observations/")
    assert {each for each in naming(r"(?<!Literal\[\")mixing(_slot|\[|\"\])") if each.startswith(engine)} == {
        "engine/describing.py",  # It lists the exposures that are declared.
        "engine/editing.py",  # It shows the matrix to the user.
        "engine/exposure.py",
        "engine/model.py",
    }


def test_the_engine_knows_no_built_in_process_or_regulation_by_its_class_or_section():
    classes = r"components\.(processes|regulations)\b"
    sections = r"hypothesis\.(fleets|bycatch|dispersal|events|environment|processes)\b"
    assert {each for each in naming(f"{classes}|{sections}") if each.startswith("engine/")} == set()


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
