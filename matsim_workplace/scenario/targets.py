"""The user's targets: flows between districts, and commutes by length."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, IntArray, factorize, normalised, sums
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.row_steps import (
    find_repeats,
    first_pair,
    pair_keys,
    refuse_all_modes,
)
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.modes import is_mode
from matsim_workplace.scenario.zones.district_files import read_districts
from matsim_workplace.scenario.zones.districts import Districts, level_of, zone_of_parts
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import ZoneFile
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import JobInputs

ENDS = ("origin", "destination")
MAX_DISTRICTS = 3_000
_MOST_MODES = 30
_MODES_MAY_MISS = 0.25  # of the workers: tables leave out rare modes, and work at home
_OPEN_BAND = 1.5  # the mean length in a band with no end, as a multiple of its start


@dataclass(frozen=True)
class FlowTarget:
    """Workers from each district to each, at any scale.

    Attributes
    ----------
    by_mode
        The same for each mode that the file names, as it spells them. They may miss some workers.
    """

    path: Path
    districts: Districts
    workers: FloatArray
    by_mode: dict[str, FloatArray] = field(default_factory=dict)

    @cached_property
    def shares(self) -> FloatArray:
        """Each home district's shares; all zero where the table has no worker from it."""
        return normalised(self.workers)


@dataclass(frozen=True)
class LengthTarget:
    """Workers in the bands from each of `from_km` to the next. They start at 0, and the last has no end.

    Attributes
    ----------
    mode
        In lower case; empty for all modes.
    """

    mode: str
    from_km: FloatArray
    workers: FloatArray

    @property
    def mean_km(self) -> float:
        middles = np.append(
            (self.from_km[:-1] + self.from_km[1:]) / 2, _OPEN_BAND * self.from_km[-1]
        )
        return float(np.average(middles, weights=self.workers))


@dataclass(frozen=True)
class TargetTables:
    """The districts and the targets that a run is given."""

    districts: Districts | None = None
    flows: FlowTarget | None = None
    lengths: Sequence[LengthTarget] = ()
    lengths_file: Path | None = None


def _workers(table: Table) -> FloatArray:
    if not (workers := table.counts("workers")).any():
        raise bad_input(
            table.path, 'the target is empty: "workers" is 0 in every row', "Check the column."
        )
    return workers


def _districts_of(
    table: Table, end: str, zones: Zones, districts: Districts | None
) -> tuple[IntArray, bool]:
    """Return each row's district, and whether the table names zones."""
    if districts is None:
        remedy = "Correct the ids, or say with --districts which zones each district has."
        return table.look_up(end, zones.ids, "zone", zones.name, remedy), True
    if level_of(table, end, zones, districts) == "parts":
        remedy = "Correct the ids, or remove the rows that lie outside the study area."
        table.look_up(end, districts.parts, "id", districts.source, remedy)
        if (outside := (zone := zone_of_parts(table, end, districts)) < 0).any():
            problem = f'"{table.first(end, outside)}" is a part of no zone in {zones.name}'
            raise table.error(outside, problem, remedy)
        return zone, False
    if table.count_known(end, zones.ids) > table.count_known(end, districts.names):
        return districts.of_zone[
            table.look_up(end, zones.ids, "zone", zones.name, "Correct the ids.")
        ], True
    remedy = "Correct the ids, or remove the rows that lie outside the study area."
    return table.look_up(end, districts.names, "district", districts.source, remedy), False


def _workers_by_mode(table: Table, workers: FloatArray) -> dict[str, FloatArray]:
    """Split each row's workers by its `mode`, or by columns that are named after modes."""
    if "mode" in table:
        codes, modes = factorize(table.cells("mode"))
        if len(modes) > _MOST_MODES:
            return {}
        return {mode: workers * (codes == code) for code, mode in enumerate(modes) if mode}
    names = [
        name
        for name in table.names
        if name not in (*ENDS, "workers") and is_mode(name) and table.is_count(name)
    ]
    try:
        parts = {table.spelled(name): table.counts(name, empty=0.0) for name in names}
    except InputError:
        return {}
    summed = sum(parts.values(), np.zeros(len(table)))
    return parts if np.abs(summed - workers).sum() <= _MODES_MAY_MISS * workers.sum() else {}


