"""The rules that modes must keep: limits on walks and bike rides, and vehicles that are at hand."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    IntArray,
    Labels,
    factorize,
    first_of_each,
    marked,
    strings,
)
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.scenario.people.status import ZonedWorkers
from matsim_workplace.scenario.people.tours import Tours
from matsim_workplace.settings import Days
from matsim_workplace.vocabulary import is_for_anyone, is_slow, may_be_slow, mode_kind, of_kind

_UNCHANGEABLE = ("outside", "freight", "truck", "undefined")


def _is_unchangeable(name: str) -> bool:
    return name.lower() in _UNCHANGEABLE


def is_changeable(modes: Labels) -> BoolArray:
    """Tell which trips may go by another mode."""
    return modes.that(lambda name: not _is_unchangeable(name))


def _is_substitute(name: str) -> bool:
    return not (is_slow(name) or _is_unchangeable(name))


def needing_vehicles(config: Config | None) -> list[str]:
    """Return the modes that MATSim lets only those use who have a vehicle of their own."""
    if config is None or config.get("qsim", "vehiclesSource") != "fromVehiclesData":
        return []
    return config.modes("qsim", "mainMode") + config.modes("routing", "networkModes")


def barred_modes(workers: ZonedWorkers, config: Config | None) -> set[str]:
    """Return the modes that need a vehicle other than a car, and those with no router."""
    names = {"walk", *workers.mode.unique().drop_null().to_pylist()}
    unrouted = names - config.routed_modes() if config else set()
    return unrouted | {name for name in needing_vehicles(config) if mode_kind(name) != "car"}


def usual_modes(workers: ZonedWorkers, barred: Collection[str]) -> Labels:
    """Return the commonest fast commute mode of the workers without a car, and of those with one."""
    codes, names = factorize(workers.mode)
    has_car, usual = workers.traits.car_available, []
    overall = np.bincount(codes[codes >= 0], minlength=len(names))
    for owner in (False, True):
        own = np.bincount(codes[(codes >= 0) & (has_car == owner)], minlength=len(names))
        ranked = [
            (-own[n], -overall[n], name)
            for n, name in enumerate(names)
            if name not in barred
            and _is_substitute(name)
            and (owner if mode_kind(name) == "car" else own[n] or is_for_anyone(name))
        ]
        usual.append(min(ranked)[2] if ranked else None)
    return Labels.of(strings(usual))


def over_limit(days: MovedDays, modes: Labels, settings: Days) -> BoolArray:
    """Tell which trips with a moved end are too long for their mode."""
    km = days.new_km
    walks = of_kind(modes, "walk") & (km > settings.walk_limit_km)
    rides = of_kind(modes, "bike") & (km > settings.bike_limit_km)
    return np.asarray((walks | rides) & (days.moved | np.roll(days.moved, 1)))


def beyond_limits(days: MovedDays, modes: Labels, settings: Days) -> Counter[str]:
    """Count by mode the moved trips, too long to walk, that may be slow and yet have no limit."""
    unlimited = modes.that(may_be_slow) & (days.moved | np.roll(days.moved, 1))
    if unlimited.any():
        unlimited &= days.new_km > settings.walk_limit_km
    return Counter(modes.only(unlimited).counts())


def _first_in_tour(tours: Tours, trips: BoolArray) -> IntArray:
    rows = np.flatnonzero(trips)
    return first_of_each(tours.group[rows], rows, 2 * len(trips))[tours.group]


def own_fast_mode(tours: Tours, modes: Labels, usable: BoolArray) -> Labels:
    """Return a fast mode that each trip's tour already has. A car comes first, to get it home."""
    fast = usable & modes.that(_is_substitute)
    car = _first_in_tour(tours, fast & of_kind(modes, "car"))
    return modes.take(np.where(car >= 0, car, _first_in_tour(tours, fast)))


def _whole_tours(tours: Tours, modes: Labels, trips: BoolArray, *choices: Labels) -> Labels:
    """Give the tours of some trips the first of the `choices` that they have."""
    return modes.replaced(
        tours.whole(trips) & is_changeable(modes), choices[0].otherwise(*choices[1:], modes)
    )


def from_work(
    tours: Tours,
    before: Labels,
    after: Labels,
    too_long: BoolArray,
    usual: Labels,
    walk: Labels,
) -> Labels:
    """Settle the tours from work, which can use only the vehicle that came there.

    `after` has the other trips' new modes. `walk` is absent where a tour is too long for that.
    """
    nested, size = tours.anchor >= 0, len(before)
    if not nested.any():
        return after
    came_by = after.take(tours.arrival)
    came_otherwise = came_by.differ(before.take(tours.arrival))
    driven = of_kind(came_by, "car")
    left_behind = of_kind(before, "bike") | (of_kind(before, "car") & ~driven)
    return _whole_tours(
        tours,
        after,
        nested & (too_long | (stranded := came_otherwise & left_behind)),
        own_fast_mode(tours, before, nested & ~stranded),
        came_by.only(driven),
        walk,
        usual.take(np.zeros(size, np.int64)),
        came_by.only(came_by.that(is_for_anyone)),
    )


def round_the_clock(days: MovedDays, before: Labels, after: Labels) -> Labels:
    """Let a night worker go home by the mode that they come by, so that no vehicle is stranded.

    Their plan begins and ends at work, and its first and last part are one tour.
    """
    tours, first = days.tours, np.flatnonzero(~days.tours.has_trip)
    last = np.append(first[1:], len(days.day))[: len(first)] - 1
    wraps = days.is_work[first] & days.is_work[last] & (tours.tour[last] > first)
    if not wraps.any():
        return after
    outer = tours.has_trip & (tours.anchor < 0) & is_changeable(before)
    arrival = tours.arrival[last]
    is_new = tours.whole(before.differ(after))
    home_again = wraps[days.day] & outer & (tours.tour == first[days.day])
    changes = marked(
        days.day[is_new & (home_again | (tours.tour == tours.tour[last][days.day]))], len(first)
    )
    return after.replaced(home_again & changes[days.day], after.take(arrival[days.day]))
