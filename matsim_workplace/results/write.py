"""Write the files of an assignment."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from matsim_workplace.arrays import as_text, no_strings, pick, strings, take, where
from matsim_workplace.days.relocation import write_plans
from matsim_workplace.days.trip_minutes import trip_minutes
from matsim_workplace.formats.crs import CRS_ATTRIBUTE
from matsim_workplace.formats.gis import write_geopackage
from matsim_workplace.formats.matsim.config import INPUTS, Config, path_for_matsim
from matsim_workplace.formats.matsim.facility_edits import (
    Attributes,
    FacilityUpdate,
    write_facilities,
)
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.tables.table_output import write_csv
from matsim_workplace.geography.places import DERIVED
from matsim_workplace.geography.space import transform
from matsim_workplace.jobs.job_tables import sector_of, use_of
from matsim_workplace.jobs.jobs import IS_HOME, land_use_attribute
from matsim_workplace.parallel import ordered_map
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.results.tastes import TASTES, write_tastes
from matsim_workplace.results.worker_records import WORKERS, write_worker_records
from matsim_workplace.scenario.scenario import SAMPLE_ATTRIBUTE, Scenario
from matsim_workplace.skims.congestion import CONGESTION, write_congestion
from matsim_workplace.skims.speeds import mode_speeds
from matsim_workplace.workflows.resolve import Sources

PLANS, FACILITIES, CONFIG = "plans.xml.gz", "facilities.xml.gz", "config.xml"
FILES = (
    PLANS, FACILITIES, "assignments.csv", "zones.csv", "flows.csv", "model.toml", "zones.gpkg",
    WORKERS, "summary.json",
)  # fmt: skip


def write_files(stage: Path, out: Path, outcome: Outcome, sources: Sources) -> dict[str, Any]:
    """Write all but the summary into `stage`, with paths that will hold from `out`.

    Returns the figures of what else changed in the plans.
    """
    scenario, placement, threads = outcome.scenario, outcome.placement, sources.threads
    speeds = mode_speeds(
        {str(mode): kmh for mode, kmh in sources.settings.speeds.items()}, sources.config
    )
    minutes = trip_minutes(outcome.skims, speeds)
    days = write_plans(stage / PLANS, scenario, placement.site, minutes, sources, outcome.start)
    source = scenario.facilities.file if scenario.facilities else None

    def by_worker() -> None:  # one after the other, since these two take most memory
        write_csv(stage / "assignments.csv", outcome.assignments(), threads=threads)
        write_worker_records(stage / WORKERS, outcome, days.commute_modes(), threads)

    def by_place() -> None:
        write_facilities(
            stage / FACILITIES, source, _facility_update(outcome, sources), threads=threads
        )
        write_csv(stage / "flows.csv", outcome.flows(), threads=threads)

    with sources.journal.step("Writing facilities and tables"):
        list(ordered_map(lambda write: write(), (by_worker, by_place), threads))
        write_csv(stage / "zones.csv", outcome.zones)
        (stage / "model.toml").write_bytes(outcome.placement.market.model.to_toml().encode())
        _write_zones(stage / "zones.gpkg", outcome)
        if sources.config:
            matsim_config(sources.config, scenario, out, sources).write(stage / CONFIG)
        if sources.settings.match:
            write_csv(stage / "sectors.csv", outcome.sectors())
        if not outcome.skims.is_plain:
            write_congestion(stage / CONGESTION, scenario.zones.ids, outcome.skims)
        if placement.anchors:
            write_tastes(stage / TASTES, scenario, placement.anchors, placement.market.capacities)
    return days.figures()


def _facility_update(outcome: Outcome, sources: Sources) -> FacilityUpdate:
    scenario, placement, jobs = outcome.scenario, outcome.placement, outcome.scenario.jobs
    sites, locator, zone = jobs.sites, scenario.locator, scenario.site_zone
    points = transform(sites.points, locator.crs, locator.facility_crs)
    # Counts from the plans are a sample of the jobs, and would pass for the real number later.
    known = jobs.limited & (jobs.source != "plans") & (zone >= 0)
    root: Attributes = {}
    if known.any() or scenario.sample != 1:
        root[SAMPLE_ATTRIBUTE] = ("Double", as_text(np.array([scenario.sample])))
    if not scenario.facilities:
        root[DERIVED] = ("Boolean", strings(["true"]))
    if not scenario.facilities and (crs := scenario.population.properties().get(CRS_ATTRIBUTE)):
        root[CRS_ATTRIBUTE] = ("String", strings([crs]))
    # Where limits are just the capacities times a scale, `check` can hold the two against each other.
    capacity, stated = (
        placement.market.capacity,
        scenario.facilities and np.isfinite(scenario.facilities.capacity).any(),
    )
    follows = jobs.source == "capacity" or (known.any() and not stated)
    follows = follows and len(placement.market.capacities) == 1 and not capacity.extra.any()
    root[f"{scenario.activity.prefix}CapacityScale"] = (
        "Double",
        as_text(np.array([capacity.scale if follows else np.nan])),
    )
    types = list(scenario.activity.patterns)  # so that `check` counts the same activities
    root[f"{scenario.activity.prefix}Types"] = (
        "String",
        strings([json.dumps(types)]) if types else no_strings(1),
    )
    limit = np.where(zone >= 0, placement.market.capacity.limit, np.inf)
    new, prefix = np.flatnonzero(sites.facility < 0), scenario.activity.prefix
    return FacilityUpdate(
        ids=sites.ids,
        new=new,
        x=as_text(points[:, 0]),
        y=as_text(points[:, 1]),
        z=sites.z,
        link=sites.link,
        activity=scenario.activity.name,
        matches=scenario.activity.in_facilities,
        capacity=np.where(known, jobs.size, np.nan),
        attributes={
            f"{prefix}Zone": ("String", take(scenario.zones.ids, zone)),
            f"{prefix}Capacity": ("Double", as_text(limit)),
            prefix + IS_HOME: ("Boolean", where(jobs.are_homes, "true", no_strings(len(sites)))),
            f"{prefix}Assigned": ("Integer", as_text(outcome.site_workers)),
            f"{prefix}ShadowPrice": (
                "Double",
                as_text(pick(placement.shadow_price, zone), 5),
            ),
        },
        root_attributes=root,
        new_attributes=_kinds_of_new(scenario, sources),
    )


def _kinds_of_new(scenario: Scenario, sources: Sources) -> Attributes:
    """Give new workplaces of one land use or sector the attributes in which the others have theirs."""
    settings, by_use = sources.settings, scenario.jobs.by_use
    known = scenario.facilities.attributes if scenario.facilities else {}
    use = land_use_attribute(scenario.facilities, sources) or ""
    parts = dict.fromkeys(settings.match.values(), sector_of) | {use: use_of}
    has = np.array([jobs > 0 for jobs in by_use.values()])
    key = np.where(has.sum(axis=0) == 1, has.argmax(axis=0), -1)
    return {
        name: ("String", take(strings(part(one) or None for one in by_use), key))
        for name, part in parts.items()
        if name in known
    }


def _write_zones(path: Path, outcome: Outcome) -> None:
    zones, space = outcome.scenario.zones, outcome.scenario.space
    shapes = shapely.points(zones.centres) if zones.shapes is None else zones.shapes
    model = outcome.placement.market.model
    used = {term.variable for term in model.all_terms() if term.variable in zones.columns}
    # The model must find its own columns again, also one that is called like one of ours.
    used -= {*outcome.scenario.zone_jobs, "zone_id", "x", "y"}
    columns = {name: zones.columns[name] for name in sorted(used)}
    write_geopackage(
        path, shapely.transform(shapes, space.native), outcome.zones | columns, space.crs
    )


def matsim_config(original: Config, scenario: Scenario, out: Path, sources: Sources) -> Config:
    """Return a copy of the config that runs on the result in `out`."""
    config = original.copy()
    config.rebase(out)
    for name, (module, parameter, stem) in INPUTS.items():
        value, path = original.get(module, parameter), getattr(sources.settings, name, None)
        if path is None and value and (named := original.resolve(value)) and not named.exists():
            path = original.output_beside(stem)
            if path is None:
                sources.journal.warn(f"MATSim will miss the config's {value}, which is not there.")
        # MATSim refuses a file of person attributes, unless the config insists on it.
        if path and (value or name != "person_attributes"):
            config.set(module, parameter, path_for_matsim(path, out))
    config.set("plans", "inputPlansFile", PLANS)
    config.set("facilities", "inputFacilitiesFile", FACILITIES)
    if (original.get("facilities", "facilitiesSource") or "").startswith("onePerActivity"):
        sources.journal.assume(
            "config.xml loads the facilities from the file, so that their ids are kept."
        )
    config.set("facilities", "facilitiesSource", "fromFile")
    if not scenario.facilities and (crs := original.get("plans", "inputCRS")):
        config.set("facilities", "inputCRS", crs)
    if sources.settings.employed:
        hours = {
            scenario.activity.written: sources.settings.work_hours,
            scenario.home_activity.written: 12,
        }
        for name in sorted({*hours} & {*scenario.workers.census.types} - config.scored_types()):
            config.score(name, format_times(np.array([3600 * hours[name]]))[0].as_py())
            sources.journal.assume(f'config.xml gains scoring parameters for "{name}".')
    # MATSim finds this folder from where it is started, so it carries the result's name.
    config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
    return config
