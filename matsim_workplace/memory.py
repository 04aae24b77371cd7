"""How much memory a run may take."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from matsim_workplace.errors import bad_input


def memory_limit() -> float:
    """Return the machine's bytes, or the fewer that this process or its container is held to."""
    limits = [psutil.virtual_memory().total]
    for name in filter(partial(hasattr, psutil), ("RLIMIT_AS", "RLIMIT_DATA")):
        limits.append(psutil.Process().rlimit(getattr(psutil, name))[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(min(limit for limit in limits if limit > 0))


def require_memory(needed: float, where: object, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than there are."""
    if needed > (limit := memory_limit()):
        problem = f"{what} need {needed / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f}"
        raise bad_input(where, problem, remedy)
