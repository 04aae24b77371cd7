"""Command-line options, made from the settings so that the two cannot drift apart."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

from matsim_workplace.settings import TAKEN_BY, Settings

Command = Callable[..., None]


def _option(name: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    flag, text = "--" + name.replace("_", "-"), field.description or ""
    kind: Any = str | None  # the settings check the values, so every source gets the same errors
    if field.annotation is bool:
        kind = bool | None
        flag += "" if name.startswith("no_") or name == "quiet" else f"/--no-{flag[2:]}"
    elif field.default not in (None, [], {}):
        text += f" Default: {field.default}."
    option = typer.Option(
        flag, help=text, metavar=field.title or None, rich_help_panel=panel, show_default=False
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def with_settings(command: Command) -> Command:
    """Give a command an option for each setting that it takes."""
    (sections, also), signature = TAKEN_BY[command.__name__], inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    options = [
        _option(name, field, (section.__doc__ or "").rstrip("."))
        for section in sections
        for name, field in section.model_fields.items()
    ]
    options += [_option(name, Settings.model_fields[name], "Options") for name in also]
    command.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in own + options}
    return command
