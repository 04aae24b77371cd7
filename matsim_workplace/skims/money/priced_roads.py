"""Skims of the car routes that weigh money."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.formats.matsim.tolls import read_tolls
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.tariff import RoadPrices
from matsim_workplace.skims.routed import Routed
from matsim_workplace.skims.speeds import SPEEDS

# `car_detour` is how many minutes longer the route takes than the fastest.
ROUTE_SKIMS = ("car_distance", "car_toll", "car_detour")


class PricedRoads:
    """The skims of `routed`, with the routes' km and toll.

    Parameters
    ----------
    fastest
        Whether `car_time` stays that of the fastest route.
    run_tolls
        The tolls that a run was made with.
    """

    def __init__(
        self, routed: Routed, prices: RoadPrices, *, fastest: bool, run_tolls: Path | None = None
    ) -> None:
        self._routed, self._prices, self._run_tolls = routed, prices, run_tolls
        self._gives_time = prices.steers and not fastest
        self.names = (*routed.names, *ROUTE_SKIMS)

    @cached_property
    def _routes(self) -> tuple[FloatArray, str] | None:
        return self._routed.priced(self._prices)

    def as_run(self, name: str) -> "Routed | PricedRoads | None":
        """Return what makes a skim as the run had it. Else its trips would cancel a new toll's detours."""
        then = self._routed.as_run(name)
        if name != "car_time" or not self._gives_time:
            return then
        if not (then or self._prices.tolls or self._run_tolls):
            return None
        prices = replace(
            self._prices, tolls=read_tolls(self._run_tolls) if self._run_tolls else None
        )
        return PricedRoads(then or self._routed, prices, fastest=False)

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        has_fastest = "_routes" in vars(self) and not self._prices.steers
        is_ours = name in ROUTE_SKIMS or (name == "car_time" and (self._gives_time or has_fastest))
        if is_ours and self._routes:
            (minutes, km, toll), origin = self._routes
            if name != "car_detour":
                made = {
                    "car_time": (minutes, origin),
                    "car_distance": (km, "along the cars' routes"),
                }
                return made.get(name, (toll, ""))
            with np.errstate(invalid="ignore"):
                return np.fmax(minutes - self._routed.make("car_time", skims)[0], 0), ""
        if name == "car_distance":
            detour = SPEEDS["car"].detour
            return detour * skims.get("distance"), f"{detour:g} × distance, as there are no roads"
        if name in ROUTE_SKIMS:
            return np.zeros_like(skims.get("distance")), ""
        return self._routed.make(name, skims)
