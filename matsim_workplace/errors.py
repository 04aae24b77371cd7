"""The errors that users see, and the phrases that they share."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(Exception):
    """Bad input. The message names the file, the place and the remedy."""

    where = problem = remedy = ""  # its parts, if `bad_input` worded it


class MatsimError(Exception):
    """The MATSim command failed. The message holds the end of its log."""


class BrokenResultError(RuntimeError):
    """A result fails the run's own check. That is a fault in this tool, and nothing is written."""


def bad_input(where: object, problem: str, remedy: str) -> InputError:
    """Word an error as ``where: problem.`` with the remedy on a line of its own."""
    error = InputError(f"{where}: {problem}.\n{remedy}")
    error.where, error.problem, error.remedy = str(where), problem, remedy
    return error


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names, and count the rest."""
    texts = [str(name) for name in names]
    shown = ", ".join(f'"{text[:80]}"' for text in texts[:most]) or "none"
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def nearest(name: str, known: Sequence[str], kind: str = "name", likeness: float = 0.6) -> str:
    """Return a sentence that suggests the known name most like `name`, or nothing."""
    matches = difflib.get_close_matches(name[:200], known[:50_000], 1, likeness)
    return f'Nearest {kind}: "{matches[0]}". ' if matches else ""


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun, as in ``1 zone`` and ``1,087 zones``."""
    return f"{number:,.0f} {noun if round(number) == 1 else plural or noun + 's'}"


NEGLIGIBLE = 0.01  # of the workers, jobs or km: a doubt about fewer gets a note, and no refusal
