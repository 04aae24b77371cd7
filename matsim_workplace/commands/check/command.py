"""Judge plans and facilities before MATSim is started on them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import strings
from matsim_workplace.commands.check.audit import Audit, audit
from matsim_workplace.commands.check.findings import KINDS, Finding, Tally
from matsim_workplace.commands.check.origin import FILES, Moves, Origin, find_origin, inherited
from matsim_workplace.commands.inputs import lists_settings, note_copy, unfetched, validated
from matsim_workplace.commands.loading import network_of
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import require_file
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.facilities import survey_facilities
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.settings import Settings
from matsim_workplace.store.folder import open_folder
from matsim_workplace.store.inputs import Inputs, is_bundle, verify_sums
from matsim_workplace.store.summary import CONFIG, FACILITIES, PLANS, result_in

_OWN = {"population": PLANS, "facilities": FACILITIES}


@dataclass(frozen=True)
class Checked:
    """What `check` found.

    Attributes
    ----------
    faults, warnings
        Each has a ``kind``, a ``count``, ``examples``, a ``problem`` and a ``remedy``. A warning is a
        fault that the result's input had already, and that MATSim accepts.
    unchecked
        Which of "facilities", "network" and "config" were not there to check against.
    summed
        In a bundle, the number of files that were held against their checksums.
    """

    persons: int
    faults: list[Finding]
    warnings: list[Finding]
    unchecked: list[str]
    summed: int = 0

    @property
    def passed(self) -> bool:
        return not self.faults


@lists_settings
def check(
    folder: str | PathLike[str] | None = None,
    *,
    inputs: str | PathLike[str] | None = None,
    **settings: Any,
) -> Checked:
    """Check a result's files, or any that are named as ``population``, ``facilities`` and so on.

    Parameters
    ----------
    folder
        A result of `assign` or `loop`, or its folder.
    inputs
        The folder that the result's input files have moved to.
    **settings
        Any of the settings below.

    Returns
    -------
    Checked
        ``passed`` says whether there is no fault. ``faults`` and ``warnings`` are findings, each with a
        ``kind``, a ``count``, ``examples``, a ``problem`` and a ``remedy``. ``persons`` and ``summed`` count
        the persons and a bundle's matching files, and ``unchecked`` names what there was not to check
        against.
    """
    result, elsewhere = (None if path is None else Path(path) for path in (folder, inputs))
    return run_check(result, elsewhere, settings, Journal())


def run_check(
    folder: Path | None, inputs: Path | None, options: dict[str, Any], journal: Journal
) -> Checked:
    """Audit the files, and hold what MATSim would accept against the input that they came from."""
    given = {name: value for name, value in options.items() if value is not None}
    validated(given, "options")
    if inputs and not (folder and inputs.is_dir()):
        problem = "no such folder" if folder else "--inputs needs a result"
        raise bad_input(inputs, problem, "Name a result, and the folder with its input files.")
    origin, own, summed = Origin(), {}, 0
    if folder is not None:
        folder = result_in(folder)
        if not folder.is_dir():
            raise bad_input(folder, "no such folder", "Name a result, or give --population.")
        if is_bundle(folder):
            summed, wrong = verify_sums(folder)
            if wrong:  # what is damaged may not even be readable
                (tally := Tally()).add("checksum", strings(wrong))
                return Checked(0, [tally.finding("checksum", np.ones(len(wrong), bool))], [], [])
        if open_folder(folder).get("settings", {}).get("no_plans"):
            if summed:
                journal.warn(
                    "files.only_sums",
                    "This bundle was made with --no-plans, so only its sums are checked.",
                )
                return Checked(0, [], [], [], summed)
            raise bad_input(
                folder,
                "this result was made with --no-plans, so it has no plans to check",
                "Write them with assign --base and this folder, and check that result.",
            )
        own = {name: folder / file for name, file in _OWN.items()}
        origin = find_origin(folder, own.values(), inputs)
        if (folder / CONFIG).exists():
            own["config"] = folder / CONFIG
    checked = _to_check(
        own | given, {"crs": origin.crs, "network": origin.files.get("network")}, journal
    )
    activities, network = (
        _activities(checked.settings, named="activity" in given),
        network_of(checked, journal),
    )
    found = _audit(checked, activities, network, journal)
    if folder and checked.config and not {"config", *_OWN} & set(given):
        found.tally.add("config", strings(_astray(checked.config, folder)))

    if checked.config:
        missing = _missing(checked.config, given)
        if origin.has_small_config and "config" not in given:  # its user may never run it
            for value in missing:
                journal.warn(
                    "matsim.missing_file",
                    f"MATSim will miss the config's {value}, which is not there.",
                )
        else:
            found.tally.add("missing_file", strings(missing))
        found.tally.add("path", strings(_misread(checked.config)))

    before = moves = None
    doubtful = [kind for kind in found.tally.kinds if not KINDS[kind].always_fails]
    if folder is not None and doubtful and not origin.from_tables:
        moves = Moves.read(folder)
        if origin.whole:
            before = _audit_input(origin, checked, activities, network)
        elif origin.gone:
            journal.warn(
                "files.input_gone",
                f"The result's input is gone or has changed ({listing(origin.gone)}), so "
                "faults that "
                "it had already count too. Name the folder that now holds it with --inputs.",
            )
        else:
            journal.warn(
                "files.input_unknown",
                "No summary.json names the result's input, so faults that it had already count too.",
            )

    faults, warnings = [], []
    for kind in found.tally.kinds:
        old, untouched = np.zeros(len(found.tally.keys(kind)), bool), None
        if kind in doubtful and before:
            old = inherited(kind, found, before, moves, derived="facilities" not in origin.files)
        elif kind in doubtful and moves:
            untouched = int(moves.untouched(kind, found.tally).sum())
        if not old.all():
            faults.append(replace(found.tally.finding(kind, ~old), untouched=untouched))
        if old.any():
            warnings.append(found.tally.finding(kind, old))
    unchecked = [name for name in (*FILES, "config") if not getattr(checked.settings, name)]
    return Checked(found.persons, faults, warnings, unchecked, summed)


def _audit(
    inputs: Inputs, activities: list[ActivityKind], network: LazyNetwork, journal: Journal
) -> Audit:
    settings = inputs.settings
    return audit(
        settings,
        inputs.config,
        activities,
        network,
        journal,
        sample=settings.sample,
        threads=settings.thread_count,
    )


def _audit_input(
    origin: Origin, checked: Inputs, activities: list[ActivityKind], network: LazyNetwork
) -> Audit:
    """Audit the input quietly. One that had no facilities is held against those derived from it."""
    earlier, silence = (
        replace(checked, settings=checked.settings.model_copy(update=origin.files)),
        SilentJournal(),
    )
    now, then = checked.settings.network, earlier.settings.network
    if now and then and not now.samefile(then):
        network = network_of(earlier, silence)
    return _audit(earlier, activities, network, silence)


def _astray(config: Config, folder: Path) -> list[str]:
    """Name the parameters that keep a result's config from running on the result."""
    wrong = []
    for name, file in _OWN.items():
        module, parameter, _ = INPUTS[name]
        path = config.resolve(config.get(module, parameter) or "")
        if not (path and path.exists() and path.samefile(folder / file)):
            wrong.append(parameter)
    if (config.get("facilities", "facilitiesSource") or "").startswith("onePerActivity"):
        wrong.append("facilitiesSource")
    return wrong


