"""The stages that read a scenario and its travel times, as all commands share them."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from matsim_workplace.commands.inputs import resolve
from matsim_workplace.errors import bad_input, listing, nearest
from matsim_workplace.formats.matsim.files import CrsFinder
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.tables.reader import TableReader, scope_of
from matsim_workplace.formats.tables.table import Dialect
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.model import COMMUTE_CLASS, Model
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.model.skim_kinds import COST_OF
from matsim_workplace.parallel import give_back
from matsim_workplace.results.previous import districts_of
from matsim_workplace.scenario.jobs.counted import CountedJobs
from matsim_workplace.scenario.jobs.jobs import read_job_facilities
from matsim_workplace.scenario.jobs.sites import SiteMaker
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.scenario.people.personal import NameTest, is_candidate
from matsim_workplace.scenario.people.read import mean_incomes, read_people
from matsim_workplace.scenario.people.source import PopulationSource, open_population
from matsim_workplace.scenario.people.telework import Telework
from matsim_workplace.scenario.people.traits import attributes_to_read
from matsim_workplace.scenario.people.worker_table import StoredWorkers
from matsim_workplace.scenario.scenario import JobFiles, Loaded, load_scenario, stated_sample
from matsim_workplace.scenario.synthesis.places import ZonePlaces
from matsim_workplace.scenario.synthesis.residents import Inhabitants, Totals, growth_to
from matsim_workplace.scenario.synthesis.synthesiser import Synthesiser, is_table
from matsim_workplace.scenario.zones.district_files import districts_for_ids
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.scenario.zones.zone_files import WrittenZones
from matsim_workplace.settings import TABLE_SETTINGS, Settings
from matsim_workplace.skims.gather import gather_skims, open_run, routed_source
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.felt import with_values_of_time
from matsim_workplace.skims.money.tariff import Tariff
from matsim_workplace.skims.routed import Routed
from matsim_workplace.skims.routing.cache import TransitTimeCache
from matsim_workplace.skims.study import Study
from matsim_workplace.store.base import Base
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.points import PointLog
from matsim_workplace.store.summary import COUNTED_JOBS, INPUT_WORKERS, TRANSIT_TIMES
from matsim_workplace.vocabulary import plain_name


def table_reader(settings: Settings, journal: Journal) -> TableReader:
    """Return the reader of a run's tables."""
    for key in settings.columns:
        if (table := scope_of(key)[0]) and table not in TABLE_SETTINGS:
            remedy = f"{nearest(table, TABLE_SETTINGS)}The tables are {', '.join(TABLE_SETTINGS)}."
            raise bad_input(f"--columns {key}", f'"{table}" is no table', remedy)
    files = {name: getattr(settings, name) for name in TABLE_SETTINGS}
    files |= {"districts": settings.districts_file, "telework": settings.telework_file}
    dialect = Dialect(settings.columns, settings.decimal, journal, settings.rows, settings.modes)
    return TableReader(dialect, {name: path for name, path in files.items() if path})


def network_of(inputs: Inputs, journal: Journal) -> LazyNetwork:
    """Return the scenario's network, not read yet."""
    settings, finder = inputs.settings, CrsFinder(inputs.settings.crs, inputs.config, journal)
    return LazyNetwork(settings.network, finder, journal, threads=settings.thread_count)


def _plans(settings: Settings) -> Population | None:
    """Open the plans, unless the population is to be made from tables or a census."""
    if settings.population and settings.persons:
        raise bad_input("--persons", "this takes the place of --population", "Give one of the two.")
    if settings.households and not settings.persons and is_table(settings.households):
        problem = "a table of households goes with a table of persons"
        raise bad_input(
            settings.households, problem, "Give --persons, or MATSim's households file."
        )
    if not (settings.population or settings.persons or settings.target_flows):
        remedy = (
            "Give --population, or a SCENARIO: a workplace.toml, a MATSim config or a folder. "
            "Or start from --persons, or from --target-flows and --zones."
        )
        raise bad_input("--population", "no population is named", remedy)
    return Population(settings.population) if settings.population else None


