"""The skims of money for one trip to work, and the generalised times."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import NEGLIGIBLE, bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import COST_OF, GENERALISED_OF, TIME_OF
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.tariff import DAILY_SHARE, RoadPrices, Tariff
from matsim_workplace.skims.money.zone_prices import Parking, fares_between
from matsim_workplace.skims.study import Study

CHARGE = "car_charge"  # the part of car_cost that someone collects


class Costs:
    """Makes the skims that follow from a tariff.

    Parameters
    ----------
    needed
        The variables of the model.
    supplied, file
        The skims that the user gives, and where. A supplied cost is all of that mode's.
    fastest
        Whether the routed `car_time` is to be that of the fastest route.

    Attributes
    ----------
    sources
        By mode, if it costs anything, the input to name for that.
    parts
        The routed skims that the car's money rests on.
    """

    def __init__(
        self,
        tariff: Tariff,
        parking: Parking | None,
        study: Study,
        journal: Journal,
        *,
        needed: Collection[str],
        supplied: Collection[str],
        file: Path | None,
        fastest: bool,
    ) -> None:
        self.tariff, self._parking, self._study, self._journal = tariff, parking, study, journal
        self.parks_by_zone = bool(parking and parking.by_zone)
        self._supplied, car, pt = supplied, tariff.car, tariff.pt
        option = {mode: "--costs" * any(mode in name for name in tariff.given) for mode in COST_OF}
        own = {
            "car": (tariff.tolls and tariff.tolls.path)
            or ((car.per_km or car.per_day) and (option["car"] or tariff.place))
            or (parking and parking.origin),
            "pt": (tariff.pt_base or pt.per_km or pt.per_day or tariff.fares)
            and (option["pt"] or tariff.place),
        }
        self.overruled = {m: own[m] for m in COST_OF if own[m] and COST_OF[m] in supplied}
        found = {mode: file if COST_OF[mode] in supplied else own[mode] for mode in COST_OF}
        self.sources = {mode: where for mode, where in found.items() if where}
        is_named = bool(self.sources or {*COST_OF.values()} & {*needed})
        costs = [name for name in COST_OF.values() if name not in study.zones.columns]
        self.names = [*GENERALISED_OF.values(), *((*costs, CHARGE) if is_named else ())]

        self.prices = RoadPrices(tariff.tolls, car.per_km, car.value_of_time)
        if "car_cost" in supplied:
            self.prices = RoadPrices()
        has_detour = (
            self.prices.steers and study.network.path and (fastest or "car_time" in supplied)
        )
        used = {
            "car_distance": self.prices.per_km and "car_distance" not in supplied,
            "car_toll": self.prices.tolls,
            "car_detour": has_detour,
        }
        self.parts = [name for name, is_used in used.items() if is_used]

    def minutes_a_unit(self, mode: str) -> float:
        """Return the time that a unit of money is worth."""
        return 60 / self.tariff.value_of_time(mode, self.sources.get(mode, "the base"))

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if name == CHARGE:
            return skims.get("car_cost") if "car_cost" in self._supplied else self._charge(
                skims
            ), ""
        if name in COST_OF.values():
            matrix, parts = self._car(skims) if name == "car_cost" else self._pt(skims)
            return matrix.astype(np.float32, copy=False), " and ".join(parts)
        mode = next(mode for mode in GENERALISED_OF if GENERALISED_OF[mode] == name)
        minutes = self._needed(TIME_OF[mode], skims)
        if mode not in self.sources:
            return minutes, ""
        minutes = minutes + self.minutes_a_unit(mode) * skims.get(COST_OF[mode])
        if mode == "car" and "car_detour" in self.parts:
            minutes += skims.get("car_detour")
        return minutes, f"{TIME_OF[mode]}, and {COST_OF[mode]} at the value of time"

    def _needed(self, name: str, skims: Skims) -> FloatArray:
        if name not in skims.names:
            problem = f"the skim {name} is needed, and there are only {listing(self._supplied)}"
            raise bad_input(skims.file, problem, "Add it, or give --zones.")
        return skims.get(name)

    def _zeros(self) -> FloatArray:
        return np.zeros((len(self._study.zones),) * 2, np.float32)

    def _charge(self, skims: Skims) -> FloatArray:
        charge = self._zeros() + (skims.get("car_toll") if self.prices.tolls else 0)
        if self._parking:
            charge += DAILY_SHARE * self._parking.per_day
        return charge

    def _car(self, skims: Skims) -> tuple[FloatArray, list[str]]:
        car, tolls, cost, parts = self.tariff.car, self.tariff.tolls, skims.get(CHARGE), []
        if tolls:
            half = "half of " * (tolls.kind == "area")
            parts.append(
                f"{half}the {tolls.kind} toll of {tolls.path.name} that is in force at the departure"
            )
        if self._parking:
            parts.append(f"half of {self._parking.origin}")
        if car.per_km:
            cost = cost + car.per_km * self._needed("car_distance", skims)
            parts.append(f"{car.per_km:g} a km")
        if car.per_day:
            cost = cost + DAILY_SHARE * car.per_day
            parts.append(f"half of {car.per_day:g} a day")
        return cost, parts

    def _pt(self, skims: Skims) -> tuple[FloatArray, list[str]]:
        tariff, pt = self.tariff, self.tariff.pt
        cost, parts = self._zeros() + tariff.pt_base + DAILY_SHARE * pt.per_day, []
        if tariff.fares:
            fare = fares_between(tariff.fares, self._study, self._needed("distance", skims))
            if lacking := int(np.isnan(fare[self._study.has_homes][:, self._study.has_jobs]).sum()):
                problem = f"no fare of the config covers {counted(lacking, 'pair')} of zones"
                if lacking >= NEGLIGIBLE * self._study.has_homes.sum() * self._study.has_jobs.sum():
                    raise bad_input(
                        tariff.place,
                        problem,
                        "Add a fare by distance, or give --costs pt_base=FARE.",
                    )
                self._journal.warn(
                    "money.no_fare", f"{problem.capitalize()}, so those rides are free."
                )
            cost += np.nan_to_num(fare)
            capped = f", of which a day costs {tariff.fares.day_cap:g}" * (tariff.fares.day_cap < 2)
            parts.append(f"the config's fares between zone centres{capped}")
        if tariff.pt_base:
            parts.append(f"{tariff.pt_base:g} a ride")
        if pt.per_km:
            cost += pt.per_km * self._needed("distance", skims)
            parts.append(f"{pt.per_km:g} a km of distance")
        if pt.per_day:
            parts.append(f"half of {pt.per_day:g} a day")
        return cost, parts
