"""The disk cache of traced functions, and programs compiled as a single routine."""

import jax
import numpy as np

from graywhale_spatial.runtime.routines import compiled_whole
from graywhale_spatial.runtime.traces import Traces


def multiplied(folder, call, factor):
    """1 times the factor that the cache holds for this call; `factor` if it holds none."""
    traced = Traces(folder).get(call, lambda: jax.export.export(jax.jit(lambda x: factor * x))(np.float32(1)))
    return float(traced.call(np.float32(1)))


def test_a_trace_is_kept_for_the_same_call_only(tmp_path):
    assert multiplied(tmp_path, (compiled_whole, 1), 2) == 2
    assert multiplied(tmp_path, (compiled_whole, 1), 3) == 2
    assert multiplied(tmp_path, (compiled_whole, 2), 4) == 4


def test_other_settings_do_not_share_a_trace(tmp_path, monkeypatch):
    multiplied(tmp_path, "call", 2)
    monkeypatch.setenv("JAX_TRACEBACK_FILTERING", "off")
    assert multiplied(tmp_path, "call", 3) == 3


def test_a_function_from_outside_the_package_is_not_kept(tmp_path):
    assert [multiplied(tmp_path, multiplied, factor) for factor in (2, 3)] == [2, 3]


def test_a_damaged_file_is_replaced(tmp_path):
    multiplied(tmp_path, "call", 2)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [multiplied(tmp_path, "call", factor) for factor in (3, 4)] == [3, 3]


def test_a_whole_routine_keeps_types_and_may_ignore_its_arguments():
    fixed = {"index": np.array([2, 0], np.int32), "kept": np.array([True, False]), "unused": np.ones((0, 3))}
    vector = np.array([0.1, 0.2, 1 / 3])
    chosen = compiled_whole(lambda _, fixed, x: x[fixed["index"]] * fixed["kept"], None, fixed, vector)
    assert chosen(vector).tolist() == [1 / 3, 0]
    assert compiled_whole(lambda *_: np.ones(1), None, fixed, vector)(vector).tolist() == [1]
