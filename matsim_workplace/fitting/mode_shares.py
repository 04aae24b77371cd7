"""Calibrate a model's own mode choice to the shares of the input."""

import numpy as np

from matsim_workplace.arrays import FloatArray, Labels, count_by, normalised, pick
from matsim_workplace.assignment.market import Market
from matsim_workplace.assignment.mode_values import ModeTrial
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import Anderson, rough_prices
from matsim_workplace.journal import Journal
from matsim_workplace.model.mode_choice import mode_positions

_MOST_STEPS, _NEAR, _LONGEST_STEP, _MOST_SHIFT = 25, 0.002, 2.0, 8.0
_MOST_WORKERS = 20_000


def with_input_shares(market: Market, journal: Journal, *, threads: int = 1) -> Market:
    """Shift the modes' constants until the expected shares are the input's, with the prices inside."""
    model, traits = market.model, market.scenario.workers.traits
    labels = Labels.of(traits.values["commute_mode"]).only(market.preassigned.moving)
    nest = pick(mode_positions(model, list(labels.names)), labels.codes, -1)
    # Modes that follow from the cars alone were made up, and tell nothing.
    if len(np.unique((2 * nest + traits.car_available)[nest >= 0])) <= len(
        np.unique(traits.car_available[nest >= 0])
    ):
        return market
    target = normalised(count_by(nest, len(model.mode)).astype(float))
    first, shift = np.array([mode.constant for mode in model.mode]), np.zeros(len(model.mode))
    prices: list[FloatArray | None] = [None] * len(market.parts)
    anderson = Anderson(4)
    for _ in range(_MOST_STEPS):
        shares: FloatArray = np.zeros(len(target))
        for number, part in enumerate(market.parts):
            logit = Logit(part.utility, part.is_open, threads=threads)
            prices[number] = price = rough_prices(logit, part.capacity.zone_free, prices[number])
            if len(who := np.flatnonzero(nest[part.movers] >= 0)):
                trial = ModeTrial.of(part, who[:_MOST_WORKERS], (), price)
                shares += len(who) * trial.model_shares().mean(axis=0)
        if np.abs((shares := normalised(shares)) - target).max() < _NEAR:
            break
        step = np.log((target + _NEAR / 4) / (shares + _NEAR / 4))
        ahead = anderson.step(shift, shift + step - step[0], np.sqrt(target + 0.01))
        shift = np.clip(
            np.clip(ahead, shift - _LONGEST_STEP, shift + _LONGEST_STEP), -_MOST_SHIFT, _MOST_SHIFT
        )
        modes = [
            mode.model_copy(update={"constant": round(float(own), 4)})
            for mode, own in zip(model.mode, first + shift, strict=True)
        ]
        market = market.with_model(model.model_copy(update={"mode": modes}), threads=threads)
    figures = ", ".join(
        f"{mode.name} {own:.1%} for {wanted:.1%}"
        for mode, own, wanted in zip(model.mode, shares, target, strict=True)
    )
    if np.abs(shares - target).max() > 0.01:
        journal.warn(
            "model.shares_missed",
            f"The model's modes cannot reach the input's shares: {figures}. Check who "
            f"has a car, and what each mode includes.",
        )
    else:
        journal.assume(
            "model.mode_shares",
            f"The modes' constants are calibrated to the input's shares: {figures}.",
        )
    return market
