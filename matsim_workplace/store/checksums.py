"""A bundle's SHA-256 sums, in the form that ``sha256sum --check`` reads."""

import re
from contextlib import suppress
from pathlib import Path

from matsim_workplace.errors import InputError
from matsim_workplace.formats.compression import sha256
from matsim_workplace.store.folder import read_json
from matsim_workplace.store.summary import README, SUMMARY, SUMS

BUNDLE_MARK = "Made by `matsim-workplace bundle`"  # in the README


def write_sums(folder: Path) -> None:
    """List every file of a folder with its sum."""
    files = (path for path in folder.rglob("*") if path.is_file())
    names = sorted(path.relative_to(folder).as_posix() for path in files)
    lines = (f"{sha256(folder / name)}  {name}\n" for name in names)
    (folder / SUMS).write_bytes("".join(lines).encode())


def is_bundle(folder: Path) -> bool:
    """Tell a bundle by its summary or by its README, since either may be damaged."""
    with suppress(InputError):
        if "bundle" in read_json(folder / SUMMARY):
            return True
    with suppress(OSError):
        return (folder / SUMS).exists() and BUNDLE_MARK.encode() in (folder / README).read_bytes()
    return False


def verify_sums(folder: Path) -> tuple[int, list[str]]:
    """Count the listed files, and name those that are missing or have changed."""
    try:
        *lines, rest = (folder / SUMS).read_bytes().decode().split("\n")
    except (OSError, ValueError):
        return 0, [SUMS]
    entries = [re.fullmatch(r"([0-9a-f]{64})  ([^\x00-\x1f\\:]+)", line) for line in lines]
    sums = {entry[2]: entry[1] for entry in entries if entry}
    wrong = [name for name, known in sums.items() if _sum_within(folder, name) != known]
    if rest or len(sums) < len(lines) or not {SUMMARY, README} <= {*sums}:
        wrong.append(SUMS)
    return len(sums), wrong


def _sum_within(folder: Path, name: str) -> str | None:
    with suppress(OSError):
        if not {"", ".."} & {*name.split("/")} and (folder / name).is_file():
            return sha256(folder / name)
    return None
