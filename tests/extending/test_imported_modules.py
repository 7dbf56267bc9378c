"""An edit to a module that a user's class imports is an edit to the model."""

import importlib
import json
import subprocess
import sys

import numpy as np
import pytest
from known import steady

import graywhale_spatial as gw
from graywhale_spatial.declarations import kinds
from graywhale_spatial.runtime import plugins

PLUGIN = """
from typing import ClassVar, Literal
import numpy, graywhale_spatial as gw
{top}

class Strikes(gw.Process):
    kind: Literal["strikes"] = "strikes"
    stage: ClassVar = gw.Stage.END

    def rate(self, population):
        {inside}
        return 0 * population.abundance + {share}
"""
WAYS = {
    "a name": {"top": "from shapes import KEPT", "inside": "", "share": "KEPT"},
    "by way of a package": {"top": "import kit.outer", "inside": "", "share": "kit.outer.kept()"},
    "inside a method": {"top": "", "inside": "import shapes", "share": "shapes.KEPT"},
}


def write(folder, way, share):
    (folder / "kit").mkdir(exist_ok=True)
    (folder / "kit/__init__.py").write_text("")
    (folder / "kit/outer.py").write_text("from . import inner\ndef kept(): return inner.shapes.KEPT")
    (folder / "kit/inner.py").write_text("import shapes")
    (folder / "ships.py").write_text(PLUGIN.format(**WAYS[way]))
    (folder / "shapes.py").write_text(f"KEPT = {share}")
    (folder / "h.json").write_text(json.dumps(steady() | {"processes": {"ships": {"kind": "strikes"}}}))


@pytest.fixture
def loaded_anew(tmp_path, monkeypatch):
    """`loaded_anew()`: the digest of the class, as a new process would load it."""

    def forget():
        for name in ("ships", "shapes", "kit", "kit.outer", "kit.inner"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def digest():
        forget()
        return kinds.identity(importlib.import_module("ships").Strikes)["digest"]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "_own_modules", set())
    yield digest
    forget()
    for key in [key for key in kinds._defined if key[0] == "ships"]:
        del kinds._defined[key]


@pytest.mark.parametrize("way", WAYS)
def test_the_digest_by_which_grids_and_progress_are_kept_follows_an_imported_module(way, loaded_anew, tmp_path):
    write(tmp_path, way, 1.0)
    first = loaded_anew()
    (tmp_path / "unrelated.py").write_text("KEPT = 2")
    assert loaded_anew() == first
    write(tmp_path, way, 0.96)
    assert loaded_anew() != first


def test_an_edit_that_is_not_loaded_yet_is_not_credited_to_the_old_code(loaded_anew, tmp_path):
    write(tmp_path, "a name", 1.0)
    first = loaded_anew()
    write(tmp_path, "a name", 0.96)
    assert kinds.identity(sys.modules["ships"].Strikes)["digest"] == first


def test_packed_work_holds_the_module_and_ignores_a_workers_old_copy(loaded_anew, tmp_path):
    write(tmp_path, "by way of a package", 0.96)
    loaded_anew()
    work = plugins.packed(sys.modules["ships"].Strikes())
    write(tmp_path, "by way of a package", 1.0)
    script = "import pickle, sys, types; print(pickle.load(sys.stdin.buffer).rate(types.SimpleNamespace(abundance=1)))"
    assert float(subprocess.check_output([sys.executable, "-c", script], input=work, cwd=tmp_path)) == 0.96


def test_a_worker_refuses_another_version_of_a_module_that_cannot_travel(loaded_anew, tmp_path):
    write(tmp_path, "inside a method", 1.0)
    loaded_anew()
    plugins.require_same_sources(plugins.late_imports())
    with pytest.raises(gw.InputError, match=r"another version of your module 'shapes'.*top of the file"):
        plugins.require_same_sources({"shapes": "another digest"})


@pytest.mark.slow
def test_a_grid_fits_again_after_the_edit(graywhale, tmp_path):
    def capacity(share, out):
        write(tmp_path, "a name", share)
        ran = graywhale("grid", "h.json", "--plugin", "ships.py", "--out", out, "--starts", 2, cwd=tmp_path)
        assert ran.returncode == 0, ran.stderr
        return gw.open_fit(tmp_path / out / "steady").parameters["estimate"]["K"]

    first, edited, fresh = capacity(1.0, "g"), capacity(0.96, "g"), capacity(0.96, "other")
    assert edited == fresh and not np.isclose(first, edited, rtol=0.01)
