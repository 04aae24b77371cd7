"""Write matsim_workplace/commands/keywords.py, which lets editors complete the settings."""

from pathlib import Path

from matsim_workplace.commands.inputs import kind_of_setting
from matsim_workplace.settings import settings_of

FILE = Path(__file__).parent.parent / "matsim_workplace" / "commands" / "keywords.py"
_HEAD = '''"""The settings as keyword arguments, for editors. scripts/keywords.py writes this file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias, TypedDict

AnyPath: TypeAlias = str | PathLike[str]  # a `Result` is one too
AnyTable: TypeAlias = Any  # a path, a DataFrame, or anything with Arrow's stream interface
'''
_TYPES = {
    "table": "AnyTable",
    "path": "AnyPath",
    "dict": "Mapping[str, Any] | str",
    "list": "Sequence[str]",
    "str,": "AnyPath",
}


def _class(name: str, parent: str, about: str, names: list[str]) -> str:
    kinds = {own: kind_of_setting(own).split()[0] for own in names}
    lines = "".join(f"    {own}: {_TYPES.get(kind, kind)} | None\n" for own, kind in kinds.items())
    return f'\n\nclass {name}({parent}, total=False):\n    """{about}."""\n\n{lines}'


def source() -> str:
    """Return the file's text. Each class adds to the one that it inherits from."""
    commands = {name: settings_of(name) for name in ("assign", "loop", "estimate", "skim")}
    commands["loop"].remove("command")
    shared = [n for n in commands["skim"] if all(n in own for own in commands.values())]
    placing = [n for n in commands["loop"] if n in commands["assign"] and n not in shared]
    text = _HEAD + _class("_Scenario", "TypedDict", "Those of any scenario", shared)
    text += _class("_Placing", "_Scenario", "Those of any assignment", placing)
    for command, names in commands.items():
        places = command in ("assign", "loop")
        own = [name for name in names if name not in shared + placing * places]
        parent = "_Placing" if places else "_Scenario"
        text += _class(f"{command.title()}Keywords", parent, f"Those of `{command}`", own)
    return text


if __name__ == "__main__":
    FILE.write_text(source())
