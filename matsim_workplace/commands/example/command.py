"""Write the synthetic city."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from matsim_workplace.arrays import IntArray, as_text
from matsim_workplace.commands.example.city import (
    WORKER_SHARE,
    Residents,
    Workplaces,
    make_places,
    make_residents,
    make_workplaces,
)
from matsim_workplace.commands.example.commutes import (
    STOP_SHARE,
    census,
    draw_commutes,
    plan_days,
    survey,
)
from matsim_workplace.commands.example.island import CRS_NAME, Dice, make_island, make_zones
from matsim_workplace.commands.example.transport import make_lines, make_roads
from matsim_workplace.commands.example.xml_files import (
    write_facilities,
    write_network,
    write_population,
    write_schedule,
    write_toll,
    write_vehicles,
)
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.files import CrsFinder
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.ids import keys_of
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import Output, TravelTimes
from matsim_workplace.skims.gather import routed_source
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.study import Points, Study
from matsim_workplace.store.folder import result_folder, seal
from matsim_workplace.store.summary import stamp
from matsim_workplace.version import TEMPLATES

_PERSONS, _MOST_ZONES = (100, 20_000_000), 10_000

_TOLLS = {"toll_low.xml": 2.0, "toll.xml": 4.0, "toll_high.xml": 8.0}


def write_example(
    folder: str | PathLike[str], *, persons: int = 8000, zones: int = 60, seed: int = 0
) -> Path:
    """Write a synthetic island city that MATSim runs, and return its folder.

    The same arguments give the same files.
    """
    return run_example(Path(folder), persons, zones, seed, Journal())


def run_example(folder: Path, persons: int, zones: int, seed: int, journal: Journal) -> Path:
    """Check the size, and write the city whole or not at all."""
    if not _PERSONS[0] <= persons <= _PERSONS[1]:
        remedy = f"Give from {_PERSONS[0]} to {_PERSONS[1]:,}."
        raise bad_input("--persons", f"{persons:,} is out of range", remedy)
    most = min(int(WORKER_SHARE * persons) - 8, _MOST_ZONES)  # each zone and land use has a job
    if not 1 <= zones <= most:
        problem = f"{zones:,} is out of range for {persons:,} persons"
        raise bad_input("--zones", problem, f"Give from 1 to {most:,}.")
    with threadpool_limits(1, "blas"), result_folder(folder, [], "example") as stage:
        size = write_city(stage, persons, zones, seed, journal)
        seal(stage, {**stamp(), "command": "example", "synthetic": True, **size})
    return folder


def write_city(
    folder: Path,
    persons: int,
    zone_count: int,
    seed: int,
    journal: Journal,
    *,
    stop_share: float = STOP_SHARE,
) -> dict[str, Any]:
    """Write the scenario into a folder, and return its size. `stop_share` of the workers shop."""
    dice = Dice(seed)
    for name in ("README.md", "config.xml", "workplace.toml"):
        template = TEMPLATES / "example" / name
        (folder / name).write_bytes(template.read_bytes().replace(b"\r\n", b"\n"))
    with journal.step("Building the city"):
        island = make_island()
        zones, roads = make_zones(island, zone_count, dice), make_roads(island, dice)
        lines = make_lines(roads)
        workplaces = make_workplaces(island, zones, persons, dice)
        residents = make_residents(island, zones, persons, dice)
        places = make_places(island, roads, workplaces, dice)
        link = places.link[: len(workplaces.ids)]
        _write_zones(folder / "zones.geojson", zones)
        write_network(folder / "network.xml.gz", roads, lines, persons)
        write_schedule(folder / "schedule.xml.gz", [line for line in lines if not line.planned])
        write_schedule(folder / "schedule_new_line.xml.gz", lines)
        write_vehicles(folder / "transit_vehicles.xml.gz", lines)
        for name, amount in _TOLLS.items():
            write_toll(folder / name, roads, amount)
    with journal.step("Drawing commutes"):
        threads = Output.model_validate({}).thread_count
        skims = _skims(folder, zones, residents, workplaces, link, threads)
        commutes = draw_commutes(residents, workplaces, zones, skims, dice, threads)
        days = plan_days(residents, workplaces, places, commutes, dice, stop_share)
        write_csv(folder / "survey.csv", survey(commutes, residents, workplaces, zones, dice))
        for name, columns in census(commutes, residents, workplaces, zones).items():
            write_csv(folder / f"{name}.csv", columns)
    pupils = np.bincount(days.place[residents.studies], minlength=len(places.ids))
    write_facilities(folder / "facilities.xml.gz", workplaces, places, pupils, threads)
    with journal.step("Writing plans", persons, "persons") as advance:
        write_population(
            folder / "population.xml.gz", residents, workplaces, places, days, threads, advance
        )
    return {
        "persons": persons,
        "workers": len(commutes.resident),
        "zones": len(zones),
        "workplaces": len(link),
        "jobs": int(workplaces.jobs.sum()),
        "seed": seed,
    }


def _skims(
    folder: Path,
    zones: Zones,
    residents: Residents,
    workplaces: Workplaces,
    link: IntArray,
    threads: int,
) -> Skims:
    """Route on the files just written, as the commands will."""
    who = np.flatnonzero(residents.works)
    homes = Points(
        residents.home[who], residents.zone[who], np.ones(len(who)), np.zeros(len(who), np.uint64)
    )
    jobs = Points(workplaces.points, workplaces.zone, workplaces.jobs, keys_of(as_text(link)))
    homes = homes.take(np.argsort(keys_of(residents.ids.take(who))))
    jobs, everywhere = jobs.take(np.argsort(keys_of(workplaces.ids))), np.ones(len(zones), bool)
    config, settings, quiet = (
        Config(folder / "config.xml"),
        TravelTimes.model_validate({}),
        Journal(),
    )
    network = LazyNetwork(
        folder / "network.xml.gz", CrsFinder(None, config, quiet), quiet, threads=threads
    )
    study = Study(zones, Space(None, None), network, homes, jobs, everywhere, everywhere)
    schedule = folder / "schedule.xml.gz"
    routed = routed_source(
        study, None, settings, quiet, config=config, schedule=schedule, threads=threads
    )
    return Skims([routed], len(zones), quiet)


def _write_zones(path: Path, zones: Zones) -> None:
    features = (
        f'{{"type":"Feature","properties":{{"zone_id":"{name}"}},"geometry":{shapely.to_geojson(shape)}}}'
        for name, shape in zip(zones.ids, zones.shapes, strict=True)
    )
    crs = json.dumps({"type": "name", "properties": {"name": CRS_NAME}})
    opening = f'{{"type":"FeatureCollection","name":"synthetic zones","crs":{crs},"features":[\n'
    path.write_bytes((opening + ",\n".join(features) + "\n]}\n").encode())
