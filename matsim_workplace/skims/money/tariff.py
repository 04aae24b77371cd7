"""The prices of a scenario, from the options and the config, and what cars pay on each link."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.scoring import (
    PARKING_MODULES,
    Fares,
    ModeScoring,
    read_fares,
    read_scoring,
    unread_modules,
)
from matsim_workplace.formats.matsim.tolls import TOLL_PARAMETER, Tolls, read_tolls, tolls_file
from matsim_workplace.scenario.people.activity_types import ActivityKind
from matsim_workplace.settings import People, Settings
from matsim_workplace.skims.routing.paths import Charges

_FREE = ModeScoring(None, 0.0, 0.0)

PARKING_RATE = "pc_car"
MOST_TOLL_PERIODS = 12
DAILY_SHARE = 0.5  # of what is paid by the day, one trip to work bears this much


def _parking_rate(config: Config, settings: People) -> str | None:
    """Follow MATSim's module parkingCosts, which frees each activity whose type holds one of some words."""
    for values in (group.values for group in config.groups() if group.kind in PARKING_MODULES):
        modes, free = (
            [word.strip() for word in values.get(name, usual).split(",") if word.strip()]
            for name, usual in (
                ("modesWithParkingCosts", "car"),
                ("activityTypesWithoutParkingCost", ""),
            )
        )
        is_free = any(word in ActivityKind.placed(settings).written for word in free)
        if values.get("useParkingCost", "").lower() == "false" or "car" not in modes or is_free:
            return None
        return values.get("linkAttributePrefix", "pc_") + "car"
    return PARKING_RATE


@dataclass(frozen=True)
class Tariff:
    """All prices but those that zones, links and skims carry.

    Attributes
    ----------
    car, pt
        The value of time, and what the km and the day cost. The options have been applied.
    parking_rate
        The links' attribute with a car's price an hour; None where the config lets it park free at work.
    given
        The options that set a price.
    basis, place
        Where the value of time comes from, in words; and the scoring module's file and line.
    unread
        The config's money that is left out.
    """

    car: ModeScoring = _FREE
    pt: ModeScoring = _FREE
    pt_base: float = 0.0
    tolls: Tolls | None = None
    fares: Fares | None = None
    income_exponent: float = 0.0
    has_parking_module: bool = False
    parking_rate: str | None = PARKING_RATE
    given: list[str] = field(default_factory=list)
    basis: str = ""
    place: str | Path | None = None
    unread: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, settings: Settings, config: Config | None) -> "Tariff":
        costs, path = settings.costs, settings.tolls or (tolls_file(config) if config else None)
        scoring, fares, unread = read_scoring(config) if config else None, None, []
        car, pt = (scoring.car, scoring.pt) if scoring else (_FREE, _FREE)
        basis = "the config's scoring"
        if config and scoring:
            unread = [*unread_modules(config), *scoring.unread]
            if not costs.keys() & {"pt_base", "pt_per_km"}:
                unread += (fares := read_fares(config)).unread
            if not path and any(group.kind == TOLL_PARAMETER[0] for group in config.groups()):
                if named := config.get(*TOLL_PARAMETER):
                    problem = f'{TOLL_PARAMETER[1]} "{named}" is not there'
                    raise bad_input(
                        config.place(*TOLL_PARAMETER), problem, "Correct it, or give --tolls."
                    )
                unread.append("roadpricing, which names no file")
            basis += f' for "{scoring.subpopulation}"' if scoring.subpopulation else ""
        value, exponent = settings.value_of_time, settings.income_exponent
        return cls(
            ModeScoring(
                value or car.value_of_time, costs.get("car_per_km", car.per_km), car.per_day
            ),
            ModeScoring(
                value or pt.value_of_time or car.value_of_time,
                costs.get("pt_per_km", pt.per_km),
                pt.per_day,
            ),
            costs.get("pt_base", 0.0),
            read_tolls(path) if path else None,
            fares if fares and fares.rules else None,
            (scoring.income_exponent if scoring else 0.0) if exponent is None else exponent,
            bool(config and any(group.kind in PARKING_MODULES for group in config.groups())),
            _parking_rate(config, settings) if config else PARKING_RATE,
            ["--tolls"] * bool(settings.tolls)
            + [f"--costs {name}" for name in costs if costs[name]],
            "--value-of-time" if value else basis,
            scoring.place if scoring else None,
            unread,
        )

    def value_of_time(self, mode: str, where: object) -> float:
        """Return a mode's money an hour, for the costs that `where` gives."""
        if value := (self.car if mode == "car" else self.pt).value_of_time:
            return value
        why = f", since the scoring in {self.place} gives none" if self.place else ""
        remedy = "Give --value-of-time, in money an hour."
        raise bad_input(where, f"these costs have no value of time{why}", remedy)


@dataclass(frozen=True)
class RoadPrices:
    """The money that routes weigh. With no value of time, they are the fastest."""

    tolls: Tolls | None = None
    per_km: float = 0.0
    value_of_time: float | None = None

    @property
    def steers(self) -> bool:
        """Whether a route may be another than the fastest."""
        return bool(self.value_of_time and (self.tolls or self.per_km))

    def edges_s(self, start_s: float, end_s: float) -> FloatArray:
        """Cut a span of time where a toll changes, or evenly if that is very often."""
        if self.tolls is None:
            return np.array([start_s, end_s])
        times = np.unique(np.append(self.tolls.start_s, self.tolls.end_s))
        edges, last = [start_s], self.tolls.at(start_s)
        for time in times[(times > start_s) & (times < end_s)]:
            if not np.array_equal(last, last := self.tolls.at(time), equal_nan=True):
                edges.append(time)
            if len(edges) > MOST_TOLL_PERIODS:
                return np.linspace(start_s, end_s, MOST_TOLL_PERIODS + 1)
        return np.array([*edges, end_s])

    def charges(self, network: Network, time_s: float) -> Charges:
        toll, kind = np.full(len(network.length_m), np.nan), "link"
        if self.tolls:
            toll[self.tolls.links_in(network)] = self.tolls.at(time_s)
            toll *= {"distance": network.length_m, "area": DAILY_SHARE}.get(self.tolls.kind, 1.0)
            if self.tolls.kind != "distance" and np.isfinite(toll).any():
                kind = self.tolls.kind
        seconds_a_unit = 3600 / self.value_of_time if self.value_of_time else 0.0
        return Charges(kind, toll, network.length_m, self.per_km / 1000, seconds_a_unit)
