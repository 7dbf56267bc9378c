"""Calling a kernel from inside XLA's code, such as a sampler's loop, through XLA's foreign function interface.

The kernel's address is an argument of that code. So XLA compiles it once for all kernels of one shape.
"""

import ctypes
import functools
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graywhale_spatial.backend import compiler_options
from graywhale_spatial.backend.compilation import KERNEL_CALL
from graywhale_spatial.backend.kernels import machine
from graywhale_spatial.backend.kernels.kernel import LANES, Kernel

_lock = threading.Lock()

# The structures of XLA's `c_api.h`, as far as they are read. XLA first asks which version they are of: 0.3.
_HANDLER = f"""
%List = type {{ i64, ptr, i64, ptr, ptr }}
%Frame = type {{ i64, ptr, ptr, ptr, i32, %List, %List }}
%Buffer = type {{ i64, ptr, i32, ptr }}
%Extension = type {{ i64, i32, ptr, ptr }}
%Metadata = type {{ i64, i64, ptr, i32, i32, i32 }}

define internal ptr @data(ptr %list, i64 %place) nounwind {{
%buffers.at = getelementptr %List, ptr %list, i64 0, i32 4
%buffers = load ptr, ptr %buffers.at
%buffer.at = getelementptr ptr, ptr %buffers, i64 %place
%buffer = load ptr, ptr %buffer.at
%data.at = getelementptr %Buffer, ptr %buffer, i64 0, i32 3
%data = load ptr, ptr %data.at
ret ptr %data
}}

define ptr @handler(ptr %frame) nounwind {{
%extension.at = getelementptr %Frame, ptr %frame, i64 0, i32 1
%extension = load ptr, ptr %extension.at
%is_plain = icmp eq ptr %extension, null
br i1 %is_plain, label %run, label %extended
extended:
%kind.at = getelementptr %Extension, ptr %extension, i64 0, i32 1
%kind = load i32, ptr %kind.at
%is_question = icmp eq i32 %kind, 1
br i1 %is_question, label %answer, label %run
answer:
%metadata.at = getelementptr %Extension, ptr %extension, i64 0, i32 3
%metadata = load ptr, ptr %metadata.at
%version.at = getelementptr %Metadata, ptr %metadata, i64 0, i32 3
store [3 x i32] [i32 0, i32 3, i32 0], ptr %version.at
ret ptr null
run:
%given = getelementptr %Frame, ptr %frame, i64 0, i32 5
%wanted = getelementptr %Frame, ptr %frame, i64 0, i32 6
%handle.at = call ptr @data(ptr %given, i64 0)
%draws = call ptr @data(ptr %given, i64 1)
%results = call ptr @data(ptr %wanted, i64 0)
%handle = load [3 x ptr], ptr %handle.at
%kernel = extractvalue [3 x ptr] %handle, 0
%fixed = extractvalue [3 x ptr] %handle, 1
%work = extractvalue [3 x ptr] %handle, 2
call void %kernel(ptr %fixed, ptr %draws, ptr %results, ptr %work, i64 {LANES})
ret ptr null
}}
"""


@functools.cache
def _registered() -> Any:
    engine, address = machine.load(machine.object_file(_HANDLER), "handler")
    jax.ffi.register_ffi_target(KERNEL_CALL, jax.ffi.pycapsule(ctypes.c_void_p(address)), platform="cpu")
    return engine


def handle_of(kernel: Kernel | None) -> np.ndarray | None:
    """A kernel's addresses, or None if XLA cannot call it. They serve this thread only, while the kernel lives."""
    if kernel is None or compiler_options.FOREIGN_CALL not in compiler_options.in_force():
        return None
    with _lock:
        _registered()
    return np.array(kernel.addresses(), np.uint64)


def _with_gradient(handle: Array, draw: Array) -> tuple[Array, Array]:
    shape = jax.ShapeDtypeStruct((1 + len(draw), LANES), draw.dtype)
    results: Any = jax.ffi.ffi_call(KERNEL_CALL, shape)(handle, jnp.repeat(draw[:, None], LANES, 1))
    return results[0, 0], results[1:, 0]


@jax.custom_vjp
def differentiable(handle: Array, draw: Array) -> Array:
    """A differentiable function of one draw [row], from a kernel that gives its value and then its gradient."""
    return _with_gradient(handle, draw)[0]


differentiable.defvjp(_with_gradient, lambda gradient, change: (None, change * gradient))
