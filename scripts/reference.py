"""Write the manual's reference of options and of the Python API, from the code."""

import inspect
import re
import textwrap
from pathlib import Path

import matsim_workplace
from matsim_workplace.settings import SECTIONS, TAKEN_BY, option_of, settings_of

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
MARK = "<!-- Written by scripts/reference.py. Change the code, and run that again. -->"


def _cell(text):
    return re.sub(r"([|*])", r"\\\1", text)


def _option_row(name, field):
    # A bar within code in a table is not read alike by MkDocs and by git hosts.
    value = " or ".join(f"`{part}`" for part in field.title.split("|") if part)
    if isinstance(field.default, bool):
        default = "on" if field.default else ""
    else:
        default = "" if field.default in (None, [], {}) else f"`{field.default}`"
    commands = ", ".join(command for command in TAKEN_BY if name in settings_of(command))
    meaning = _cell(field.description)
    return f"| `{option_of(name)}` | {value} | {meaning} | {default} | {commands} |"


def options():
    """Return the page of options, with a table for each heading of ``--help-all``."""
    rows = {}
    for section in SECTIONS:
        rows.setdefault(section.__doc__.rstrip("."), []).extend(
            _option_row(name, field) for name, field in section.model_fields.items()
        )
    head = ["| Option | Value | Meaning | Default | Commands |", "|---|---|---|---|---|"]
    return [
        "# Options",
        MARK,
        "With `_` for `-`, each option is also a key of `workplace.toml` and an argument in Python. "
        "`F` is a file and `DIR` a folder. To turn a flag off, give its `--no-` form. "
        "[Commands](commands.md) has the few arguments that belong to one command alone.",
        *(f"## {title}\n\n" + "\n".join([*head, *lines]) for title, lines in rows.items()),
    ]


def _docstring(thing):
    """Turn a NumPy docstring into paragraphs. The settings are left to the page of options."""
    text, *parts = re.split(
        r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing).replace("``", "`"), flags=re.M
    )
    blocks = [text.strip()]
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        if title == "Other Parameters":
            names = re.findall(r"^(\w+) :", body, re.M)
            blocks += ["**[Settings](options.md)**", ", ".join(f"`{name}`" for name in names)]
        elif entries := re.findall(r"^(\S.*)\n((?: +.*\n)+)", body + "\n", re.M):
            items = (f"- `{name}`: {' '.join(words.split())}" for name, words in entries)
            blocks += [f"**{title}**", "\n".join(items)]
        else:
            blocks += [f"**{title}**", body.strip()]
    return blocks


def _signature(name, function):
    """Spell the function's own arguments, without types."""
    own = inspect.signature(function).parameters.values()
    settings = re.findall(r"^(\w+) :", function.__doc__.partition("Other Parameters")[2], re.M)
    shown = [p.replace(annotation=p.empty) for p in own if p.name not in {"self", *settings}]
    if settings:
        shown.append(inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD))
    call = textwrap.fill(f"{name}{inspect.Signature(shown)}", 100, subsequent_indent="    ")
    return f"```text\n{call}\n```"


def api():
    """Return the page of the public names: functions first, then classes."""
    blocks = [
        "# Python API",
        MARK,
        "Import these names from `matsim_workplace`. They keep working in later releases, while the "
        "sub-packages may change. A list or a set of pairs may be text as on the command line, or a "
        "Python list or dict. [Work in a notebook](../guides/notebooks.md) has examples.",
    ]
    for name in sorted(matsim_workplace.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(matsim_workplace, name)
        if inspect.isfunction(thing):
            blocks += [f"## {name}", _signature(name, thing), *_docstring(thing)]
            continue
        blocks += [f"## {name}", *_docstring(thing)]
        for key, member in vars(thing).items():
            if not key.startswith("_") and isinstance(member, property):
                blocks += [f"### {name}.{key}", *_docstring(member)]
            elif not key.startswith("_") and inspect.isfunction(member):
                blocks += [f"### {name}.{key}", _signature(key, member), *_docstring(member)]
    return blocks


def pages():
    """Return the text of each generated page, by its path."""
    return {FOLDER / f"{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (options, api)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
