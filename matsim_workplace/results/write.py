"""Write the files of an assignment."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from matsim_workplace.arrays import Columns, concat, strings, take
from matsim_workplace.assignment.expected import fixed_trips, welfare
from matsim_workplace.assignment.mode_response import MODE_KIND, SWITCHED_TO
from matsim_workplace.formats.gis import write_geopackage
from matsim_workplace.formats.matsim.copies import write_households, write_vehicle_copies
from matsim_workplace.formats.matsim.facilities import write_facilities
from matsim_workplace.formats.tables.table_output import write_csv, write_rows
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import COMMUTE_CLASS
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.parallel import blocks, both, give_back
from matsim_workplace.results.expectation import write_expectation
from matsim_workplace.results.handoff.config import config_for, vehicles_file
from matsim_workplace.results.handoff.facilities import facility_update
from matsim_workplace.results.outcome import Outcome, added_jobs
from matsim_workplace.results.previous import write_tastes
from matsim_workplace.scenario.people.growth import Growth
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.scenario.zones.districts import CENSUS_WEIGHT, residents_column
from matsim_workplace.settings import Settings
from matsim_workplace.skims.congestion import write_congestion
from matsim_workplace.skims.money.felt import write_base_costs
from matsim_workplace.store.folder import Folders, whole_file
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    BASE_COSTS,
    CONFIG,
    CONGESTION,
    COUNTED_JOBS,
    FACILITIES,
    HOUSEHOLDS,
    INPUT_WORKERS,
    MODE_VALUES,
    TASTES,
    VEHICLES_FILE,
    WORKERS,
    ZONE_SHAPES,
    table_file,
)
from matsim_workplace.vocabulary import PARKING_COLUMNS, spellings

_GROUP_ROWS = 1 << 18


def write_result(
    outcome: Outcome, loaded: Loaded, folders: Folders, inputs: Inputs, journal: Journal
) -> None:
    """Write the tables, MATSim's other files, and all that a later run needs of this one as its base."""
    settings, stage, threads = inputs.settings, folders.stage, inputs.settings.thread_count
    expected = write_expectation(outcome, folders, settings, journal)
    with journal.step("Writing tables"):
        _ = outcome.modes, outcome.commutes  # here, so that threads find them made
        rows = partial(outcome.assignments, loaded.source.facilities)
        write_rows(
            stage / table_file("assignments"), rows, len(outcome.scenario.workers), threads=threads
        )
        if not settings.no_plans:
            _for_matsim(outcome, loaded, folders, inputs, journal)
        give_back()
        both(
            partial(_write_worker_records, stage / WORKERS, outcome, expected, threads),
            partial(_for_later_runs, outcome, loaded, stage),
            threads,
        )
        for name, columns in _tables(outcome, settings).items():
            write_csv(stage / table_file(name), columns, threads=threads)
        _write_zones(stage / ZONE_SHAPES, outcome, settings)


def _tables(outcome: Outcome, settings: Settings) -> dict[str, Columns]:
    tables, validation = {"flows": outcome.flows, "zones": outcome.zones}, outcome.validation
    if validation.lengths or validation.flows:
        tables["fit"] = validation.table()
    if settings.match:
        tables["sectors"] = outcome.sectors()
    return tables | (added_jobs(outcome)[1] if settings.add_jobs else {})


def _for_matsim(
    outcome: Outcome, loaded: Loaded, folders: Folders, inputs: Inputs, journal: Journal
) -> None:
    source, stage, threads = loaded.source, folders.stage, inputs.settings.thread_count
    file = source.facilities.file if source.facilities else None
    update = facility_update(outcome, source, inputs.settings)
    write_facilities(stage / FACILITIES, file, update, threads=threads)
    if config := config_for(folders, loaded, inputs, journal):
        config.write(stage / CONFIG)
    if loaded.households:
        loaded.households.write(stage / HOUSEHOLDS, threads=threads)
    if source.growth:
        _for_newcomers(source.growth, loaded, stage, inputs)


