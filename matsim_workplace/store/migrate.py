"""Bring what an earlier release stored to today's format, as it is opened. No file is changed.

Format 1 was written in two forms. The earlier one has no key ``priced_modes`` in its summary. What a
result did not record is listed under ``unrecorded``.
"""

from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import flags, join, no_strings
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import transform
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.facilities import read_facilities
from matsim_workplace.formats.matsim.files import CrsFinder
from matsim_workplace.formats.matsim.network import CHANGE_EVENTS
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.matsim.tolls import CONFIG_TOLLS
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import TOPICS, Journal, Note, SilentJournal, note
from matsim_workplace.store.points import MadePoints
from matsim_workplace.store.summary import CONFIG, FACILITIES, PLANS, AssignmentSummary, noted
from matsim_workplace.version import FORMAT_VERSION

_DAY_RULES = (
    "Remove it. To change less of the day, give --no-move-stops, --no-change-modes or "
    "--no-shift-departures."
)
_DAY_MEANS = ("daily_km", "work_tour_km")


def check_version(where: object, version: object) -> int:
    """Return a format_version, unless this release cannot read it."""
    if type(version) is not int or version < 1:
        problem = f"format_version is {version!r:.40}, which is no version"
        raise bad_input(where, problem, f"This release writes {FORMAT_VERSION}, without quotes.")
    if version > FORMAT_VERSION:
        problem = (
            f"written by a later matsim-workplace, with format_version {version}; "
            f"this one reads up to {FORMAT_VERSION}"
        )
        raise bad_input(where, problem, "Upgrade matsim-workplace.")
    return version


def _notes(record: Mapping[str, Any]) -> list[Note]:
    code = {topic: f"{prefix}.migrated" for prefix, topic in TOPICS.items()}
    topics = chain(record.get("assumption_topics", ()), repeat("Other"))
    assumed = zip(topics, record.get("assumptions", ()), strict=False)
    return [
        *(note(code[topic], "assumption", text) for topic, text in assumed),
        *(note(code["Other"], "warning", text) for text in record.get("warnings", ())),
    ]


def summary(stored: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a result's summary."""
    new = dict(stored)
    if check_version(folder, stored.get("format_version")) == FORMAT_VERSION:
        return new
    new |= {"format_version": FORMAT_VERSION}
    if "settings" not in stored:  # the example city's
        return new
    new["settings"] = values = dict(stored["settings"])
    new |= noted(_notes(stored))
    new.pop("corrections", None)
    if values.pop("day_rules", "simple") == "simple":  # its days are no measure for today's
        new.pop("day_totals", None)
    if new.pop("day_against", "input") == "base":  # these were over all workers
        means = (prefix + name for name in _DAY_MEANS for prefix in ("", "previous_"))
        new["day"] = stored["day"] | dict.fromkeys(means)
    if stored.get("command") == "assign":
        new["unrecorded"] = ["districts"]
        if "priced_modes" not in stored:
            new |= {"made_points": 0, "priced_modes": []}
            new["unrecorded"] += ["costs", "points", CHANGE_EVENTS, CONFIG_TOLLS]
    return new


def loop_record(stored: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return loop.json. Its `unrecorded` inputs may be anything."""
    if check_version(folder, stored.get("format_version")) == FORMAT_VERSION:
        return dict(stored)
    inputs = dict(stored["inputs"])
    # Format 1 names this setting where it is on, which it now is by default.
    unrecorded = [] if inputs.pop("shift_departures", False) else ["shift_departures"]
    if inputs.pop("day_rules", None) is None:
        unrecorded += [name for name in (CHANGE_EVENTS, CONFIG_TOLLS) if name not in inputs]
    return {**stored, "inputs": inputs, "unrecorded": unrecorded}


def round_record(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return round.json."""
    new = dict(stored)
    return {"notes": _notes(new.pop("journal", {})), **new}


def settings(stored: Mapping[str, Any], where: object, journal: Journal) -> dict[str, Any]:
    """Return the values of a settings file, or of a call. Only a file of format 1 may ask for a lost rule."""
    values = dict(stored)
    version = check_version(where, values.pop("format_version", FORMAT_VERSION))
    if "day_rules" in values:
        problem = "the setting day_rules is gone, and the whole day always follows the workplace"
        if values.pop("day_rules") != "whole" and version > 1:
            raise bad_input(where, problem, _DAY_RULES)
        journal.warn("files.day_rules", f"{where}: {problem}. {_DAY_RULES}")
    return values


def model(stored: Mapping[str, Any], where: object) -> dict[str, Any]:
    """Return the content of a model file. One that states no format is taken for format 1."""
    content = dict(stored)
    if check_version(where, content.pop("format_version", 1)) == FORMAT_VERSION:
        return content
    with suppress(KeyError, TypeError, AttributeError):  # the model's own checks word these
        content["term"] = [
            {"role": "fitted", **term} if term["name"].startswith("fitted_distance") else term
            for term in content["term"]
        ]
        kept = [text for text in content["assumptions"] if " are starting values" not in text]
        content |= {"assumptions": kept, "starting_values": kept != content["assumptions"]}
    return content


def made_workplaces(folder: Path, summary: AssignmentSummary) -> MadePoints | None:
    """Recover the workplaces that a result spread over its zones, where its points are unrecorded."""
    activity = summary["settings"]["activity"]
    prefix = "workplace" if activity == "work" else activity
    facilities = read_facilities(folder / FACILITIES, activity.__eq__, [f"{prefix}Zone"])
    if (zone := facilities.attributes.get(f"{prefix}Zone")) is None:
        return None
    unnumbered = pc.replace_substring_regex(facilities.ids, r"_\d+$", "")
    if not len(rows := np.flatnonzero(flags(pc.equal(unnumbered, join(f"{prefix}_", zone))))):
        return None
    config = Config(folder / CONFIG) if CONFIG in summary["files"] else None
    finder = CrsFinder(summary["settings"].get("crs"), config, SilentJournal())
    systems = (
        finder.of(facilities.file, "facilities"),
        finder.of(Population(folder / PLANS), "plans"),
    )
    points = transform(facilities.points[rows], *systems)
    return MadePoints(
        keys_of(zone.take(rows)), points, no_strings(len(rows)), facilities.ids.take(rows)
    )
