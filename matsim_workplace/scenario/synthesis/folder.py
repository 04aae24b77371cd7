"""Recognise the folder of a synthesiser by the names of its files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matsim_workplace.errors import bad_input, listing
from matsim_workplace.formats.gis import GIS_SUFFIXES
from matsim_workplace.formats.tables.reader import read_table
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.zones.zone_files import has_points

_TABLE = re.compile(r".+\.(csv|tsv|txt|parquet|xlsx)(\.(gz|zst|bz2|xz|zip))?")
_STEMS = {
    "persons": r"((final|synthetic)_)?persons?",
    "households": r"((final|synthetic)_)?households?",
    "jobs": r"(final_)?(land_?use|jobs|employment)",
    "zones": r".*(zone|taz|maz).*",
}
_JOBS = ("jobs", "totemp", "tot_emp", "emp_total", "total_employment", "employment")
_ZONE_IDS = ("zone_id", "taz", "maz", "zone")


def _candidates(folder: Path, setting: str) -> list[Path]:
    def fits(path: Path) -> bool:
        name = path.name.lower()
        if not (path.is_file() and re.fullmatch(_STEMS[setting], name.partition(".")[0])):
            return False
        if setting != "zones":
            return bool(_TABLE.fullmatch(name))
        if _TABLE.fullmatch(name):
            return has_points(read_table(path, ("x", "y"), Dialect()))
        return path.suffix.lower() in GIS_SUFFIXES

    return sorted(filter(fits, folder.iterdir()))


def _columns_of_jobs(path: Path) -> dict[str, str] | None:
    """Return the renaming that makes a table of land use one of jobs, if its names are usual ones."""
    table = read_table(path, (*_JOBS, *_ZONE_IDS), Dialect())
    ids = (n for n in _ZONE_IDS if n in table and len(table.texts(n).unique()) == len(table))
    found = next(filter(table.__contains__, _JOBS), None), next(ids, None)
    pairs = dict(zip(("jobs", "zone_id"), found, strict=True))
    if not all(pairs.values()):
        return None
    return {
        f"jobs.{ours}": table.spelled(name) for ours, name in pairs.items() if name and name != ours
    }


def tables_in(folder: Path, given: Mapping[str, Any], journal: Journal) -> dict[str, Any] | None:
    """Return the given options with the folder's tables added; None if it has no persons."""
    if "persons" not in given and not _candidates(folder, "persons"):
        return None
    found: dict[str, Any] = {}
    for setting in (name for name in _STEMS if name not in given):
        if len(paths := _candidates(folder, setting)) > 1:
            problem = (
                f"several files could be the {setting}: {listing(path.name for path in paths)}"
            )
            raise bad_input(folder, problem, f"Name one with --{setting}.")
        if paths:
            found[setting] = paths[0]
    if "jobs" in found and "columns" not in given:
        if (columns := _columns_of_jobs(found["jobs"])) is None:
            problem = "it is not clear which columns hold the zones and the jobs"
            raise bad_input(
                found["jobs"], problem, "Say so with --columns jobs.zone_id=NAME,jobs.jobs=NAME."
            )
        elif columns:
            found["columns"] = columns
    names = (f"{path.name} as the {name}" for name, path in found.items() if name != "columns")
    journal.assume(
        "files.found_by_name", f"By their names, these tables are used: {', '.join(names)}."
    )
    return found | dict(given)
