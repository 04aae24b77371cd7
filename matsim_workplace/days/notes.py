"""What to tell the user about the written plans."""

from collections import Counter

from matsim_workplace.days.tally import DayTally
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.journal import Journal
from matsim_workplace.settings import Days
from matsim_workplace.skims.speeds import config_number
from matsim_workplace.store.summary import WholeDayFigures

_FAST_M_S = 30 / 3.6


def plans(
    tally: DayTally, settings: Days, config: Config | None, journal: Journal, *, activity: str
) -> None:
    """Say what else changed with the workplaces, and warn of what will stop MATSim."""
    if count := tally.counts["lack_routing_mode"]:
        journal.warn(
            "matsim.no_routing_mode",
            f"The plans of {counted(count, 'unmoved person')} have trips of several legs with no "
            "routingMode, which MATSim 12 and later refuse. --drop-routes makes the file run.",
        )
    if count := tally.counts["lack_vehicles"]:
        journal.warn(
            "matsim.no_vehicle",
            f'{counted(count, "moved driver")} with no car in the attribute "vehicles" will '
            "stop MATSim, which needs it for routing under vehiclesSource=fromVehiclesData.",
        )
    if config and (unrouted := sorted(tally.modes - config.routed_modes())):
        journal.warn(
            "matsim.no_router",
            f"Moved workers travel by {listing(unrouted)}, for which the config has no router. "
            "MATSim will stop, unless your code adds one.",
        )
    if count := tally.counts["home_days"]:
        journal.assume(
            "days.at_home",
            f"A day at home is given to {counted(count, 'person')} with no plan, at home_x and home_y.",
        )
    if count := tally.counts["planless"]:
        journal.warn(
            "matsim.no_plan",
            f"MATSim will stop at {counted(count, 'person')} with no plan. Give them a plan, or "
            "the attributes home_x and home_y for a day at home, or remove them.",
        )
    if count := tally.counts["several_days"]:
        journal.assume(
            "days.several",
            f"The plans of {counted(count, 'worker')} last several days. A new workplace holds "
            "on each, and daily figures are per day.",
        )
    _unlimited(tally.unlimited, settings, config, journal)
    _attributes(tally.attributes, journal)
    _changes(tally.counts, settings, activity, journal)


def _is_teleported_fast(mode: str, config: Config | None) -> bool:
    for own in config.parameters("routing", "teleportedModeParameters") if config else ():
        if config and own.get("mode") == mode:
            m_s = config_number(config, own, "teleportedModeSpeed")
            return m_s is None or m_s >= _FAST_M_S
    return False


def _unlimited(
    trips: Counter[str], settings: Days, config: Config | None, journal: Journal
) -> None:
    if modes := [mode for mode in sorted(trips) if not _is_teleported_fast(mode, config)]:
        journal.warn(
            "days.no_limit",
            f"No limit covers {listing(modes)}, which may be slow, and moved workers make "
            f"{counted(sum(trips[mode] for mode in modes), 'trip')} of over "
            f"{settings.walk_limit_km:g} km that way. --walk-limit-km and --bike-limit-km hold "
            'only for modes named like "walk" and "bike".',
        )


def _attributes(attributes: frozenset[tuple[str, bool]], journal: Journal) -> None:
    removed, kept = (
        sorted(name for name, is_stale in attributes if is_stale == wanted)
        for wanted in (True, False)
    )
    if removed:
        journal.assume(
            "days.attributes_removed",
            "These attributes describe the old location, and are removed from moved activities "
            "and their persons: "
            f"{listing(removed, 20)}. If your MATSim code reads them, set them anew.",
        )
    if kept:
        journal.assume(
            "days.attributes_kept",
            f"Moved activities keep these attributes, taken not to depend on the location: "
            f"{listing(kept, 20)}.",
        )


def _changes(tally: Counter[str], settings: Days, activity: str, journal: Journal) -> None:
    stops, tours = tally["stops_moved"], tally["tours_changed_mode"]
    trips, departures = tally["trips_over_limit"], tally["departures_shifted"]
    limits = (
        f"a walk over {settings.walk_limit_km:g} km or a bike ride over "
        f"{settings.bike_limit_km:g} km"
    )
    if stops:
        journal.assume("days.stops_moved", f"{counted(stops, 'stop')} moved with {activity}.")
    if tours:
        journal.assume(
            "days.modes_changed", f"{counted(tours, 'tour')} changed mode, with the distance."
        )
    if trips:
        reason = (
            "the workers use no other mode that is open to them"
            if settings.change_modes
            else "--no-change-modes is given"
        )
        journal.warn(
            "days.over_limit", f"{counted(trips, 'trip')} became {limits}, since {reason}."
        )
    if departures:
        journal.assume(
            "days.departures_shifted",
            f"{counted(departures, 'departure')} shifted by the change in travel time.",
        )


def drifts(day: WholeDayFigures, journal: Journal) -> None:
    """Warn of the figures of the day that have drifted, those of one cause together."""
    by_cause: dict[str, list[str]] = {}
    for drift in day["drifts"]:
        before, after = drift["before"], drift["after"]
        form = ",.0f" if drift["figure"] == "late arrivals" else ",.2f"
        change = f" ({after / before - 1:+.0%})" if before else ""
        text = f"{drift['figure']} from {before:{form}} to {after:{form}}{change}"
        by_cause.setdefault(drift["cause"], []).append(text)
    for cause, figures in by_cause.items():
        journal.warn(
            "days.drift",
            f"The workers' days drift from the {day['against']}'s: {'; '.join(figures)}. "
            f"The cause: {cause}.",
        )


def closed_doors(now: int, before: int, journal: Journal) -> None:
    """Say how many placed workers come when their workplace is closed, and how many did in the input."""
    if now:
        (journal.warn if now > 1.1 * before else journal.assume)(
            "days.closed",
            f"{counted(now, 'worker comes', 'workers come')} when their workplace is closed "
            f"({before:,} in the input), since their zone has no open one with room.",
        )


def not_made(journal: Journal) -> None:
    """Say what a result without plans lacks."""
    journal.assume(
        "days.not_made",
        "With --no-plans no days are made, so every worker keeps the input's mode, and there are "
        "no files for MATSim. A run with this result as its --base writes them.",
    )
