"""Fit a model's distance decay to the commutes of the input plans."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, factorize
from matsim_workplace.assignment import notes
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, Part
from matsim_workplace.choice.calibration import Submarket, fit_decay
from matsim_workplace.journal import Journal
from matsim_workplace.model.classes import meets
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import FITTED, Model, Term
from matsim_workplace.model.traits import Traits

_MOST_MODES = 6
_SHORTEST_KM = 0.01


@dataclass(frozen=True)
class _Group:
    name: str
    when: dict[str, Any]
    target_km: float


@dataclass(frozen=True)
class Targets:
    """What a model is fitted to: the input's commutes, scaled to `mean_km` if that is given."""

    mean_km: float | None = None


def _groups(traits: Traits, previous_km: FloatArray, mean_km: float | None) -> list[_Group]:
    """Group the workers by commute mode, pooling the rare modes, each with its mean distance."""
    known = np.isfinite(previous_km)
    if not known.any():
        return [_Group(FITTED, {}, mean_km)] if mean_km else []
    codes, modes = factorize(traits.values["commute_mode"])
    counts = np.bincount(codes[known & (codes >= 0)], minlength=len(modes))
    ranked = sorted(zip(modes, counts, strict=True), key=lambda mode: (-mode[1], mode[0]))
    enough = max(notes.FEW_COMMUTERS, 0.005 * known.sum())
    own = [mode for mode, count in ranked[:_MOST_MODES] if count >= enough]
    if sum(count for _, count in ranked[len(own) :]) >= enough:
        rules: dict[str, Any] = {**{mode: mode for mode in own}, "other_modes": {"except": own}}
    else:  # too few to fit on their own, so they join the largest
        rules = {mode: {"except": own[1:]} if mode == own[0] else mode for mode in own}
    whens = {f"{FITTED}_{name}": {"commute_mode": rule} for name, rule in rules.items()}
    groups, sizes = [], []
    for name, when in whens.items() if len(whens) > 1 else [(FITTED, {})]:
        members = meets(traits, _term(_Group(name, when, 0.0), 0.0).when)
        groups.append(_Group(name, when, max(previous_km[members & known].mean(), _SHORTEST_KM)))
        sizes.append(members.sum())  # with those who have no commute yet
    factor = mean_km / np.average([g.target_km for g in groups], weights=sizes) if mean_km else 1.0
    return [replace(g, target_km=max(g.target_km * factor, _SHORTEST_KM)) for g in groups]


def _term(group: _Group, theta: float) -> Term:
    coefficient = float(f"{-theta:.6g}") + 0.0  # short, and what model.toml will say
    return Term(
        name=group.name,
        variable="distance",
        coefficient=coefficient,
        when=group.when,
        role="fitted",
    )


def calibrate(market: Market, targets: Targets, journal: Journal, *, threads: int = 1) -> Market:
    """Add ``−θ × distance`` for each commute mode, with θ such that its mean commute is kept."""
    scenario, workers, model = market.scenario, market.scenario.workers, market.model
    previous_km = np.where(workers.at_home, np.nan, workers.commute_km)[market.movers]
    groups = _groups(workers.traits.subset(market.movers), previous_km, targets.mean_km)
    if not groups:
        notes.nothing_to_fit(journal)
        return market
    if not targets.mean_km:
        notes.input_commutes(previous_km, journal)
    kept = [term for term in model.term if term.role != "fitted"]

    def with_decay(theta: FloatArray) -> Model:
        terms = [_term(group, value) for group, value in zip(groups, theta, strict=True)]
        return model.model_copy(update={"term": kept + terms})

    def submarket(part: Part) -> Submarket:
        part.forget_utility()
        own, origin = workers.traits.subset(part.movers), workers.home_zone[part.movers]
        flat = with_decay(np.zeros(len(groups)))
        design = Design(flat, own, origin, part.design.variables, threads=threads)
        fitted = slice(len(design.travel_terms) - len(groups), len(design.travel_terms))
        return Submarket(
            lambda theta: design.utility(with_decay(theta), part.is_open),
            part.capacity.zone_free,
            group=design.classes.levels[:, fitted].argmax(axis=1)[design.row_class],
            origin=design.row_origin,
            distance=expected_km(scenario, part),
        )

    target_km = np.array([group.target_km for group in groups])
    with journal.step("Fitting the distance decay", unit="steps") as advance:
        decay = fit_decay(
            list(map(submarket, market.parts)), target_km, threads=threads, advance=advance
        )
    labels = [group.name.removeprefix(FITTED).lstrip("_") or "all" for group in groups]
    notes.decay(labels, target_km, decay, journal, is_given=bool(targets.mean_km))
    name = model.name.removesuffix(", fitted") + ", fitted"
    return market.with_model(
        with_decay(decay.theta).model_copy(update={"name": name}), threads=threads
    )
