"""An earlier result that a run varies, and the settings that it hands down."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from matsim_workplace.arrays import BoolArray, StringArray
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.network import CHANGE_EVENTS
from matsim_workplace.formats.matsim.tolls import CONFIG_TOLLS
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.journal import Journal
from matsim_workplace.settings import (
    PATH_SETTINGS,
    PRESETS,
    TARGET_SETTINGS,
    Looping,
    Settings,
    Skimming,
    names_file,
)
from matsim_workplace.store import migrate
from matsim_workplace.store.folder import read_summary
from matsim_workplace.store.points import MadePoints, read_points
from matsim_workplace.store.summary import (
    FINAL,
    LOOP_RECORD,
    MODEL,
    POINTS,
    ZONE_SHAPES,
    AssignmentSummary,
    result_in,
    stored_settings,
    table_file,
)

# What says how the base was made, rather than what the policy is.
_HANDED_DOWN = (
    "activity",
    "method",
    "match",
    "external_zones",
    *TARGET_SETTINGS,
    "districts",
    "shift_departures",
)
_SAME_WORKERS = 0.8
_TIME_SOURCES = ("network", "schedule", "skims")
_NOT_REPEATED = (
    "base",
    "keep_current",
    "no_report",
    "no_plans",
    "model",
    "zones",
    "zone_id",
    "zones_crs",
    "zones_layer",
)
_NO_DIFFERENCE = {
    *_NOT_REPEATED, *Looping.model_fields, *Skimming.model_fields,
    "calibrate", "mean_commute_km", "fit",
    "max_zones", "threads", "quiet",
}  # fmt: skip


@dataclass(frozen=True)
class Base:
    """A result of `assign`, or of a step of `loop`, opened to build on."""

    folder: Path
    summary: AssignmentSummary

    @classmethod
    def open(cls, folder: Path) -> "Base":
        folder = result_in(folder)
        summary = read_summary(folder)
        if summary.get("command") != "assign":
            raise bad_input(
                folder, "this is not a result of assign or loop", "Name the --out folder of one."
            )
        return cls(folder, cast(AssignmentSummary, summary))

    @property
    def name(self) -> str:
        """What its user calls it: a loop's result goes by the loop's folder."""
        folder = self.folder.resolve()
        if not (folder.parent / LOOP_RECORD).exists():
            return folder.name
        return folder.parent.name if folder.name == FINAL else f"{folder.parent.name}/{folder.name}"

    @property
    def has_given_sample(self) -> bool:
        """Whether its user stated the sample share. One that a base handed down may have been assumed."""
        return "sample" in self.settings and "base" not in self.settings

    @property
    def has_plans(self) -> bool:
        """Whether its days were made. If not, its workers have the modes of the input."""
        return not self.summary["settings"].get("no_plans")

    @property
    def model_file(self) -> Path:
        return self.folder / MODEL

    @property
    def zones_file(self) -> Path:
        return self.folder / ZONE_SHAPES

    def file(self, name: str) -> Path | None:
        """Return one of the files that only some results have."""
        return self.folder / name if name in self.summary["files"] else None

    def columns(self, table: str, *names: str) -> dict[str, StringArray]:
        """Read some columns of one of the tables."""
        found = read_own_csv(self.folder / table_file(table), names)
        return {name: found[name].combine_chunks() for name in names}

    def is_intact(self, setting: str) -> bool:
        """Tell whether one of the base's inputs is still as it was. A folder need only be there."""
        path = self.settings[setting]
        return bool(path.is_dir() or (path.is_file() and sha256(path) == self._hash(setting)))

    def _hash(self, setting: str) -> str | None:
        return file["sha256"] if (file := self.summary["inputs"].get(setting)) else None

    @property
    def settings(self) -> dict[str, Any]:
        """The base's settings, with paths that hold from here."""
        stored = stored_settings(self.summary)
        return {
            name: self.folder / value
            if name in PATH_SETTINGS or (name == "districts" and names_file(value))
            else value
            for name, value in stored.items()
        }

    def inputs(self) -> dict[str, Any]:
        """Return the settings that repeat the base's run, for a run that names no scenario."""
        return {name: value for name, value in self.settings.items() if name not in _NOT_REPEATED}

    def imposed(self, given: Mapping[str, Any], journal: Journal) -> dict[str, Any]:
        """Return the settings that a run on this base must have, whatever it was given."""
        own, stored = self.settings, stored_settings(self.summary)
        imposed = {name: own[name] for name in _HANDED_DOWN if name in own and name not in given}
        imposed |= {"seed": self.summary["seed"], "model": str(self.model_file)}
        if "zones" not in given:
            imposed |= self._zones(journal)
        if given.get("activity", own["activity"]) != own["activity"]:
            raise bad_input(
                self.folder, f'this base places "{own["activity"]}"', "Give the same --activity."
            )
        fitting = ("seed", "calibrate", "fit", "mean_commute_km", "jobs_per_worker", "sample")
        stored = stored | {"sample": self.summary["sample"]}
        overruled = [
            name
            for name in fitting
            if name in given
            and getattr(Settings.model_validate({name: given[name]}), name) != stored.get(name)
        ]
        if "model" in given and not self._had_model(str(given["model"])):
            overruled.append("model")
        if overruled:
            journal.warn(
                "study.overruled",
                f"The base's own {listing(overruled)} is kept, and the given one is not used.",
            )
        journal.assume(
            "study.base",
            f"The seed, zones, model, capacity scale and worker statuses are those of {self.name}.",
        )
        return imposed | {
            "calibrate": False,
            "fit": None,
            "mean_commute_km": None,
            "jobs_per_worker": own.get("jobs_per_worker"),
            "sample": self.summary["sample"],
        }

    def _zones(self, journal: Journal) -> dict[str, Any]:
        """Prefer the user's own zones file, since skims may follow its order and tables its id column."""
        own = self.settings
        path, known = own.get("zones"), self._hash("zones")
        handed_down = path and "base" in own and path.name == ZONE_SHAPES
        if path and not handed_down and path.is_file():
            if sha256(path) == known:
                return {
                    name: own.get(name) for name in ("zones", "zone_id", "zones_crs", "zones_layer")
                }
            journal.warn(
                "study.zones_changed",
                f"{path.name} has changed since the base, whose own copy is used. To use the "
                "new values, give the file as --zones.",
            )
        return {"zones": self.zones_file, "zone_id": None, "zones_crs": None, "zones_layer": None}

    @property
    def unrecorded(self) -> list[str]:
        """What a migrated result cannot tell."""
        return self.summary.get("unrecorded", [])

    def made_points(self, kind: str) -> MadePoints | None:
        """Return the homes or workplaces that it spread over their zones, if it has any."""
        if "points" in self.unrecorded and kind == "work":
            return migrate.made_workplaces(self.folder, self.summary)
        return read_points(path, kind) if (path := self.file(POINTS)) else None

    def _had_model(self, name: str) -> bool:
        if name in PRESETS or not Path(name).is_file():
            return name in (stored_settings(self.summary).get("model"), self.summary["model"])
        known = (
            self._hash("model"),
            sha256(self.model_file),
        )
        return sha256(Path(name)) in known

    def differences(self, settings: Settings, files: Mapping[str, Path]) -> list[str]:
        """Name the inputs and settings that are not as they were in the base."""
        stored = stored_settings(self.summary)
        values = settings.model_dump(
            mode="json", exclude={*PATH_SETTINGS, "sample", *({"districts"} & set(files))}
        )
        changed = {name for name, value in values.items() if value != stored.get(name)}
        for name in (*PATH_SETTINGS, *({"districts"} & set(files))):
            if name in files and files[name].is_dir():
                same = name in stored and files[name].resolve() == self.settings[name].resolve()
            else:
                same = (sha256(files[name]) if name in files else None) == self._hash(name)
            changed |= set() if same and (name in files) == (name in stored) else {name}
        for name in (CHANGE_EVENTS, CONFIG_TOLLS):  # the same config names the same ones
            is_same = (sha256(files[name]) if name in files else None) == self._hash(name)
            if not is_same and (name not in self.unrecorded or "config" in changed):
                changed.add(name)
        own_copy = "zones" not in files or files["zones"] == self.zones_file
        return sorted(changed - (_NO_DIFFERENCE if own_copy else _NO_DIFFERENCE - {"zones"}))

    def unlike_times(self, settings: Settings, files: Mapping[str, Path]) -> list[str]:
        """Name the settings by which times are made in another way than they were in the base."""
        before = self.settings
        other = [name for name in _TIME_SOURCES if (name in files) != (name in before)]
        other += ["window"] * (settings.window != before["window"])
        return other + ["run"] * ("run" in files and "run" in self.differences(settings, files))


def match_workers(base: Base, same_home: BoolArray, workers: int, other: object) -> None:
    """Refuse a population that is mostly not the base's, since its workers would differ by chance.

    `other` has so many `workers`. `same_home` has an entry for each of them who is in the base.
    """
    common, theirs = len(same_home), base.summary["workers"]
    if common < _SAME_WORKERS * min(workers, theirs) or 2 * common < max(workers, theirs):
        reason = f"{common:,} of its {theirs:,} workers are among the {workers:,} of {other}"
    elif 2 * same_home.sum() < common:
        reason = f"most workers live in another zone in {other}"
    else:
        return
    problem = f"this base is from another population: {reason}"
    raise bad_input(
        base.folder, problem, "Make a base from that population, and run the scenario on it."
    )
