"""Counter-based random numbers.

A path owns a 64-bit key, and each place in its tree owns a 64-bit `draw`. The noise is a hash of the
two, so it depends on no batch, thread or order of work, and a perturbed flow can reuse it exactly.
"""

import hashlib
import math
from typing import Any

import numpy as np

from ..fields.jit import inner

GAUSSIAN, EXPONENTIAL, UNIFORM, NOISE_ROWS = 0, 4, 5, 6
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_F = np.float32


def stream_key(*labels: object) -> np.uint64:
    """The key of the stream with these labels, such as a seed and a probe."""
    return np.frombuffer(hashlib.sha256(repr(labels).encode()).digest(), "<u8")[0]


def derive_key(key: Any, *labels: object) -> np.uint64:
    return stream_key(int(key), *labels)


@inner
def mix(z: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inner
def derive(key: Any, index: int) -> Any:
    """The key of the stream number `index` under `key`."""
    return mix(np.uint64(key) + np.uint64(index + 1) * _GOLDEN)


@inner
def uniform(key: Any, draw: Any) -> float:
    """One number in (0, 1), from a key that is stored as the bits of a double."""
    return (np.int64(mix(np.float64(key).view(np.uint64) + draw) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def _minus_log(u: Any) -> Any:
    """-log(u) in single precision, without a library call."""
    bits = np.int32(_F(u).view(np.int32) - np.int32(0x3F3504F3))  # centres the mantissa on 1
    exponent = np.int32(bits >> np.int32(23))
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    q = s * s
    series = s * (_F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7))))
    return -(series + _F(exponent) * _F(math.log(2)))


@inner
def hash_keys(keys: np.ndarray, count: int, draw: Any, bits: np.ndarray) -> None:
    for i in range(count):
        word = mix(np.float64(keys[i]).view(np.uint64) + draw)
        bits[0, i], bits[1, i] = np.int32(word >> np.uint64(32)), np.int32(word)


@inner
def advance_keys(keys: np.ndarray, count: int) -> None:
    """To the next numbers of their streams, for paths that are not in lockstep."""
    for i in range(count):
        keys[i] = np.uint64(np.float64(keys[i]).view(np.uint64) + _GOLDEN).view(np.float64)


@inner
def gaussian_pairs(bits: np.ndarray, count: int, first: np.ndarray, second: np.ndarray) -> None:
    """Box-Muller with 26 bits for the radius, which reaches 6.1, and 16 for the angle."""
    for i in range(count):
        u = (_F(np.int32(bits[0, i] & np.int32(0x3FFFFFF))) + _F(0.5)) * _F(2.0**-26)
        first[i] = _minus_log(u)
    for i in range(count):  # two short loops overlap their passes better than one long one
        radius = np.sqrt(_F(2) * abs(first[i]))
        a = (_F(np.int32(bits[1, i] & np.int32(0x7FFF))) - _F(16383.5)) * _F(math.pi / 32768)
        q = a * a
        sine = _F(1 / 362880) - q * _F(1 / 39916800)
        sine = a * (_F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * (_F(1 / 5040) - q * sine))))
        cosine = _F(1 / 40320) - q * _F(1 / 3695000)  # adjusted for the terms left out
        cosine = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * (_F(1 / 720) - q * cosine)))
        first[i] = radius * sine
        second[i] = (radius if np.int32(bits[1, i] & np.int32(0x8000)) else -radius) * cosine


@inner
def exponentials(bits: np.ndarray, count: int, exponential: np.ndarray, flat: np.ndarray) -> None:
    """A uniform number and its negative logarithm, from the 22 bits that `gaussian_pairs` leaves."""
    for i in range(count):
        high = np.int32((bits[0, i] >> np.int32(10)) & np.int32(0x3F0000))
        low = np.int32((bits[1, i] >> np.int32(16)) & np.int32(0xFFFF))
        u = (_F(np.int32(high | low)) + _F(0.5)) * _F(2.0**-22)
        exponential[i], flat[i] = _minus_log(u), u


@inner
def draw_noise(keys: Any, count: int, draw: Any, gaussians: int, extras: bool, bits: Any, noise: Any) -> None:
    """Fill the first `gaussians` rows of `noise`, and with `extras` its exponential and uniform rows."""
    hash_keys(keys, count, draw, bits)
    gaussian_pairs(bits, count, noise[GAUSSIAN], noise[GAUSSIAN + 1])
    if extras:
        exponentials(bits, count, noise[EXPONENTIAL], noise[UNIFORM])
    if gaussians > 2:
        hash_keys(keys, count, derive(draw, 0), bits)
        gaussian_pairs(bits, count, noise[GAUSSIAN + 2], noise[GAUSSIAN + 3])
