"""The user's targets: flows between districts, and commutes by length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, IntArray, factorize, flags, strings, sums
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.commutes import (
    ObservedCommutes,
    Region,
    read_commute_table,
    table_commutes,
)
from matsim_workplace.scenario.mode_words import meanings, translated
from matsim_workplace.scenario.zones.district_files import read_districts
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import ZoneFile
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import JobInputs
from matsim_workplace.vocabulary import HOME

MAX_DISTRICTS = 3_000
_OPEN_BAND = 1.5  # the mean length in a band with no end, as a multiple of its start


@dataclass(frozen=True)
class LengthTarget:
    """Workers in the bands from each of `from_km` to the next. They start at 0, and the last has no end.

    Attributes
    ----------
    mode
        In lower case; empty for all modes.
    means
        The mode of MATSim's that this word stands for, if that is known.
    """

    mode: str
    from_km: FloatArray
    workers: FloatArray
    means: str | None = None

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
    flows: ObservedCommutes | None = None
    lengths: Sequence[LengthTarget] = ()
    lengths_file: Path | None = None


def _workers(table: Table) -> FloatArray:
    if not (workers := table.counts("workers")).any():
        raise bad_input(
            table.path, 'the target is empty: "workers" is 0 in every row', "Check the column."
        )
    return workers


def read_flow_target(
    path: Path, region: Region, settings: JobInputs, tables: TableReader, journal: Journal
) -> ObservedCommutes:
    """Read flows between zones or districts. Those between zones are added up to any districts."""
    table = read_commute_table(path, tables, "flows")
    given = table_commutes(table, "flows", region, settings, journal)
    flows = given.between(region.districts) if region.districts else given
    if len(flows.areas) > MAX_DISTRICTS:
        problem = f"flows between {len(flows.areas):,} districts are more than can be fitted"
        raise bad_input(
            path, problem, f"Group the zones into at most {MAX_DISTRICTS:,} with --districts."
        )
    journal.assume(
        "model.target_flows",
        f"Target: {flows.weight.sum():,.10g} workers in {path.name}, taken as shares of each home "
        f"district.{' Its zones are added up to the districts.' * (flows is not given)}",
    )
    return flows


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
            "model.target_gap",
            f"{table.path.name} has no band from {starts} km{of_mode}, so nobody is to commute so far.",
        )
    return LengthTarget(mode, edges, sums(slot, table.amounts("workers")[rows], len(edges)))


def read_length_targets(path: Path, tables: TableReader, journal: Journal) -> list[LengthTarget]:
    """Read commutes by band of straight-line length, for all modes or for each of some."""
    table = tables.read(path, ("from_km", "below_km", "workers", "mode"))
    codes: IntArray = np.zeros(len(table), np.int64)
    modes = [""]
    if "mode" in table:
        meaning = meanings(table.ids("mode"), table)
        table.keep(~flags(pc.equal(translated(table.ids("mode"), meaning), HOME)))
        words = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(table.ids("mode"), "NFKC")), ".")
        codes, modes = factorize(words)
    workers = _workers(table)
    for code, mode in enumerate(modes):
        if not workers[codes == code].any():
            raise table.error(
                codes == code, f'the target for "{mode}" is empty', "Remove its rows."
            )
    means = meanings(strings(filter(None, modes)), table)
    found = [
        replace(_bands(table, np.flatnonzero(codes == code), mode, journal), means=means.get(mode))
        for code, mode in enumerate(modes)
    ]
    journal.assume(
        "model.target_lengths",
        f"Target: the straight-line lengths in {path.name}, taken as shares.",
    )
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
        read_flow_target(flows, Region(zones, space, districts), settings, tables, journal)
        if flows
        else None,
        read_length_targets(lengths, tables, journal) if lengths else (),
        lengths,
    )
