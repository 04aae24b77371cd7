"""An earlier result that a run varies, and the settings that it hands down."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from matsim_workplace.arrays import StringArray, take
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.network import CHANGE_EVENTS
from matsim_workplace.formats.matsim.tolls import CONFIG_TOLLS
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.settings import (
    FILE_OR_TEXT,
    PATH_SETTINGS,
    PRESETS,
    Looping,
    Settings,
    Skimming,
    names_file,
    option_of,
)
from matsim_workplace.store import migrate
from matsim_workplace.store.folder import read_summary
from matsim_workplace.store.points import MadePoints, read_points
from matsim_workplace.store.summary import (
    FINAL,
    LOOP_RECORD,
    MODEL,
    POINTS,
    WORKERS,
    ZONE_SHAPES,
    AssignmentSummary,
    result_in,
    stored_settings,
    table_file,
)

SAME_HOME_KM = 0.1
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
    def state(self) -> str:
        """A fingerprint of what it found, which changes when it is written again otherwise."""
        sums = (
            sha256(self.folder / name) for name in (WORKERS, *map(table_file, ("zones", "flows")))
        )
        return hashlib.sha256("".join(sums).encode()).hexdigest()[:16]

    def changed_files(self) -> list[str]:
        """Name the files that it read with no setting of their own, and that have changed since."""
        paths = {
            self.folder / own["path"]: own["sha256"] for own in self.summary.get("other_inputs", ())
        }
        return [
            path.name for path, known in paths.items() if path.is_file() and sha256(path) != known
        ]

    @property
    def has_plans(self) -> bool:
        """Whether its days were made. If not, its workers have the modes of the input."""
        return not self.summary["settings"].get("no_plans")

    @property
    def has_points(self) -> bool:
        """Whether its assignments have the points of the homes and the workplaces."""
        with (self.folder / table_file("assignments")).open("rb") as file:
            return b"home_x" in file.readline()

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

    def records(self, name: str) -> Any:
        """Read a column of workers.parquet, or return None if it has none such."""
        from pyarrow import parquet

        with parquet.ParquetFile(self.folder / WORKERS) as file:
            return file.read([name])[name].combine_chunks() if name in file.schema.names else None

    def modes(self, ids: StringArray) -> tuple[StringArray, StringArray]:
        """Return the modes that some workers chose their workplace by, and those that they have now."""
        from pyarrow import parquet

        modes = parquet.read_table(self.folder / WORKERS, columns=["previous_mode", "mode"])
        row = IdIndex(self.columns("assignments", "person_id")["person_id"]).find(ids)
        before, after = (take(column.combine_chunks(), row) for column in modes.columns)
        return before, after

    def is_intact(self, setting: str) -> bool:
        """Tell whether one of the base's inputs is still as it was. A folder need only be there."""
        path = self.settings[setting]
        return bool(path.is_dir() or (path.is_file() and sha256(path) == self._hash(setting)))

    def is_input(self, setting: str, path: Path) -> bool:
        """Tell whether a file is the one that a setting of the base named, or the base had none."""
        return setting not in self.settings or sha256(path) == self._hash(setting)

    def _hash(self, setting: str) -> str | None:
        return file["sha256"] if (file := self.summary["inputs"].get(setting)) else None

    @property
    def settings(self) -> dict[str, Any]:
        """The base's settings, with paths that hold from here."""
        stored = stored_settings(self.summary)
        return {
            name: self.folder / value
            if name in PATH_SETTINGS or (name in FILE_OR_TEXT and names_file(value))
            else value
            for name, value in stored.items()
        }

    def inputs(self) -> dict[str, Any]:
        """Return the settings that repeat the base's run, for a run that names no scenario."""
        return {name: value for name, value in self.settings.items() if name not in _NOT_REPEATED}

    def imposed(
        self, given: Mapping[str, Any], options: Collection[str], journal: Journal
    ) -> dict[str, Any]:
        """Return the settings that a run on this base must have. Refuse `options` that say otherwise."""
        own, stored = self.settings, stored_settings(self.summary)
        imposed: dict[str, Any] = {"seed": self.summary["seed"], "model": str(self.model_file)}
        if "zones" not in given:
            imposed |= self._zones()
            for name in filter(options.__contains__, ("zone_id", "zones_crs", "zones_layer")):
                if given[name] != own.get(name):
                    problem = f"a what-if has the zones of its base, {self.name}"
                    raise bad_input(option_of(name), problem, "Leave it out, or give --zones too.")
        if given.get("activity", own["activity"]) != own["activity"]:
            raise bad_input(
                self.folder, f'this base places "{own["activity"]}"', "Give the same --activity."
            )
        fitting = (
            "seed",
            "calibrate",
            "fit",
            "mean_commute_km",
            "jobs_per_worker",
            "sample",
            "max_zones",
        )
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
            for name in filter(options.__contains__, overruled):
                remedy = "Leave it out, or make a new base with it."
                raise bad_input(
                    option_of(name), f"a what-if has that of its base, {self.name}", remedy
                )
            journal.assume(
                "study.overruled",
                f"The base's own {listing(overruled)} is kept, and not the file's.",
            )
        journal.assume(
            "study.base",
            f"Whatever is not given is as in {self.name}, and so are the seed, the zones, the model and the "
            "capacity scale.",
        )
        return imposed | {
            "calibrate": False,
            "fit": None,
            "mean_commute_km": None,
            "jobs_per_worker": own.get("jobs_per_worker"),
            "sample": self.summary["sample"],
        }

    def _zones(self) -> dict[str, Any]:
        """Prefer the user's own zones file, since skims may follow its order and tables its id column."""
        own = self.settings
        path = own.get("zones")
        if path and path.is_file() and not ("base" in own and path.name == ZONE_SHAPES):
            return {
                name: own.get(name) for name in ("zones", "zone_id", "zones_crs", "zones_layer")
            }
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

    @property
    def model_source(self) -> str | None:
        """The preset, or the checksum of the file, that its model stems from; None if it does not tell."""
        own = self._hash("model") or stored_settings(self.summary).get("model") or ""
        is_handed_down = "base" in self.settings or "loop" in self.summary
        return self.summary.get("model_source", None if is_handed_down else own)

    def _had_model(self, name: str) -> bool:
        source = name if name in PRESETS or not Path(name).is_file() else sha256(Path(name))
        return self.model_source in (None, source) or source == sha256(self.model_file)

    def differences(self, settings: Settings, files: Mapping[str, Path]) -> list[str]:
        """Name the inputs and settings that are not as they were in the base."""
        stored = stored_settings(self.summary)
        values = settings.model_dump(
            mode="json", exclude={*PATH_SETTINGS, "sample", *({*FILE_OR_TEXT} & set(files))}
        )
        changed = {name for name, value in values.items() if value != stored.get(name)}
        for name in (*PATH_SETTINGS, *({*FILE_OR_TEXT} & set(files))):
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
