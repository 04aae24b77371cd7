"""Gather what an estimate rests on: zones, jobs, skims, observed commutes and the job market."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    apart_km,
    concat,
    group_starts,
    runs,
    sums,
)
from matsim_workplace.assignment.capacity import Capacity
from matsim_workplace.assignment.market import pooled_capacity
from matsim_workplace.assignment.notes import refuse_shortage
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input
from matsim_workplace.fitting.realism import Competitors
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.model.variables import Variables
from matsim_workplace.scenario.commutes import ENDS, ObservedCommutes
from matsim_workplace.scenario.jobs.in_commuters import (
    outside_shares,
    refuse_in_commuters,
    with_outsiders,
)
from matsim_workplace.scenario.jobs.job_tables import JobTable
from matsim_workplace.scenario.jobs.jobs import JobFinder, read_job_facilities
from matsim_workplace.scenario.jobs.workplaces import Workplaces
from matsim_workplace.scenario.jobs.zone_jobs import jobs_of_zones, on_zones
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.people.workers import Workers
from matsim_workplace.scenario.scenario import JobFiles, Scenario
from matsim_workplace.scenario.zones.district_files import districts_for_ids
from matsim_workplace.scenario.zones.districts import Districts, resident_weights
from matsim_workplace.scenario.zones.places import LazyNetwork, Locator
from matsim_workplace.scenario.zones.space import Space
from matsim_workplace.scenario.zones.zone_files import check_coverage
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import EstimateInputs, Estimating
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.felt import felt_money
from matsim_workplace.skims.study import NO_POINTS, Points, Study, study_without_plans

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
    """What an estimate rests on.

    Attributes
    ----------
    workforce
        None where nothing says how many workers there are.
    pair
        Where flows are between districts, the commutes are all pairs of zones that they may be between,
        with weights that are a first guess. This is the observed row of each.
    districts
        The areas between which the commutes were observed.
    residents
        By zone, the workers seen to live there: in the commutes or the plans, whichever has more.
    """

    study: Study
    skims: Skims
    variables: Variables
    commutes: ObservedCommutes
    workforce: Workforce | None
    residents: FloatArray
    districts: Districts
    pair: IntArray | None = None

    @property
    def is_open(self) -> BoolArray:
        return self.study.has_jobs

    @property
    def length_skim(self) -> str:
        """The skim that measures trips: the distance, or else one that the model uses."""
        names = ("distance", *self.skims.origins, "same_zone")
        return next(name for name in names if name in self.skims.names)

    def lengths_from(self, origins: IntArray) -> FloatArray:
        """Return some rows of that skim, with the straight line where no road leads."""
        lengths, centres = self.skims.get(self.length_skim)[origins], self.study.zones.centres
        if np.isinf(lengths).any():
            straight = np.nan_to_num(apart_km(centres[origins, None], centres))
            lengths = np.where(np.isinf(lengths), straight, lengths)
        return lengths

    def competitors(self, model: Model, capacity: FloatArray | None, threads: int) -> Competitors:
        """Return the workers who compete for the zones' `capacity`, or else those observed."""
        who = self.workforce if self.workforce and capacity is not None else self.commutes
        design = Design(model, who.traits, who.origin, self.variables, threads=threads)
        places = np.zeros(len(self.is_open))
        places[self.is_open] = np.inf if capacity is None else capacity
        diagonal = self.commutes.diagonal or who.traits is not self.commutes.traits
        utility = design.utility(model, self.is_open, who.weight)
        return Competitors(design, utility, places, diagonal=diagonal)


@dataclass(frozen=True)
class StudyJobs:
    """The zones of an estimate and their jobs.

    Attributes
    ----------
    columns
        The zone columns of jobs; empty if no file gives any.
    limits
        Each zone's limit at full scale, if that is known and there is no scenario to tell.
    """

    study: Study
    columns: dict[str, FloatArray]
    limits: FloatArray | None = None
    scenario: Scenario | None = None


def jobs_without_plans(
    table: Table,
    files: JobFiles,
    network: LazyNetwork,
    settings: EstimateInputs,
    tables: TableReader,
    journal: Journal,
    *,
    has_skims: bool,
    threads: int = 1,
) -> StudyJobs:
    """Find the zones and jobs for a table of commutes, where there is no population."""
    if path := settings.external_zones or settings.add_jobs:
        remedy = "List these in --zones and --jobs instead, or give --population."
        raise bad_input(path, "this table is only used with a population", remedy)
    if files.zones:
        study = study_without_plans(
            files.zones, network, journal, max_zones=settings.max_zones, threads=threads
        )
    else:
        study = _named_zones(table, files.jobs, network, journal, has_skims=has_skims)
    if files.jobs and files.jobs.key != "facility_id":
        districts = districts_for_ids(settings, files.zones, study.zones, study.space, tables)
        by_zone = on_zones(files.jobs, study.zones, districts, journal)
        columns = jobs_of_zones(by_zone, study.zones, journal)
        return StudyJobs(study, columns, columns["jobs"])
    facilities = read_job_facilities(settings, journal, threads=threads)
    if facilities is None and files.jobs is None:
        return StudyJobs(study, {})
    if np.isnan(study.zones.centres).any():
        raise bad_input("--zones", "this is missing", "Give the zones that the workplaces lie in.")
    crs = network.crs_finder.of(facilities.file, "facilities") if facilities else None
    locator = Locator(study.space.crs, facilities, crs, network)
    jobs = JobFinder(Workers.nobody(), locator, 1.0, settings, journal).find(
        files.jobs, study.space
    )
    workplaces = Workplaces.of(jobs, study.zones, study.space, threads=threads)
    check_coverage(study.zones, workplaces.points_m, workplaces.zone, "workplaces")
    limits = np.where(workplaces.limited | bool(settings.jobs_per_worker), workplaces.size, np.inf)
    study = replace(study, jobs=Points.of_workplaces(workplaces))
    return StudyJobs(study, workplaces.zone_jobs, workplaces.by_zone(limits))


