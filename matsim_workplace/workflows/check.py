"""Judge plans and facilities before MATSim is started on them."""

from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import BoolArray
from matsim_workplace.checks.audit import Audit, audit
from matsim_workplace.checks.findings import KINDS, Finding
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.compression import require_file, sha256
from matsim_workplace.formats.config import INPUTS, Config
from matsim_workplace.formats.folder import read_summary
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.activity_types import ActivityKind
from matsim_workplace.scenario.places import LazyNetwork
from matsim_workplace.scenario.sources import Sources, validated
from matsim_workplace.workflows.result_files import CONFIG, FACILITIES, PLANS

_FILES = ("population", "facilities", "network")


@dataclass(frozen=True)
class Checked:
    """What `check` found.

    Attributes
    ----------
    faults, warnings
        Each has a ``kind``, a ``count``, ``examples``, a ``problem`` and a ``remedy``. A warning is a
        fault that the result's input had already, and that MATSim accepts.
    """

    persons: int
    faults: list[Finding]
    warnings: list[Finding]

    @property
    def passed(self) -> bool:
        return not self.faults


def check(folder: str | PathLike[str] | None = None, **settings: Any) -> Checked:
    """Check a result's files, or any that are named as ``population``, ``facilities`` and so on."""
    return run_check(None if folder is None else Path(folder), settings, Journal())


def run_check(folder: Path | None, options: dict[str, Any], journal: Journal) -> Checked:
    """Audit the files, and hold what MATSim would accept against the input that they came from."""
    given = {name: value for name, value in options.items() if value is not None}
    validated(given, "options")
    inputs: dict[str, Any] = {}
    if folder is not None:
        folder = folder / "final" if (folder / "loop.json").exists() else folder
        if not folder.is_dir():
            raise bad_input(folder, "no such folder", "Name a result, or give --population.")
        inputs = _recorded_inputs(folder)
        own = {
            "population": folder / PLANS,
            "facilities": folder / FACILITIES,
            "config": folder / CONFIG,
        }
        given = {
            name: path for name, path in own.items() if path.exists() or name != "config"
        } | given
    sources = _sources(
        given, {name: value for name, value in inputs.items() if name not in _FILES[:2]}, journal
    )
    activities, network = _activities(sources), LazyNetwork(sources)
    found = audit(sources, activities, network)

    before = None
    if folder is not None and any(not KINDS[kind].stops_matsim for kind in found.tally.kinds):
        if "population" in inputs:
            files = {name: inputs.get(name) for name in _FILES[:2]}
            before = audit(sources.changed(**files), activities, network)
        else:
            journal.warn(
                "The result's input is gone or has changed, so faults that it had already count too."
            )
    faults, warnings = [], []
    for kind in found.tally.kinds:
        old = _inherited(kind, found, before)
        faults += [found.tally.finding(kind, ~old)] if not old.all() else []
        warnings += [found.tally.finding(kind, old)] if old.any() else []
    return Checked(found.persons, faults, warnings)


def _recorded_inputs(folder: Path) -> dict[str, Any]:
    """Return where the result came from, as far as those files are unchanged. Nothing else is believed."""
    found: dict[str, Any] = {}
    with suppress(InputError, KeyError, TypeError, OSError):
        summary = read_summary(folder)
        found = {
            name: summary["settings"][name]
            for name in ("crs", "activity", "work_types")
            if name in summary["settings"]
        }
        for name in filter(summary["inputs"].__contains__, _FILES):
            record = summary["inputs"][name]
            if (path := folder / record["path"]).is_file() and sha256(path) == record["sha256"]:
                found[name] = path
    return found


def _sources(given: dict[str, Any], recorded: dict[str, Any], journal: Journal) -> Sources:
    config, named = Config(Path(given["config"])) if "config" in given else None, {}
    for name, (module, parameter, _) in INPUTS.items():
        if config and (value := config.get(module, parameter)) and (path := config.resolve(value)):
            if not path.exists():
                journal.warn(f"MATSim will miss the config's {value}, which is not there.")
            elif name in _FILES:
                named[name] = path
    settings = validated(recorded | named | given, "options")
    if settings.population is None:
        raise bad_input(
            "check", "nothing is named to check", "Name a result folder, or give --population."
        )
    for name in _FILES:
        if path := getattr(settings, name):
            require_file(path)
            if name in named and not named[name].samefile(path):
                journal.warn(
                    f"The config loads {named[name].name}, and not the {path.name} that is checked."
                )
    skipped = {"facilities": settings.facilities, "network": settings.network, "config": config}
    if lacking := [name for name, value in skipped.items() if not value]:
        journal.assume(f"Not checked against what is not given: {listing(lacking)}.")
    return Sources(settings, config, journal)


def _activities(sources: Sources) -> list[ActivityKind]:
    """Return the activity of the settings, and any other that the facilities were assigned for."""
    settings = sources.settings
    kinds = [ActivityKind(settings.activity, settings.work_types)]
    if settings.facilities:
        file = Document(settings.facilities, roots=("facilities",), records=("facility",))
        for names in file.map(lambda chunk: chunk.properties(chunk.named("facility")).names):
            for prefix in (
                name.removesuffix("Assigned") for name in names if name.endswith("Assigned")
            ):
                if (
                    prefix
                    and f"{prefix}Zone" in names
                    and prefix not in [kind.prefix for kind in kinds]
                ):
                    kinds.append(ActivityKind("work" if prefix == "workplace" else prefix))
    return kinds


def _inherited(kind: str, found: Audit, before: Audit | None) -> BoolArray:
    keys = found.tally.keys(kind)
    if before is None or KINDS[kind].stops_matsim:
        return np.zeros(len(keys), bool)
    if kind == "capacity":  # all who are there stayed put, and the facility was not made smaller
        stayed = np.isin(np.concatenate(found.crowded), before.pairs)
        starts = np.cumsum([0, *map(len, found.crowded[:-1])])
        return np.asarray(
            np.logical_and.reduceat(stayed, starts) & np.isin(keys, before.tally.keys(kind))
        )
    return np.isin(keys, before.tally.keys(kind))
