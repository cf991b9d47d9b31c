"""Giving freed memory back to the system."""

import ctypes
import gc
import sys
from contextlib import suppress


def release_memory() -> None:
    """Large arrays get new pages, while glibc keeps those that smaller ones have left."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
