"""What each kind of worker can expect of a market: their commute, its modes, and what they pay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, Labels, numbered
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.model.mode_choice import mode_probabilities
from matsim_workplace.model.model import Mode
from matsim_workplace.model.skim_kinds import TIME_OF, without_money
from matsim_workplace.parallel import ordered_map
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.vocabulary import mode_kind

# Each payment, with the mode whose users make it and the skim that holds it.
PAYMENTS = {"charges": ("car", "car_charge"), "fares": ("pt", "pt_cost")}
_TIMES = ("pt_time", "car_time")  # of those without a car and with one

_WAYS = ("car", "pt", None, "walk", "bike")  # any other mode goes as fast as a car
Values = dict[str, FloatArray]


@dataclass(frozen=True)
class Kinds:
    """A part's workers, in kinds that share their probabilities, car and way of paying.

    `payment` is a position in `_WAYS`, of which the first two pay the `PAYMENTS`.
    """

    of_worker: IntArray
    row: IntArray
    segment: IntArray
    has_car: IntArray
    payment: IntArray


def _kind(mode: Mode) -> str | None:
    return next(filter(None, map(mode_kind, (mode.name, *mode.includes))), None)


class ExpectedCommutes:
    """Means over the choice probabilities of a market at its prices."""

    def __init__(self, market: Market, found: Sequence[Prices], *, threads: int = 1) -> None:
        self.market, self._found, self._threads = market, found, threads
        self.modes = market.model.mode if market.model.uses_logsum else []
        self._used = without_money(market.model.variables)
        self._payments = {
            name: own for name, own in PAYMENTS.items() if own[1] in market.skims.names
        }

    @cached_property
    def km(self) -> FloatArray:
        """The mean distance between each two zones' homes and jobs."""
        market = self.market
        size = market.scenario.workplaces.size
        return expected_km(market.scenario, market.movers, market.capacity, size)

    @cached_property
    def _payment(self) -> IntArray:
        """Each worker's way to go, by their commute mode. One with none drives if they have a car."""
        traits = self.market.scenario.workers.traits
        modes = Labels.of(traits.values["commute_mode"])
        ways = np.array([*(_WAYS.index(mode_kind(name)) for name in modes.names), 0], np.int8)
        return np.where(modes.present(), ways[modes.codes], ~traits.car_available).astype(np.int8)

    @cached_property
    def kinds(self) -> list[Kinds]:
        """Those of each part."""
        has_car, found = self.market.scenario.workers.traits.car_available, []
        for part in self.market.parts:
            row, segments = part.design.row, part.design.segments
            keys = (row.astype(np.int64) * len(segments) + segments.of_chooser) * 10
            keys, of_worker = numbered(keys + 5 * has_car[part.movers] + self._payment[part.movers])
            found.append(
                Kinds(of_worker, *np.divmod(keys // 10, len(segments)), *np.divmod(keys % 10, 5))
            )
        return found

    def paid(self, zone: IntArray) -> Values:
        """Return what each worker pays for a trip to a zone, by their commute mode."""
        workers, paid = self.market.scenario.workers, {}
        travels = (zone >= 0) & (workers.home_zone >= 0)
        travels &= self.market.preassigned.moving | ~workers.at_home
        for name, (_, skim) in self._payments.items():
            who = travels & (self._payment == list(PAYMENTS).index(name))
            paid[name] = np.zeros(len(workers), np.float32)
            amounts = self.market.skims.get(skim)[workers.home_zone[who], zone[who]]
            paid[name][who] = np.nan_to_num(amounts, posinf=0)
        return paid

    def _of_part(self, part: SectorMarket, kinds: Kinds, price: FloatArray, skims: Skims) -> Values:
        probabilities = Logit(part.utility, part.is_open).at(price)
        times = {number: skims.get(_TIMES[number]) for number in np.unique(kinds.has_car)}
        amounts = {name: skims.get(skim) for name, (_, skim) in self._payments.items()}
        km, own_times = self.km, {n: TIME_OF[way or "car"] for n, way in enumerate(_WAYS)}
        by_way = {n: skims.get(name) for n, name in own_times.items() if name in self._used}

        def means(rows: slice) -> Values:
            mine = slice(*np.searchsorted(kinds.row, [rows.start, rows.stop]))
            cells = kinds.row[mine] - rows.start, kinds.segment[mine]
            origins, chances = (
                part.design.row_origin[rows],
                probabilities(part.utility.travel[rows]),
            )

            def mean(values: FloatArray) -> FloatArray:
                return np.asarray(chances.mean(values)[cells])

            def mean_if_finite(values: FloatArray) -> FloatArray:
                if (known := np.isfinite(values)).all():
                    return mean(values)
                share = mean(known.astype(np.float32))
                return mean(np.where(known, values, 0)) / np.where(share > 0, share, np.nan)

            found = {"distance_km": mean(km[origins])}
            found["travel_time_min"] = minutes = np.zeros(len(cells[0]))
            for number, time in times.items():
                if (users := kinds.has_car[mine] == number).any():
                    minutes[users] = mean_if_finite(time[origins])[users]
            found["mode_time_min"] = by_mode = minutes.copy()
            for number, time in by_way.items():
                if (users := kinds.payment[mine] == number).any():
                    by_mode[users] = mean_if_finite(time[origins])[users]
            shares: FloatArray = np.empty(0)
            if self.modes:
                shares = mode_probabilities(
                    part.design.mode_utilities(part.model, rows, part.is_open)
                )
            found |= {
                f"mode_{number}": mean(np.asarray(share)) for number, share in enumerate(shares)
            }
            for name, amount in amounts.items():
                amount = np.nan_to_num(amount[origins], posinf=0)
                if self.modes:
                    pays = [_kind(mode) == PAYMENTS[name][0] for mode in self.modes]
                    found[name] = mean(np.asarray(amount * shares[pays].sum(axis=0)))
                else:
                    found[name] = mean(amount) * (kinds.payment[mine] == list(PAYMENTS).index(name))
            return found

        return _joined(list(ordered_map(means, part.design.row_blocks(), self._threads)))

    def values(self) -> Values:
        """Return each kind's expected `distance_km`, `travel_time_min`, payments and mode shares."""
        own = zip(self.market.parts, self.kinds, self._found, strict=True)
        skims = self.market.skims
        return _joined([self._of_part(p, kinds, at.shadow_price, skims) for p, kinds, at in own])

    def under(self, skims: Skims) -> Values:
        """Return those under other skims and their prices, each kind's `surplus`, and the zones' `demand`."""
        parts, demands, threads = [], [], self._threads
        for part, kinds, first in zip(self.market.parts, self.kinds, self._found, strict=True):
            own = part.design.variables
            money = replace(own.money, skims=skims) if own.money else None
            design = part.design.with_variables(replace(own, skims=skims, money=money))
            design.threads = 1  # its skims are not made yet
            part = replace(part, design=design)
            logit = Logit(part.utility, part.is_open, threads=threads)
            prices = balance(logit, part.capacity.zone_free, start=first.shadow_price)
            price = prices.shadow_price
            logsum, paid = logit.logsums(price)
            surplus = {"surplus": (logsum + paid)[kinds.row, kinds.segment]}
            parts.append(self._of_part(part, kinds, price, skims) | surplus)
            demands.append(prices.demand)
        return _joined(parts) | {"demand": np.sum(demands, axis=0)}


def _joined(parts: Sequence[Values]) -> Values:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
