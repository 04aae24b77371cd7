"""What each kind of worker can expect of a market: their commute, its modes, and what they pay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, present
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import Prices, balance
from matsim_workplace.model.mode_choice import mode_probabilities
from matsim_workplace.model.model import Mode
from matsim_workplace.parallel import ordered_map
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.vocabulary import mode_kind, of_kind

# Each payment, with the mode whose users make it and the skim that holds it.
PAYMENTS = {"charges": ("car", "car_charge"), "fares": ("pt", "pt_cost")}
_TIMES = ("pt_time", "car_time")  # of those without a car and with one

Values = dict[str, FloatArray]


@dataclass(frozen=True)
class Kinds:
    """A part's workers, in kinds that share their probabilities, car and way of paying.

    `payment` is a position in `PAYMENTS`, or 2 for those who pay nothing.
    """

    of_worker: IntArray
    row: IntArray
    segment: IntArray
    has_car: IntArray
    payment: IntArray


def numbered(keys: IntArray) -> tuple[IntArray, IntArray]:
    """Return the distinct keys, which are not negative, and each key's position among them."""
    if keys.max(initial=0) > 4 * len(keys) + 1_000_000:
        return np.unique(keys, return_inverse=True)
    occurs = np.bincount(keys) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1).astype(np.int32)[keys]


def _kind(mode: Mode) -> str | None:
    return next(filter(None, map(mode_kind, (mode.name, *mode.includes))), None)


class ExpectedCommutes:
    """Means over the choice probabilities of a market at its prices."""

    def __init__(self, market: Market, found: Sequence[Prices], *, threads: int = 1) -> None:
        self.market, self._found, self._threads = market, found, threads
        self.modes = market.model.mode if market.model.uses_logsum else []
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
        """What each worker pays by their commute mode. One with none drives if they have a car."""
        workers = self.market.scenario.workers
        payment = np.full(len(workers), 2, np.int8)
        if self._payments:
            payment[~present(workers.mode)] = ~workers.traits.car_available[~present(workers.mode)]
            payment[of_kind(workers.mode, "car")], payment[of_kind(workers.mode, "pt")] = 0, 1
        return payment

    @cached_property
    def kinds(self) -> list[Kinds]:
        """Those of each part."""
        has_car, found = self.market.scenario.workers.traits.car_available, []
        for part in self.market.parts:
            row, segments = part.design.row, part.design.segments
            keys = (row.astype(np.int64) * len(segments) + segments.of_chooser) * 6
            keys, of_worker = numbered(keys + 3 * has_car[part.movers] + self._payment[part.movers])
            found.append(
                Kinds(of_worker, *np.divmod(keys // 6, len(segments)), *np.divmod(keys % 6, 3))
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
        km = self.km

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
            shares: FloatArray = np.empty(0)
            if self.modes:
                by_mode = part.design.mode_utilities(part.model, rows, part.is_open)
                shares = mode_probabilities(by_mode)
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
