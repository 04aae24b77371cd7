"""The speed of each mode where it is not routed: the user's, the MATSim config's, or ours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.settings import TravelTimes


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

    @property
    def seconds_a_metre(self) -> float:
        return 3.6 * self.detour / self.kmh

    def minutes(self, km: FloatArray) -> FloatArray:
        return np.asarray(km * (60 * self.detour / self.kmh) + self.extra_min)

    def __str__(self) -> str:
        extra = f", plus {self.extra_min:g} min" if self.extra_min else ""
        return f"{self.detour:g} × the straight line at {self.kmh:.3g} km/h{extra}{self.source}"


SPEEDS = {"car": Speed(40, 3), "pt": Speed(20, 10), "walk": Speed(4.5), "bike": Speed(15)}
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


def _teleported(config: Config, mode: str) -> Speed:
    values = {
        name: text for module in config.parameters("routing") for name, text in module.items()
    }
    for own in config.parameters("routing", "teleportedModeParameters"):
        if own.get("mode") == mode:
            values |= {name: text for name, text in own.items() if text != "null"}

    def setting(name: str, old_name: str) -> float | None:
        return config_number(config, values, name, f"{name}_{mode}", f"{mode}{old_name}")

    detour = config_number(config, values, "beelineDistanceFactor") or 1.3
    if m_s := setting("teleportedModeSpeed", "Speed"):
        return Speed(3.6 * m_s, detour=detour, source=f", as in {config.path.name}")
    factor = setting("teleportedModeFreespeedFactor", "SpeedFactor")
    return replace(
        _MATSIM[mode], detour=detour, free_flow_factor=factor or _MATSIM[mode].free_flow_factor
    )


def mode_speeds(settings: TravelTimes, config: Config | None) -> dict[str, Speed]:
    """Return each mode's speed. Under a config, that is how MATSim would teleport it."""
    speeds = SPEEDS | ({mode: _teleported(config, mode) for mode in _MATSIM} if config else {})
    return speeds | {mode: replace(SPEEDS[mode], kmh=kmh) for mode, kmh in settings.speeds.items()}
