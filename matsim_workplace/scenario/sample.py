"""The population's share of the real one."""

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.files import MatsimFile
from matsim_workplace.journal import Journal

SAMPLE_ATTRIBUTE = "workplaceSampleShare"


def sample_share(
    population: MatsimFile, facilities: Facilities | None, given: float | None, journal: Journal
) -> float:
    """Return the population's share of the real one: as given, as a file records it, or 1."""
    if given:
        return given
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
    journal.assume(
        "workers.whole_population", "The population is taken to be the whole one; see --sample."
    )
    return 1.0