def gather_evidence(
    model: Model,
    known: StudyJobs,
    commutes: ObservedCommutes,
    skims_for: Callable[[Study], Skims],
    settings: EstimateInputs,
    tables: TableReader,
    journal: Journal,
) -> Evidence:
    """Settle the jobs and the workers who compete for them, and get the skims between those."""
    study, jobs, limits, scenario = known.study, known.columns, known.limits, known.scenario
    size, share, areas, pair = len(study.zones), settings.sample or 1.0, commutes.areas, None
    if not areas.are_zones:
        commutes, pair = _within_districts(commutes, known, settings, journal)
    if commutes.kind == "flows" and not (settings.jobs or settings.facilities):
        journal.assume("jobs.from_flows", "Jobs: each zone has as many as the flows bring to it.")
        limits = sums(commutes.destination, commutes.weight, size) + commutes.from_outside
        jobs, scenario, share = {"jobs": limits}, None, 1.0  # these are at the flows' own scale
        refuse_in_commuters("the flows", settings)
    elif not jobs and "jobs" in study.zones.columns:
        journal.assume("jobs.from_zones", f'Jobs: the column "jobs" of {study.zones.name}.')
        jobs = {"jobs": (limits := np.nan_to_num(study.zones.columns["jobs"]))}
    elif not jobs and "jobs" in model.variables:
        problem = "nothing says where the jobs are"
        raise bad_input(commutes.traits.source, problem, "Give --jobs or --facilities.")
    workforce: Workforce | None = None
    if scenario:
        held = (
            scenario if settings.has_in_commuters else _with_outsiders(scenario, commutes, journal)
        )
        workforce = _of_plans(held, pooled_capacity(held, settings, journal))
    elif limits is not None:
        if settings.has_in_commuters:  # these replace the table's own
            limits = limits * (
                1 - outside_shares(jobs["jobs"], study.zones, settings, tables, journal)
            )
            commutes = replace(commutes, from_outside=np.zeros(size))
        workforce = _of_table(commutes, limits * share, settings, journal)
    origins = np.concatenate([commutes.origin, workforce.origin if workforce else commutes.origin])
    is_open = jobs["jobs"] > 0 if jobs else np.ones(size, bool)
    if scenario and commutes.kind == "plans":
        workplaces = scenario.workplaces
        is_open = workplaces.by_zone(workplaces.size * ~workplaces.is_home) > 0
    study = replace(study, has_homes=np.isin(np.arange(size), origins), has_jobs=is_open)
    skims = skims_for(study)
    unit = commutes.weight.mean() if commutes.kind == "survey" else 1.0
    residents = sums(commutes.origin, commutes.weight / unit, size)
    if known.scenario:
        residents = max(residents, known.scenario.zone_counts[0], key=np.sum)
    variables = Variables(skims, study.zones, jobs, money=felt_money(skims, model.variables, None))
    return Evidence(study, skims, variables, commutes, workforce, residents, areas, pair)


def _within_districts(
    flows: ObservedCommutes, known: StudyJobs, settings: EstimateInputs, journal: Journal
) -> tuple[ObservedCommutes, IntArray]:
    """Spread each flow between districts over their zones, by residents and jobs. Return its row too."""
    if settings.pivot or settings.holdout or settings.holdout_origins:
        problem = "--pivot, --holdout and --holdout-origins need commutes between zones"
        remedy = "Leave them out. assign --target-flows fits constants to flows between districts."
        raise bad_input(flows.path, problem, remedy)
    zones, districts = known.study.zones, flows.areas
    homes = (
        known.scenario.zone_counts[0]
        if known.scenario
        else resident_weights(zones, districts, journal)
    )
    jobs = known.columns["jobs"] if settings.jobs or settings.facilities else np.ones(len(zones))
    row, weight = np.arange(len(flows.weight)), flows.weight
    ends: list[IntArray] = []
    for district, size in ((flows.origin, homes), (flows.destination, jobs)):
        size = np.where(districts.total(size)[districts.of_zone] > 0, size, 1.0)
        order = np.flatnonzero(size > 0)
        order = order[np.argsort(districts.of_zone[order], kind="stable")]
        first = group_starts(districts.of_zone[order], len(districts))
        position, owner = runs(first[district[row]], np.diff(first)[district[row]])
        share = size / districts.total(size)[districts.of_zone]
        row, weight = row[owner], weight[owner] * share[order[position]]
        ends = [*(end[owner] for end in ends), order[position]]
    journal.assume(
        "model.between_districts",
        f"{flows.path.name} is between districts, so the likelihood is that of their totals. The "
        "observed trip lengths are the model's within each pair of districts.",
    )
    spread = replace(
        flows.take(row),
        areas=Districts.of_zones(zones),
        origin=ends[0],
        destination=ends[1],
        weight=weight,
        from_outside=flows.from_outside[districts.of_zone] * share,
        diagonal=True,
    )
    return spread, row


