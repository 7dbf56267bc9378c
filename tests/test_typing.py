"""Editors and type checkers see the real signature of every public name, though none is imported until it is used."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import graywhale_spatial as gw

ROOT = Path(gw.__file__).parents[1]
PROGRAM = """
import graywhale_spatial as gw

fit: gw.Fit = gw.fit(gw.load("enp-2009"), method="sir", seed=2)
limit: float = gw.strike_limit_of(fit).strike_limit
version: str = gw.__version__
outcome: gw.Outcome = gw.load("enp-2009").build().fit(seed=2).project(5, years=10)
fit.diagnose().results["profile"].figure().savefig("profile.png")
fit.hypothesis.build().fit().project(yaers=10)  # type: ignore[call-arg]
fit.diagnose().write(3)  # type: ignore[arg-type]
gw.fit("enp-2009", seed="one")  # type: ignore[arg-type]
gw.profile(fit, levle=0.9)  # type: ignore[call-arg]
gw.no_such_name  # type: ignore[attr-defined]
"""


def test_every_public_name_is_exported_to_type_checkers():
    stub = ast.parse(Path(gw.__file__).with_suffix(".pyi").read_bytes())
    exported = [alias.asname for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names]
    assert sorted(exported, key=str) == gw.__all__


def test_importing_the_package_imports_only_the_convenience_methods():
    script = "import sys, graywhale_spatial; print(*sorted(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    own = [name.partition(".")[2] for name in loaded if name.startswith("graywhale_spatial.")]
    assert own == ["api", "runtime", "runtime.bases"] and "numpy" not in loaded


@pytest.mark.slow
def test_mypy_checks_a_users_program(tmp_path):
    """Each mistake in it must be found, or its `type: ignore` is itself an error."""
    (tmp_path / "program.py").write_text(PROGRAM + "".join(f"reveal_type(gw.{name})\n" for name in gw.__all__))
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--warn-unused-ignores",
        "--follow-imports=silent",
        tmp_path / "program.py",
    ]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert checked.returncode == 0, checked.stdout
    revealed = [line.partition("Revealed type is ")[2] for line in checked.stdout.splitlines() if "Revealed" in line]
    assert len(revealed) == len(gw.__all__)
    assert [name for name, kind in zip(gw.__all__, revealed, strict=True) if kind == '"Any"'] == []
