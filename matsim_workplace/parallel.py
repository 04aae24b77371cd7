"""Compiled kernels that free the GIL, and the threads that run them.

Threads need no main guard, share memory and leave no process behind. Work is always cut into
pieces that do not depend on the thread count, and joined in order, so results do not either.
"""

import ctypes
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import pyarrow as pa

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def kernel(function: Function, *, reorder: bool = False, inner: bool = False) -> Function:
    """Compile a function with numba, cached on disk wherever some folder can be written.

    With `reorder`, sums may be split over vector lanes, in a way that is fixed for one machine.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc"} if reorder else False,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": inner,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def inner_kernel(function: Function) -> Function:
    """Make a kernel that only other kernels may call, which compiles faster."""
    return kernel(function, inner=True)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, holding only a few items at a time."""
    if threads <= 1:
        yield from map(function, items)
        return
    waiting: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def both(
    first: Callable[[], Item], second: Callable[[], Result], threads: int
) -> tuple[Item, Result]:
    """Make two calls side by side."""
    calls: list[Callable[[], Any]] = [first, second]
    one, other = ordered_map(lambda call: call(), calls, min(threads, 2))
    return one, other


def blocks(size: int, step: int) -> list[slice]:
    """Cut ``range(size)`` into slices of at most `step`."""
    return [slice(start, min(start + step, size)) for start in range(0, size, max(step, 1))]


def map_blocks(
    function: Callable[[slice], Result], size: int, step: int, threads: int
) -> list[Result]:
    """Apply a function to each block of ``range(size)``."""
    pieces = blocks(size, step)
    return list(ordered_map(function, pieces, min(threads, len(pieces))))


def give_back() -> None:
    """Allocators keep what a thread has freed for that thread, where the next stage cannot use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
