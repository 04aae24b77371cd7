"""Write the files of an assignment."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from matsim_workplace.arrays import Columns, StringArray
from matsim_workplace.assignment.expected import welfare
from matsim_workplace.days.tally import DayTally
from matsim_workplace.fitting.validation import Validation
from matsim_workplace.formats.gis import write_geopackage
from matsim_workplace.formats.matsim.facilities import write_facilities
from matsim_workplace.formats.tables.table_output import write_csv, write_rows
from matsim_workplace.journal import Journal
from matsim_workplace.parallel import blocks, both, give_back
from matsim_workplace.results.earlier import write_tastes
from matsim_workplace.results.handoff.facilities import facility_update
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.worker_table import WorkerTable
from matsim_workplace.settings import JobInputs
from matsim_workplace.skims.congestion import write_congestion
from matsim_workplace.skims.money.felt import write_base_costs
from matsim_workplace.skims.money.zone_prices import COLUMN as PARKING_COST
from matsim_workplace.store.summary import (
    BASE_COSTS,
    CONGESTION,
    FACILITIES,
    INPUT_WORKERS,
    TASTES,
    WORKERS,
    ZONE_SHAPES,
    table_file,
)

_GROUP_ROWS = 1 << 18


def write_result(
    stage: Path,
    outcome: Outcome,
    source: PopulationSource,
    days: DayTally,
    validation: Validation,
    settings: JobInputs,
    journal: Journal,
    *,
    has_plans: bool = True,
    more: Columns,
    table: WorkerTable | None,
    threads: int = 1,
) -> None:
    """Write the facilities, the tables, and all that a later run needs of this one as its base.

    `more` are further columns for workers.parquet.
    """
    scenario, placement, market = outcome.scenario, outcome.placement, outcome.placement.market

    def write_table(name: str, columns: Columns) -> None:
        write_csv(stage / table_file(name), columns, threads=threads)

    def records() -> None:
        write_worker_records(
            stage / WORKERS, outcome, days.commute_modes(scenario.workers), more, threads
        )

    def flows_and_input() -> None:
        write_table("flows", outcome.flows)
        if table:
            table.write(stage / INPUT_WORKERS)

    with journal.step("Writing facilities and tables" if has_plans else "Writing tables"):
        rows = partial(outcome.assignments, source.facilities)
        write_rows(stage / table_file("assignments"), rows, len(scenario.workers), threads=threads)
        if has_plans:
            file = source.facilities.file if source.facilities else None
            write_facilities(
                stage / FACILITIES,
                file,
                facility_update(outcome, source, settings),
                threads=threads,
            )
        give_back()
        both(records, flows_and_input, threads)
        write_table("zones", outcome.zones)
        market.model.write(stage)
        districts = validation.references.tables.districts
        # A run on this base finds the column of districts here, if the zones file has changed.
        is_column = districts and not settings.districts_file
        named = (
            {settings.districts or "": districts.names.take(districts.of_zone)}
            if districts and is_column
            else {}
        )
        _write_zones(stage / ZONE_SHAPES, outcome, named)
        if validation.lengths or validation.flows:
            write_table("fit", validation.table())
        if settings.match:
            write_table("sectors", outcome.sectors())
        write_base_costs(
            stage / BASE_COSTS,
            scenario.zones.ids,
            market.skims,
            market.model.variables,
            market.base_costs,
        )
        if not outcome.skims.is_plain:
            write_congestion(stage / CONGESTION, scenario.zones.ids, outcome.skims)
        if placement.anchors:
            write_tastes(stage / TASTES, scenario, placement.anchors, market.capacities)


def _write_zones(path: Path, outcome: Outcome, more: Columns) -> None:
    zones, space = outcome.scenario.zones, outcome.scenario.space
    shapes = shapely.points(zones.centres) if zones.shapes is None else zones.shapes
    model = outcome.placement.market.model
    used = {term.variable for term in model.all_terms() if term.variable in zones.columns}
    used |= {PARKING_COST} & {*zones.columns}
    # The model must find its own columns again, also one that is called like one of ours.
    used -= {*outcome.scenario.workplaces.zone_jobs, "zone_id", "x", "y"}
    columns = {name: zones.columns[name] for name in sorted(used)}
    write_geopackage(
        path, shapely.transform(shapes, space.native), outcome.zones | more | columns, space.crs
    )


def write_worker_records(
    path: Path, outcome: Outcome, modes: StringArray, more: Columns, threads: int
) -> None:
    """Write a row for each row of assignments.csv. `modes` are the commute modes in the new plans."""
    from pyarrow import parquet

    scenario, order = outcome.scenario, outcome.scenario.workers.file_order
    columns = {
        "previous_mode": scenario.workers.mode,
        "mode": modes,
        "car_available": scenario.workers.traits.car_available,
        "income": scenario.workers.traits.income.astype(np.float32),
        **welfare(outcome.placement.market, outcome.placement.prices, threads),
        **more,
    }

    def rows(block: slice) -> pa.Table:
        own = order[block].astype(np.int64)
        return pa.table(
            {name: pa.array(values.take(own), from_pandas=True) for name, values in columns.items()}
        )

    with parquet.ParquetWriter(path, rows(slice(0)).schema, write_statistics=False) as writer:
        for block in blocks(len(order), _GROUP_ROWS):
            writer.write_table(rows(block))
