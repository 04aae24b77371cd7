"""The plans that MATSim gets: the input's, with the new workplaces and the days that follow."""

from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from matsim_workplace.arrays import Labels, StringArray, flags, no_strings, present, where
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.days import notes
from matsim_workplace.days.departures import trip_minutes
from matsim_workplace.days.mode_draws import ModeShares
from matsim_workplace.days.planner import DayPlanner
from matsim_workplace.days.relocation import Start, write_plans
from matsim_workplace.days.since_input import since_input
from matsim_workplace.days.stops import Stops
from matsim_workplace.days.tally import DayTally
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.matsim.runs import Configs
from matsim_workplace.journal import Journal
from matsim_workplace.model.mode_choice import ModeChoice
from matsim_workplace.results.handoff.facilities import warn_of_workplaces
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.skims.speeds import mode_speeds
from matsim_workplace.store.inputs import Inputs


def write_days(
    path: Path,
    loaded: Loaded,
    placement: Placement,
    start: Start | None,
    switched_before: StringArray,
    inputs: Inputs,
    journal: Journal,
) -> DayTally:
    """Make the second pass over the population. In a loop, it goes on from the plans of `start`.

    `switched_before` are the modes that workers had switched to in the last round, or else in the base.
    """
    settings, scenario, source, market = (
        inputs.settings,
        loaded.scenario,
        loaded.source,
        placement.market,
    )
    if settings.no_plans:
        notes.not_made(journal)
        return DayTally()
    choice, threads = None, settings.thread_count
    if market.model.uses_logsum:
        choice = ModeChoice(market.model, scenario.workers.traits, market.parts[0].design.variables)
    switched = placement.modes.switched_to if placement.modes else no_strings(len(scenario.workers))
    if not start:  # the plans may be the base's own, and have a switch that has ended
        by = market.scenario.workers.traits.values["commute_mode"]
        has_ended = present(switched_before) & flags(pc.not_equal(by, scenario.workers.mode))
        switched, switched_before = where(has_ended, by, switched), no_strings(len(switched))
    planner = DayPlanner(
        scenario,
        Stops(loaded.visits, source.locator, scenario),
        ModeShares(scenario, market.model, choice),
        trip_minutes(market.skims, mode_speeds(settings, Configs.of(inputs.config, settings.run))),
        settings,
        inputs.config,
        switched=(Labels.of(switched_before), Labels.of(switched)),
        seed=settings.seed,
    )
    used, drop_routes = scenario.workers.census.usage, settings.drop_routes
    if used and not drop_routes and (len(used.vehicle_ids) > 1 or "other" in used.vehicle_ids):
        drop_routes = True
        journal.assume(
            "matsim.routes_dropped",
            "The routes name vehicles that the small config lacks, so all are dropped, and MATSim finds "
            "new ones. To keep them, give the scenario's config.",
        )
    tally = write_plans(
        path,
        source,
        scenario,
        placement.workplace,
        planner,
        journal,
        start=start,
        drop_routes=drop_routes,
        threads=threads,
    )
    notes.plans(tally, settings, inputs.config, journal, activity=settings.activity)
    warn_of_workplaces(scenario, placement.workplace, tally, source.locator, inputs.config, journal)
    if start is None:
        return tally
    written = replace(start.source, file=Population(path))
    return since_input(
        tally, source, written, scenario, placement.workplace, planner, threads=threads
    )
