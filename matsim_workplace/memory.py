"""Return freed memory to the system between the stages of a run."""

import ctypes
import sys

import pyarrow as pa


def give_back() -> None:
    """Allocators keep what a thread has freed for that thread, where the next stage cannot use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
