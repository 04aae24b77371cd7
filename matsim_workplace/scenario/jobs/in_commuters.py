"""Jobs that people from outside the study area hold."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import FloatArray, pick, sums
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import ZonesAndJobs


def refuse_in_commuters(counted_from: str, settings: ZonesAndJobs) -> None:
    """Refuse a number of people from outside, where the jobs are a count of the workers given."""
    if settings.has_in_commuters:
        problem = f"the jobs are counted from {counted_from}, so they hold no other people"
        raise bad_input(
            settings.in_commuters or "--in-commuter-share", problem, "Give all jobs with --jobs."
        )


def outside_shares(
    jobs: FloatArray, zones: Zones, settings: ZonesAndJobs, tables: TableReader, journal: Journal
) -> FloatArray:
    """Return the share of each zone's jobs that people from outside hold."""
    share = np.full(len(zones), settings.in_commuter_share)
    share[len(zones) - zones.external :] = 0.0
    if settings.in_commuters:
        table = tables.read(settings.in_commuters, ("zone_id", "workers"))
        table.ids("zone_id", unique=True)
        zone = table.look_up("zone_id", zones.ids, "zone", zones.name, "Correct the ids.")
        if (wrong := (held := table.amounts("workers")) > (total := jobs[zone]) + 1e-6).any():
            problem = (
                f'the zone "{table.first("zone_id", wrong)}" has only {total[wrong][0]:,.0f} jobs'
            )
            raise table.error(
                wrong, problem, "Give full-scale workers from outside, up to the zone's jobs."
            )
        share[zone] = np.minimum(held / np.maximum(total, 1e-300), 1.0)
    journal.assume(
        "jobs.in_commuters",
        f"People from outside hold {counted(float(jobs @ share), 'job')}, which still attract.",
    )
    return share


def with_in_commuters(
    workplaces: Workplaces,
    zones: Zones,
    settings: ZonesAndJobs,
    tables: TableReader,
    journal: Journal,
) -> Workplaces:
    """Take the jobs of people from outside, if the settings give any, off the open share."""
    if not settings.has_in_commuters:
        return workplaces
    if workplaces.source in ("plans", "flows"):
        refuse_in_commuters(f"the {workplaces.source}", settings)
    inside = workplaces.zone >= 0
    total = sums(workplaces.zone[inside], workplaces.size[inside], len(zones))
    return with_outsiders(
        workplaces, total * outside_shares(total, zones, settings, tables, journal)
    )


def with_outsiders(workplaces: Workplaces, held: FloatArray) -> Workplaces:
    """Return the workplaces with so many of each zone's jobs held from outside."""
    zone = np.where(workplaces.is_home, -1, workplaces.zone)
    total = sums(zone[zone >= 0], workplaces.size[zone >= 0], len(held))
    taken = pick(np.minimum(held / np.maximum(total, 1e-300), 1), zone, 0.0)
    return replace(workplaces, open_share=1 - taken)