def _written_zones(inputs: Inputs) -> WrittenZones | None:
    if not (base := inputs.base) or inputs.settings.zones != base.zones_file:
        return None
    return WrittenZones(base.summary["external_zones"], base.summary["zones_made_here"])


def _stored_workers(inputs: Inputs) -> StoredWorkers | None:
    if not (base := inputs.base) or not inputs.settings.no_plans:
        return None
    return StoredWorkers(
        base.file(INPUT_WORKERS), base.summary.get("input_workers_sha256"), base.name
    )


def _counted_jobs(inputs: Inputs) -> CountedJobs | None:
    """Return the jobs that the base counted from its workers, unless another census replaces them."""
    base, settings = inputs.base, inputs.settings
    if not base or (
        settings.target_flows
        and not (settings.population or settings.persons)
        and not (
            "target_flows" in base.settings and base.is_input("target_flows", settings.target_flows)
        )
    ):
        return None
    if path := base.file(COUNTED_JOBS):
        return CountedJobs.read(path)
    changed = {*base.differences(settings, inputs.files())} & {"population", "persons", "residents"}
    if not changed or base.summary["jobs_source"] not in ("plans", "flows"):
        return None
    if "population" in base.settings and not base.is_intact("population"):
        problem = (
            "this base does not hold its jobs, and the plans that it "
            "counted them from have changed or gone"
        )
        raise bad_input(base.folder, problem, "Restore those, or give --jobs.")
    own = resolve(None, {"base": base.folder}, quiet := SilentJournal())
    return load(own, None, table_reader(own.settings, quiet), quiet).scenario.counted


def _grown(
    source: PopulationSource,
    settings: Settings,
    files: JobFiles,
    log: PointLog,
    base: Base | None,
    tables: TableReader,
    journal: Journal,
) -> tuple[PopulationSource, float | None]:
    """Return the population with the totals of --residents, and its sample share if that is known."""
    if not (files.zones and settings.residents):
        raise bad_input("--residents", "its totals need zones", "Give --zones or --base.")
    if settings.keep_current:
        problem = "newcomers have no workplace to keep"
        raise bad_input(
            "--residents", problem, "Make the base with --keep-current first, and run on that."
        )
    threads = settings.thread_count
    places = ZonePlaces.of(files.zones, source.locator, log, seed=settings.seed, threads=threads)

    def districts() -> Districts | None:
        own = districts_for_ids(settings, files.zones, places.zones, places.space, tables)
        return own or (districts_of(base, places.zones) if base else None)

    totals = Totals.read(settings.residents, places.zones, districts, tables)
    residents = Inhabitants.read(source, settings.households, journal, threads)
    sample = stated_sample(source, files, int(residents.persons["works"].sum()), settings, journal)[
        1
    ]
    growth = growth_to(totals, residents, places, source.home, sample or 1.0, journal)
    if base and (lost := sorted({*base.summary.get("resident_zones", ())} - {*growth.zone_ids})):
        problem = f"it takes the place of the table of {base.name}, which also has the zones {listing(lost)}"
        raise bad_input(
            settings.residents, problem, "List those again, so that they keep their totals."
        )
    return replace(source, growth=growth), sample


