import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import graywhale_spatial as gw

PACKAGE = Path(gw.__file__).parent
LAYERS = """runtime tables hypothesis parameters dynamics observations inference results
diagnostics management reporting papers cli"""
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent != PACKAGE]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0]


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_up_the_layers():
    """A result's own `figure` or `save` may call on `reporting` when it runs. Nothing else points down."""
    order = LAYERS.split()
    for path in MODULES:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        at_top = set(imports(tree.body))
        for name in imports(ast.walk(tree)):
            if name.startswith("graywhale_spatial.") and (name in at_top or name.split(".")[1] != "reporting"):
                assert order.index(name.split(".")[1]) <= order.index(layer_of(path)), f"{path} imports {name}"


def test_no_gray_whale_fact_is_in_the_general_code():
    facts = re.compile(r"sakhalin|pcfg|chukchi|chukotka|okhotsk|california|\bwfg\b|2\.39\b", re.IGNORECASE)
    for path in MODULES:
        if layer_of(path) != "papers" and "strike_limit" not in path.parts:
            assert not facts.search(path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("name", gw.__all__)
def test_each_public_name_is_a_documented_class_or_function(name):
    assert callable(getattr(gw, name)) and getattr(gw, name).__doc__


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
