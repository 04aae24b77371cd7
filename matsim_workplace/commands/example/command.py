"""Write the synthetic city."""

from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from matsim_workplace.commands.example.city import WORKER_SHARE
from matsim_workplace.commands.example.folder import write_city
from matsim_workplace.errors import bad_input
from matsim_workplace.journal import Journal
from matsim_workplace.store.folder import result_folder, seal
from matsim_workplace.store.summary import stamp

_PERSONS, _MOST_ZONES = (100, 20_000_000), 10_000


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
