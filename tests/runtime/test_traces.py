"""The disk cache of traced functions."""

import os
import pickle
import subprocess
import sys
from collections import OrderedDict
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
import pytest

import graywhale_spatial as gw
from graywhale_spatial.backend.routines import as_one_routine
from graywhale_spatial.backend.traces import Traces


def multiplied(folder, call, factor):
    """The factor that the cache holds for this call; `factor` if it holds none; None if it may hold none."""
    return Traces(folder).get(call, lambda: factor)


class OwnEvent(gw.Event):
    pass


class OwnPair(NamedTuple):
    first: int


class Disguised:
    def __reduce__(self):
        return int, (1,)


@cache
def remembered():
    return 1


def test_a_trace_is_kept_for_the_same_call_only(tmp_path):
    assert multiplied(tmp_path, (as_one_routine, 1), 2) == 2
    assert multiplied(tmp_path, (as_one_routine, 1), 3) == 2
    assert multiplied(tmp_path, (as_one_routine, 2), 4) == 4


def test_other_settings_do_not_share_a_trace(tmp_path, monkeypatch):
    multiplied(tmp_path, "call", 2)
    monkeypatch.setenv("JAX_TRACEBACK_FILTERING", "off")
    assert multiplied(tmp_path, "call", 3) == 3


@pytest.mark.parametrize(
    "outside",
    [
        multiplied,
        lambda: 1,
        remembered,
        jax.jit(multiplied),
        partial(as_one_routine, multiplied),
        OwnEvent,
        OwnEvent(years=[2000], survival=0.5),
        OwnEvent(years=[2000], survival=0.5).model_dump,
        Disguised(),
        frozenset([OwnPair(1)]),
        jax.tree.structure(OwnPair(1)),
        np.array([OwnEvent], dtype=object),
        type("Span", (gw.Span,), {"__module__": gw.Span.__module__}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_call_that_holds_a_users_code_is_not_kept(outside, tmp_path):
    assert multiplied(tmp_path, (as_one_routine, {"deep": [outside]}), 2) is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["__main__", "graywhale_spatial.own"])
def test_a_users_file_is_not_taken_for_the_packages_by_its_name(name, tmp_path, monkeypatch):
    module = ModuleType(name)
    module.__file__, module.Own = str(tmp_path / "own.py"), type("Own", (), {"__module__": name})
    monkeypatch.setitem(sys.modules, name, module)
    assert pickle.dumps(module.Own) and multiplied(tmp_path, module.Own, 2) is None


def test_the_libraries_own_classes_are_kept(tmp_path):
    call = (gw.Event(years=[2000], survival=0.5), gw.Event, np.dtype(float), np.exp, OrderedDict(a=Path("b")), float)
    assert [multiplied(tmp_path, (call, jax.tree.structure({"a": 1})), factor) for factor in (2, 3)] == [2, 2]


def test_a_call_has_one_cache_key_in_every_process_and_a_users_module_may_have_a_standard_name(tmp_path):
    (tmp_path / "colorsys.py").write_text("class Own: pass")
    script = """
import colorsys, graywhale_spatial as gw
from graywhale_spatial.runtime import pickling
from graywhale_spatial.backend import traces
print(traces._cache_key((gw.Event(years=[2000], survival=0.5), set("abcdef"))), pickling._is_own("colorsys"))
"""
    one, other = (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert one == other and one.split()[-1] == b"False"


def test_a_damaged_file_is_replaced(tmp_path):
    multiplied(tmp_path, "call", 2)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [multiplied(tmp_path, "call", factor) for factor in (3, 4)] == [3, 3]
