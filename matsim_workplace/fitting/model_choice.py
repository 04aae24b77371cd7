"""Which model a run applies, and what that is fitted to."""

from typing import Literal

import numpy as np

from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.errors import bad_input
from matsim_workplace.fitting.decay import default_model, has_time_decay
from matsim_workplace.fitting.fit import Targets
from matsim_workplace.fitting.references import input_commutes
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Settings


def targets_of(settings: Settings, named: Model | None) -> Targets | None:
    """Return what the settings ask the model to be fitted to. On a base, it is held as it is."""
    has_tables = bool(settings.target_flows or settings.target_lengths)
    if settings.mean_commute_km and (settings.target_lengths or settings.fit not in (None, "mean")):
        other = "--target-lengths" if settings.target_lengths else f"--fit {settings.fit}"
        raise bad_input(
            "--mean-commute-km", f"{other} sets the mean too", "Leave out one of the two."
        )
    # A target outranks the input, whose constants would only pull the other way.
    is_default = settings.model is None and not (has_tables or settings.mean_commute_km)
    fit = settings.fit or ("flows" if is_default else None)
    decay: Literal["time", "distance"] | None = "time" if settings.model is None else None
    if named and (settings.calibrate or settings.mean_commute_km or fit == "mean"):
        decay = "time" if has_time_decay(named) else "distance"
    if settings.base or not (decay or fit or has_tables):
        return None
    has_constants = fit in ("lengths", "flows")
    trusting = decay == "distance" and not (settings.fit or has_tables)
    return Targets(decay, settings.mean_commute_km, has_constants, fit == "flows", trusting)


def announce(model: Model, targets: Targets | None, journal: Journal) -> None:
    """Say which model is applied and how, with the assumptions that its file states."""
    how = (
        "as it is"
        if targets is None
        else "with a fitted distance decay"
        if targets.decay == "distance"
        else "fitted"
    )
    journal.assume(f"Model: {model.name}, {how}.")
    for assumption in model.assumptions:
        journal.assume(assumption)


def unnamed_model(
    scenario: Scenario, preassigned: Preassignment, settings: Settings
) -> tuple[Model, Targets | None]:
    """Return the default model. With nothing to fit it to, the paper's curves are the best guess."""
    is_told = settings.mean_commute_km or settings.target_flows or settings.target_lengths
    if is_told or np.isfinite(input_commutes(scenario, preassigned.moving)[0]).any():
        return default_model(scenario, preassigned), targets_of(settings, None)
    return read_model("basic"), Targets("distance")
