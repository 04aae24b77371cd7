"""The note that tells a bundle's receivers what it is, and how to run it."""

import re
from collections.abc import Sequence

from matsim_workplace.commands.bundle.local_settings import MATSIM_OUTPUT
from matsim_workplace.commands.bundle.packing import BASE_FOLDER
from matsim_workplace.errors import counted
from matsim_workplace.store.checksums import BUNDLE_MARK
from matsim_workplace.store.summary import (
    CONFIG,
    PAGE,
    PLANS,
    SUMS,
    AssignmentSummary,
    held_against,
)
from matsim_workplace.version import VERSION

_ON_THIS_BASE = "matsim-workplace assign --base . --out ../variant"


def _plain(text: object) -> str:
    """Escape text so that Markdown shows it as it is, on one line."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    line = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^[#+=-]|:(?=//)", r"\\\g<0>", line)
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _what_was_done(summary: AssignmentSummary) -> list[str]:
    against, moved, *_ = held_against(summary)
    text = (
        f"matsim-workplace {_plain(summary['version'])} placed the activity "
        f'"{_plain(summary["settings"]["activity"])}" for {summary["assigned"]:,} of '
        f"{counted(summary['persons'], 'person')}, in {counted(summary['zones'], 'zone')}. "
        f"Against the {against}, {moved:,} of them have a new place. "
        f'The model is "{_plain(summary["model"])}", the seed {summary["seed"]}, '
        f"and the sample share {summary['sample']:g}."
    )
    if "loop" in summary:
        text += f" It rests on {counted(len(summary['loop']['rounds']), 'run')} of MATSim."
    if PAGE in summary["files"]:
        text += f" [{PAGE}]({PAGE}) shows the result and all that was assumed."
    return [text]


def _commands(summary: AssignmentSummary) -> list[str]:
    steps = [
        (f"Check the files against `{SUMS}`, and any plans for faults:", "matsim-workplace check .")
    ]
    if CONFIG in summary["files"]:
        command = f"java -cp /path/to/matsim.jar org.matsim.run.RunMatsim {CONFIG}"
        steps.append(
            (f"Run MATSim, or your own launcher. It writes to `{MATSIM_OUTPUT}`:", command)
        )
    if PLANS in summary["files"]:
        steps.append(("Vary the result. With no further option, nobody moves:", _ON_THIS_BASE))
    else:
        steps.append(("This result has no plans yet. Write them:", _ON_THIS_BASE))
    if "base" in summary["settings"]:
        command = f"matsim-workplace compare {BASE_FOLDER} . --out ../change"
        steps.append(("Compare the result with its base:", command))
    return [line for words, command in steps for line in ("", words, "", f"    {command}")]


def readme(summary: AssignmentSummary, warnings: Sequence[str]) -> str:
    """Return the README. `warnings` are those of bundling."""
    ways = {name: record["path"] for name, record in summary["inputs"].items()}
    ways |= {
        n: summary["settings"][n] for n in ("run", "skims", "base") if n in summary["settings"]
    }
    lines = ["# Workplaces for a MATSim population", "", *_what_was_done(summary)]
    lines += ["", "## What it was made from", "", "| Input | File |", "|---|---|"]
    lines += [f"| {_plain(name)} | {_plain(way)} |" for name, way in ways.items()]
    lines += ["", "## What to run", "", "Start each command in this folder.", *_commands(summary)]
    if PLANS in summary["files"] and CONFIG not in summary["files"]:
        lines += ["", "There is no MATSim config. Load the plans and facilities from your own."]
    if said := [*summary["warnings"], *warnings]:
        lines += ["", "## Warnings", "", *(f"- {_plain(text)}" for text in said)]
    return "\n".join([*lines, "", f"{BUNDLE_MARK} {VERSION}.", ""])