def _for_newcomers(growth: Growth, loaded: Loaded, stage: Path, inputs: Inputs) -> None:
    """Write the households and the vehicles of a population that --residents has changed."""
    threads, vehicles = inputs.settings.thread_count, growth.vehicles
    if before := stage / HOUSEHOLDS if loaded.households else inputs.settings.households:
        with whole_file(stage / HOUSEHOLDS) as draft:
            more = write_households(draft, before, growth.copies, growth.removed, threads=threads)
        vehicles = concat([vehicles[0], more[0]]), concat([vehicles[1], more[1]])
    if file := vehicles_file(inputs.config):
        write_vehicle_copies(stage / VEHICLES_FILE, file, growth.copies, vehicles, threads=threads)


def _for_later_runs(outcome: Outcome, loaded: Loaded, stage: Path) -> None:
    scenario, market, ids = outcome.scenario, outcome.placement.market, outcome.scenario.zones.ids
    market.model.write(stage)
    loaded.points.write(stage)
    if modes := outcome.placement.modes:
        modes.values.write(stage / MODE_VALUES)
    if scenario.counted:
        scenario.counted.write(stage / COUNTED_JOBS)
    if loaded.worker_table:
        loaded.worker_table.write(stage / INPUT_WORKERS)
    write_base_costs(
        stage / BASE_COSTS, ids, market.skims, market.model.variables, market.base_costs
    )
    if not market.skims.is_plain:
        write_congestion(stage / CONGESTION, ids, market.skims)
    if outcome.placement.anchors:
        write_tastes(stage / TASTES, scenario, outcome.placement.anchors, market.capacities)


def _write_zones(path: Path, outcome: Outcome, settings: Settings) -> None:
    zones, space = outcome.scenario.zones, outcome.scenario.space
    shapes = shapely.points(zones.centres) if zones.shapes is None else zones.shapes
    model = outcome.placement.market.model
    used = {term.variable for term in model.all_terms() if term.variable in zones.columns}
    used |= {*spellings(PARKING_COLUMNS, zones.columns)}
    # The model must find its own columns again, also one that is called like one of ours.
    used -= {*outcome.scenario.workplaces.zone_jobs, "zone_id", "x", "y"}
    columns = {name: zones.columns[name] for name in sorted(used)}
    if settings.districts and (name := residents_column(zones)):
        columns[CENSUS_WEIGHT] = zones.columns[name]
    if (
        settings.districts and not settings.districts_file
    ):  # a run on this base looks for that column
        columns = {settings.districts: outcome.zones["district"]} | columns
    write_geopackage(
        path, shapely.transform(shapes, space.native), outcome.zones | columns, space.crs
    )


def _write_worker_records(path: Path, outcome: Outcome, more: Columns, threads: int) -> None:
    """Write a row for each row of assignments.csv. `compare` reads these, and the `more` columns."""
    from pyarrow import parquet

    scenario, order = outcome.scenario, outcome.scenario.workers.file_order
    columns = {
        "previous_mode": scenario.workers.traits.values["commute_mode"],
        "mode": outcome.modes,
        "car_available": scenario.workers.traits.car_available,
        "income": scenario.workers.traits.income.astype(np.float32),
        **welfare(outcome.placement.market, outcome.placement.prices, threads),
        "fixed_trip_min": fixed_trips(outcome.placement.market, outcome.placement.zone),
        **more,
    }
    if modes := outcome.placement.modes:
        columns |= {MODE_KIND: modes.kind, SWITCHED_TO: modes.switched_to}
        before = take(strings(modes.values.modes), modes.before)
        columns["previous_mode"] = pc.coalesce(before, columns["previous_mode"])
    if TELEWORK in scenario.workers.traits.values:
        columns[TELEWORK] = scenario.workers.traits.values[TELEWORK]
    if outcome.placement.market.model.groups:
        columns[COMMUTE_CLASS] = scenario.workers.traits.values[COMMUTE_CLASS]

    def rows(block: slice) -> pa.Table:
        own = order[block].astype(np.int64)
        return pa.table(
            {name: pa.array(values.take(own), from_pandas=True) for name, values in columns.items()}
        )

    with parquet.ParquetWriter(path, rows(slice(0)).schema, write_statistics=False) as writer:
        for block in blocks(len(order), _GROUP_ROWS):
            writer.write_table(rows(block))
