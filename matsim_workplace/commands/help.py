"""Show a command's settings in the help of its Python function."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic.fields import FieldInfo

from matsim_workplace.settings import TAKEN_BY, Settings

Command = TypeVar("Command", bound=Callable[..., Any])


def _kind(field: FieldInfo) -> str:
    """Name a setting's type as a caller writes it."""
    if field.annotation is bool:
        return "bool"
    return {"F": "path", "DIR": "path", "PATH": "path"}.get(field.title or "", field.title or "")


def lists_settings(function: Command) -> Command:
    """Add to a function's docstring each setting that the command of its name takes."""
    sections, also = TAKEN_BY[function.__name__]
    lines = [inspect.getdoc(function) or "", "", "Other Parameters", "----------------"]
    for name in (*(name for section in sections for name in section.model_fields), *also):
        field = Settings.model_fields[name]
        default = "optional" if field.default in (None, [], {}) else f"default {field.default!r}"
        lines += [f"{name} : {_kind(field)}, {default}", f"    {field.description}"]
    function.__doc__ = "\n".join(lines)
    return function
