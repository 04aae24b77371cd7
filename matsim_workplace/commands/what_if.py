"""The settings of a what-if: those of its base, with the change."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.runs import SUPPLY
from matsim_workplace.journal import Journal
from matsim_workplace.settings import (
    Settings,
    option_of,
)
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import ZONE_SHAPES

NONE = "none"  # in place of a file, to leave the base's out
POLICIES = ("add_jobs", "tolls", "residents", "telework")
_BY_KEY = ("costs", "speeds", "columns", "rows", "modes")


def on_top_of(
    base: Base,
    given: Mapping[str, Any],
    options: Collection[str],
    journal: Journal,
    *,
    is_whole: bool,
) -> dict[str, Any]:
    """Return the base's settings with the `given` ones in their place.

    `is_whole` says that a scenario is named, so that a policy which it lacks may be meant to end.
    """
    given = {name: value for name, value in given.items() if value is not None}
    values = _inherited(base, given)
    for name in POLICIES if is_whole else ():
        if name in values and name not in given:
            option = option_of(name)
            remedy = f"Give it again, or name no scenario. To do without it, give {option} {NONE}."
            raise bad_input(
                base.folder, f"this base has {option}, and the scenario does not", remedy
            )
    own = Settings.model_validate({name: given[name] for name in _BY_KEY if name in given})
    merged = {name: values.get(name, {}) | getattr(own, name) for name in own.model_fields_set}
    values |= given | merged
    return values | base.imposed(given, options, journal)


def _inherited(base: Base, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the base's inputs and settings, but for the files that a given one brings with it."""
    values, own = base.inputs(), base.settings
    if (config := given.get("config") or own.get("config")) and Path(config).expanduser().is_file():
        for name in _renamed_inputs(base, Config(Path(config).expanduser())):
            values.pop(name, None)
    for name, other in (("persons", "population"), ("population", "persons")):
        if name in given:
            values.pop(other, None)
    if "persons" in given and "persons" not in own:  # the base's are of other persons
        values |= {"households": None, "person_attributes": None}
    if "run" in given and "run" in own:
        for name in SUPPLY.keys() & values.keys():
            if values[name].resolve().is_relative_to(own["run"].resolve()):
                del values[name]
    if "zones" in given and "zones" in own:  # an edited copy is read as the original was
        new, old = Path(given["zones"]), own["zones"]
        if new.suffix == old.suffix and (
            new.name == old.name or ZONE_SHAPES not in (new.name, old.name)
        ):
            values |= {
                name: own[name] for name in ("zone_id", "zones_crs", "zones_layer") if own.get(name)
            }
    return values


def _renamed_inputs(base: Base, config: Config) -> list[str]:
    """Name the inputs of which a config says something else than the base's did.

    If that is no longer to be had, they are those that the base took from it.
    """

    def files(of: Config) -> dict[str, Path | str]:
        values = {name: of.get(*INPUTS[name][:2]) for name in INPUTS}
        paths = {name: of.find(value) or value for name, value in values.items() if value}
        found = {n: path.resolve() if isinstance(path, Path) else path for n, path in paths.items()}
        return found | (
            {"schedule": "unused"} if of.teleports_transit and "schedule" in found else {}
        )

    path, record, now = (
        base.settings.get("config"),
        base.summary["inputs"].get("config"),
        files(config),
    )
    if not (path and record and path.is_file() and sha256(path) == record["sha256"]):
        named = base.summary.get("from_config", now)
        return list({*named, *now.keys() - base.settings.keys()})
    before = files(Config(path))
    return [name for name in INPUTS if before.get(name) != now.get(name)]
