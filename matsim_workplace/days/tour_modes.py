"""Give another mode to tours with a walk or a bike ride that has become too long."""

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
from matsim_workplace.scenario.zoned_workers import ZonedWorkers
from matsim_workplace.settings import Days

WALKS, BIKES = ("walk", "walk_main"), ("bike", "bicycle")
TRANSIT = ("pt", "bus", "rail", "train", "tram", "subway", "ferry")
_FOR_ANYONE = (*TRANSIT, "ride", "car_passenger", "taxi", "drt")
_UNCHANGEABLE = ("outside", "freight", "truck", "undefined")
_NO_SUBSTITUTE = (*WALKS, *BIKES, *_UNCHANGEABLE)


def _among(modes: Strings, names: Iterable[str]) -> BoolArray:
    return flags(pc.is_in(modes, strings(names)))


def needing_vehicles(config: Config | None) -> list[str]:
    """Return the modes that MATSim lets only those use who have a vehicle of their own."""
    if config is None or config.get("qsim", "vehiclesSource") != "fromVehiclesData":
        return []
    return config.modes("qsim", "mainMode") + config.modes("routing", "networkModes")


def usual_modes(workers: ZonedWorkers, barred: Iterable[str]) -> Strings:
    """Return the commonest fast commute mode of the workers without a car, and of those with one."""
    unfit = {*_NO_SUBSTITUTE, *barred} - {"car"}
    codes, names = factorize(workers.mode)
    has_car, usual = workers.traits.car_available, []
    overall = np.bincount(codes[codes >= 0], minlength=len(names))
    for owner in (False, True):
        own = np.bincount(codes[(codes >= 0) & (has_car == owner)], minlength=len(names))
        ranked = [
            (-own[n], -overall[n], name)
            for n, name in enumerate(names)
            if name not in unfit and (owner if name == "car" else own[n] or name in _FOR_ANYONE)
        ]
        usual.append(min(ranked)[2] if ranked else None)
    return strings(usual)


def over_limit(days: MovedDays, modes: Strings, settings: Days) -> BoolArray:
    """Tell which trips with a moved end are too long for their mode."""
    km = days.km(days.new)
    walks = _among(modes, WALKS) & (km > settings.walk_limit_km)
    rides = _among(modes, BIKES) & (km > settings.bike_limit_km)
    return np.asarray((walks | rides) & (days.moved | np.roll(days.moved, 1)))


def _first_in_tour(tours: Tours, trips: BoolArray) -> IntArray:
    rows = np.flatnonzero(trips)
    return first_of_each(tours.group[rows], rows, 2 * len(trips))[tours.group]


def _own_mode(tours: Tours, modes: Strings, usable: BoolArray) -> Strings:
    """Return a fast mode that each trip's tour already has. A car comes first, to get it home."""
    fast = usable & present(modes) & ~_among(modes, _NO_SUBSTITUTE)
    car = _first_in_tour(tours, fast & _among(modes, ["car"]))
    return take(modes, np.where(car >= 0, car, _first_in_tour(tours, fast)))


def changed_modes(
    tours: Tours, modes: Strings, too_long: BoolArray, has_car: BoolArray, usual: Strings
) -> Strings:
    """Return each trip's mode, once every tour with a trip that is `too_long` has changed whole."""
    nested, size = tours.anchor >= 0, len(modes)
    changeable = present(modes) & ~_among(modes, _UNCHANGEABLE)

    def changed(old: Strings, trips: BoolArray, *choices: Strings) -> Strings:
        return where(tours.whole(trips) & changeable, pc.coalesce(*choices, old), old)

    own = _own_mode(tours, modes, ~nested)
    after = changed(modes, too_long & ~nested, own, take(usual, has_car.astype(np.int64)))

    # A tour from work can use only the vehicle that came there.
    came_by = take(after, tours.arrival)
    came_otherwise = flags(pc.not_equal(came_by, take(modes, tours.arrival)))
    driven = _among(came_by, ["car"])
    left_behind = _among(modes, BIKES) | (_among(modes, ["car"]) & ~driven)
    stranded = nested & came_otherwise & left_behind
    return changed(
        after,
        nested & (too_long | stranded),
        _own_mode(tours, modes, nested & ~stranded),
        where(driven, "car", no_strings(size)),
        take(usual, np.zeros(size, np.int64)),
        where(_among(came_by, _FOR_ANYONE), came_by, no_strings(size)),
    )
