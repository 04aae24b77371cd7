"""The user's districts: a column of the zones file, a table of zones, or polygons."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import shapely

from matsim_workplace.arrays import StringArray, factorize, first_of_each, flags, present, take
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.crs import in_degree_range
from matsim_workplace.formats.gis import is_gis_file, read_layer
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.row_steps import find_repeats
from matsim_workplace.formats.tables.table import Table, match_ids
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import ZoneFile
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import JobInputs

_NAME_COLUMNS = ("district", "district_id", "name", "id", "zone_id")


def _from_column(name: str, file: ZoneFile | None, zones: Zones, journal: Journal) -> StringArray:
    if file is None or name not in file.table:
        known = file.table.names if file else []
        problem = (
            f'there is no column "{name}" among {listing(known, 12)}'
            if file
            else f'"{name}" is no file, and there is no zones file to have such a column'
        )
        remedy = f"{nearest(name, known)}Give --districts a column of --zones, a table or polygons."
        raise bad_input(file.table.path if file else "--districts", problem, remedy)
    return take(file.table.ids(name), match_ids(zones.ids, file.table.ids(file.id_name(journal))))


def _parts(table: Table, key: str, zones: Zones) -> Districts | None:
    """Read a table that gives the zone of each finer area, in either of its two columns."""
    inner = len(zones) - zones.external
    for fine, coarse in ((key, "district"), ("district", key)):
        if (
            coarse not in table
            or fine not in table
            or flags(pc.equal(table.texts("district"), "")).any()
        ):
            return None
        size = len(table.ids(coarse).unique())
        if not size < len(table.ids(fine).unique()) == len(table):
            continue
        covered = table.count_known(coarse, zones.ids)
        # Both columns may be numbered from 1, so that each seems to hold the zones.
        if covered > table.count_known(fine, zones.ids) or covered == size == inner:
            zone = table.find(coarse, zones.ids)
            own = replace(Districts.of_zones(zones), source=table.path.name)
            return replace(own, parts=table.ids(fine), zone_of_part=zone)
    return None


def _from_table(table: Table, key: str, zones: Zones, journal: Journal) -> StringArray:
    path = table.path
    if repeats := find_repeats(table, table.ids(key), ["district"], may_add=False):
        what = f'{key} "{table.first(key, repeats.rows)}"'
        raise repeats.error(what, "Give each zone one district.")
    zone = table.find(key, zones.ids)
    if (zone < 0).all():
        table.look_up(
            key, zones.ids, "zone", zones.name, "Give the zones that belong to it with --zones."
        )
    if (zone < 0).any():
        journal.assume(
            "zones.district_rows_left_out",
            f"{path.name}: {counted((zone < 0).sum(), 'row')} with unknown zones, such as "
            f'"{table.first(key, zone < 0)}", left out.',
        )
    rows = np.flatnonzero(zone >= 0)
    return take(table.ids("district"), first_of_each(zone[rows], rows, len(zones)))


def _from_polygons(
    path: Path, zones: Zones, space: Space, tables: TableReader, journal: Journal
) -> StringArray:
    layer = read_layer(path, tables.dialect_of(path))
    table, crs = layer.table, layer.crs
    tables.note(path, table.header)
    if (odd := shapely.get_dimensions(layer.shapes) != 2).any():
        raise table.error(odd, "this district is not a polygon", "Give it one, or remove it.")
    if (
        crs
        and crs.is_geographic
        and not in_degree_range(shapely.get_coordinates(layer.shapes)).all()
    ):
        crs = None  # GeoJSON that states no CRS is taken for degrees
    column = next(
        filter(table.__contains__, _NAME_COLUMNS),
        table.names[0] if len(table.names) == 1 else "district",
    )
    names = table.ids(column)
    journal.assume(
        "zones.district_polygons",
        f'Districts: the column "{column}" of {path.name}; a zone belongs to the one with its centre.',
    )
    shapes = shapely.make_valid(
        shapely.transform(layer.shapes, lambda points: space.metres(points, crs))
    )
    areas = Zones(
        names, np.zeros((len(names), 2)), shapes, made_here=True
    )  # which closes narrow gaps
    return take(names, areas.locate(zones.centres))


def _warn_of_twins(names: StringArray, source: str, journal: Journal) -> None:
    """Name districts that differ only as a slip of typing would make them."""
    bare = pc.replace_substring_regex(
        pc.utf8_lower(pc.utf8_normalize(names, "NFKC")), r"\p{Cc}|[\s.]+$", ""
    )
    codes, _ = factorize(bare)
    if len(twins := names.filter(np.bincount(codes)[codes] > 1)):
        journal.warn(
            "zones.twin_districts",
            f"In {source}, {listing(twins.to_pylist())} count as different districts. "
            "If they are one, spell them alike.",
        )


def read_districts(
    settings: JobInputs,
    zone_file: ZoneFile | None,
    zones: Zones,
    space: Space,
    tables: TableReader,
    journal: Journal,
) -> Districts | None:
    """Give each zone its district, if the settings name any. An external zone is its own by default."""
    if not settings.districts:
        return None
    if (path := settings.districts_file) is None:
        names = _from_column(settings.districts, zone_file, zones, journal)
    elif is_gis_file(path):
        names = _from_polygons(path, zones, space, tables, journal)
    else:
        column = settings.zone_id or "zone_id"
        table = tables.read(path, ("zone_id", column, "district"), keys=["district"])
        key = "zone_id" if "zone_id" in table or column not in table else column
        if finer := _parts(table, key, zones):
            journal.assume(
                "zones.district_parts",
                f"Districts: {path.name} lists parts of the zones, so each zone is one.",
            )
            return finer
        names = _from_table(table, key, zones, journal)
    is_external = np.arange(len(zones)) >= len(zones) - zones.external
    if (lacking := ~present(names) & ~is_external).any():
        raise bad_input(
            path or "--districts",
            f"{counted(lacking.sum(), 'zone')} with no district: {listing(zones.names(lacking))}",
            "Give every zone a district. With polygons, check their CRS.",
        )
    source = path.name if path else f'the column "{settings.districts}"'
    districts = Districts.named(pc.coalesce(names, zones.ids), source)
    journal.assume("zones.districts", f"Districts: {len(districts):,} from {source}.")
    _warn_of_twins(districts.names, source, journal)
    return districts


def districts_for_ids(
    settings: JobInputs, zone_file: ZoneFile | None, zones: Zones, space: Space, tables: TableReader
) -> Districts | None:
    """Read the districts only to tell what a table's ids name, and so without a remark."""
    return read_districts(settings, zone_file, zones, space, tables, SilentJournal())
