"""Gather what an estimate rests on: zones, jobs, skims, observed commutes and the job market."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, concat
from matsim_workplace.assignment.capacity import capacities
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.geography.places import LazyNetwork
from matsim_workplace.geography.space import Space
from matsim_workplace.geography.zones import Zones
from matsim_workplace.ids import keys_of
from matsim_workplace.jobs.job_changes import (
    left_by_outsiders,
    outside_shares,
    refuse_in_commuters,
)
from matsim_workplace.jobs.job_tables import JobTable, read_job_table
from matsim_workplace.jobs.unplanned_jobs import jobs_without_plans
from matsim_workplace.model.design import Variables
from matsim_workplace.model.model import Model
from matsim_workplace.model.traits import Traits
from matsim_workplace.people.workers import Status
from matsim_workplace.scenario.commutes import (
    ENDS,
    Commutes,
    plan_commutes,
    read_commute_table,
    table_commutes,
)
from matsim_workplace.scenario.scenario import Scenario, load_scenario
from matsim_workplace.skims.gather import gather_skims
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.study import NO_POINTS, Points, Study, study_without_plans
from matsim_workplace.workflows.resolve import Sources

_EXPANDED = 1.5  # weights with a higher mean are taken to expand a survey to all workers


@dataclass(frozen=True)
class Workforce:
    """All workers who compete for jobs, and the places that each zone has for them."""

    origin: IntArray
    weight: FloatArray
    traits: Traits
    capacity: FloatArray


@dataclass(frozen=True)
class Evidence:
    """`workforce` is None where nothing says how many workers there are."""

    study: Study
    skims: Skims
    variables: Variables
    commutes: Commutes
    workforce: Workforce | None

    @property
    def is_open(self) -> BoolArray:
        return self.study.has_jobs


def gather_evidence(model: Model, sources: Sources) -> Evidence:
    """Read the files of one of the three sources."""
    settings = sources.settings
    if sum(map(bool, (settings.survey, settings.flows, settings.from_plans))) != 1:
        raise bad_input(
            "estimate", "this needs one source", "Give --survey, --flows or --from-plans."
        )
    path, kind = settings.survey or settings.flows, "flows" if settings.flows else "survey"
    table = read_commute_table(path, sources) if path else None
    scenario = None
    if settings.match:
        sources.journal.warn(
            "estimate pools all sectors, whatever --match says. For a model within a sector, "
            "estimate on its commutes and its jobs alone."
        )
    if settings.population or table is None:
        scenario = load_scenario(sources, model.traits)
        study, jobs, limits = Study.of(scenario), scenario.zone_jobs, None
    else:
        study, jobs, limits = _without_plans(table, sources)
    if table is not None:
        commutes = table_commutes(table, kind, study.zones, study.space, model.traits, sources)
    else:
        assert scenario is not None
        commutes = plan_commutes(scenario, sources)

    size, share = len(study.zones), settings.sample or 1.0
    if kind == "flows" and not (settings.jobs or settings.facilities):
        sources.journal.assume("Jobs: each zone has as many as the flows bring to it.")
        limits = np.bincount(commutes.destination, commutes.weight, size) + commutes.from_outside
        jobs, scenario, share = {"jobs": limits}, None, 1.0  # these are at the flows' own scale
        refuse_in_commuters("the flows", sources)
    elif not jobs and "jobs" in study.zones.columns:
        sources.journal.assume(f'Jobs: the column "jobs" of {study.zones.name}.')
        jobs = {"jobs": (limits := np.nan_to_num(study.zones.columns["jobs"]))}
    elif not jobs and "jobs" in model.variables:
        raise bad_input(path, "nothing says where the jobs are", "Give --jobs or --facilities.")
    workforce: Workforce | None
    if scenario:
        workforce = _of_plans(_with_outsiders(scenario, commutes, sources), sources)
    elif limits is None:
        workforce = None
    else:
        if settings.in_commuters or settings.in_commuter_share:  # these replace the table's own
            limits = limits * (1 - outside_shares(jobs["jobs"], study.zones, sources))
            commutes = replace(commutes, from_outside=np.zeros(size))
        workforce = _of_table(commutes, limits * share, sources)
    origins = np.concatenate([commutes.origin, workforce.origin if workforce else commutes.origin])
    is_open = jobs["jobs"] > 0 if jobs else np.ones(size, bool)
    if scenario and table is None:
        is_open = scenario.by_zone(scenario.jobs.size * ~scenario.jobs.are_homes) > 0
    study = replace(study, has_homes=np.isin(np.arange(size), origins), has_jobs=is_open)
    skims = gather_skims(study, model.variables, sources)
    return Evidence(study, skims, Variables(skims, study.zones, jobs), commutes, workforce)


def _without_plans(
    table: Table, sources: Sources
) -> tuple[Study, dict[str, FloatArray], FloatArray | None]:
    settings = sources.settings
    if path := settings.external_zones or settings.add_jobs:
        remedy = "List these in --zones and --jobs instead, or give --population."
        raise bad_input(path, "this table is only used with a population", remedy)
    job_table = read_job_table(settings.jobs, sources) if settings.jobs else None
    study = (
        study_without_plans(sources) if settings.zones else _named_zones(table, job_table, sources)
    )
    found = jobs_without_plans(job_table, study.zones, study.space, study.network, sources)
    if found is None:
        return study, {}, None
    if found.sites is not None:
        points, zone, jobs = found.sites
        order = np.argsort(keys_of(jobs.sites.ids))
        study = replace(
            study, jobs=Points(points, zone, jobs.size, keys_of(jobs.sites.link)).take(order)
        )
    return study, found.columns, found.limits


def _named_zones(table: Table, job_table: JobTable | None, sources: Sources) -> Study:
    """Make zones that have ids and no place, for use with the user's skims."""
    if not sources.settings.skims or not all(end in table for end in ENDS):
        raise bad_input(
            table.path,
            "nothing says where the zones are",
            "Give --zones, or --skims between the ids.",
        )
    parts = [table.ids(end).unique() for end in ENDS]
    if job_table and job_table.key != "facility_id":
        parts = [parts[0], job_table.table.ids(job_table.key), parts[1]]
    ids = pc.replace_substring_regex(concat(parts), r"^(\d+)\.0+$", r"\1").unique().sort()
    zones, everywhere = (
        Zones(ids, np.full((len(ids), 2), np.nan), file=table.path),
        np.ones(len(ids), bool),
    )
    sources.journal.assume(f"Zones: the {len(ids):,} that the tables name.")
    return Study(
        zones, Space(None, None), LazyNetwork(sources), NO_POINTS, NO_POINTS, everywhere, everywhere
    )


