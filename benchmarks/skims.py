"""Events against ``matsim.event_reader``, car skims against SciPy and with tolls, and the transit skim."""

import gzip
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.measure import row, timed, tool
from matsim_workplace.commands.example.transport import Line
from matsim_workplace.commands.example.xml_files import write_schedule
from matsim_workplace.formats.matsim.network import read_network
from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.journal import Journal
from matsim_workplace.skims.free_flow import FreeFlow
from matsim_workplace.skims.link_times import congested_periods
from matsim_workplace.skims.routing.paths import Charges
from matsim_workplace.skims.routing.road import Roads
from matsim_workplace.skims.routing.transit import Timetable, Walking, departure_times
from matsim_workplace.skims.study import Points

_SIDE, _BLOCK_M, _ZONES, _VEHICLES, _WINDOW_S = 159, 200, 1000, 20_000, (25200.0, 32400.0)


def _write_grid(path: Path, side: int) -> int:
    """Write a grid of two-way streets of mixed speeds, and return the number of links."""
    number = np.arange(side * side).reshape(side, side)
    pairs = [
        np.stack([lines[:, :-1].ravel(), lines[:, 1:].ravel()], 1) for lines in (number, number.T)
    ]
    pairs = np.concatenate([*pairs, *(ends[:, ::-1] for ends in pairs)])
    speeds = np.random.default_rng(0).uniform(5, 25, len(pairs))
    nodes = (
        f'<node id="{n}" x="{n // side * _BLOCK_M}" y="{n % side * _BLOCK_M}"/>\n'
        for n in number.flat
    )
    links = (
        f'<link id="{n}" from="{a}" to="{b}" length="{_BLOCK_M}" freespeed="{speed:.1f}"/>\n'
        for n, ((a, b), speed) in enumerate(zip(pairs, speeds, strict=True))
    )
    path.write_text(
        f"<network><nodes>{''.join(nodes)}</nodes><links>{''.join(links)}</links></network>"
    )
    return len(pairs)


def _write_events(path: Path, links: int, steps: int) -> None:
    """Write the same vehicles passing `steps` links each, in MATSim's layout."""
    path.parent.mkdir(exist_ok=True)
    line = '\t<event time="{}.0" type="{} link" link="{}" vehicle="{}_car"  />\n'
    on = np.random.default_rng(0).integers(links, size=(steps, _VEHICLES)).tolist()
    with gzip.open(path, "wt", compresslevel=3) as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n<events version="1.0">\n')
        for step, now in enumerate(on):
            for kind, time in (("entered", 25200 + 20 * step), ("left", 25220 + 20 * step)):
                file.write(
                    "".join(line.format(time, kind, link, car) for car, link in enumerate(now))
                )
        file.write("</events>\n")


def _events(work: Path) -> None:
    import matsim

    links = _write_grid(network_file := work / "small-grid.xml", 50)
    files = {steps: work / f"run-{steps}" / "output_events.xml.gz" for steps in (100, 400)}
    for steps, file in files.items():
        if not file.exists():
            _write_events(file, links, steps)
    options = "--network", network_file, "--max-zones", 10, "--out", work / "skims.csv"
    memory = [
        tool("skim", "--run", file.parent, *options).gigabytes
        for file in [files[100], *files.values()]
    ][1:]
    network = read_network(network_file)
    ours = min(
        timed(lambda: congested_periods(files[100], FreeFlow(network, _WINDOW_S), Journal(), 2))[0]
        for _ in range(2)
    )
    theirs, count = timed(lambda: sum(1 for _ in matsim.event_reader(files[100])))
    figure = f"{theirs / ours:.1f} x as fast ({ours:.1f} s against {theirs:.1f} s)"
    row(
        f"link times from {count:,} events, against `event_reader`",
        figure,
        "5 x",
        theirs >= 5 * ours,
    )
    figure = f"{memory[1] / memory[0]:.2f} x ({memory[1]:.2f} GB against {memory[0]:.2f} GB)"
    row("peak memory on 4 x the events", figure, "no growth", memory[1] < 1.1 * memory[0])


