"""What the configs say of how trips are routed, and what of that only a run's config says."""

from dataclasses import dataclass, replace

from matsim_workplace.formats.matsim.run_config import Configs
from matsim_workplace.settings import TravelTimes
from matsim_workplace.skims.routing.transit import Walking
from matsim_workplace.skims.speeds import Speed, config_number, mode_speeds

_ROUTER = {
    "search_m": "searchRadius",
    "extension_m": "extensionRadius",
    "transfer_m": "maxBeelineWalkConnectionDistance",
    "least_transfer_s": "additionalTransferTime",
}


@dataclass(frozen=True)
class RoutingRules:
    """The speeds, and the walks to roads and stops, under some configs."""

    configs: Configs
    speeds: dict[str, Speed]

    @classmethod
    def of(cls, settings: TravelTimes, configs: Configs) -> "RoutingRules":
        return cls(configs, mode_speeds(settings, configs))

    @property
    def drivers_walk(self) -> bool:
        return self.configs.get("routing", "accessEgressType") not in (None, "none")

    def walking(self) -> Walking:
        given: dict[str, float] = {}
        for config in reversed(self.configs.ranked):
            for values in config.parameters("transitRouter"):
                numbers = {
                    ours: config_number(config, values, name) for ours, name in _ROUTER.items()
                }
                given |= {name: number for name, number in numbers.items() if number is not None}
        return Walking(self.speeds["walk"].seconds_a_metre, **given)

    def unlike(self, other: "RoutingRules", mode: str, *, is_routed: bool) -> list[str]:
        """Name the rules that a mode's skim rests on and that differ in `other`."""
        found, used = [], {mode, "walk"} if mode == "pt" else {mode}
        if is_routed:
            used = {"walk"} if mode == "pt" or self.drivers_walk else set()
            if mode == "car" and self.drivers_walk != other.drivers_walk:
                found.append("accessEgressType")
            if mode == "pt" and replace(self.walking(), seconds_a_metre=0) != replace(
                other.walking(), seconds_a_metre=0
            ):
                found.append("the transitRouter's limits")
        changed = (
            name for name in sorted(used) if not self.speeds[name].is_like(other.speeds[name])
        )
        return found + [f"the speed of {name}" for name in changed]