def read_flow_target(
    path: Path, zones: Zones, districts: Districts | None, tables: TableReader, journal: Journal
) -> FlowTarget:
    """Read flows between zones or districts. Those between zones are added up to any districts."""
    table = tables.read(path, (*ENDS, "workers", "mode"), keys=ENDS, cell="workers")
    workers, ends = _workers(table), [_districts_of(table, end, zones, districts) for end in ENDS]
    refuse_all_modes(table)
    if repeats := find_repeats(table, pair_keys(table, "mode"), ["workers"]):
        remedy = "Keep one row for each pair, or one for each mode."
        raise repeats.error(first_pair(table, repeats.rows), remedy)
    own = districts or Districts.of_zones(zones)
    if len(own) > MAX_DISTRICTS:
        problem = f"flows between {len(own):,} districts are more than can be fitted"
        raise bad_input(
            path, problem, f"Group the zones into at most {MAX_DISTRICTS:,} with --districts."
        )
    cell = ends[0][0].astype(np.int64) * len(own) + ends[1][0]

    def matrix(by_row: FloatArray) -> FloatArray:
        return sums(cell, by_row, len(own) ** 2).reshape(len(own), -1)

    added_up = " Its zones are added up to the districts." if districts and ends[0][1] else ""
    journal.assume(
        f"Target: {workers.sum():,.10g} workers in {path.name}, taken as shares of each home "
        f"district.{added_up}"
    )
    by_mode = {mode: matrix(part) for mode, part in _workers_by_mode(table, workers).items()}
    return FlowTarget(path, own, matrix(workers), by_mode)


def _bands(table: Table, rows: IntArray, mode: str, journal: Journal) -> LengthTarget:
    """Order one mode's bands, and fill the gaps between them with empty ones."""
    start, end = table.amounts("from_km"), table.numbers("below_km", empty=np.inf)
    rows = rows[np.argsort(start[rows], kind="stable")]

    def refuse(wrong: IntArray, problem: str, remedy: str) -> None:
        if len(wrong):
            marked = np.isin(np.arange(len(table)), wrong)
            band = f"the band from {table.first('from_km', marked)} km"
            raise table.error(marked, f"{band} {problem}", remedy)

    refuse(
        rows[end[rows] <= start[rows]],
        "does not end above its start",
        "Leave below_km empty for no end.",
    )
    refuse(
        rows[1:][start[rows[1:]] < end[rows[:-1]]],
        "overlaps another",
        "Let each band start where one ends, or pick one set of bands with --rows.",
    )
    edges = np.unique([0.0, *start[rows], *end[rows]])
    edges = edges[np.isfinite(edges)]
    slot = np.searchsorted(edges, start[rows])
    if len(gaps := np.delete(edges, slot)):
        of_mode = f' by "{mode}"' if mode else ""
        starts = ", ".join(f"{km:g}" for km in gaps)
        journal.assume(
            f"{table.path.name} has no band from {starts} km{of_mode}, so nobody is to commute so far."
        )
    return LengthTarget(mode, edges, sums(slot, table.amounts("workers")[rows], len(edges)))


def read_length_targets(path: Path, tables: TableReader, journal: Journal) -> list[LengthTarget]:
    """Read commutes by band of straight-line length, for all modes or for each of some."""
    table = tables.read(path, ("from_km", "below_km", "workers", "mode"))
    workers = _workers(table)
    codes, modes = (
        factorize(pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(table.ids("mode"), "NFKC")), "."))
        if "mode" in table
        else (np.zeros(len(table), int), [""])
    )
    for code, mode in enumerate(modes):
        if not workers[codes == code].any():
            raise table.error(
                codes == code, f'the target for "{mode}" is empty', "Remove its rows."
            )
    found = [
        _bands(table, np.flatnonzero(codes == code), mode, journal)
        for code, mode in enumerate(modes)
    ]
    journal.assume(f"Target: the straight-line lengths in {path.name}, taken as shares.")
    return sorted(found, key=lambda target: target.mode)


def read_targets(
    settings: JobInputs,
    zone_file: ZoneFile | None,
    zones: Zones,
    space: Space,
    tables: TableReader,
    journal: Journal,
) -> TargetTables:
    """Read the districts and the targets that the settings name."""
    districts = read_districts(settings, zone_file, zones, space, tables, journal)
    flows, lengths = settings.target_flows, settings.target_lengths
    return TargetTables(
        districts,
        read_flow_target(flows, zones, districts, tables, journal) if flows else None,
        read_length_targets(lengths, tables, journal) if lengths else (),
        lengths,
    )
