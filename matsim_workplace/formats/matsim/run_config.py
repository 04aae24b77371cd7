"""A scenario's config, with a run's output config behind it for whatever it leaves unsaid.

Launcher code and MATSim's own defaults set much that only the output config shows.
"""

from dataclasses import dataclass
from pathlib import Path

from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.runs import find_run

FILLED_IN = "settings from the run's output config"  # as a corrected rule


@dataclass(frozen=True)
class Configs:
    """The user's config and a run's. Either may be absent."""

    own: Config | None = None
    run: Config | None = None

    @classmethod
    def of(cls, own: Config | None, run_folder: Path | None) -> "Configs":
        path = find_run(run_folder).files.get("config") if run_folder else None
        return cls(own, Config(path) if path else None)

    @property
    def ranked(self) -> list[Config]:
        """Those that there are, the user's first."""
        return [config for config in (self.own, self.run) if config]

    @property
    def first_alone(self) -> "Configs":
        """The first config, with nothing to fill it in."""
        return Configs(self.own) if self.own else self

    def stating(self, module: str, name: str) -> Config | None:
        """Return the first config that sets a parameter."""
        return next((config for config in self.ranked if config.get(module, name)), None)

    def get(self, module: str, name: str) -> str | None:
        """Return a parameter, or None if neither config sets it."""
        return config.get(module, name) if (config := self.stating(module, name)) else None

    @property
    def teleports_transit(self) -> bool:
        """Whether the first config that says so either way turns the schedule off."""
        for config in self.ranked:
            if config.get("transit", "useTransit") or config.get("scenario", "useTransit"):
                return config.teleports_transit
        return False