def load(
    inputs: Inputs,
    model: Model | None,
    tables: TableReader,
    journal: Journal,
    *,
    finds_groups: bool = False,
) -> Loaded:
    """Read the people, the jobs and the zones, with the attributes that a model or its groups need."""
    settings, threads = inputs.settings, inputs.settings.thread_count
    file, households = _plans(settings), None
    job_files = JobFiles.read(settings, tables, journal, _written_zones(inputs))
    facilities = read_job_facilities(settings, journal, threads=threads)
    network = network_of(inputs, journal)
    log = PointLog(inputs.base.made_points) if inputs.base else PointLog()
    maker = SiteMaker(network, log, ActivityKind.placed(settings).prefix, threads=threads)
    tariff = Tariff.of(settings, inputs.config)
    needed = {*(model.traits if model else ()), *settings.only, *settings.match}
    needed |= {"income"} if settings.income_exponent else set()
    telework = Telework.read(settings, tables)
    needed |= telework.traits if telework else set()
    personal: NameTest | None = is_candidate if finds_groups else None
    if model and model.groups:
        needed.discard(COMMUTE_CLASS)
        ruling = {plain_name(effect.attribute) for effect in model.groups.effect}

        def personal(name: str) -> bool:
            return plain_name(name) in ruling

    if file is None:
        synthesiser = Synthesiser(
            settings, job_files.zones, facilities, network, log, tables, journal
        )
        file, households = synthesiser.population(maker, attributes_to_read(needed, settings))
        # From here on, it is a population like any other.
        done = {"population": file.path, "employed": {}, "work_day_model": None}
        settings = settings.model_copy(update=done | ({"households": None} if households else {}))
        give_back()
    source = open_population(
        file, facilities, network, settings, journal, seed=settings.seed, threads=threads
    )
    if settings.residents:
        source, sample = _grown(source, settings, job_files, log, inputs.base, tables, journal)
        settings = settings.model_copy(update={"sample": sample})
    workers, traits, visits, table = read_people(
        source,
        settings,
        journal,
        needed=needed,
        income_limits=model.limits("income") if model else (),
        personal=personal,
        stored=_stored_workers(inputs),
        threads=threads,
    )
    give_back()
    usual = None
    if (
        tariff.income_exponent
        and settings.income_exponent is None
        and not settings.income_attribute
    ):
        usual = settings.income_factor * mean_incomes(source, workers, threads=threads)
    scenario, targets = load_scenario(
        source,
        workers,
        with_values_of_time(traits, tariff, journal, usual),
        job_files,
        settings,
        tables,
        maker,
        journal,
        is_scaled_to_workers=bool(settings.jobs_per_worker and not inputs.base),
        counted=_counted_jobs(inputs),
        threads=threads,
    )
    if model and model.groups:
        scenario = scenario.with_classes(model.groups)
    if telework and (shares := telework.of(scenario.workers, journal)).any():
        scenario = scenario.with_traits(**{TELEWORK: shares})
    return Loaded(source, scenario, visits, targets, log, households, table, tables)


def study_of(loaded: Loaded, base: Base | None = None) -> Study:
    """Return what a scenario's skims are made for, with any transit times that its base has kept."""
    cache = TransitTimeCache(base.file(TRANSIT_TIMES) if base else None)
    return Study.of(loaded.scenario, loaded.source.locator.network, cache)


def skims_for(
    study: Study,
    needed: Collection[str],
    inputs: Inputs,
    tables: TableReader,
    journal: Journal,
    *,
    own_run: Path | None = None,
    has_model: bool = True,
) -> tuple[Skims, Routed]:
    """Return a study's skims, and the source that routes them. All tables have been read by then.

    `own_run` is a run of this very scenario, as in a loop, which overrules all other times.
    """
    settings, threads, is_own = inputs.settings, inputs.settings.thread_count, own_run is not None
    tariff = Tariff.of(settings, inputs.config)
    if tariff.given and not {*COST_OF.values()} & {*needed}:
        tariff.value_of_time("car", settings.tolls or "--costs")
    run = open_run(own_run or settings.run, study.network, journal)
    routed = routed_source(
        study,
        run,
        settings,
        journal,
        config=inputs.config,
        schedule=settings.schedule,
        is_own_run=is_own,
        threads=threads,
    )
    skims = gather_skims(
        study,
        routed,
        run,
        settings,
        tables,
        journal,
        tariff=tariff,
        needed=needed,
        has_model=has_model,
        refresh=is_own,
        threads=threads,
    )
    tables.refuse_unused(inputs.base.settings if inputs.base else {}, needed)
    return skims, routed
