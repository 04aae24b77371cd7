"""Line up a scenario's sources of travel times, best first."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from pyproj import CRS

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import parse_crs
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.files import network_crs
from matsim_workplace.formats.matsim.runs import SUPPLY, Configs, Run, find_run
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import modes_with_money, without_money
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.files import read_skims
from matsim_workplace.skims.free_flow import run_changes, scenario_changes
from matsim_workplace.skims.matrices import Skims, Source
from matsim_workplace.skims.money import notes
from matsim_workplace.skims.money.costs import Costs
from matsim_workplace.skims.money.priced_roads import PricedRoads
from matsim_workplace.skims.money.tariff import Tariff
from matsim_workplace.skims.money.zone_prices import parking_of_links, parking_of_zones
from matsim_workplace.skims.observed import TripCorrected
from matsim_workplace.skims.routed import Routed
from matsim_workplace.skims.study import Study
from matsim_workplace.skims.supplied import Supplied


def gather_skims(
    study: Study,
    routed: Routed,
    run: Run | None,
    settings: TravelTimes,
    tables: TableReader,
    journal: Journal,
    *,
    tariff: Tariff | None = None,
    needed: Collection[str] = (),
    has_model: bool = True,
    refresh: bool = False,
    threads: int = 1,
) -> Skims:
    """Return a study's skims: the user's, else a run's, else routed ones, else straight lines.

    Parameters
    ----------
    needed
        The variables of the model. If these leave out the car's money, its times are the fastest.
    refresh
        Let the run also overrule the user's skims: its events replace `car_time`, and its trips
        correct all times.
    """

    def corrected(source: Source) -> Source:
        if run is None or "trips" not in run.files:
            return source
        trips, window_s = run.files["trips"], settings.window_s
        return TripCorrected(
            source, trips, _run_crs(run), study, journal, window_s=window_s, threads=threads
        )

    supplied, tariff = None, tariff or Tariff()
    if settings.skims:
        with journal.step("Reading skims"):
            file = read_skims(settings.skims, study.zones, tables, journal)
        supplied = Supplied(file, study, settings, journal)
        if has_model:
            supplied.check_used(without_money(set(needed) - set(supplied.names)) | set(needed))
        if refresh and run and "events" in run.files and study.network.path:
            supplied.names = [name for name in supplied.names if name != "car_time"]
    names, has_places = supplied.names if supplied else [], np.isfinite(study.zones.centres).all()
    fastest = has_model and "car" not in modes_with_money(needed)
    reads_links = has_places and (tariff.has_parking_module or "car_time" not in names)
    parked = parking_of_zones(study.zones)
    if reads_links and tariff.parking_rate and not parked:
        parked = parking_of_links(study, tariff.parking_rate)
    costs = Costs(
        tariff,
        parked,
        study,
        journal,
        needed=needed,
        supplied=names,
        file=settings.skims,
        fastest=fastest,
    )
    notes.check_tolls(costs.prices, study, settings.window_s, journal)
    notes.prices(costs, needed, journal, has_link_parking=bool(parked))

    ranked: list[Source] = [corrected(supplied) if refresh else supplied] if supplied else []
    if has_places:
        run_tolls = run.files.get("toll") if run else None
        ranked.append(
            corrected(PricedRoads(routed, costs.prices, fastest=fastest, run_tolls=run_tolls))
        )
    path = settings.skims or study.network.path
    return Skims([*ranked, costs], len(study.zones), journal, path, costs, names)


def open_run(folder: Path | None, network: LazyNetwork, journal: Journal) -> Run | None:
    """Return the run in a folder, which must have travel times."""
    if folder is None:
        return None
    run = find_run(folder)
    if not run.has_times:
        problem = "this folder holds no events and no trips table of a MATSim run"
        raise bad_input(folder, problem, "Name the folder with output_events.xml.gz or ITERS.")
    if "trips" not in run.files and not network.path:
        problem = "the run's events need its network, which is not in the folder"
        raise bad_input(folder, problem, "Give it with --network.")
    if not run.final:
        names = " and ".join(
            run.files[stem].name for stem in ("events", "trips") if stem in run.files
        )
        journal.assume("times.from_run", f"The run's times come from {names}.")
    return run


def _run_config(run: Run | None) -> Config | None:
    return Config(run.files["config"]) if run and "config" in run.files else None


def _supply_of(run: Run, **own: Path | None) -> dict[str, Path | None]:
    """Return the run's network and schedule, where they are other files than the scenario's."""
    found: dict[str, Path | None] = {}
    for name, stem in SUPPLY.items():
        ours, theirs = own[name], run.files.get(stem)
        if ours and theirs and not ours.samefile(theirs):
            found[name] = theirs
    if own["schedule"] and (config := _run_config(run)) and config.teleports_transit:
        found["schedule"] = None
    return found


def routed_source(
    study: Study,
    run: Run | None,
    settings: TravelTimes,
    journal: Journal,
    *,
    config: Config | None,
    schedule: Path | None,
    is_own_run: bool = False,
    threads: int = 1,
) -> Routed:
    """Return the source that routes what it can, with straight lines behind it.

    A run that is not known to be the scenario's own may have had other roads or another timetable.
    """
    configs = Configs(config, _run_config(run))
    routed = partial(
        Routed,
        settings=settings,
        journal=journal,
        configs=configs,
        events=run.files.get("events") if run else None,
        threads=threads,
    )
    if schedule and _run_turns_off(schedule, configs):
        journal.assume(
            "times.transit_off",
            f"The run's config turns useTransit off, so {schedule.name} is not used.",
        )
        schedule = None
    network, then = study.network, None
    changes = cache(partial(scenario_changes, configs, run, journal))
    if run and not is_own_run:
        supply = _supply_of(run, network=network.path, schedule=schedule)
        network = network.other(supply["network"]) if "network" in supply else network
        then = routed(
            replace(study, network=network),
            schedule=supply.get("schedule", schedule),
            changes=lambda: run_changes(configs, run, changes()),
        )
    return routed(study, schedule=schedule, changes=changes, then=then)


def _run_turns_off(schedule: Path, configs: Configs) -> bool:
    """Tell whether the user's config names a schedule, and only the run's says that it is unused."""
    own = configs.own
    if own is None or own.teleports_transit or not configs.teleports_transit:
        return False
    value = own.get(*INPUTS["schedule"][:2])
    return value is not None and own.resolve(value) == schedule


def _run_crs(run: Run) -> CRS | None:
    if (config := _run_config(run)) and (
        crs := parse_crs(config.get("global", "coordinateSystem"))
    ):
        return crs
    return network_crs(run.files["network"]) if "network" in run.files else None
