import dataclasses
import fractions
import pickle
import shutil
from concurrent.futures import Future
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import graywhale_spatial as gw
from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.runtime import checkpoints, fingerprint, pickling
from graywhale_spatial.runtime.checkpoints import FOLDER, checkpointed, keeping_progress, stage
from graywhale_spatial.runtime.parallel import map_tasks, result_of


def of_the_package(function):
    function.__module__ = "graywhale_spatial.layer.module"
    return function


def squares(folder, identity="a", stop_at=None):
    """The items that had to be worked out, of those before the stop."""
    worked = []

    @of_the_package
    def square(_, item):
        if item == stop_at:
            raise KeyboardInterrupt
        worked.append(item)
        return item**2

    try:
        with gw.workers(1), keeping_progress(folder), checkpointed("The run", lambda: identity, "layer"):
            assert list(map_tasks(square, None, range(5))) == [0, 1, 4, 9, 16]
    except KeyboardInterrupt:
        assert stop_at is not None
    return worked[: worked.index(stop_at - 1) + 1] if stop_at else worked


def test_values_come_back_exactly():
    block = np.arange(24.0).reshape(2, 3, 4).T / 7
    plain = {
        1: [None, True, "é", 2**70, -np.inf, 0.1],
        ("a", 2): FitWarning("code", "text", "failure"),
        "n": np.int32(3),
    }
    content = pickling.dumps([plain, block, np.zeros((3, 0), bool), np.array(2.5)])
    same, array, empty, lone = pickling.loads(content)
    assert repr(same) == repr(plain) and type(same["n"]) is np.int32
    assert (array == block).all() and array.strides == block.strides and array.flags.writeable
    assert (empty.shape, empty.dtype, lone.shape, lone) == ((3, 0), bool, (), 2.5)


def test_a_data_frame_comes_back_with_its_index_and_types():
    frame = pd.DataFrame({"name": ["a", "b"], "year": [1, 2], "used": [True, False], "value": [0.1, np.nan]}, [3, 7])
    pd.testing.assert_frame_equal(pickling.loads(pickling.dumps(frame)), frame, check_exact=True)


@pytest.mark.parametrize(
    "value", [fractions.Fraction(1, 2), np.array([None]), len, dataclasses.make_dataclass("A", [])()]
)
def test_no_other_object_is_written(value):
    with pytest.raises(pickle.PicklingError):
        pickling.dumps(value)


@pytest.mark.parametrize("value", [fractions.Fraction(1, 2), len, gw.load])
def test_no_other_object_is_read(value):
    with pytest.raises(pickle.UnpicklingError):
        pickling.loads(pickle.dumps(value))


def test_a_run_goes_on_after_each_stop_and_leaves_nothing_behind(tmp_path):
    assert [squares(tmp_path, stop_at=each) for each in (2, 3, None)] == [[0, 1], [2], [3, 4]]
    assert list(tmp_path.iterdir()) == []


def test_the_progress_of_other_inputs_is_not_used_even_under_their_name(tmp_path):
    squares(tmp_path, "a", stop_at=3)
    (kept,) = (tmp_path / FOLDER).iterdir()
    shutil.copytree(kept, kept.with_name(kept.name[:-1] + "b"))
    assert squares(tmp_path, "b") == [0, 1, 2, 3, 4]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("damage", [lambda content: content[:-5], lambda content: content.replace(b"K\x01", b"K\x07")])
def test_what_is_damaged_is_worked_out_again(tmp_path, damage):
    squares(tmp_path, stop_at=3)
    (second,) = (path for path in tmp_path.rglob("*.gz") if b"K\x01." in path.read_bytes())
    second.write_bytes(damage(second.read_bytes()))
    assert squares(tmp_path) == [1, 2, 3, 4]


def test_work_goes_on_where_progress_cannot_be_written(tmp_path, caplog):
    (tmp_path / FOLDER).write_text("a file")
    assert squares(tmp_path) == [0, 1, 2, 3, 4] and caplog.text.count("Progress cannot be kept") == 1


def test_progress_does_not_grow_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_MOST_BYTES", 1)
    squares(tmp_path, stop_at=3)
    assert squares(tmp_path) == [1, 2, 3, 4]


def test_a_finished_stage_is_skipped_and_its_tasks_are_not_taken_for_later_ones(tmp_path):
    stages = []
    times = of_the_package(lambda factor, item: factor * item)

    @of_the_package
    def learn():
        stages.append(None)
        return sum(map_tasks(times, 10, range(3)))

    for _ in range(2):
        with suppress(KeyboardInterrupt), keeping_progress(tmp_path), checkpointed("The run", lambda: "a", "layer"):
            factor = stage(learn)
            assert list(map_tasks(times, factor, range(3))) == [0, 30, 60]
            assert list(map_tasks(times, 2, range(3))) == [0, 2, 4]
            raise KeyboardInterrupt
    assert len(stages) == 1


def test_the_fingerprint_follows_the_source_but_not_its_line_endings(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "PACKAGE", tmp_path)
    found = []
    for source in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / "module.py").write_bytes(source)
        found.append(fingerprint.code_fingerprint.__wrapped__())
    assert found[0] == found[1] != found[2] and found[0]["numpy"] == np.__version__


def test_every_wait_for_a_result_has_a_time_limit_and_a_tasks_own_timeout_gets_through():
    class Slow(Future):
        def result(self, timeout=None):
            if not self.done():
                assert timeout
                self.set_exception(TimeoutError("its own"))
                raise TimeoutError
            return super().result()

    with pytest.raises(TimeoutError, match="its own"):
        result_of(Slow())
