import dataclasses
import fractions
import json
import shutil
import zipfile
from concurrent.futures import Future
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from graywhale_spatial.inference.estimate import FitWarning
from graywhale_spatial.inference.sir import tempering
from graywhale_spatial.runtime import checkpoints, fingerprint, snapshots
from graywhale_spatial.runtime.checkpoints import FOLDER, checkpointed, keeping_progress
from graywhale_spatial.runtime.parallel import result_of


def squares(folder, identity="a", stop_at=None):
    """The items that had to be worked out."""
    worked = []

    def run(items):
        for item in items:
            if item == stop_at:
                raise KeyboardInterrupt
            worked.append(item)
            yield item**2

    try:
        with keeping_progress(folder), checkpointed("The run", lambda: identity) as checkpoint:
            assert list(checkpoint.map("squares", run, range(5))) == [0, 1, 4, 9, 16]
    except KeyboardInterrupt:
        assert stop_at is not None
    return worked


def test_values_come_back_exactly(tmp_path):
    block = np.arange(24.0).reshape(2, 3, 4).transpose(1, 2, 0) / 7
    plain = {1: [None, True, "é", 2**70, -np.inf, 0.1], ("a", 2): FitWarning("code", "text", True), "n": np.int32(3)}
    (tmp_path / "kept").write_bytes(snapshots.packed([plain, block, np.zeros((3, 0), bool), np.array(2.5)]))
    same, array, empty, lone = snapshots.unpacked(tmp_path / "kept")
    assert repr(same) == repr(plain) and type(same["n"]) is np.int32
    assert (array == block).all() and array.strides == block.strides and array.flags.writeable
    assert (empty.shape, empty.dtype, lone.shape, lone) == ((3, 0), bool, (), 2.5)


def test_a_data_frame_comes_back_with_its_index_and_types(tmp_path):
    frame = pd.DataFrame({"name": ["a", "b"], "year": [1, 2], "used": [True, False], "value": [0.1, np.nan]}, [3, 7])
    (tmp_path / "kept").write_bytes(snapshots.packed(frame))
    pd.testing.assert_frame_equal(snapshots.unpacked(tmp_path / "kept"), frame, check_exact=True)


@pytest.mark.parametrize(
    "value", [fractions.Fraction(1, 2), np.array([None]), len, dataclasses.make_dataclass("A", [])()]
)
def test_no_other_object_is_written(value):
    with pytest.raises(TypeError):
        snapshots.packed(value)


def test_no_other_object_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "kept", "w") as archive:
        archive.writestr("outline.json", json.dumps(["object", "fractions", "Fraction", {}]))
        archive.writestr("arrays.bin", b"")
    with pytest.raises(ValueError, match="damaged"):
        snapshots.unpacked(tmp_path / "kept")


def test_a_run_goes_on_after_each_stop_and_leaves_nothing_behind(tmp_path):
    assert [squares(tmp_path, stop_at=each) for each in (2, 3, None)] == [[0, 1], [2], [3, 4]]
    assert list(tmp_path.iterdir()) == []


def test_the_progress_of_other_inputs_is_not_used_even_under_their_name(tmp_path, caplog):
    squares(tmp_path, "a", stop_at=3)
    (kept,) = (tmp_path / FOLDER).iterdir()
    shutil.copytree(kept, kept.with_name(kept.name[:-1] + "b"))
    assert squares(tmp_path, "b") == [0, 1, 2, 3, 4] and "starts afresh" in caplog.text
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("damage", [lambda content: content[:-30], lambda content: content.replace(b", 1]", b", 7]")])
def test_only_what_is_damaged_is_worked_out_again(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(checkpoints, "_SECONDS", 0)
    squares(tmp_path, stop_at=3)
    second = sorted(tmp_path.rglob("*.zip"))[1]
    second.write_bytes(damage(second.read_bytes()))
    assert squares(tmp_path) == [1, 3, 4]


def test_a_state_that_is_replaced_takes_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_SECONDS", 0)
    with keeping_progress(tmp_path), checkpointed("The run", lambda: "a") as checkpoint:
        for step in range(5):
            checkpoint.put("state", step)
        assert [snapshots.unpacked(path)[1] for path in tmp_path.rglob("*.zip")] == [{"state": 4}]


def test_work_goes_on_where_progress_cannot_be_written(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(checkpoints, "_SECONDS", 0)
    (tmp_path / FOLDER).write_text("a file")
    assert squares(tmp_path) == [0, 1, 2, 3, 4] and caplog.text.count("Progress cannot be kept") == 1


def test_learning_goes_on_from_tempering_or_from_burn_in_to_the_same_proposal(tmp_path, monkeypatch):
    for name, value in {"_HARD": 2, "_USABLE": 2, "_BURN_IN_ROUNDS": 2, "_MOST_BURN_INS": 2}.items():
        monkeypatch.setattr(tempering, name, value)

    def learn(stop_at=None):
        def log_likelihood(scores):
            calls.append(None)
            if len(calls) == stop_at:
                raise KeyboardInterrupt
            return -0.5 * (((scores - 1) / 0.1) ** 2).sum(0)

        calls, random = [], np.random.default_rng(1)
        scores = random.standard_normal((2, 2048))
        particles = tempering.Particles(scores, log_likelihood(scores))
        with suppress(KeyboardInterrupt), keeping_progress(tmp_path), checkpointed("A", lambda: "a") as checkpoint:
            arguments = (log_likelihood, np.zeros(2, bool), random, lambda: np.ones((2, 3)))
            sampler = tempering.SequentialMonteCarlo(*arguments, checkpoint=checkpoint)
            halves = [sampler.temper(*each, lambda _: None) for each in zip(particles.halves(), "ab", strict=True)]
            return (
                snapshots.packed(sampler.proposal_from(tempering.Particles.joined(*halves))),
                sampler.spent,
                len(calls),
            )

    *whole, calls = learn()
    for stop_at in (4, calls - 1):
        assert learn(stop_at) is None
        *resumed, left = learn()
        assert resumed == whole and left < calls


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
