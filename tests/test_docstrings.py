"""The docstrings of the public names are true: their examples run, and their parameters are the real ones.

An example has `gw`, a small best `fit`, and the `posterior` of the same hypothesis by SIR.
"""

import doctest
import inspect
import re
from functools import cache, cached_property
from typing import get_origin

import pytest
from snapshots import RELEASED

import graywhale_spatial as gw

COSTLY = re.compile(
    r"\.(fit|plot\w*|report\w*|figure|diagnose|identifiability|profile|retrospective|influence|bootstrap|self_test"
    r"|prior_sensitivity|cross_test|grid|reproduce|project|evaluate|simulate|log_likelihood|strike_limit\w*)\("
)
"""Calls that refit, draw or compile. An example with one is in the slow suite."""


def documented():
    """Each public function and class, and each public method and property that the package gives those classes."""
    found = {}
    for name in gw.__all__:
        found[name] = item = getattr(gw, name)
        for owner in item.__mro__ if inspect.isclass(item) else ():
            for attribute, member in vars(owner).items() if owner.__module__.startswith(gw.__name__) else ():
                is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
                if is_code and not attribute.startswith("_"):
                    found[f"{owner.__name__}.{attribute}"] = getattr(owner, attribute)
    return {name: item for name, item in found.items() if item.__doc__}


DOCUMENTED = documented()


def with_examples():
    for name, item in DOCUMENTED.items():
        if code := "".join(each.source for each in doctest.DocTestParser().get_examples(item.__doc__)):
            yield pytest.param(name, marks=[pytest.mark.slow] if COSTLY.search(code) else [])


@cache
def opened(file):
    return gw.open_fit(RELEASED / file)


def failures_of(name, text):
    saved = {"fit": "ml.nc", "posterior": "sir.nc"}
    code = "".join(each.source for each in doctest.DocTestParser().get_examples(text))
    scope = {"gw": gw} | {key: opened(file) for key, file in saved.items() if key in code}
    runner, said = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    runner.run(doctest.DocTestParser().get_doctest(text, scope, name, None, 0), out=said.append)
    return "".join(said)


@pytest.mark.parametrize("name", list(with_examples()))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if said := failures_of(name, DOCUMENTED[name].__doc__):
        pytest.fail(said, pytrace=False)
    assert all(path.stat().st_size for path in tmp_path.glob("[!.]*") if path.is_file())


def test_a_wrong_example_is_caught():
    assert "'ml'" in failures_of("wrong", ">>> fit.method\n'sir'")


def test_the_parameters_of_a_function_are_those_of_its_signature():
    for name, item in DOCUMENTED.items():
        section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w+\n-{3}|\Z)", inspect.getdoc(item), re.DOTALL | re.MULTILINE)
        if section and inspect.isroutine(item):
            entries = [line.partition(" :")[0] for line in section[1].splitlines() if line[:1].strip()]
            real = [each for each in inspect.signature(item).parameters if each != "self"]
            assert re.findall(r"\w+", " ".join(entries)) == real, name


def test_every_public_function_and_class_has_an_example_and_names_its_parameters():
    public = {name: item for name, item in DOCUMENTED.items() if name in gw.__all__ and not get_origin(item)}
    assert len(public) > 80
    assert [name for name, item in public.items() if ">>>" not in item.__doc__] == []
    assert "\nto : optional\n    The last year or age." in gw.Span.__doc__
    assert "Parameters" not in gw.json_schema()["$defs"]["Span"]["description"]
