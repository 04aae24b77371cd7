"""Which model a run applies, and what that is fitted to."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.errors import bad_input
from matsim_workplace.fitting.decay import GENERAL, has_time_decay
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.scenario.commutes import commutes_km
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import TARGET_SETTINGS, Settings


@dataclass(frozen=True)
class FitPlan:
    """What a model is fitted to, beside any tables of targets.

    Attributes
    ----------
    decay
        The variable whose decay is fitted to the mean commute, if one is.
    mean_km
        That mean, where the user states it.
    input_lengths, input_flows
        Whether constants are fitted to these in the input plans, where no table gives them.
    """

    decay: Literal["time", "distance"] | None
    mean_km: float | None = None
    input_lengths: bool = False
    input_flows: bool = False


# Commutes that are fewer than this, and than half of the workers, only correct the pooled model.
_THIN = 2000
_FEWEST_FOR_CONSTANTS = 300


def _has_tables(settings: Settings) -> bool:
    return any(getattr(settings, name) for name in TARGET_SETTINGS)


def plan_fit(settings: Settings, named: Model | None) -> FitPlan | None:
    """Return what the settings ask the model to be fitted to. On a base, it is held as it is."""
    has_tables = _has_tables(settings)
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
        decay = "time" if has_time_decay(named) or named.pooled else "distance"
    if settings.base or not (decay or fit or has_tables):
        return None
    has_constants = fit in ("lengths", "flows")
    return FitPlan(decay, settings.mean_commute_km, has_constants, fit == "flows")


def announce(model: Model, plan: FitPlan | None, journal: Journal) -> None:
    """Say which model is applied and how, with the assumptions that its file states."""
    how = (
        "as it is"
        if plan is None
        else "with a fitted distance decay"
        if plan.decay == "distance"
        else "fitted"
    )
    journal.assume("model.name", f"Model: {model.name}, {how}.")
    if model.starting_values:
        journal.assume(
            "model.starting_values",
            f"The coefficients of {model.name} are starting values, not estimates.",
        )
    for assumption in model.assumptions:
        journal.assume("model.stated", assumption)


def finds_groups(settings: Settings) -> bool:
    """Tell whether the model is to be fitted to the lengths of the input's commutes, and to no target."""
    is_told = settings.base or settings.mean_commute_km or _has_tables(settings)
    return not is_told and settings.fit in (
        ("lengths", "flows") if settings.model else (None, "lengths", "flows")
    )


def unnamed_model(
    scenario: Scenario, preassigned: Preassignment, settings: Settings
) -> tuple[Model | None, FitPlan | None]:
    """Return the pooled model where too little is observed to do without it, and what to fit to."""
    km = commutes_km(scenario.workers, scenario.workplaces, preassigned.moving)[0]
    seen, plan = int(np.isfinite(km).sum()), plan_fit(settings, None)
    if settings.target_flows or seen >= min(_THIN, preassigned.moving.sum() / 2):
        return None, plan
    if not (seen or settings.mean_commute_km or settings.target_lengths):
        plan = None
    elif plan and seen < _FEWEST_FOR_CONSTANTS:
        plan = replace(plan, input_lengths=False, input_flows=False)
    return read_model(GENERAL), plan