def _missing(config: Config, given: dict[str, Any]) -> list[str]:
    """Name the config's files that are not there, but for those that the user names instead."""
    values = (config.get(*INPUTS[name][:2]) for name in INPUTS if name not in given)
    return [v for v in values if v and (path := config.resolve(v)) and not path.exists()]


def _misread(config: Config) -> list[str]:
    places = (INPUTS[name][:2] for name in INPUTS)
    return [config.get(*place) or "" for place in places if config.misreads(*place)]


def _to_check(given: dict[str, Any], recorded: dict[str, Any], journal: Journal) -> Inputs:
    config, named = Config(Path(given["config"])) if "config" in given else None, {}
    remote = []
    for name, (module, parameter, _) in INPUTS.items():
        if not (config and (value := config.get(module, parameter))):
            continue
        if (path := config.find(value)) is None:
            remote += [name] * (name in FILES and not (recorded | given).get(name))
        elif path.exists() and name in FILES:
            named[name] = path
            if name not in given and not config.resolve(value):
                note_copy(value, path, journal)
        elif not path.exists() and name in given:
            journal.warn(
                "matsim.missing_file", f"MATSim will miss the config's {value}, which is not there."
            )
    if config and "population" in remote:
        raise unfetched(config, remote)
    if config and remote:
        journal.warn("files.unfetched", " ".join(str(unfetched(config, remote)).split()))
    settings = validated(recorded | named | given, "options")
    if settings.population is None:
        raise bad_input(
            "check", "nothing is named to check", "Name a result folder, or give --population."
        )
    for name in FILES:
        if path := getattr(settings, name):
            require_file(path)
            if name in named and not named[name].samefile(path):
                journal.warn(
                    "files.other_file_loaded",
                    f"The config loads {named[name].name}, and not the {path.name} that is checked.",
                )
    return Inputs(settings, config)


def _activities(settings: Settings, *, named: bool) -> list[ActivityKind]:
    """Return the activities that the facilities were assigned for, or else that of the settings."""
    kinds = {}
    if settings.facilities:
        own, names = survey_facilities(settings.facilities, threads=settings.thread_count)
        for prefix in sorted(
            name.removesuffix("Assigned") for name in names if name.endswith("Assigned")
        ):
            if prefix and f"{prefix}Zone" in names:
                name = "work" if prefix == "workplace" else prefix
                kinds[name] = ActivityKind(
                    name, _recorded_types(settings.facilities, own, f"{prefix}Types")
                )
    if settings.work_types or not kinds or (named and settings.activity not in kinds):
        kinds[settings.activity] = ActivityKind(settings.activity, settings.work_types)
    return list(kinds.values())


def _recorded_types(path: Path, own: Mapping[str, str], attribute: str) -> list[str]:
    try:
        return [str(name) for name in json.loads(own.get(attribute) or "[]")]
    except (ValueError, TypeError):
        problem = f"the attribute {attribute} is not a list of activity types"
        raise bad_input(path, problem, 'Write one such as ["work*"], or remove it.') from None
