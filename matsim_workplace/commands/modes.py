"""The stage in which the commute modes respond: what they pivot on, and when they are held."""

import re
from collections.abc import Callable
from contextlib import suppress

from matsim_workplace.arrays import StringArray, no_strings, pick, take
from matsim_workplace.assignment.market import Market
from matsim_workplace.assignment.mode_response import (
    MODE_KIND,
    SWITCHED_TO,
    ModePivot,
    ModeResponse,
)
from matsim_workplace.assignment.mode_values import ModeValues, has_mode_choice
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.assignment.stayers import PreviousAssignment
from matsim_workplace.choice.prices import Prices
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.prepare import Step, prepare
from matsim_workplace.days.tour_modes import barred_modes
from matsim_workplace.errors import InputError, bad_input
from matsim_workplace.fitting.references import References
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.model import MODE_SCALE
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.skims.speeds import config_number
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import MODE_VALUES

Place = Callable[[Loaded, Step, Inputs, Journal], tuple[Placement, References]]
_MODE_STRATEGY = re.compile(r"(?i)mode")


def switched_in(earlier: PreviousAssignment | None, workers: int) -> StringArray:
    """Return the mode that each worker had switched to in an earlier result, if any."""
    stored = earlier.result.records(SWITCHED_TO) if earlier else None
    return no_strings(workers) if earlier is None or stored is None else take(stored, earlier.row)


def _is_left_to_matsim(inputs: Inputs) -> bool:
    if not (inputs.settings.rounds and inputs.config):
        return False
    strategies = inputs.config.parameters("replanning", "strategysettings")
    return any(
        _MODE_STRATEGY.search(own.get("strategyName", ""))
        and config_number(inputs.config, own, "weight")
        for own in strategies
    )


def _pivot(earlier: PreviousAssignment, inputs: Inputs, place: Place) -> ModePivot | None:
    """Return a base's values of the modes. If it holds none, they come from its own inputs."""
    base = earlier.result
    if values := ModeValues.read(base):
        return ModePivot(values, pick(base.records(MODE_KIND).to_numpy(), earlier.row, -1))
    if not {*base.differences(inputs.settings, inputs.files())} - {"change_modes"}:
        return None
    with suppress(InputError):
        again = {"base": base.folder, "no_plans": True, "threads": inputs.settings.threads}
        own = resolve(None, again | {"change_modes": True}, quiet := SilentJournal())
        if not {*base.differences(own.settings, own.files())} - {"change_modes"}:
            loaded, step = prepare(own, quiet)
            found = place(loaded, step, own, quiet)[0].modes
            kind = found.kind[loaded.scenario.workers.file_order] if found else None
            return (
                ModePivot(found.values, pick(kind, earlier.row, -1))
                if found and kind is not None
                else None
            )
    problem = (
        "this base does not hold what its modes were worth, and its inputs have changed or gone"
    )
    raise bad_input(base.folder, problem, "Write the base again, or give --no-change-modes.")


def mode_response(
    market: Market,
    prices: list[Prices],
    known: References,
    step: Step,
    inputs: Inputs,
    journal: Journal,
    place: Place,
) -> tuple[ModeResponse | None, bool]:
    """Return the change in what each mode is worth, and whether the workers are yet to respond to it."""
    workers, base = market.scenario.workers, step.base
    responds = inputs.settings.change_modes and not _is_left_to_matsim(inputs)
    if not has_mode_choice(market.model) or workers.traits.values["commute_mode"].null_count == len(
        workers
    ):
        if base and responds:
            journal.assume(
                "study.modes_held", "The model cannot tell the modes apart, so they do not respond."
            )
        return None, False
    has_values = bool(base and base.result.file(MODE_VALUES))
    if not (inputs.settings.change_modes or has_values):
        return None, False
    pivot = _pivot(base, inputs, place) if base and (responds or has_values) else None
    with journal.step("Weighing the modes"):
        barred = barred_modes(workers, inputs.config)
        response = ModeResponse.of(market, prices, pivot, known.districts.of_zone, barred)
    if not (response and base):
        return response, False
    if responds:
        journal.assume(
            "study.modes_respond",
            f"Modes respond to the change in times and costs, with the scale "
            f"{market.model.mode_scale or MODE_SCALE:g}. "
            "--no-change-modes holds them.",
        )
        return response, True
    if inputs.settings.change_modes:
        journal.assume(
            "study.modes_by_matsim",
            "The config has a strategy for modes, so their choice is left to MATSim.",
        )
    return response.held(switched_in(base, len(workers))), False
