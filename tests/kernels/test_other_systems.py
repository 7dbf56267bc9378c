"""A kernel's object code for systems on which the tests may not run. LLVM ends the process if it cannot link one."""

from types import SimpleNamespace

import jax.numpy as jnp
import pytest
from llvmlite import binding

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.backend.kernels import building, machine

ELF, MACH_O = b"\x7fELF", b"\xcf\xfa\xed\xfe"


class Made(Exception):
    """It carries the object code out, before anything tries to load it."""


@pytest.mark.parametrize(
    ("system", "processor", "format_", "entry"),
    [
        ("nt", ("x86_64-pc-windows-msvc", "haswell", ""), ELF, b"\0kernel\0"),
        ("posix", ("arm64-apple-darwin23.0.0", "apple-m1", ""), MACH_O, b"\0_kernel\0"),
    ],
)
def test_the_object_is_of_the_format_that_the_systems_engine_loads(system, processor, format_, entry, monkeypatch):
    def load(code, _):
        raise Made(code)

    compiler_options.in_force()
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    monkeypatch.setattr(binding.targets, "os", SimpleNamespace(name=system))
    monkeypatch.setattr(machine, "processor", lambda: processor)
    monkeypatch.setattr(machine, "load", load)
    with pytest.raises(Made) as made:
        building.kernel_of(lambda _, x: jnp.log1p(jnp.exp(x[x.astype(int)[0]])), None, 4)
    (code,) = made.value.args
    assert code.startswith(format_) and entry in code
