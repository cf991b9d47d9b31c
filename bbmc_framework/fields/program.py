"""Compile formulas to machine code, once for each shape of formula."""

import hashlib
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from .cache import cache_folder
from .codegen import Module
from .graph import as_node
from .loop import Loop, plain_loop
from .native import Native

_CHECKSUM_BYTES = 32
_lock = threading.Lock()


def compile_formulas(outputs: Sequence[Any]) -> Native:
    """A native function with one output row for each formula."""
    return compile_loop(plain_loop([as_node(output) for output in outputs]))


def compile_loop(loop: Loop) -> Native:
    module = Module(loop.lowered())
    routines = [call.payload.native(tuple(arg in module.uniform for arg in call.args)) for call in module.calls]
    numbers = np.array([number.payload for number in module.numbers], np.float64).view(np.int64)
    addresses = np.array([(each.address, each.data.ctypes.data) for each in routines], np.int64)
    with _lock:
        _, address = _loaded(module.text)
    return Native(address, np.concatenate([numbers, addresses.ravel()]), len(loop.outputs), routines)


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 2, relocation, "jitdefault", jit=True)


@cache
def _loaded(text: str) -> tuple[Any, int]:
    """The engine that owns the code, and the function's address."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(text)))
    engine.finalize_object()
    return engine, engine.get_function_address("field")


def _object_code(text: str) -> bytes:
    key = hashlib.sha256(repr((text, _host(), llvmlite.__version__)).encode()).hexdigest()[:32]
    path = cache_folder() / f"formula-{key}.o"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    module = llvm.parse_assembly(text)
    module.verify()
    code: bytes = target_machine().emit_object(module)
    with suppress(OSError):  # a full cache costs time, not the run
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)
    return code
