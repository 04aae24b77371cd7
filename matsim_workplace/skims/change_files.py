"""Find the network change events of a scenario and of its run."""

from pathlib import Path

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.matsim.change_events import (
    CHANGE_EVENTS,
    FILE_PARAMETER,
    change_events_file,
)
from matsim_workplace.formats.matsim.run_config import Configs
from matsim_workplace.formats.matsim.runs import Run
from matsim_workplace.journal import Journal

_SWITCH = ("network", "timeVariantNetwork")


def _is_on(configs: Configs) -> bool:
    return (configs.get(*_SWITCH) or "").lower() == "true"


def scenario_changes(configs: Configs, run: Run | None, journal: Journal) -> Path | None:
    """Return the change events that the configs name and turn on, or else those of the run."""
    written, own = run.files.get(CHANGE_EVENTS) if run else None, configs.own
    named = configs.stating(*FILE_PARAMETER)
    if not (_is_on(configs) if configs.get(*_SWITCH) else written):
        if named:
            journal.warn(
                f"timeVariantNetwork is not true, so the change events in "
                f"{named.get(*FILE_PARAMETER)} are not applied."
            )
        return None
    if own and (path := change_events_file(own)):
        return path
    if own and (value := own.get(*FILE_PARAMETER)) and "output_config" not in own.path.name:
        is_remote = own.resolve(value) is None
        if not (is_remote and written):
            problem = "is a web address, which is never fetched" if is_remote else "is not there"
            raise bad_input(
                own.place(*FILE_PARAMETER),
                f'{FILE_PARAMETER[1]} "{value}" {problem}',
                "Put a copy of the file beside the config, or set timeVariantNetwork to false.",
            )
    path = written or (change_events_file(configs.run) if configs.run else None)
    if named and not path:
        journal.warn(
            f"The change events in {named.get(*FILE_PARAMETER)} are not there, so they are not "
            "applied. A link that they shut may count as a free road."
        )
    return path


def run_changes(configs: Configs, run: Run, otherwise: Path | None) -> Path | None:
    """Return the change events that a run had, or `otherwise` if its folder does not tell."""
    if CHANGE_EVENTS in run.files:
        return run.files[CHANGE_EVENTS]
    if configs.run is None:
        return otherwise
    return (change_events_file(configs.run) or otherwise) if _is_on(Configs(configs.run)) else None
