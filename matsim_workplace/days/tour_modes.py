"""Give another mode to tours with a walk or a bike ride that has become too long."""

from collections import Counter
from collections.abc import Iterable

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
from matsim_workplace.days.moved_days import MovedDays, Tours
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.people.modes import (
    is_for_anyone,
    is_slow,
    may_be_slow,
    mode_kind,
    modes_that,
    of_kind,
)
from matsim_workplace.scenario.zoned_workers import ZonedWorkers
from matsim_workplace.settings import Days

_MATSIM_NAMES = ("walk", "walk_main", "bike", "bicycle")
_UNCHANGEABLE = ("outside", "freight", "truck", "undefined")


def _is_unchangeable(name: str) -> bool:
    return name.lower() in _UNCHANGEABLE


def _is_substitute(name: str) -> bool:
    return not (is_slow(name) or _is_unchangeable(name))


def needing_vehicles(config: Config | None) -> list[str]:
    """Return the modes that MATSim lets only those use who have a vehicle of their own."""
    if config is None or config.get("qsim", "vehiclesSource") != "fromVehiclesData":
        return []
    return config.modes("qsim", "mainMode") + config.modes("routing", "networkModes")


def usual_modes(workers: ZonedWorkers, barred: Iterable[str]) -> Strings:
    """Return the commonest fast commute mode of the workers without a car, and of those with one."""
    unfit = {name for name in barred if mode_kind(name) != "car"}
    codes, names = factorize(workers.mode)
    has_car, usual = workers.traits.car_available, []
    overall = np.bincount(codes[codes >= 0], minlength=len(names))
    for owner in (False, True):
        own = np.bincount(codes[(codes >= 0) & (has_car == owner)], minlength=len(names))
        ranked = [
            (-own[n], -overall[n], name)
            for n, name in enumerate(names)
            if name not in unfit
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


def _own_mode(tours: Tours, modes: Strings, usable: BoolArray) -> Strings:
    """Return a fast mode that each trip's tour already has. A car comes first, to get it home."""
    fast = usable & modes_that(modes, _is_substitute)
    car = _first_in_tour(tours, fast & of_kind(modes, "car"))
    return take(modes, np.where(car >= 0, car, _first_in_tour(tours, fast)))


def changed_modes(
    tours: Tours, modes: Strings, too_long: BoolArray, has_car: BoolArray, usual: Strings
) -> Strings:
    """Return each trip's mode, once every tour with a trip that is `too_long` has changed whole."""
    nested, size = tours.anchor >= 0, len(modes)
    changeable = present(modes) & ~modes_that(modes, _is_unchangeable)

    def changed(old: Strings, trips: BoolArray, *choices: Strings) -> Strings:
        return where(tours.whole(trips) & changeable, pc.coalesce(*choices, old), old)

    own = _own_mode(tours, modes, ~nested)
    after = changed(modes, too_long & ~nested, own, take(usual, has_car.astype(np.int64)))

    # A tour from work can use only the vehicle that came there.
    came_by = take(after, tours.arrival)
    came_otherwise = flags(pc.not_equal(came_by, take(modes, tours.arrival)))
    driven = of_kind(came_by, "car")
    left_behind = of_kind(modes, "bike") | (of_kind(modes, "car") & ~driven)
    stranded = nested & came_otherwise & left_behind
    return changed(
        after,
        nested & (too_long | stranded),
        _own_mode(tours, modes, nested & ~stranded),
        where(driven, came_by, no_strings(size)),
        take(usual, np.zeros(size, np.int64)),
        where(modes_that(came_by, is_for_anyone), came_by, no_strings(size)),
    )
