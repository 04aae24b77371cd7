"""The facilities that MATSim gets with the plans, and what it may hold against them."""

import json

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    IntArray,
    as_text,
    flags,
    no_strings,
    pick,
    present,
    strings,
    take,
    where,
)
from matsim_workplace.days.tally import DayTally
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, is_placeholder, parse_crs, transform
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.facilities import Attributes, Facilities, FacilityUpdate
from matsim_workplace.journal import Journal
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.jobs.job_tables import sector_of, use_of
from matsim_workplace.scenario.jobs.jobs import IS_ADDED, IS_HOME, land_use_attribute
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.sample import SAMPLE_ATTRIBUTE
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.places import DERIVED, Locator
from matsim_workplace.settings import JobInputs


def facility_update(
    outcome: Outcome, source: PopulationSource, settings: JobInputs
) -> FacilityUpdate:
    """Say what each workplace's facility gains: its zone, limit, workers and price."""
    scenario, placement, workplaces = (
        outcome.scenario,
        outcome.placement,
        outcome.scenario.workplaces,
    )
    sites, locator, zone = workplaces.sites, source.locator, scenario.workplaces.zone
    points = transform(sites.points, locator.crs, locator.facility_crs)
    # Counts from the plans are a sample of the jobs, and would pass for the real number later.
    known = workplaces.limited & (workplaces.source not in ("plans", "flows")) & (zone >= 0)
    root: Attributes = {}
    if known.any() or scenario.sample != 1:
        root[SAMPLE_ATTRIBUTE] = ("Double", as_text(np.array([scenario.sample])))
    if not source.facilities:
        root[DERIVED] = ("Boolean", strings(["true"]))
    if crs := crs_to_declare(source):
        root[CRS_ATTRIBUTE] = ("String", strings([crs]))
    # Where limits are just the capacities times a scale, `check` can hold the two against each other.
    capacity, stated = (
        placement.market.capacity,
        source.facilities and np.isfinite(source.facilities.capacity).any(),
    )
    follows = workplaces.source == "capacity" or (known.any() and not stated)
    follows = follows and len(placement.market.capacities) == 1 and not capacity.extra.any()
    root[f"{source.work.prefix}CapacityScale"] = (
        "Double",
        as_text(np.array([capacity.scale if follows else np.nan])),
    )
    types = list(source.work.patterns)  # so that `check` counts the same activities
    root[f"{source.work.prefix}Types"] = (
        "String",
        strings([json.dumps(types)]) if types else no_strings(1),
    )
    limit = np.where(zone >= 0, placement.market.capacity.limit, np.inf)
    new, prefix = np.flatnonzero(sites.facility < 0), source.work.prefix
    return FacilityUpdate(
        ids=sites.ids,
        new=new,
        x=as_text(points[:, 0]),
        y=as_text(points[:, 1]),
        z=sites.z,
        link=sites.link,
        activity=source.work.name,
        matches=source.work.in_facilities,
        capacity=np.where(known, workplaces.size, np.nan),
        attributes={
            f"{prefix}Zone": ("String", take(scenario.zones.ids, zone)),
            f"{prefix}Capacity": ("Double", as_text(limit)),
            prefix + IS_HOME: (
                "Boolean",
                where(workplaces.is_home, "true", no_strings(len(sites))),
            ),
            prefix + IS_ADDED: (
                "Boolean",
                where(workplaces.is_added, "true", no_strings(len(sites))),
            ),
            f"{prefix}Assigned": ("Integer", as_text(outcome.ledger.at_workplaces)),
            f"{prefix}ShadowPrice": (
                "Double",
                as_text(pick(placement.shadow_price, zone), 5),
            ),
        },
        root_attributes=root,
        new_attributes=_kinds_of_new(scenario.workplaces, source.facilities, settings),
    )


def crs_to_declare(source: PopulationSource) -> str | None:
    """Return the CRS that the facilities must gain, for MATSim to put them where they were.

    Once their root has attributes, as it will, MATSim ignores the config's inputCRS for them.
    """
    if not source.facilities:  # then MATSim is to treat them just as it does the plans
        return source.file.properties().get(CRS_ATTRIBUTE)
    own, config = source.facilities.file.properties(), source.locator.network.crs_finder.config
    stated = config.foreign_crs("facilities") if config else None
    if stated is None or DERIVED in own or not is_placeholder(own.get(CRS_ATTRIBUTE)):
        return None
    used = source.locator.facility_crs  # which --crs may have set
    return used.to_string() if used and parse_crs(stated) not in (None, used) else stated


def _kinds_of_new(
    workplaces: Workplaces, facilities: Facilities | None, settings: JobInputs
) -> Attributes:
    """Give new workplaces of one land use or sector the attributes in which the others have theirs."""
    by_use = workplaces.by_use
    known = facilities.attributes if facilities else {}
    use = land_use_attribute(facilities, settings.land_use_attribute) or ""
    parts = dict.fromkeys(settings.match.values(), sector_of) | {use: use_of}
    has = np.array([jobs > 0 for jobs in by_use.values()])
    key = np.where(has.sum(axis=0) == 1, has.argmax(axis=0), -1)
    return {
        name: ("String", take(strings(part(one) or None for one in by_use), key))
        for name, part in parts.items()
        if name in known
    }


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
                "matsim.link_closed",
                f"{counted(len(shut), 'moved worker drives', 'moved workers drive')} to a workplace "
                f"whose link is closed to cars: {listing(sites.ids.take(np.unique(shut)))}. MATSim "
                "ends such a trip on another link. Put these workplaces on car links.",
            )


def _vsp(cause: str, journal: Journal) -> None:
    journal.warn(
        "matsim.vsp_check",
        f"{cause}, and the config's vspDefaultsCheckingLevel is abort. If your code adds the "
        "VspScenarioCheckerImpl, MATSim will stop, since that wants a facility and its link for "
        "every activity. Set the level to warn, or give every activity a facility with a link.",
    )
