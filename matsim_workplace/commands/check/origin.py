"""What a result says of where it came from, to tell its own faults from those of its input."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, StringArray, flags
from matsim_workplace.commands.check.audit import Audit
from matsim_workplace.commands.check.findings import Tally
from matsim_workplace.errors import InputError
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.tables.table_output import read_own_csv
from matsim_workplace.store.folder import read_summary
from matsim_workplace.store.summary import CONFIG, Summary, table_file

FILES = ("population", "facilities", "network")


@dataclass
class Origin:
    """The inputs that are still as they were, by setting, and the file names of the others.

    Plans that are `from_tables` had no earlier form, and so inherit no faults.
    """

    files: dict[str, Path] = field(default_factory=dict)
    gone: list[str] = field(default_factory=list)
    crs: str | None = None
    from_tables: bool = False
    has_small_config: bool = False

    @property
    def whole(self) -> bool:
        return "population" in self.files and not self.gone


def find_origin(folder: Path, checked: Iterable[Path], elsewhere: Path | None) -> Origin:
    """Find the inputs by their checksums, where summary.json puts them or in another folder.

    A file that is being `checked` is never taken for its own input.
    """
    origin, own = Origin(), {path.resolve() for path in checked}
    try:
        summary = cast(Summary, read_summary(folder))
        if parse_crs(crs := summary["settings"].get("crs")):
            origin.crs = crs
        named = summary["inputs"].keys()
        origin.has_small_config = "config" not in named and CONFIG in summary["files"]
        origin.from_tables = "population" not in named and bool(named & {"persons", "target_flows"})
        for name in (name for name in FILES if name in summary["inputs"]):
            record = summary["inputs"][name]
            path = folder / record["path"]
            for file in (path, *([elsewhere / path.name] if elsewhere else [])):
                if (
                    file.is_file()
                    and file.resolve() not in own
                    and sha256(file) == record["sha256"]
                ):
                    origin.files[name] = file
                    break
            else:
                origin.gone.append(path.name)
    except (InputError, LookupError, TypeError, ValueError, AttributeError, OSError):
        return Origin()
    return origin


class Moves:
    """Whom assignments.csv lists as placed and as moved."""

    def __init__(self, folder: Path) -> None:
        names = "person_id", "status", "facility_id", "previous_facility_id"
        table = read_own_csv(folder / table_file("assignments"), names)
        self._person, status, self._facility, previous = (
            table[name].combine_chunks().fill_null("") for name in names
        )
        self._placed = flags(pc.equal(status, "assigned"))
        self._moved = flags(pc.not_equal(self._facility, previous))

    @classmethod
    def read(cls, folder: Path) -> "Moves | None":
        with suppress(InputError, OSError):
            return cls(folder)
        return None

    def none_placed_at(self, facilities: StringArray) -> BoolArray:
        return ~flags(pc.is_in(facilities, self._facility.filter(self._placed)))

    def untouched(self, kind: str, tally: Tally) -> BoolArray:
        """Tell which cases of a kind concern nobody who was moved."""
        touched = self._facility if kind in ("capacity", "facility_link") else self._person
        return ~flags(pc.is_in(tally.ids(kind), touched.filter(self._moved)))


def inherited(
    kind: str, found: Audit, before: Audit, moves: Moves | None, *, derived: bool
) -> BoolArray:
    """Tell which cases of a kind the input had already. Facilities are `derived` if it had none."""
    known = np.isin(found.tally.keys(kind), before.tally.known(kind))
    if kind == "facility_link":
        return known & (not derived)
    if kind != "capacity":
        return known
    # All who are there were there before. Either they were too many then, or they had to stay
    # where a sample or a table of jobs leaves too few places.
    stayed = np.isin(np.concatenate(found.crowded), before.pairs)
    starts = np.cumsum([0, *map(len, found.crowded[:-1])])
    excused = known & (not derived)
    if moves:
        excused |= moves.none_placed_at(found.tally.ids(kind))
    return np.asarray(np.logical_and.reduceat(stayed, starts) & excused)
