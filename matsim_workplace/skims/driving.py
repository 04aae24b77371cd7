"""A study's car times: routed in each period of the window, and averaged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.journal import Journal
from matsim_workplace.skims.free_flow import MOST_PERIODS, FreeFlow
from matsim_workplace.skims.link_times import Periods, finite_mean
from matsim_workplace.skims.money.tariff import RoadPrices
from matsim_workplace.skims.routing.road import Roads
from matsim_workplace.skims.speeds import Speed
from matsim_workplace.skims.study import Study, check_near

_POINTS = 64
# Where MATSim does not walk drivers to their link, they drive there on streets that it leaves out.
_OFF_ROAD, _AT_THE_ROAD_M = Speed(40, detour=1.0), 200
_FAR_M = 2_000


@dataclass(frozen=True)
class Driven:
    """Minutes between zones.

    Attributes
    ----------
    minutes
        With prices, three matrices: the minutes, the km and the toll.
    access
        The speed between a point and its road.
    bans
        The banned turns that were obeyed.
    """

    minutes: FloatArray
    access: Speed
    bans: int


def by_road(
    study: Study,
    network: Network,
    times: Periods,
    walk: Speed | None,
    journal: Journal,
    *,
    prices: RoadPrices | None = None,
    threads: int = 1,
) -> Driven | None:
    """Route between all zones, if any link is open. `walk` is how drivers walk to it, if they do."""
    path, zones = network.file.path, len(study.zones)
    nodes = study.space.metres(network.node_points, study.network.crs)
    if not np.isfinite(nodes).all():
        raise bad_input(path, "the nodes do not fit the network's CRS", "Correct the CRS.")
    is_open = np.isfinite(times.seconds)[:, network.allows("car")].any(axis=1)
    if not is_open.any():
        journal.warn(
            "times.no_car_link",
            f"No link of {path.name} is open to cars, so straight lines are used.",
        )
        return None
    access, free_m = (walk, 0) if walk else (_OFF_ROAD, _AT_THE_ROAD_M)
    ends, far, bans, cut = study.ends(_POINTS), 0.0, 0, 0

    def unconnected(minutes: FloatArray) -> int:
        minutes = minutes[0] if prices else minutes
        return int(np.isinf(minutes[study.has_homes][:, study.has_jobs]).sum())

    parts = [
        (period, *span)
        for period in np.flatnonzero(is_open)
        for span in pairwise((prices or RoadPrices()).edges_s(*times.edges_s[period : period + 2]))
    ]

    def each_period() -> Iterator[FloatArray]:
        nonlocal far, bans, cut
        for period, start_s, end_s in parts:
            roads = Roads(network, nodes, times.seconds[period])
            origins, destinations = map(roads.snap, ends)
            check_near(np.append(origins.gap_m, destinations.gap_m), path, "road")
            start, end = (
                replace(own, gap_m=np.maximum(own.gap_m - free_m, 0))
                for own in (origins, destinations)
            )
            if prices:
                off_road = access.seconds_a_metre, float(walk is None)
                charges = prices.charges(network, (start_s + end_s) / 2)
                minutes = roads.priced(
                    start, end, zones, off_road, charges, threads=threads, advance=advance
                )
            else:
                minutes = roads.minutes(
                    start, end, zones, access.seconds_a_metre, threads=threads, advance=advance
                )
            far = max(far, float(np.mean(origins.gap_m > _FAR_M)))
            bans, cut = max(bans, len(roads.bans)), max(cut, unconnected(minutes))
            yield minutes

    with journal.step("Routing cars", zones * len(parts), "zones") as advance:
        minutes = finite_mean(
            each_period(), np.array([end_s - start_s for _, start_s, end_s in parts])
        )
    if far > 0.25:
        journal.warn(
            "times.far_from_roads",
            f"{far:.0%} of the zones' points are over {_FAR_M // 1000} km from any road of "
            f"{path.name}, so their car times are rough.",
        )
    if never := unconnected(minutes):
        journal.warn(
            "times.unconnected",
            f"{path.name} has no way by car between {counted(never, 'pair')} of zones.",
        )
    if cut > never or not is_open.all():
        journal.warn(
            "times.cut_off",
            "Change events cut some zones off for a part of --window. Their car times are those "
            "of the rest of it.",
        )
    return Driven(minutes, access, bans)


def note_changes(links: FreeFlow, journal: Journal) -> None:
    """Say what a network's change events do within the window."""
    assert links.events is not None
    name, periods = links.events.path.name, len(links.edges_s) - 1
    changed = counted(links.changed_links(), "car link")
    text = f"The change events in {name} alter the free-flow time of {changed} within --window."
    if links.is_sampled:
        text += f" Car times are the mean over {MOST_PERIODS} moments spread across it."
    elif periods > 1:
        text += f" Car times are the mean over the {periods} periods between the changes."
    journal.assume("times.change_events", text)
    if links.unknown_links:
        journal.warn(
            "times.unknown_links",
            f"The change events in {name} name {counted(links.unknown_links, 'link')} that "
            f"{links.network.file.path.name} lacks. As in MATSim, those are passed over.",
        )