def _with_outsiders(scenario: Scenario, commutes: Commutes, sources: Sources) -> Scenario:
    """Let those whom flows bring from outside hold jobs, unless an option says how many do."""
    stated = sources.settings.in_commuters or sources.settings.in_commuter_share
    counts = commutes.kind == "flows" and commutes.from_outside.any()
    if stated or not counts or scenario.jobs.source == "plans":
        return scenario
    sources.journal.assume(
        f"The {commutes.from_outside.sum():,.0f} workers whom the flows bring from outside hold "
        "as many jobs, at full scale."
    )
    left = left_by_outsiders(commutes.from_outside, scenario.jobs, scenario.site_zone)
    return replace(scenario, open_share=left)


def _of_plans(scenario: Scenario, sources: Sources) -> Workforce:
    """Count the population's workers against capacities that are not rounded."""
    movers, jobs = np.flatnonzero(scenario.status == Status.ASSIGNED), scenario.jobs
    capacity = capacities(scenario, scenario.status, sources)
    size = jobs.size * scenario.open_share * ~jobs.are_homes
    places = np.where(
        np.isinf(capacity.limit),
        np.inf,
        np.maximum(size * capacity.scale - capacity.stayers + capacity.unsited, 0),
    )
    free = np.maximum(scenario.by_zone(places) - scenario.by_zone(capacity.unsited), 0)
    free *= max(len(movers) / free.sum(), 1.0)
    return Workforce(
        scenario.home_zone[movers], np.ones(len(movers)), scenario.traits.subset(movers), free
    )


def _of_table(commutes: Commutes, limits: FloatArray, sources: Sources) -> Workforce | None:
    """Let flows, or a survey with expansion weights, stand for all workers."""
    settings, journal, workers = sources.settings, sources.journal, commutes.weight.sum()
    counts_all = commutes.kind == "flows" or commutes.weight.mean() > _EXPANDED
    if not (counts_all or settings.jobs_per_worker or settings.sample):
        return None
    free = np.maximum(limits - commutes.from_outside, 0)
    if not free.any():
        problem = "no zone has a job that workers from outside the zones do not hold"
        raise bad_input(commutes.traits.source, problem, "Check the jobs.")
    if settings.jobs_per_worker and np.isfinite(free).all():
        free *= settings.jobs_per_worker * workers / free.sum()
    journal.assume(
        f"Prices balance {workers:,.0f} workers, by the table's weights, on {free.sum():,.0f} jobs."
    )
    if (factor := workers / free.sum()) > 1 + 1e-9:
        shortage = f"{workers:,.0f} workers need a job, and {free.sum():,.0f} are free"
        if settings.strict:
            raise bad_input(commutes.traits.source, shortage, "Add jobs, or leave out --strict.")
        journal.warn(f"{shortage}, so all capacities are scaled up by {factor:.4g}.")
    if not commutes.diagonal and (settings.jobs or settings.facilities):
        journal.warn(
            "The jobs include those held within each zone, which the flows lack, so prices "
            "come out low."
        )
    return Workforce(commutes.origin, commutes.weight, commutes.traits, free * max(factor, 1.0))
