"""Find the files of a MATSim run, whatever its run id, compression or iteration."""

import re
from dataclasses import dataclass
from pathlib import Path

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.matsim.config import Config

_NAME = re.compile(
    r"(?:(?P<run>.*?)\.)??(?:output_|(?P<iteration>\d+)\.)"
    r"(?P<stem>events|trips|network|plans|facilities|transitSchedule|config|change_events|toll)"
    r"\.(?:xml|csv|ndjson|pb)(?:\.(?:gz|zst|lz4|bz2|xz))?"
)
_BARE = re.compile(r"(events|trips|network)\.(?:xml|csv|ndjson|pb)(?:\.\w+)?")
SUPPLY = {"network": "network", "schedule": "transitSchedule"}  # by setting, a run's own file
_TIMES = ("events", "trips")
_FINAL = 10**9
_LOG_TAIL_BYTES = 1 << 16

# Our name: the pattern of SBB's, in both of its spellings, and the unit in ours.
SBB_SKIMS = {
    "car_time": ("car_travel_?times", 1 / 60),
    "pt_time": ("pt_travel_?times", 1 / 60),
    "distance": ("beeline_distances", 1 / 1000),
    "car_distance": ("car_distances", 1 / 1000),
    "pt_distance": ("pt_distances", 1 / 1000),
    "pt_access_time": ("pt_access_?times", 1 / 60),
    "pt_egress_time": ("pt_egress_?times", 1 / 60),
    "pt_adaption_time": ("pt_adaption_?times", 1 / 60),
    "pt_transfers": ("pt_transfer_?counts", 1.0),
    "pt_frequency": ("pt_frequencies", 1.0),
}


@dataclass(frozen=True)
class Run:
    """A run's files by stem, as "events". `final` says that those are its last iteration's."""

    folder: Path
    files: dict[str, Path]
    final: bool

    @property
    def has_times(self) -> bool:
        return "events" in self.files or "trips" in self.files


def find_run(folder: Path) -> Run:
    """Take each kind of file from the end of the run, or else from the last iteration with one."""
    whole = folder.resolve()
    is_iteration = whole.parent.name == "ITERS"
    root = whole.parents[1] if is_iteration else whole.parent if whole.name == "ITERS" else folder
    paths = [*root.glob("*"), *(folder.glob("*") if is_iteration else root.glob("ITERS/it.*/*"))]
    found: list[tuple[int, bool, str, Path, str | None]] = []
    for path in paths:
        if path.name.startswith(".") or not path.is_file():  # macOS leaves "._" twins
            continue
        if name := _NAME.fullmatch(path.name):
            stem, rank, run = name["stem"], int(name["iteration"] or _FINAL), name["run"] or ""
        elif bare := _BARE.fullmatch(path.name):
            stem, rank, run = bare[1], -1, None
        else:
            continue
        if is_iteration and path.parent == root:
            if stem in _TIMES:
                continue
            rank = min(rank, 0) - 1
        found.append((rank, ".xml" in path.name, stem, path, run))
    run_ids = {run for _, _, stem, _, run in found if stem in _TIMES and run is not None}
    if len(run_ids) > 1:
        problem = f"this folder holds several runs: {listing(sorted(run_ids))}"
        raise bad_input(folder, problem, "Move each into a folder of its own.")
    best = {
        stem: (rank, path)
        for rank, _, stem, path, run in sorted(found)
        if not (run and run_ids) or run in run_ids
    }
    times = [best[stem][0] for stem in _TIMES if stem in best]
    final = any(rank in (_FINAL, -1) for rank in times)
    return Run(folder, {stem: path for stem, (_, path) in best.items()}, final)


def log_says_completed(folder: Path) -> bool | None:
    """Tell whether MATSim's log ends in a regular shutdown; None if there is no log."""
    for log in folder.glob("*logfile.log"):
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - _LOG_TAIL_BYTES, 0))
            tail = file.read()
        return b"shutdown completed" in tail and b"unexpected shutdown" not in tail
    return None


@dataclass(frozen=True)
class Configs:
    """The user's config, and behind it a run's for whatever it leaves unsaid. Either may be absent.

    Launcher code and MATSim's own defaults set much that only the output config shows.
    """

    own: Config | None = None
    run: Config | None = None

    @classmethod
    def of(cls, own: Config | None, run_folder: Path | None) -> "Configs":
        path = find_run(run_folder).files.get("config") if run_folder else None
        return cls(own, Config(path) if path else None)

    @property
    def ranked(self) -> list[Config]:
        """Those that there are, the user's first."""
        return [config for config in (self.own, self.run) if config]

    @property
    def first_alone(self) -> "Configs":
        """The first config, with nothing to fill it in."""
        return Configs(self.own) if self.own else self

    def stating(self, module: str, name: str) -> Config | None:
        """Return the first config that sets a parameter."""
        return next((config for config in self.ranked if config.get(module, name)), None)

    def get(self, module: str, name: str) -> str | None:
        """Return a parameter, or None if neither config sets it."""
        return config.get(module, name) if (config := self.stating(module, name)) else None

    @property
    def teleports_transit(self) -> bool:
        """Whether the first config that says so either way turns the schedule off."""
        for config in self.ranked:
            if config.get("transit", "useTransit") or config.get("scenario", "useTransit"):
                return config.teleports_transit
        return False


def sbb_name(path: Path) -> str | None:
    """Return which skim a file of SBB's holds, by its name."""
    names = (
        name
        for name, (theirs, _) in SBB_SKIMS.items()
        if re.search(rf"{theirs}\.csv(\.\w+)?$", path.name)
    )
    return None if path.name.startswith("._") else next(names, None)  # macOS leaves such twins


def sbb_files(folder: Path) -> list[Path]:
    """Return the files of a folder that hold SBB's skims."""
    return [file for file in sorted(folder.iterdir()) if sbb_name(file)]
