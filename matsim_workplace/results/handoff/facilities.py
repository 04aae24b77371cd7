"""The facilities and the config that MATSim gets with the plans."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import as_text, no_strings, pick, strings, take, where
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, is_placeholder, parse_crs
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import path_for_matsim
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.formats.matsim.facility_edits import Attributes, FacilityUpdate
from matsim_workplace.formats.matsim.roster import Roster
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.matsim.tolls import TOLL_PARAMETER
from matsim_workplace.journal import Journal
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.jobs.job_tables import sector_of, use_of
from matsim_workplace.scenario.jobs.jobs import IS_ADDED, IS_HOME, land_use_attribute
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.sample import SAMPLE_ATTRIBUTE
from matsim_workplace.scenario.zones.places import DERIVED
from matsim_workplace.scenario.zones.space import transform
from matsim_workplace.settings import JobInputs, PersonInputs
from matsim_workplace.store.summary import FACILITIES, PLANS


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
    if crs := _crs_to_declare(source):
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


def _crs_to_declare(source: PopulationSource) -> str | None:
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


def matsim_config(
    original: Config,
    source: PopulationSource,
    types: Iterable[str],
    out: Path,
    settings: PersonInputs,
    journal: Journal,
) -> Config:
    """Return a copy of the config that runs on the result in `out`, whose activities have `types`."""
    config = original.copy()
    config.rebase(out)
    for name, (module, parameter, stem) in INPUTS.items():
        value, path = original.get(module, parameter), getattr(settings, name, None)
        if path is None and value and (named := original.resolve(value)) and not named.exists():
            path = original.output_beside(stem)
            if path is None:
                journal.warn(f"MATSim will miss the config's {value}, which is not there.")
        elif (
            path is None
            and value
            and not original.resolve(value)
            and (path := original.find(value))
        ):
            journal.assume(f"config.xml loads {path.name}, beside the config, in place of {value}.")
        # MATSim refuses a file of person attributes, unless the config insists on it.
        if path and (value or name != "person_attributes"):
            config.set(module, parameter, path_for_matsim(path, out))
    config.set("plans", "inputPlansFile", PLANS)
    config.set("facilities", "inputFacilitiesFile", FACILITIES)
    if (original.get("facilities", "facilitiesSource") or "").startswith("onePerActivity"):
        journal.assume("config.xml loads the facilities from the file, so that their ids are kept.")
    config.set("facilities", "facilitiesSource", "fromFile")
    if not source.facilities:
        crs = original.get("plans", "inputCRS")
        if crs or original.get("facilities", "inputCRS"):
            config.set("facilities", "inputCRS", crs or "null")
    elif crs := _crs_to_declare(source):
        journal.assume(
            f"{FACILITIES} declares {crs}, as MATSim would ignore the config's inputCRS."
        )
    if settings.employed or isinstance(source.file, Roster):
        hours = {
            source.work.written: settings.work_hours,
            source.home.written: 12,
        }
        for name in sorted({*hours} & {*types}):
            if config.score(name, format_times(np.array([3600 * hours[name]]))[0].as_py()):
                journal.assume(f'config.xml gains scoring parameters for "{name}".')
    # MATSim finds this folder from where it is started, so it carries the result's name.
    config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
    return config


def hand_on_tolls(config: Config, tolls: Path | None, out: Path, journal: Journal) -> None:
    """Name a toll file in a result's config. Plain MATSim refuses the module, so none is added."""
    if tolls and any(group.kind == TOLL_PARAMETER[0] for group in config.groups()):
        config.set(*TOLL_PARAMETER, path_for_matsim(tolls, out))
    elif tolls:
        journal.assume(
            f"The config has no module roadpricing, so MATSim's drivers will not see {tolls.name}."
        )
