"""What to tell the user about the written plans."""

from collections import Counter

from matsim_workplace.days.tally import DayTally
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.journal import Journal
from matsim_workplace.settings import Days


def plans(
    tally: DayTally, settings: Days, config: Config | None, journal: Journal, *, activity: str
) -> None:
    """Say what else changed with the workplaces, and warn of what will stop MATSim."""
    if count := tally.counts["lack_routing_mode"]:
        journal.warn(
            f"The plans of {counted(count, 'unmoved person')} have trips of several legs with no "
            "routingMode, which MATSim 12 and later refuse. --drop-routes makes the file run."
        )
    if count := tally.counts["lack_vehicles"]:
        journal.warn(
            f'{counted(count, "moved driver")} with no car in the attribute "vehicles" will '
            "stop MATSim, which needs it for routing under vehiclesSource=fromVehiclesData."
        )
    if config and (unrouted := sorted(tally.modes - config.routed_modes())):
        journal.warn(
            f"Moved workers travel by {listing(unrouted)}, for which the config has no router. "
            "MATSim will stop, unless your code adds one."
        )
    _changes(tally.counts, settings, activity, journal)


def _changes(tally: Counter[str], settings: Days, activity: str, journal: Journal) -> None:
    stops, tours = tally["stops_moved"], tally["tours_changed_mode"]
    trips, departures = tally["trips_over_limit"], tally["departures_shifted"]
    limits = (
        f"a walk over {settings.walk_limit_km:g} km or a bike ride over "
        f"{settings.bike_limit_km:g} km"
    )
    if stops:
        before, after = (tally[f"tour_m_{when}"] for when in ("before", "after"))
        longer = f" Such places are few, so those tours grow {after / max(before, 1):.1f}-fold."
        journal.assume(
            f"{counted(stops, 'stop')} on tours from {activity} moved with it."
            + (longer if after > 1.25 * before > 0 else "")
        )
    if tours:
        journal.assume(f"{counted(tours, 'tour')} changed mode, so as to avoid {limits}.")
    if trips:
        reason = (
            "the workers use no other mode that is open to them"
            if settings.change_modes
            else "--no-change-modes is given"
        )
        journal.warn(f"{counted(trips, 'trip')} became {limits}, since {reason}.")
    if departures:
        journal.assume(f"{counted(departures, 'departure')} shifted by the change in travel time.")
    if not settings.shift_departures and (late := tally["late_after"] - tally["late_before"]) > 0:
        journal.assume(
            f"Departures stay as they were, so {late:,} more are likely to be late; see "
            "--shift-departures."
        )
