"""A base that another version wrote, whose rules may have read the same inputs otherwise."""

from typing import Any

import pyarrow.compute as pc

from matsim_workplace.arrays import flags
from matsim_workplace.commands.copying import copy_result
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.modes import Place
from matsim_workplace.commands.prepare import prepare
from matsim_workplace.commands.result import Result
from matsim_workplace.errors import NEGLIGIBLE, InputError, bad_input, counted
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.model import read_model
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.store.base import Base
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import noted
from matsim_workplace.version import VERSION


def _doubt(base: Base, place: Place, threads: int | None) -> tuple[str, float] | None:
    """Repeat the base's run, and say what comes out otherwise, and for which share of the workers."""
    quiet = SilentJournal()
    read_model(str(base.model_file))  # which must be readable, whatever else is refused
    try:
        inputs = resolve(None, {"base": base.folder, "no_plans": True, "threads": threads}, quiet)
    except InputError:
        return None  # its inputs are gone
    if base.differences(inputs.settings, inputs.files()):
        return None
    try:
        loaded, step = prepare(inputs, quiet)
        placement = place(loaded, step, inputs, quiet)[0]
    except InputError as error:
        return f"This version refuses its inputs: {error.where}: {error.problem}", 1.0
    assert step.base is not None
    workers, known = loaded.scenario.workers, step.base.status >= 0
    is_placed = placement.market.preassigned.moving | (step.base.status == Status.ASSIGNED)
    differs = (placement.workplace != step.base.workplace) & is_placed
    differs |= ~known | (workers.home_zone != step.base.home_zone)
    differs |= flags(pc.not_equal(base.modes(workers.ids)[0], workers.mode))
    if count := int(differs.sum() + base.summary["workers"] - known.sum()):
        text = (
            f"This version would treat {counted(count, 'worker')} otherwise with no change at all"
        )
        return text, count / base.summary["workers"]
    return None


def as_it_was(
    inputs: Inputs, journal: Journal, place: Place, *, may_copy: bool = True
) -> Result | None:
    """Return a copy of the base, if the scenario is unchanged and this version would not repeat it.

    A change is refused then, since the new rules would pass for its effect.
    """
    base, settings = inputs.base, inputs.settings
    if (
        not base
        or base.summary["version"] == VERSION
        or not (doubt := _doubt(base, place, settings.threads))
    ):
        return None
    text = f"{doubt[0]}. CHANGELOG.md lists the new rules."
    is_unchanged = not (base.differences(settings, inputs.files()) or base.changed_files())
    if may_copy and is_unchanged and (base.has_plans or settings.no_plans):
        journal.warn("study.base_copied", f"The result is a copy of its base. {text}")
        return _copy(base, inputs, journal)
    if doubt[1] >= NEGLIGIBLE:
        problem = f"this base is from version {base.summary['version']}. {text.removesuffix('.')}"
        raise bad_input(base.folder, problem, "Write the base again, and run the scenario on that.")
    return None


def _copy(base: Base, inputs: Inputs, journal: Journal) -> Result:
    def on_its_base(old: dict[str, Any]) -> dict[str, Any]:
        old.pop("bundle", None)
        return old | {
            **noted([*old["notes"], *journal.notes]),
            "settings": old["settings"] | {"base": relative_path(base.folder, inputs.out)},
            "base": {"differences": [], "changed_zone": 0, "changed_facility": 0},
            "base_state": base.state,
            "base_mean_distance_km": old["mean_distance_km"],
            "base_mean_travel_time_min": old["mean_travel_time_min"],
        }

    return Result(
        inputs.out,
        copy_result(base.folder, inputs.out, on_its_base, read=list(inputs.files().values())),
    )
