"""The population's share of the real one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.files import MatsimFile
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.workplaces import Workplaces

SAMPLE_ATTRIBUTE = "workplaceSampleShare"
MOST_SCALE_UP = 1.25  # of too few jobs, as where some residents commute out
_MANY_JOBS, _TOO_MANY_JOBS = 2.5, 5.0  # for each worker
_FEWEST_WORKERS = 100  # fewer are a toy, and no sample
_IN_A_NAME = re.compile(
    r"(?<!\d)(?<!\d\.)(\d?\d(?:\.\d+)?)[_-]?(?:pct|percent|prct)", re.IGNORECASE
)


@dataclass(frozen=True)
class Sign:
    """What suggests a sample share, in words."""

    share: float
    text: str


def signs_of_sample(population: Path, config: Config | None) -> list[Sign]:
    """Return what the file's name says, and then the config's flowCapacityFactor, which may be tuned."""
    signs = []
    if (named := _IN_A_NAME.search(population.name)) and float(named[1]):
        signs.append(Sign(float(named[1]) / 100, f"the file is called {population.name}"))
    text = (config.get("qsim", "flowCapacityFactor") if config else None) or ""
    if re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?", text) and 0 < float(text) <= 0.5:
        signs.append(Sign(float(text), f"the config's flowCapacityFactor is {text}"))
    return signs


def _recorded(
    population: MatsimFile, facilities: Facilities | None, journal: Journal
) -> float | None:
    records: list[tuple[MatsimFile, str]] = [
        (population, "scale"),
        *([(facilities.file, SAMPLE_ATTRIBUTE)] if facilities else []),
    ]
    for file, name in records:
        if text := file.properties().get(name):
            try:
                share = float(text)
            except ValueError:
                share = 0.0
            if not 0 < share <= 1:
                problem = f'the attribute {name} is "{text}", which is not a share up to 1'
                raise bad_input(file.path, problem, "Give the population's share with --sample.")
            journal.assume(
                "workers.sample", f"The sample share is {share:g}, as {file.path.name} records."
            )
            return share
    return None


def sample_share(
    population: MatsimFile,
    facilities: Facilities | None,
    signs: Sequence[Sign],
    jobs_a_worker: float | None,
    journal: Journal,
) -> float | None:
    """Return the share that a file records, or that some signs suggest and the jobs allow."""
    if share := _recorded(population, facilities, journal):
        return share
    for sign in signs:
        if jobs_a_worker is None or jobs_a_worker * sign.share * MOST_SCALE_UP >= 1:
            agreeing = [own.text for own in signs if np.isclose(own.share, sign.share)]
            agreeing += [f"there are {jobs_a_worker:.3g} jobs a worker"] if jobs_a_worker else []
            journal.assume(
                "workers.sample",
                f"The sample share is {sign.share:g}, since {' and '.join(agreeing)}; see --sample.",
            )
            return sign.share
    journal.assume(
        "workers.whole_population", "The population is taken to be the whole one; see --sample."
    )
    return None


def check_jobs_a_worker(
    workplaces: Workplaces,
    workers: int,
    sample: float | None,
    signs: Sequence[Sign],
    journal: Journal,
) -> None:
    """Refuse far more jobs than workers where nothing gives the sample share."""
    counts = workplaces.limited & (workplaces.zone >= 0) & ~workplaces.is_added
    jobs = (workplaces.size * workplaces.open_share)[counts].sum()
    if not workers or (ratio := jobs * (sample or 1) / workers) <= _MANY_JOBS:
        return
    problem = f"there are {ratio:,.1f} jobs per worker, so capacities would hardly bind"
    remedy = f"If the population is a sample, give its share: about --sample {workers / jobs:.2g}."
    sizes = workplaces.size[counts & (workplaces.size > 0)]
    means_no_limit = np.ptp(sizes) == 0 and sizes[0] >= workers
    is_doubtful = ratio >= _TOO_MANY_JOBS and workers >= _FEWEST_WORKERS and not means_no_limit
    if sample is None and (signs or is_doubtful):
        problem += "".join(f", and {sign.text}" for sign in signs)
        raise bad_input(workplaces.file, problem, f"{remedy} If it is whole, give --sample 1.")
    journal.warn(
        "jobs.far_more",
        f"There are {ratio:,.1f} jobs per worker, so capacities hardly bind. {remedy}",
    )
