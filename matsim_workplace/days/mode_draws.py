"""Let the mode of each tour to work follow its new distance.

With the shares ``p`` at the old distance and ``q`` at the new, a worker keeps mode ``m`` with the
probability ``min(1, q[m] / p[m])``, and else takes one in proportion to ``max(q − p, 0)``. That turns
the shares ``p`` into ``q`` with the fewest changes, and with none where the distance is the same.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    KeyArray,
    Labels,
    StringArray,
    apart_km,
    begins_run,
    marked,
    normalised,
    pick,
    positions,
    strings,
)
from matsim_workplace.assignment.mode_response import SHORTEST_RIDE_KM
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.days.moved_days import MovedDays, longest_of_each
from matsim_workplace.days.tour_modes import (
    from_work,
    is_changeable,
    over_limit,
    own_fast_mode,
    round_the_clock,
)
from matsim_workplace.ids import salted
from matsim_workplace.model.mode_choice import ModeChoice, mode_positions, told_apart
from matsim_workplace.model.model import Model
from matsim_workplace.scenario.people.status import ZonedWorkers
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Days
from matsim_workplace.vocabulary import is_for_anyone, mode_kind, of_kind

_SHORTEST_KM, _STEP, _BANDS = 0.05, 0.05, 190  # bands are equal in the logarithm, up to 600 km
_NARROWEST = 0.1  # of the smoothing, in the logarithm of the distance


def _bands(km: FloatArray) -> IntArray:
    log = np.log(np.maximum(np.nan_to_num(km), _SHORTEST_KM) / _SHORTEST_KM)
    return np.minimum(log / _STEP, _BANDS - 1).astype(np.int64)


class ModeShares:
    """The shares of the input's commute modes, by distance and by whether the worker has a car.

    Attributes
    ----------
    names
        The modes, sorted.
    kin
        For each, a number that it shares with the modes that the model does not tell it from.
    counts
        The workers who use each.
    """

    def __init__(self, scenario: Scenario, model: Model, choice: ModeChoice | None) -> None:
        workers = scenario.workers
        self.names: list[str] = sorted(workers.mode.unique().drop_null().to_pylist())
        self.kin = told_apart(model, self.names, workers.traits)
        self._workers, self._has_car, self._choice = workers, workers.traits.car_available, choice
        self._nest = mode_positions(model, self.names)
        code, size = self.codes(workers.mode), len(self.names)
        self.counts = np.bincount(code[code >= 0], minlength=size)

        km = apart_km(workers.home_m, scenario.space.metres(workers.work))
        seen = (code >= 0) & np.isfinite(km) & ~workers.at_home
        cell = (self._has_car * _BANDS + _bands(km)) * size + code
        counts = np.bincount(cell[seen], minlength=2 * _BANDS * size).reshape(2, _BANDS, size)
        width = max(max(seen.sum(), 1) ** -0.2, _NARROWEST)
        apart = np.subtract.outer(*[np.arange(_BANDS) * _STEP / width] * 2)
        # The long tail lets the nearest commutes speak where none is as long.
        near = (np.exp(-(apart**2) / 2) + 1e-4 / (1 + apart**4)) @ counts
        # One worker's worth of the shares among all steadies a small group.
        pooled = normalised(near.sum(axis=0) + 1e-12 * self.counts)
        self._shares = normalised(
            near + pooled * np.minimum(near.sum(axis=(0, 2)), 1)[:, None] + 1e-15 * pooled
        )

    def codes(self, modes: StringArray) -> IntArray:
        """Return the position of each mode among the names, or -1."""
        return positions(modes, strings(self.names))

    def at(self, workers: IntArray, km: FloatArray, zone: IntArray) -> FloatArray:
        """Return a row of shares for some workers' commutes of a length, to a zone.

        The model's mode choice, where it has one, gives the total of the names in each of its modes.
        """
        shares = self._shares[self._has_car[workers].astype(np.int64), _bands(km)]
        if self._choice is None:
            return np.asarray(shares)
        chosen = self._choice.probabilities(workers, self._workers.home_zone[workers], zone)
        within = shares / np.maximum(shares @ (self._nest[:, None] == self._nest), 1e-300)
        modelled = np.where(self._nest >= 0, chosen[:, self._nest] * within, 0)
        return np.where(modelled.any(axis=1, keepdims=True), normalised(modelled), shares)


@dataclass(frozen=True)
class Owned:
    """For each activity, whether its person has a car and a bike to use."""

    car: BoolArray
    bike: BoolArray


def _state(days: MovedDays, old: FloatArray, new: FloatArray, modes: Labels) -> MovedDays:
    """Return the same days, as a move between two other states."""
    moved = ~np.isnan(new[:, 0])
    near = np.flatnonzero((np.abs(old[:, 0] - new[:, 0]) < 2) & (np.abs(old[:, 1] - new[:, 1]) < 2))
    moved[near] = ~(apart_km(old.take(near, axis=0), new.take(near, axis=0)) < 0.001)
    return days.between(old, new, moved, modes)


def _with_switches(days: MovedDays, switched: Labels, owned: Owned) -> MovedDays:
    """Give each whole tour to work the mode that its person has switched to, if they can take it."""
    tours, size = days.tours, len(days.day)
    outer = tours.has_trip & (tours.anchor < 0)
    has_gap = marked(tours.tour[outer & ~is_changeable(days.modes)], size)[tours.tour]
    # A vehicle must start from home, and cannot cross a gap in the tour.
    may_take = days.is_home[tours.tour] & ~has_gap
    lacks = (of_kind(switched, "car") & ~(may_take & owned.car)) | (
        of_kind(switched, "bike") & ~(may_take & owned.bike)
    )
    trips = outer & is_changeable(days.modes) & switched.present() & ~lacks
    trips &= marked(tours.tour[days.is_work & tours.has_trip], size)[tours.tour]
    return days.between(
        days.old,
        days.new,
        days.moved | (trips & ~days.is_home),
        days.modes.replaced(trips, switched),
    )


class ModeDrawer:
    """Draws modes. A draw depends on the seed and the person alone.

    Parameters
    ----------
    barred
        The modes that nobody may change to.
    usual
        The fast mode of those without a car and of those with one, for tours from work.
    """

    def __init__(
        self,
        shares: ModeShares,
        workers: ZonedWorkers,
        settings: Days,
        *,
        barred: Collection[str],
        usual: Labels,
        seed: int,
    ) -> None:
        self._shares, self._workers, self._settings = shares, workers, settings
        self._usual, self._seed, names = usual, seed, shares.names
        self._kinds = np.array([mode_kind(name) or "" for name in names], "U4")
        self._offered = np.array(
            [bool(mode_kind(n) or is_for_anyone(n)) and n not in barred for n in names], bool
        )
        walks = shares.counts * (self._kinds == "walk") * self._offered
        self._walk = names[walks.argmax()] if walks.any() else None if "walk" in barred else "walk"

    def modes(
        self,
        days: MovedDays,
        owned: Owned,
        zones: tuple[IntArray, IntArray],
        switched: tuple[Labels, Labels],
    ) -> Labels:
        """Return each trip's mode.

        `zones` are those of each activity's workplace, and `switched` any mode that its person has switched
        to, both before and after.

        In a loop, the draw goes from the input's day, so that whoever returns to a distance returns
        to its mode. Only a tour whose mode MATSim has changed goes on from there.
        """
        keys = self._workers.keys[days.worker]
        if days.input is days.old:
            return self._changed(
                _state(days, days.old, days.new, days.modes), owned, zones, keys, switched[1]
            )
        first_zone = self._workers.work_zone[days.worker]
        so_far, now = (
            self._changed(
                _state(days, days.input, points, days.input_modes),
                owned,
                (first_zone, zone),
                keys,
                own,
            )
            for points, zone, own in zip((days.old, days.new), zones, switched, strict=True)
        )
        is_own = marked(days.tours.tour[so_far.differ(days.modes)], len(keys))[days.tours.tour]
        keys = salted(keys ^ zones[0].astype(np.uint64), 1)
        onward = self._changed(_state(days, days.old, days.new, days.modes), owned, zones, keys)
        return now.replaced(is_own, onward)

    def _changed(
        self,
        days: MovedDays,
        owned: Owned,
        zones: tuple[IntArray, IntArray],
        keys: KeyArray,
        switched: Labels | None = None,
    ) -> Labels:
        original = days.modes
        if switched and switched.present().any():
            days = _with_switches(days, switched, owned)
        tours, before, km = days.tours, days.modes, days.new_km
        outer, too_long = (
            is_changeable(before) & (tours.anchor < 0),
            over_limit(days, before, self._settings),
        )
        must = tours.whole(too_long & outer)

        # Where a tour has a fast mode already, that takes over. A ride replaces only what it must.
        own = own_fast_mode(tours, before, outer)
        is_short_walk = of_kind(before, "walk") & ~too_long & own.that(is_for_anyone)
        after = before.replaced(must & outer & ~is_short_walk & own.present(), own)

        arrivals = np.flatnonzero(days.is_work & days.moved & ~(must & own.present()))
        arrivals = arrivals[begins_run(tours.tour[arrivals])]
        drawn = np.full(len(km), -1)
        if len(arrivals) and len(self._kinds):
            drawn[tours.tour[arrivals]] = self._draw(days, arrivals, must, owned, zones, keys)
        after = Labels(drawn[tours.tour], tuple(self._shares.names)).only(outer).otherwise(after)

        after = round_the_clock(days, original, after)
        is_near = ~tours.whole(~(km <= self._settings.walk_limit_km))
        walk = Labels.among(np.zeros(len(km), np.int64), [self._walk])
        after = from_work(tours, original, after, too_long, self._usual, walk.only(is_near))
        is_new = days.moved | np.roll(days.moved, 1) | original.differ(after)
        shortest_km = min(SHORTEST_RIDE_KM, self._settings.walk_limit_km)
        return after.replaced(
            is_new & of_kind(after, "pt") & (km < shortest_km) & walk.present(), walk
        )

    def _draw(
        self,
        days: MovedDays,
        arrivals: IntArray,
        must: BoolArray,
        owned: Owned,
        zones: tuple[IntArray, IntArray],
        keys: KeyArray,
    ) -> IntArray:
        """Return a new mode, or -1, for the tour of each arrival at work."""
        tours, shares, size = days.tours, self._shares, len(days.day)
        tour, trips = tours.tour[arrivals], np.flatnonzero(tours.has_trip & (tours.anchor < 0))
        old_km, longest_km = np.nan_to_num(days.old_km), np.zeros(size)
        np.fmax.at(longest_km, tours.tour[trips], days.new_km[trips])
        main = pick(trips, longest_of_each(tours.tour[trips], old_km[trips], size)[tour], -1)
        mode = days.modes.take(main).positions(shares.names)
        is_mode = mode[:, None] == np.arange(len(self._kinds))

        # A vehicle must start from home, and cannot cross a gap in the tour.
        has_gap = marked(tours.tour[trips[~is_changeable(days.modes)[trips]]], size)[tour]
        may_take = days.is_home[tour] & ~has_gap
        is_owned = np.tile(self._offered, (len(tour), 1))
        is_owned[:, self._kinds == "car"] &= (may_take & owned.car[arrivals])[:, None]
        is_owned[:, self._kinds == "bike"] &= (may_take & owned.bike[arrivals])[:, None]
        limits = {"walk": self._settings.walk_limit_km, "bike": self._settings.bike_limit_km}
        most_km = np.array([limits.get(kind, np.inf) for kind in self._kinds])
        least_km = np.where(self._kinds == "pt", SHORTEST_RIDE_KM, 0)
        fits = (longest_km[tour, None] <= most_km) & (longest_km[tour, None] >= least_km)
        is_forced = must[main] & (main >= 0)
        is_open = np.where(is_mode, ~is_forced[:, None], is_owned & fits)

        worker, home = (
            days.worker[arrivals],
            self._workers.home_m.take(days.worker[arrivals], axis=0),
        )
        km = [apart_km(home, points.take(arrivals, axis=0)) for points in (days.old, days.new)]
        ends = np.where(zones[0][arrivals] < 0, -1, [zone[arrivals] for zone in zones])
        old, new = (shares.at(worker, own, zone) for own, zone in zip(km, ends, strict=True))
        # Where the model goes by the mode, the new distance was drawn for this one.
        is_kin = shares.kin[mode, None] == shares.kin
        was_km = old_km[main, None]
        was_open = is_mode | (is_owned & (was_km <= most_km) & (was_km >= least_km))
        p, q = normalised(old * was_open * is_kin), normalised(new * is_open * is_kin)

        stay, which = (
            uniform(salted(seeded(keys[arrivals], self._seed, Stream.MODE), n)) for n in (0, 1)
        )
        leaves = stay * (p * is_mode).sum(axis=1) > (q * is_mode).sum(axis=1) + 1e-12
        leaves &= (is_mode & self._offered).any(axis=1) & np.isfinite(km[0] + km[1])
        leaves &= np.abs(km[1] - km[0]) > 0.001
        gains = np.maximum(q - p, 0) * ~is_mode
        weights = normalised(
            np.where(gains.any(axis=1, keepdims=True), gains, (new + 1e-30) * is_open * ~is_mode)
        )
        chosen = (np.cumsum(weights, axis=1)[:, :-1] <= which[:, None]).sum(axis=1)
        return np.where((leaves | is_forced) & weights.any(axis=1), chosen, -1)