def _points(each: int) -> Points:
    """Scatter points over 1,000 square zones."""
    zone = np.repeat(np.arange(_ZONES), each)
    cells = np.column_stack(np.divmod(zone, 32)) + np.random.default_rng(each).random(
        (len(zone), 2)
    )
    xy = cells * (_SIDE - 1) * _BLOCK_M / 32
    return Points(xy, zone, np.full(len(zone), 1 / each), np.zeros(len(zone), np.uint64))


def _car(work: Path) -> None:
    links = _write_grid(work / "grid.xml", _SIDE)
    network, origins, destinations = read_network(work / "grid.xml"), _points(4), _points(16)
    seconds = FreeFlow(network, _WINDOW_S).at(_WINDOW_S[0])

    def skim(threads: int) -> None:
        roads = Roads(network, network.node_points, seconds)
        roads.minutes(roads.snap(origins), roads.snap(destinations), _ZONES, 0.1, threads=threads)

    graph = sparse.csr_array((seconds, (network.from_node, network.to_node)))
    nodes = np.rint(origins.xy / _BLOCK_M).astype(int) @ (_SIDE, 1)
    theirs = sum(
        timed(lambda p=part: csgraph.dijkstra(graph, indices=p))[0] for part in np.split(nodes, 20)
    )
    one, two = (timed(lambda threads=threads: skim(threads))[0] for threads in (1, 2))
    figure = f"{two / theirs:.2f} x ({two:.1f} s against {theirs:.1f} s; {one:.1f} s on one thread)"
    row(
        f"car skim, 1,000 zones on {links:,} links, against SciPy's `dijkstra`",
        figure,
        "1 x",
        two <= theirs,
    )


def _tolls(work: Path) -> None:
    """Charge for the middle tenth of the grid: ten minutes' worth at its edge, or within it."""
    _write_grid(work / "grid.xml", _SIDE)
    network, origins, destinations = read_network(work / "grid.xml"), _points(4), _points(16)
    seconds, width_m = FreeFlow(network, _WINDOW_S).at(_WINDOW_S[0]), (_SIDE - 1) * _BLOCK_M
    is_inside = np.hypot(*(network.node_points - width_m / 2).T) < 0.18 * width_m
    leads_in, starts_in = is_inside[network.to_node], is_inside[network.from_node]

    def skim(charges: Charges | None) -> None:
        roads = Roads(network, network.node_points, seconds)
        ends = roads.snap(origins), roads.snap(destinations), _ZONES
        if charges:
            roads.priced(*ends, (0.1, 1.3), charges, threads=2)
        else:
            roads.minutes(*ends, 0.1, threads=2)

    def best(charges: Charges | None) -> float:  # the first turn may compile
        return min(timed(lambda: skim(charges))[0] for _ in range(2))

    free = best(None)
    for kind, is_tolled in (("link", leads_in & ~starts_in), ("area", leads_in)):
        own = best(Charges(kind, np.where(is_tolled, 2.0, np.nan), network.length_m, 0.0, 300.0))
        row(
            f"car skim with a toll of type `{kind}` on {is_tolled.sum():,} links, against none",
            f"{own / free:.2f} x ({own:.1f} s against {free:.1f} s)",
            "1.5 x",
            own <= 1.5 * free,
        )


def _transit(work: Path) -> None:
    grid = np.moveaxis(np.mgrid[:36, :35], 0, -1) * 890.0
    lines = [
        Line(f"L{axis}_{n}_", "rail" if n % 6 == 0 else "bus", stops)
        for axis, ways in enumerate((grid, grid.swapaxes(0, 1)))
        for n, stops in enumerate(ways)
    ]
    write_schedule(work / "schedule.xml.gz", lines)

    def skim() -> tuple[int, int]:
        schedule = read_schedule(work / "schedule.xml.gz", (_WINDOW_S[0], _WINDOW_S[1] + 4 * 3600))
        timetable = Timetable(schedule, schedule.stop_points, Walking(1.04))
        timetable.minutes(_points(4), _points(8), _ZONES, departure_times(_WINDOW_S), threads=2)
        return len(schedule.stop_points), len(schedule.trip)

    seconds, (stops, hops) = timed(skim)
    row(
        f"transit skim, 1,000 zones, {stops:,} stops and {hops:,} hops",
        f"{seconds:.1f} s",
        "60 s",
        seconds < 60,
    )


def benchmark(work: Path) -> None:
    """Measure on synthetic grids."""
    _events(work)
    _car(work)
    _tolls(work)
    _transit(work)
