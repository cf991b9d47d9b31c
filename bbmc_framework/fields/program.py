"""Compile formulas to machine code, once for each shape of formula."""

import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from .cache import cached, store
from .codegen import Module
from .graph import Node, as_node
from .loop import Loop, plain_loop
from .native import Native

_MOST_RECENT = 256
_lock = threading.Lock()
_recent: dict[tuple[int, ...], tuple[Native, list[Node]]] = {}  # by the nodes' ids, which it keeps from other use


def compile_formulas(outputs: Sequence[Any]) -> Native:
    """A native function with one output row for each formula."""
    nodes = [as_node(output) for output in outputs]
    if recent := _recent.get(key := tuple(map(id, nodes))):
        return recent[0]
    native = compile_loop(plain_loop(nodes))
    if not native.owns:  # or else it would keep a mesh or a level's fields alive
        with _lock:
            if len(_recent) >= _MOST_RECENT:
                _recent.clear()
            _recent[key] = native, nodes
    return native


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
    key = repr((text, _host(), llvmlite.__version__))
    if stored := cached(key):
        return stored
    module = llvm.parse_assembly(text)
    module.verify()
    code: bytes = target_machine().emit_object(module)
    store(key, code)
    return code
