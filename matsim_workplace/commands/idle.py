"""Refuse a setting that could have no effect, since its user expects one."""

from collections.abc import Iterator

import numpy as np

from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.settings import Estimating, Settings, option_of, settings_of
from matsim_workplace.store.inputs import Inputs

_OF_NEW_DAYS = ("leave_at", "leave_spread_min", "work_hours", "work_spread_min")
_OF_SKIMS = ("time_unit", "distance_unit", "zero_is_unreachable", "missing_is_unreachable")
Idle = Iterator[tuple[tuple[str, ...], str]]


def _idle(inputs: Inputs) -> Idle:
    """Yield the settings that have nothing to act on beside the others, with the reason."""
    settings = inputs.settings
    is_census = not (settings.population or settings.persons)
    if is_census and settings.target_flows:
        names = (
            "employed",
            "work_day_model",
            "households",
            "person_attributes",
            "move_home_workers",
        )
        yield names, "the population is made from a census, which counts just those who commute"
    if settings.population and not (settings.employed or settings.work_day_model):
        # A small config takes the hours of work for its scoring.
        scores = settings.network and not inputs.config
        yield (
            tuple(n for n in _OF_NEW_DAYS if not (scores and n == "work_hours")),
            "nobody gets a new day; see --employed",
        )
    if not settings.zones:
        yield (
            ("zones_crs", "zones_layer", *["zone_id"] * (not settings.jobs)),
            "no --zones are given",
        )
    elif not inputs.base:
        yield ("max_zones",), "the zones are given"
    if not settings.skims:
        yield _OF_SKIMS, "no --skims are given"
    if not (settings.network or settings.schedule or settings.run):
        yield ("window",), "there is no network, schedule or run to take times from"
    if not settings.facilities:
        yield ("jobs_attribute", "land_use_attribute"), "no --facilities are given"
    if not settings.add_jobs:
        yield ("other_jobs",), "no --add-jobs are given"


def _refuse(idle: Idle, inputs: Inputs, command: str) -> None:
    taken = settings_of(command)
    for names, reason in idle:
        for name in filter(inputs.given.__contains__, names):
            if (
                name in taken
                and getattr(inputs.settings, name) != Settings.model_fields[name].default
            ):
                raise bad_input(
                    option_of(name), f"this has no effect, since {reason}", "Leave it out."
                )


def refuse_idle(inputs: Inputs, journal: Journal, command: str = "assign") -> None:
    """Refuse what can be told from the settings alone."""
    _refuse(_idle(inputs), inputs, command)
    if command == "assign":
        _refuse(_of_other_commands(inputs), inputs, "estimate")
        if not inputs.settings.population and (
            moot := [name for name in ("move_stops", "drop_routes") if name in inputs.given]
        ):
            journal.assume(
                "days.nothing_to_keep",
                f"The plans are made here, with no stops or routes, so {listing(moot)} changes nothing.",
            )


def _of_other_commands(inputs: Inputs) -> Idle:
    """One file may serve all commands, but an argument is meant for this one."""
    own = inputs.options & Estimating.model_fields.keys()
    yield tuple(sorted(own - {"survey"})), "it is for estimate"
    if inputs.settings.no_report:
        yield tuple(own), "assign shows a survey only in the report"


def _idle_on(loaded: Loaded, preassigned: Preassignment, inputs: Inputs) -> Idle:
    settings, scenario, tables = inputs.settings, loaded.scenario, loaded.tables
    traits = scenario.workers.traits
    if not tables.has_read and not settings.survey:
        yield ("decimal",), "no table is given"
    if not any(name.startswith("modes.") for name in tables.dialect.used) and not settings.survey:
        yield ("modes",), "no table has any of these words as a mode"
    if np.isnan(traits.income).all() and not settings.work_day_model:
        yield ("income_factor",), "no worker has an income"
    if "value_of_time" not in traits.values:
        yield ("income_exponent",), "there is no --value-of-time"
    has_commutes = np.isfinite(scenario.workers.commute_km[preassigned.moving]).any()
    if not (
        has_commutes or settings.mean_commute_km or settings.target_flows or settings.target_lengths
    ):
        yield ("calibrate", "fit"), "the input has no commutes to fit to"


def refuse_idle_on(loaded: Loaded, preassigned: Preassignment, inputs: Inputs) -> None:
    """Refuse what only the scenario shows to be idle."""
    _refuse(_idle_on(loaded, preassigned, inputs), inputs, "assign")
