"""What MATSim may hold against the workplaces in a result."""

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import IntArray, flags, pick, present
from matsim_workplace.days.tally import DayTally
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.places import Locator


def warn_of_workplaces(
    scenario: Scenario,
    workplace: IntArray,
    days: DayTally,
    locator: Locator,
    config: Config | None,
    journal: Journal,
) -> None:
    """Warn of moved drivers who cannot reach their link, and of facilities that VSP's check refuses."""
    sites, workers = scenario.workplaces.sites, scenario.workers
    moved, linked = (workplace >= 0) & (workplace != workers.workplace), present(sites.link)
    if config and config.aborts_on_vsp_checks:
        if locator.lacks_facilities:
            _vsp("The result's facilities are only the workplaces", journal)
        elif count := int((~linked[workplace[moved]]).sum()):
            _vsp(f"The workplaces of {counted(count, 'moved worker')} have no link", journal)
    if not (locator.network.path and linked[workplace[moved]].any()):
        return
    driven_to = workplace[moved & flags(pc.equal(days.commute_modes(workers), "car"))]
    if len(driven_to) and (loaded := locator.network.get()):
        is_open = pick(loaded[0].allows("car"), loaded[0].link_index.find(sites.link), True)
        if len(shut := driven_to[~is_open[driven_to]]):
            journal.warn(
                f"{counted(len(shut), 'moved worker drives', 'moved workers drive')} to a workplace "
                f"whose link is closed to cars: {listing(sites.ids.take(np.unique(shut)))}. MATSim "
                "ends such a trip on another link. Put these workplaces on car links."
            )


def _vsp(cause: str, journal: Journal) -> None:
    journal.warn(
        f"{cause}, and the config's vspDefaultsCheckingLevel is abort. If your code adds the "
        "VspScenarioCheckerImpl, MATSim will stop, since that wants a facility and its link for "
        "every activity. Set the level to warn, or give every activity a facility with a link."
    )
