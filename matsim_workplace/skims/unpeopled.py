"""A study area that has zones or a network, but no population."""

import numpy as np
import shapely

from matsim_workplace.errors import bad_input
from matsim_workplace.scenario.places import LazyNetwork
from matsim_workplace.scenario.scenario import own_zones
from matsim_workplace.scenario.sources import Sources
from matsim_workplace.scenario.space import Space, named_crs, transform
from matsim_workplace.scenario.zone_files import check_coverage, read_zone_file, zones_from
from matsim_workplace.skims.study import NO_POINTS, Points, Study


def study_without_plans(sources: Sources) -> Study:
    """Let trips start and end at the road junctions within each polygon, or else at its centre."""
    settings, network = sources.settings, LazyNetwork(sources)
    zone_file = read_zone_file(settings.zones, sources) if settings.zones else None
    junctions = np.empty((0, 2))
    if loaded := network.get():
        roads, crs = loaded
        space = Space.fitting(roads.node_points, crs, roads.file.path, sources)
        junctions = space.metres(
            np.unique(roads.node_points[roads.from_node[roads.allows("car")]], axis=0)
        )
    elif zone_file:
        crs = named_crs(settings.crs, "--crs") or zone_file.crs
        points = transform(shapely.get_coordinates(zone_file.shapes), zone_file.crs, crs)
        space = Space.fitting(points, crs, zone_file.table.path, sources)
    if zone_file is None and not len(junctions):
        problem = "no population, zones or roads are named"
        raise bad_input("SCENARIO", problem, "Give one, or --population, --zones or --network.")
    zones = (
        zones_from(zone_file, space, sources)
        if zone_file
        else own_zones(junctions, junctions[:0], sources, "road junctions")
    )
    ends = NO_POINTS
    if len(junctions):
        zone = zones.locate(junctions, sources.threads)
        if zones.shapes is not None:
            check_coverage(zones, junctions, zone, "roads")
            ends = Points.at_junctions(junctions, zone)
            sources.journal.assume("With no population, trips start and end at the road junctions.")
    everywhere = np.ones(len(zones), bool)
    return Study(zones, space, network, ends, ends, everywhere, everywhere)
