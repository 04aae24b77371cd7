"""Tables of jobs by facility or by zone, long or wide."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Strings, factorize, join, no_strings
from matsim_workplace.errors import InputError, bad_input, listing
from matsim_workplace.formats.tables import Table, column_name, read_table
from matsim_workplace.ids import IdIndex
from matsim_workplace.scenario.sources import Sources

NO_USE = ""
_WITHIN = "\x01"  # parts a land use from a sector in a key of `by_use`
MAX_LAND_USES = 200
_NOT_JOBS = {"facility_id", "zone_id", "x", "y", "z", "lon", "lat", "longitude", "latitude", "link"}
_TOTALS = ("jobs", "total", "all", "sum")


@dataclass(frozen=True)
class JobTable:
    """Full-scale jobs in each row of a table, by land use. `NO_USE` holds those with none."""

    table: Table
    key: str
    by_use: dict[str, FloatArray]

    def totals(self, owner: IntArray, size: int) -> dict[str, FloatArray]:
        """Add the rows up by their owners."""
        return {use: np.bincount(owner, jobs, size) for use, jobs in self.by_use.items()}


def sector_name(label: str) -> str:
    """Spell a sector so that the persons' and the jobs' names meet."""
    return re.sub(r"^(\d+)\.0+$", r"\1", column_name(label))


def sector_of(key: str) -> str:
    """Return the sector of a key of `by_use`: its own, or else its land use."""
    return sector_name(key.rpartition(_WITHIN)[2])


def use_of(key: str) -> str:
    """Return the land use of a key of `by_use`."""
    return key.partition(_WITHIN)[0]


def with_sectors(uses: Strings, sectors: Strings | None) -> Strings:
    """Make keys of `by_use` from land uses and, if jobs have them apart from those, sectors."""
    return uses if sectors is None else join(uses.fill_null(""), _WITHIN, sectors.fill_null(""))


def zone_columns(by_use: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Name zones' jobs as models do: ``jobs`` and ``jobs_<land use>``."""
    columns = {"jobs": np.sum(list(by_use.values()), axis=0)}
    for key, jobs in by_use.items():
        if use := use_of(key):
            columns[f"jobs_{use}"] = columns.get(f"jobs_{use}", 0) + jobs
    return columns


def read_job_table(path: Path, sources: Sources) -> JobTable:
    """Read ``facility_id`` or ``zone_id`` with ``jobs`` and ``land_use``, or a column per use."""
    zone_column = sources.settings.zone_id or "zone_id"
    wanted = ("facility_id", "zone_id", zone_column, "jobs", "land_use", "x", "y")
    table = read_table(path, wanted, sources.dialect)
    keys = [name for name in ("facility_id", "zone_id", zone_column) if name in table]
    if not keys:
        problem = f'no column "facility_id" or "zone_id" among {listing(table.names, 12)}'
        raise bad_input(path, problem, "Rename it, or say which it is: --columns zone_id=NAME.")
    key, ids = keys[0], table.ids(keys[0])
    sector = next(
        (name for name in sources.settings.match.values() if name in table and name != "land_use"),
        None,
    )
    if ("land_use" in table or sector) and "jobs" in table:
        uses = table.cells("land_use") if "land_use" in table else no_strings(len(table))
        uses = with_sectors(uses, table.cells(sector) if sector else None)
        ids, by_use = (
            join(ids, "\0", uses),
            split_by_use(table.amounts("jobs"), *factorize(uses), table.path),
        )
    else:
        by_use = _wide(table, key, sources)
    if len(repeats := IdIndex(ids).repeats()):
        rows = np.isin(np.arange(len(table)), repeats)
        problem = f'duplicate {key} "{table.first(key, rows)}"'
        raise table.error(rows, problem, "Keep one row for each, or one for each land use.")
    return JobTable(table, key, by_use)


def split_by_use(
    jobs: FloatArray, codes: IntArray, labels: list[str], where: object
) -> dict[str, FloatArray]:
    """Give the jobs of each row to its land use. Code -1 is none."""
    uses = np.array([*map(column_name, labels), NO_USE])
    if len(set(uses)) > MAX_LAND_USES:
        raise bad_input(where, f"more than {MAX_LAND_USES} land uses", "Group them.")
    return {str(use): np.where((uses == use)[codes], jobs, 0.0) for use in sorted(set(uses))}


def _wide(table: Table, key: str, sources: Sources) -> dict[str, FloatArray]:
    others = [name for name in table.names if name not in {*_NOT_JOBS, column_name(key), *_TOTALS}]
    columns = [name for name in others if name.startswith("jobs_")]
    total = next((name for name in _TOTALS if name in table), None)
    columns = columns or [name for name in others if name in table.renamed]
    stated = bool(columns)
    columns = columns or [name for name in others if table.is_numeric(name)]
    if total == "jobs" and not stated:
        # Other numbers beside the jobs are land uses only if they add up to them.
        parts = [table.numbers(name, empty=0.0) for name in columns if _plain(table, name)]
        if len(parts) < max(len(columns), 2) or not np.allclose(
            sum(parts), table.amounts(total), atol=1
        ):
            return {NO_USE: table.amounts(total)}
    if not columns:
        return {NO_USE: table.amounts(total or "jobs")}
    if len(columns) > MAX_LAND_USES:
        raise bad_input(table.path, f"more than {MAX_LAND_USES} land uses", "Group them.")
    by_use = {name.removeprefix("jobs_"): table.amounts(name, empty=0.0) for name in columns}
    summed = np.sum(list(by_use.values()), axis=0)
    for use, jobs in by_use.items():
        if len(by_use) > 2 and jobs.any() and np.allclose(2 * jobs, summed):
            problem = f'the column "{use}" is the sum of the others, so jobs would count twice'
            raise bad_input(table.path, problem, 'Call it "jobs", or remove it.')
    if total:
        rest = table.amounts(total) - summed
        if (wrong := rest < -0.5 * len(columns)).any():
            problem = f'{listing(columns)} add up to more than "{total}"'
            raise table.error(wrong, problem, "Correct the row, or remove the total.")
        by_use[NO_USE] = np.maximum(rest, 0.0)
    if not stated:
        text = f"{table.path.name}: each of {listing(columns, 12)} is the jobs of a land use."
        (sources.journal.assume if total else sources.journal.warn)(text)
    return by_use


def _plain(table: Table, name: str) -> bool:
    try:
        table.numbers(name, empty=0.0)
    except InputError:
        return False
    return True
