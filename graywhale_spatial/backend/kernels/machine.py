"""Compiling LLVM's language for this processor, and loading the result into this process."""

import ctypes
import functools
import os
from typing import Any

from graywhale_spatial.backend.kernels.graph import FROM_C


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@functools.cache
def processor() -> tuple[str, str, str]:
    """LLVM's names for the platform, the processor and its features."""
    llvm = _llvm()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@functools.cache
def has_avx512() -> bool:
    """Whether the processor's vectors hold eight floats."""
    return "+avx512f" in processor()[2].split(",")


def _target(level: int) -> Any:
    """LLVM's code generator: with the small code model on Linux for x86, and elsewhere llvmlite's default.

    On Windows its engine loads only ELF objects, which llvmlite makes only under the default.
    """
    triple, name, features = processor()
    is_linux_x86 = triple.startswith("x86_64") and "linux" in triple
    model = {"reloc": "pic", "codemodel": "small"} if is_linux_x86 else {"reloc": "default", "codemodel": "jitdefault"}
    return _llvm().Target.from_triple(triple).create_target_machine(name, features, opt=level, jit=True, **model)


def object_file(text: str, is_optimised: bool = True) -> bytes:
    """The graph has done what LLVM's optimiser would, so only its code generator runs."""
    llvm = _llvm()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.verify()
        return _target(int(is_optimised)).emit_object(module)


def load(code: bytes, name: str) -> tuple[Any, int]:
    """The engine that must outlive all calls, and the address of a function."""
    llvm = _llvm()
    # llvmlite's memory manager keeps code and constants in one block, within reach of short addresses, as ARM needs.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(0), use_lmm=True)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    for each in FROM_C:  # LLVM's own linking would end the process if it failed.
        if place := engine.get_global_value_address(f"address_of_{each}"):
            ctypes.c_void_p.from_address(place).value = ctypes.cast(library[each], ctypes.c_void_p).value
    return engine, engine.get_function_address(name)
