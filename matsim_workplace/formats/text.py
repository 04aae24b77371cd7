"""Text and TOML files, however an editor saved them."""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from bs4.dammit import UnicodeDammit
from pydantic import ValidationError

from matsim_workplace.errors import InputError, bad_input, nearest
from matsim_workplace.formats.compression import read_bytes

MAX_TOML_BYTES = 1 << 20
_DEEP_KEY = re.compile(r"(?m)(?:^|[{,])(?:[^.=,{#\n]*\.){100}")  # parsed in quadratic time


def decode_text(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether it is not Unicode, and was read as Windows' Western code page."""
    found = UnicodeDammit(data, [json.detect_encoding(data), "cp1252"])
    return found.unicode_markup or "", found.original_encoding == "cp1252"


def parse_toml(text: str, where: object) -> dict[str, Any]:
    """Parse TOML."""
    if _DEEP_KEY.search(text):
        raise bad_input(where, "a name is nested more than 100 deep", "Correct it or remove it.")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        remedy = "Correct that line. Text needs straight quotes"
        if "\\" in text:
            remedy += ", and a path with backslashes needs single ones: 'C:\\data\\plans.xml'"
        raise bad_input(where, f"not valid TOML: {error}", remedy + ".") from None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file."""
    return parse_toml(decode_text(read_bytes(path, MAX_TOML_BYTES, "a TOML file"))[0], path)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(toml_pair(name, part) for name, part in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def toml_pair(name: str, value: Any) -> str:
    """Write ``name = value`` on one line."""
    return tomli_w.dumps({name: 0}).removesuffix("0\n") + _inline(value)


def invalid(where: object, error: ValidationError, known: Sequence[str]) -> InputError:
    """Word the first fault that pydantic found. `known` are the names to suggest."""
    faults = error.errors()
    fault = next((found for found in faults if found["type"] == "extra_forbidden"), faults[0])
    steps = [step for step in fault["loc"] if "[" not in str(step)]
    name = " ".join(str(step + 1 if isinstance(step, int) else step) for step in steps)
    if fault["type"] == "extra_forbidden":
        remedy = nearest(str(steps[-1]), known) + "Correct it or remove it."
        return bad_input(where, f'unknown setting "{name}"', remedy)
    if fault["type"] == "too_long":
        most, found = fault["ctx"]["max_length"], len(fault["input"])
        problem = f'"{name}" has {found:,} entries, and may have at most {most:,}'
        return bad_input(where, problem, "Remove some.")
    if fault["type"] == "missing":
        return bad_input(where, f'"{name}" is missing', "Add it.")
    reason = fault["msg"].removeprefix("Value error, ")
    value = "" if isinstance(fault["input"], dict) else f" = {repr(fault['input'])[:200]}"
    problem = f"{name}{value} is not valid" if name else "not valid"
    return bad_input(where, problem, f"{reason[0].upper()}{reason[1:]}.")
