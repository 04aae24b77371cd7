"""Capacity-constrained workplace choice for MATSim populations.

The names in ``__all__`` are the public API. Everything in the sub-packages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matsim_workplace.errors import InputError, MatsimError
from matsim_workplace.version import VERSION

if TYPE_CHECKING:
    from matsim_workplace.store.result import Result, read_result
    from matsim_workplace.workflows.allocate import Allocation, allocate
    from matsim_workplace.workflows.assign import assign
    from matsim_workplace.workflows.bundle import bundle
    from matsim_workplace.workflows.check import check
    from matsim_workplace.workflows.compare import compare
    from matsim_workplace.workflows.estimate import estimate
    from matsim_workplace.workflows.example import write_example
    from matsim_workplace.workflows.init import init
    from matsim_workplace.workflows.loop import loop
    from matsim_workplace.workflows.skim import skim

__version__ = VERSION
__all__ = [
    "Allocation",
    "InputError",
    "MatsimError",
    "Result",
    "allocate",
    "assign",
    "bundle",
    "check",
    "compare",
    "estimate",
    "init",
    "loop",
    "read_result",
    "skim",
    "write_example",
]

# Imported on first use, so that `--help` does not wait for numba.
_HOMES = {
    "Allocation": "workflows.allocate",
    "allocate": "workflows.allocate",
    "bundle": "workflows.bundle",
    "check": "workflows.check",
    "init": "workflows.init",
    "read_result": "store.result",
    "compare": "workflows.compare",
    "Result": "store.result",
    "assign": "workflows.assign",
    "estimate": "workflows.estimate",
    "loop": "workflows.loop",
    "skim": "workflows.skim",
    "write_example": "workflows.example",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
