"""Segments against triangles, by the Embree library inside the embreex wheel."""

import ctypes
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bbmc_framework import InputError, jit

from .tree import Tree

MISS = 2.0
# Rays are single precision, so each runs on this far (in local units). Otherwise a step could end just
# behind a wall that it did not see.
OVERSHOOT = 3e-5

_ROBUST, _TRIANGLES, _INDEX, _VERTEX, _UINT3, _FLOAT3 = 4, 0, 0, 1, 0x5003, 0x9003  # from rtcore.h
_RAY_WORDS, _FAR, _MASK, _GEOMETRY = 24, 8, 9, 18
_POINTER, _WHOLE, _SIZE = ctypes.c_void_p, ctypes.c_uint, ctypes.c_size_t
_FUNCTIONS: dict[str, list[Any]] = {
    "rtcNewDevice": [ctypes.c_char_p],
    "rtcNewScene": [_POINTER],
    "rtcSetSceneFlags": [_POINTER, _WHOLE],
    "rtcNewGeometry": [_POINTER, _WHOLE],
    "rtcSetSharedGeometryBuffer": [_POINTER, _WHOLE, _WHOLE, _WHOLE, _POINTER, _SIZE, _SIZE, _SIZE],
    "rtcCommitGeometry": [_POINTER],
    "rtcAttachGeometry": [_POINTER, _POINTER],
    "rtcReleaseGeometry": [_POINTER],
    "rtcCommitScene": [_POINTER],
    "rtcReleaseScene": [_POINTER],
    "rtcGetDeviceError": [_POINTER],
    "rtcIntersect1": [],
}


def _embreex() -> Any:
    try:
        from embreex import rtcore_scene
    except ImportError as error:
        raise InputError(f"mesh domains need Embree: install the package embreex ({error})") from None
    return rtcore_scene


@cache
def _library() -> Any:
    """Embree's C functions, or None on a platform whose wheel does not export them."""
    module = Path(_embreex().__file__)
    # On Windows a module does not pass on the functions of its DLL, which the wheel keeps beside the package.
    for path in (module, *sorted(module.parents[1].glob("embreex*/embree*.dll"))):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(str(path))
            for name, arguments in _FUNCTIONS.items():
                function = getattr(library, name)
                function.argtypes, function.restype = arguments, _POINTER if "New" in name else ctypes.c_int
            return library
    return None


@cache
def _device(rtc: Any) -> int:
    """One for the process, with no threads of its own. A second device starts a thread that spins on a whole core."""
    return int(rtc.rtcNewDevice(b"threads=1"))


class Rays:
    """`handles` holds the addresses of rtcIntersect1 and of the scene, or zeros if only `trace` works."""

    def __init__(self, tree: Tree) -> None:
        # Embree reads sixteen bytes at the last vertex.
        self._vertices = np.pad(tree.vertices.astype(np.float32), [(0, 1), (0, 0)])
        self._triangles, self.handles = np.ascontiguousarray(tree.triangles), np.zeros(2, np.int64)
        if rtc := _library():
            self._bind(rtc)
        else:
            from embreex.mesh_construction import TriangleMesh

            self._scene = _embreex().EmbreeScene(robust=True)
            TriangleMesh(self._scene, self._vertices, self._triangles)
            self.trace(np.zeros((1, 3)), np.ones((1, 3)))  # the first query builds the scene

    def _bind(self, rtc: Any) -> None:
        device = _device(rtc)
        scene, geometry = rtc.rtcNewScene(device), rtc.rtcNewGeometry(device, _TRIANGLES)
        rtc.rtcSetSceneFlags(scene, _ROBUST)
        for kind, layout, array in ((_VERTEX, _FLOAT3, self._vertices[:-1]), (_INDEX, _UINT3, self._triangles)):
            rtc.rtcSetSharedGeometryBuffer(geometry, kind, 0, layout, array.ctypes.data, 0, 12, len(array))
        rtc.rtcCommitGeometry(geometry)
        rtc.rtcAttachGeometry(scene, geometry)
        rtc.rtcReleaseGeometry(geometry)
        rtc.rtcCommitScene(scene)
        if code := rtc.rtcGetDeviceError(device):
            raise RuntimeError(f"Embree could not build the scene (error {code})")
        self.handles[:] = ctypes.cast(rtc.rtcIntersect1, _POINTER).value or 0, scene
        # Compiled code holds only `handles`, so the scene and its buffers live as long as that does.
        weakref.finalize(self.handles, _release, rtc, scene, self._vertices, self._triangles).atexit = False

    def trace(self, origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`first_hit` through embreex's own batch call."""
        lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-30)
        rays = np.ascontiguousarray(origins, np.float32), np.ascontiguousarray(steps / lengths[:, None], np.float32)
        hits = self._scene.run(*rays, output=1)
        is_hit = (hits["geomID"] != -1) & (hits["tfar"] <= lengths + OVERSHOOT)
        return np.where(is_hit, np.minimum(hits["tfar"] / lengths, 1.0), MISS)


def _release(rtc: Any, scene: int, *buffers: np.ndarray) -> None:
    rtc.rtcReleaseScene(scene)


@intrinsic
def _new_ray(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            ray = builder.alloca(ir.FloatType(), _RAY_WORDS)
        ray.align = 16
        return builder.bitcast(ray, ir.IntType(8).as_pointer())

    return types.voidptr(), generate


@intrinsic
def _intersect(context: Any, function: Any, scene: Any, ray: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(64)
        kind = ir.FunctionType(ir.VoidType(), [whole, args[2].type, whole])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], args[2], whole(0)])

    return types.void(types.int64, types.int64, types.voidptr), generate


@jit
def cast(origin: Any, step: Any, handles: Any) -> float:
    """The fraction of `step` at the first triangle, or MISS."""
    length = np.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2)
    if not (1e-15 < length < 1e15 and abs(origin[0]) + abs(origin[1]) + abs(origin[2]) < 1e15):
        return MISS
    memory = _new_ray()
    ray, words = numba.carray(memory, _RAY_WORDS, np.float32), numba.carray(memory, _RAY_WORDS, np.int32)
    for word in range(_RAY_WORDS):
        words[word] = 0 if word < _GEOMETRY else -1
    for axis in range(3):
        ray[axis], ray[4 + axis] = origin[axis], step[axis]
    ray[_FAR], words[_MASK] = 1 + OVERSHOOT / length, -1
    _intersect(handles[0], handles[1], memory)
    return MISS if words[_GEOMETRY] == -1 else min(np.float64(ray[_FAR]), 1.0)