def _named_zones(
    table: Table,
    job_table: JobTable | None,
    network: LazyNetwork,
    journal: Journal,
    *,
    has_skims: bool,
) -> Study:
    """Make zones that have ids and no place, for use with the user's skims."""
    if not has_skims or not all(end in table for end in ENDS):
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
    journal.assume("zones.from_tables", f"Zones: the {len(ids):,} that the tables name.")
    return Study(zones, Space(None, None), network, NO_POINTS, NO_POINTS, everywhere, everywhere)


def _with_outsiders(scenario: Scenario, commutes: ObservedCommutes, journal: Journal) -> Scenario:
    """Let those whom flows bring from outside hold jobs."""
    counts = commutes.kind == "flows" and commutes.from_outside.any()
    if not counts or scenario.workplaces.source == "plans":
        return scenario
    journal.assume(
        "jobs.in_commuters_of_flows",
        f"The {commutes.from_outside.sum():,.0f} workers whom the flows bring from outside hold "
        "as many jobs, at full scale.",
    )
    return replace(scenario, workplaces=with_outsiders(scenario.workplaces, commutes.from_outside))


def _of_plans(scenario: Scenario, capacity: Capacity) -> Workforce:
    """Count the population's workers against capacities that are not rounded."""
    movers, jobs = np.flatnonzero(scenario.workers.status == Status.ASSIGNED), scenario.workplaces
    size = jobs.size * scenario.workplaces.open_share * ~jobs.is_home
    places = np.where(
        np.isinf(capacity.limit),
        np.inf,
        np.maximum(size * capacity.scale - capacity.stayers + capacity.unsited, 0),
    )
    free = np.maximum(
        scenario.workplaces.by_zone(places) - scenario.workplaces.by_zone(capacity.unsited), 0
    )
    free *= max(len(movers) / free.sum(), 1.0)
    return Workforce(
        scenario.workers.home_zone[movers],
        np.ones(len(movers)),
        scenario.workers.traits.subset(movers),
        free,
    )


def _of_table(
    commutes: ObservedCommutes, limits: FloatArray, settings: EstimateInputs, journal: Journal
) -> Workforce | None:
    """Let flows, or a survey with expansion weights, stand for all workers."""
    workers = commutes.weight.sum()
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
        "jobs.balanced",
        f"Prices balance {workers:,.0f} workers, by the table's weights, on {free.sum():,.0f} jobs.",
    )
    if (factor := workers / free.sum()) > 1 + 1e-9:
        shortage = f"{workers:,.0f} workers need a job, and {free.sum():,.0f} are free"
        refuse_shortage(commutes.traits.source, shortage, factor, 1 - 1 / factor, settings)
        journal.warn(
            "jobs.scaled_up", f"{shortage}, so all capacities are scaled up by {factor:.4g}."
        )
    if not commutes.diagonal and (settings.jobs or settings.facilities):
        journal.warn(
            "jobs.own_zone_missing",
            "The jobs include those held within each zone, which the flows lack, so prices "
            "come out low.",
        )
    return Workforce(commutes.origin, commutes.weight, commutes.traits, free * max(factor, 1.0))


def kept_for_fitting(evidence: Evidence, settings: Estimating, seed: int) -> FloatArray:
    """Return the weight of each commute that is not held out."""
    commutes, share = evidence.commutes, settings.holdout or settings.holdout_origins
    weight = commutes.weight
    if not share:
        return weight
    if settings.holdout_origins:
        draws = uniform(seeded(evidence.study.zones.keys, seed, Stream.HOLDOUT))
        kept = weight * (draws >= share)[commutes.origin]
    elif commutes.kind == "flows":
        random, (part, whole) = np.random.default_rng(seed), np.modf(weight)
        kept = weight - random.binomial(whole.astype(np.int64), share)
        kept -= part * (random.random(len(part)) < share)
    else:
        kept = weight * (
            uniform(seeded(np.arange(len(weight), dtype=np.uint64), seed, Stream.HOLDOUT)) >= share
        )
    if not 0 < kept.sum() < weight.sum():
        raise bad_input(
            "--holdout" if settings.holdout else "--holdout-origins",
            "one of the two parts is empty",
            "Give a share nearer to 0.5" + ("." if settings.holdout else ", or another --seed."),
        )
    return np.asarray(kept)
