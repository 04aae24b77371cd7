"""Capacity-constrained workplace choice for MATSim populations.

The names in ``__all__`` are the public API. Everything in the sub-packages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matsim_workplace.errors import InputError, MatsimError
from matsim_workplace.version import VERSION

if TYPE_CHECKING:
    from matsim_workplace.commands.allocate import Allocation, allocate
    from matsim_workplace.commands.assign import assign
    from matsim_workplace.commands.bundle.command import bundle
    from matsim_workplace.commands.check.command import check
    from matsim_workplace.commands.compare import compare
    from matsim_workplace.commands.estimate import estimate
    from matsim_workplace.commands.example.command import write_example
    from matsim_workplace.commands.init import init
    from matsim_workplace.commands.loop.command import loop
    from matsim_workplace.commands.result import Result, read_result
    from matsim_workplace.commands.skim import skim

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
    "Allocation": "commands.allocate",
    "allocate": "commands.allocate",
    "bundle": "commands.bundle.command",
    "check": "commands.check.command",
    "init": "commands.init",
    "read_result": "commands.result",
    "compare": "commands.compare",
    "Result": "commands.result",
    "assign": "commands.assign",
    "estimate": "commands.estimate",
    "loop": "commands.loop.command",
    "skim": "commands.skim",
    "write_example": "commands.example.command",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
