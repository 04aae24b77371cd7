"""The speed of each mode where it is not routed: the user's, the MATSim config's, or ours."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from matsim_workplace.arrays import FloatArray, apart_km
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.runs import Configs
from matsim_workplace.model.skim_kinds import BUILT_IN, skim_kind
from matsim_workplace.parallel import map_blocks
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.matrices import Skims, fill_diagonal

_SHORTEST_KM, _LONE_ZONE_KM = 0.01, 0.5
_ROWS = 64


@dataclass(frozen=True)
class Speed:
    """A trip takes ``extra_min + 60 × detour × km / kmh`` minutes.

    With a `free_flow_factor`, it takes that many times as long as by car, if there are roads.
    """

    kmh: float
    extra_min: float = 0.0
    detour: float = 1.3
    free_flow_factor: float | None = None
    source: str = ""
    factor_source: str = ", as MATSim teleports it"

    @property
    def seconds_a_metre(self) -> float:
        return 3.6 * self.detour / self.kmh

    def minutes(self, km: FloatArray) -> FloatArray:
        return np.asarray(km * (60 * self.detour / self.kmh) + self.extra_min)

    def is_like(self, other: "Speed") -> bool:
        """Tell whether two speeds give the same times, but for rounding."""
        ours, theirs = (
            (speed.kmh, speed.extra_min, speed.detour, speed.free_flow_factor or 0)
            for speed in (self, other)
        )
        return bool(np.allclose(ours, theirs, rtol=1e-9, atol=0))

    def __str__(self) -> str:
        extra = f", plus {self.extra_min:g} min" if self.extra_min else ""
        return f"{self.detour:g} × the straight line at {self.kmh:.3g} km/h{extra}{self.source}"


SPEEDS = {"car": Speed(40, 3), "pt": Speed(20, 10), "walk": Speed(4.5), "bike": Speed(15)}
_OLDER_SPEED = re.compile(r"teleportedMode|(walk|bike|pt|undefinedMode)Speed")
_MATSIM = {
    "pt": replace(SPEEDS["pt"], free_flow_factor=2.0),
    "walk": Speed(3, source=", as MATSim does by default"),
    "bike": Speed(15, source=", as MATSim does by default"),
}


def config_number(config: Config, values: Mapping[str, str], *names: str) -> float | None:
    """Return the first of some parameters that is set, which must be a number from zero up."""
    for name in names:
        if (text := values.get(name, "").strip()) not in ("", "null"):
            try:
                if 0 <= (number := float(text)) < math.inf:
                    return number
            except ValueError:
                pass
            raise bad_input(config.path, f'{name} is "{text}"', "Write a number, 0 or more.")
    return None


def _stated(config: Config, mode: str) -> tuple[float | None, float | None, float | None]:
    """Return the m/s, the free-speed factor and the detour that a config gives a mode."""
    values = {
        name: text for module in config.parameters("routing") for name, text in module.items()
    }
    for own in config.parameters("routing", "teleportedModeParameters"):
        if own.get("mode") == mode:
            values |= {name: text for name, text in own.items() if text != "null"}

    def setting(name: str, old_name: str) -> float | None:
        return config_number(config, values, name, f"{name}_{mode}", f"{mode}{old_name}")

    m_s = setting("teleportedModeSpeed", "Speed")
    factor = None if m_s else setting("teleportedModeFreespeedFactor", "SpeedFactor")
    return m_s, factor, config_number(config, values, "beelineDistanceFactor")


def _clears_defaults(config: Config) -> bool:
    """Tell whether MATSim drops its default speeds, as it does at the first one that is set."""
    older = (
        name
        for values in config.parameters("routing")
        for name in values
        if _OLDER_SPEED.match(name)
    )
    return bool(
        config.parameters("routing", "teleportedModeParameters")
        or any(config.get("routing", name) for name in older)
        or (config.get("routing", "clearDefaultTeleportedModeParams") or "").lower() == "true"
    )


def _by_configs(configs: Configs, mode: str) -> Speed:
    """Return a mode's speed from the first config that teleports or routes it."""
    stated = [(config, *_stated(config, mode)) for config in configs.ranked]
    detour = next((detour for *_, detour in stated if detour), 1.3)
    speed, routing, why = (
        replace(_MATSIM[mode], detour=detour),
        configs.stating("routing", "networkModes"),
        "",
    )
    for config, m_s, factor, _ in stated:
        if m_s:
            speed = Speed(3.6 * m_s, detour=detour, source=f", as in {config.path.name}")
        elif factor:
            speed = replace(speed, free_flow_factor=factor, source="")
        if config is routing and mode in config.modes("routing", "networkModes"):
            why = f"{config.path.name} routes {mode} on the network, which this skim does not"
        if why or m_s or factor:
            break
    else:
        if clearing := next(filter(_clears_defaults, configs.ranked), None):
            why = f"{clearing.path.name} clears MATSim's default speeds and sets none for {mode}"
    guess = f", an assumption, since {why}"
    return replace(speed, source=guess, factor_source=guess) if why else speed


def _speed(configs: Configs, mode: str) -> Speed:
    """As `_by_configs`, but a run's config that only spells the defaults out changes nothing."""
    alone, filled = _by_configs(configs.first_alone, mode), _by_configs(configs, mode)
    return (
        alone if filled.is_like(alone) and filled.factor_source == alone.factor_source else filled
    )


def mode_speeds(settings: TravelTimes, configs: Configs) -> dict[str, Speed]:
    """Return each mode's speed. Under a config, that is how MATSim would teleport it."""
    speeds = SPEEDS | ({mode: _speed(configs, mode) for mode in _MATSIM} if configs.ranked else {})
    return speeds | {mode: replace(SPEEDS[mode], kmh=kmh) for mode, kmh in settings.speeds.items()}


def _straight_km(zones: Zones, threads: int) -> FloatArray:
    """Return the distances between zone centres, with half the nearest within a zone."""
    distance = np.empty((len(zones), len(zones)), np.float32)

    def fill(rows: slice) -> None:
        km = apart_km(zones.centres[rows, None], zones.centres[: rows.stop])
        distance[rows, : rows.stop] = np.maximum(km, _SHORTEST_KM)
        distance[: rows.start, rows] = distance[rows, : rows.start].T

    map_blocks(fill, len(zones), _ROWS, threads)
    np.fill_diagonal(distance, 0)
    fill_diagonal(distance, _LONE_ZONE_KM)
    return distance


class StraightLines:
    """The source of last resort."""

    names = BUILT_IN

    def __init__(self, zones: Zones, speeds: Mapping[str, Speed], threads: int = 1) -> None:
        self._zones, self._speeds, self._threads = zones, speeds, threads

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if (mode := skim_kind(name).mode) is None:
            origin = "straight lines between zone centres, and half the nearest within a zone"
            return _straight_km(self._zones, self._threads), origin
        speed, km, may_walk = self._speeds[mode], skims.get("distance"), name == "pt_time"
        minutes = np.empty_like(km)

        def fill(rows: slice) -> None:
            minutes[rows] = speed.minutes(km[rows])
            if may_walk:
                np.minimum(minutes[rows], self._speeds["walk"].minutes(km[rows]), out=minutes[rows])

        map_blocks(fill, len(km), _ROWS, self._threads)
        return minutes, f"{speed}, or the walk where that is faster" if may_walk else str(speed)
