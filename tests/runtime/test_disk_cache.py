"""The folder of compiled programs heals, and keeps to its size."""

import os
import subprocess
import sys
import zlib

from graywhale_spatial.backend.disk_cache import tidy

PROGRAM = """
import sys, jax.numpy, numpy
from graywhale_spatial.backend import compilation, routines
import graywhale_spatial as gw
jax.numpy.ones(2) + 1  # A notebook may have compiled something already.
gw.cache_on_disk(sys.argv[1])
print(compilation.compiled(routines.as_one_routine, jax.lax.neg, numpy.ones(2))(numpy.ones(2)))
"""


def test_truncated_entries_of_both_kinds_are_replaced_without_a_word(tmp_path):
    def run():
        ran = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], capture_output=True, text=True, check=True)
        assert ran.stdout == "[-1. -1.]\n" and "Warning" not in ran.stderr
        return {path: path.stat().st_size for path in [*tmp_path.glob("*-cache"), *tmp_path.glob("*.trace")]}

    sizes = run()
    assert {path.name[-5:] for path in sizes} == {"cache", "trace"}
    for path, size in sizes.items():
        os.truncate(path, size // 2)
    healed = run()
    assert all(healed[path] > 0.9 * size for path, size in sizes.items())
    tidy(tmp_path)
    assert all(path.exists() for path in sizes)


def test_the_least_recently_used_go_first_and_other_files_stay(tmp_path):
    content = zlib.compress(b"program")
    entries = [tmp_path / name for name in (f"jit_a-{'a' * 64}-cache", f"{'b' * 64}.trace", f"jit_c-{'c' * 64}-cache")]
    others = [tmp_path / name for name in ("notes.trace", "my-cache")]
    for path in entries + others:
        path.write_bytes(content if path in entries else b"not ours")
    for path, used in zip(entries, (3000, 1000, 2000), strict=True):
        os.utime(path, (used, 500))
    tidy(tmp_path, 2 * len(content))
    assert [path.exists() for path in entries + others] == [True, False, True, True, True]


def test_an_empty_entry_is_deleted(tmp_path):
    (empty := tmp_path / f"jit_a-{'a' * 64}-cache").touch()
    tidy(tmp_path)
    assert not empty.exists()
