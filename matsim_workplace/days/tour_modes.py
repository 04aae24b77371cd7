"""The rules that modes must keep: limits on walks and bike rides, and vehicles that are at hand."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    IntArray,
    Strings,
    factorize,
    first_of_each,
    flags,
    no_strings,
    present,
    strings,
    take,
    where,
)
from matsim_workplace.days.moved_days import MovedDays
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.people.modes import (
    is_for_anyone,
    is_slow,
    may_be_slow,
    mode_kind,
    modes_that,
    of_kind,
)
from matsim_workplace.people.tours import Tours
from matsim_workplace.scenario.zoned_workers import ZonedWorkers
from matsim_workplace.settings import Days

_MATSIM_NAMES = ("walk", "walk_main", "bike", "bicycle")
_UNCHANGEABLE = ("outside", "freight", "truck", "undefined")


def _is_unchangeable(name: str) -> bool:
    return name.lower() in _UNCHANGEABLE


def is_changeable(modes: Strings) -> BoolArray:
    """Tell which trips may go by another mode."""
    return present(modes) & ~modes_that(modes, _is_unchangeable)


def _is_substitute(name: str) -> bool:
    return not (is_slow(name) or _is_unchangeable(name))


def needing_vehicles(config: Config | None) -> list[str]:
    """Return the modes that MATSim lets only those use who have a vehicle of their own."""
    if config is None or config.get("qsim", "vehiclesSource") != "fromVehiclesData":
        return []
    return config.modes("qsim", "mainMode") + config.modes("routing", "networkModes")


def barred_modes(workers: ZonedWorkers, config: Config | None, *, routed: bool) -> set[str]:
    """Return the modes that need a vehicle other than a car, and with `routed` those with no router."""
    names = {"walk", *workers.mode.unique().drop_null().to_pylist()}
    unrouted = names - config.routed_modes() if config and routed else set()
    return unrouted | {name for name in needing_vehicles(config) if mode_kind(name) != "car"}


def usual_modes(workers: ZonedWorkers, barred: Collection[str]) -> Strings:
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
    return strings(usual)


def over_limit(days: MovedDays, modes: Strings, settings: Days) -> BoolArray:
    """Tell which trips with a moved end are too long for their mode."""
    km = days.km(days.new)
    walks = of_kind(modes, "walk") & (km > settings.walk_limit_km)
    rides = of_kind(modes, "bike") & (km > settings.bike_limit_km)
    return np.asarray((walks | rides) & (days.moved | np.roll(days.moved, 1)))


def in_other_spelling(modes: Strings) -> int:
    """Count the walks and bike rides whose name is not one of MATSim's."""
    return int(modes_that(modes, lambda name: name not in _MATSIM_NAMES).sum())


def beyond_limits(days: MovedDays, modes: Strings, settings: Days) -> Counter[str]:
    """Count by mode the moved trips, too long to walk, that may be slow and yet have no limit."""
    unlimited = modes_that(modes, may_be_slow) & (days.moved | np.roll(days.moved, 1))
    if unlimited.any():
        unlimited &= days.km(days.new) > settings.walk_limit_km
    return Counter(modes.filter(unlimited).to_pylist())


def _first_in_tour(tours: Tours, trips: BoolArray) -> IntArray:
    rows = np.flatnonzero(trips)
    return first_of_each(tours.group[rows], rows, 2 * len(trips))[tours.group]


def own_fast_mode(tours: Tours, modes: Strings, usable: BoolArray) -> Strings:
    """Return a fast mode that each trip's tour already has. A car comes first, to get it home."""
    fast = usable & modes_that(modes, _is_substitute)
    car = _first_in_tour(tours, fast & of_kind(modes, "car"))
    return take(modes, np.where(car >= 0, car, _first_in_tour(tours, fast)))


def _whole_tours(tours: Tours, modes: Strings, trips: BoolArray, *choices: Strings) -> Strings:
    """Give the tours of some trips the first of the `choices` that they have."""
    return where(tours.whole(trips) & is_changeable(modes), pc.coalesce(*choices, modes), modes)


def by_limits_alone(
    tours: Tours, modes: Strings, too_long: BoolArray, has_car: BoolArray, usual: Strings
) -> Strings:
    """Return each trip's mode, once every tour with a trip that is `too_long` has changed whole."""
    outer = tours.anchor < 0
    choices = own_fast_mode(tours, modes, outer), take(usual, has_car.astype(np.int64))
    after = _whole_tours(tours, modes, too_long & outer, *choices)
    return from_work(tours, modes, after, too_long, usual, no_strings(len(modes)))


def from_work(
    tours: Tours,
    before: Strings,
    after: Strings,
    too_long: BoolArray,
    usual: Strings,
    walk: Strings,
) -> Strings:
    """Settle the tours from work, which can use only the vehicle that came there.

    `after` has the other trips' new modes. `walk` is absent where a tour is too long for that.
    """
    nested, size = tours.anchor >= 0, len(before)
    came_by = take(after, tours.arrival)
    came_otherwise = flags(pc.not_equal(came_by, take(before, tours.arrival)))
    driven = of_kind(came_by, "car")
    left_behind = of_kind(before, "bike") | (of_kind(before, "car") & ~driven)
    return _whole_tours(
        tours,
        after,
        nested & (too_long | (stranded := came_otherwise & left_behind)),
        own_fast_mode(tours, before, nested & ~stranded),
        where(driven, came_by, no_strings(size)),
        walk,
        take(usual, np.zeros(size, np.int64)),
        where(modes_that(came_by, is_for_anyone), came_by, no_strings(size)),
    )
