"""Fit a model's distance decay to the commutes of the input plans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, factorize
from matsim_workplace.assignment.capacity import Capacity
from matsim_workplace.choice.calibration import Submarket, fit_decay
from matsim_workplace.errors import counted, listing
from matsim_workplace.geography.zones import spread
from matsim_workplace.journal import Journal
from matsim_workplace.model.classes import meets
from matsim_workplace.model.design import Design, Variables
from matsim_workplace.model.model import FITTED, Model, Term
from matsim_workplace.model.traits import Traits
from matsim_workplace.parallel import blocks
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.workflows.resolve import Sources

_FEW_COMMUTERS, _MOST_MODES = 30, 6
_SHORTEST_KM = 0.01
_FAR_KM, _FAR_TIMES = 200, 20  # a commute beyond both, the second in medians, may be a mistake


@dataclass(frozen=True)
class _Group:
    name: str
    when: dict[str, Any]
    target_km: float


@dataclass(frozen=True)
class Choosers:
    """Workers who compete for the same jobs, and each workplace's size for them."""

    movers: IntArray
    variables: Variables
    capacity: Capacity
    size: FloatArray


def expected_km(scenario: Scenario, choosers: Choosers) -> FloatArray:
    """Estimate the mean distance from a zone's homes to another's free jobs.

    Centres alone would understate short commutes. For points spread about centres `d` apart with a
    total variance `s²`, the mean is near ``√(d² + c s²)``, where `c` falls from 0.8 to 0.5 as `d`
    grows (the mean of a Rice distribution, to about 1%).
    """
    zones, movers, free = scenario.zones, choosers.movers, choosers.capacity.free
    homes, home_variance = spread(scenario.home[movers], scenario.home_zone[movers], None, zones)
    order = np.argsort(scenario.site_keys)
    weight = np.where(np.isfinite(free), free, choosers.size * scenario.sample)[order]
    sites, site_variance = spread(
        scenario.site_points[order], scenario.site_zone[order], weight, zones
    )
    distance = np.empty((len(zones), len(zones)), np.float32)
    for rows in blocks(len(zones), 256):
        squared = sum((homes[rows, axis, None] - sites[:, axis]) ** 2 for axis in (0, 1))
        variance = home_variance[rows, None] + site_variance + 1e-9
        share = 0.5 + 0.3 * variance / (variance + 1.5 * squared)
        distance[rows] = np.sqrt(squared + share * variance) / 1000
    return distance


def _groups(traits: Traits, previous_km: FloatArray, mean_km: float | None) -> list[_Group]:
    """Group the workers by commute mode, pooling the rare modes, each with its mean distance."""
    known = np.isfinite(previous_km)
    if not known.any():
        return [_Group(FITTED, {}, mean_km)] if mean_km else []
    codes, modes = factorize(traits.values["commute_mode"])
    counts = np.bincount(codes[known & (codes >= 0)], minlength=len(modes))
    ranked = sorted(zip(modes, counts, strict=True), key=lambda mode: (-mode[1], mode[0]))
    enough = max(_FEW_COMMUTERS, 0.005 * known.sum())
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


def _check_commutes(previous_km: FloatArray, journal: Journal) -> None:
    """Warn where the input's mean is a poor thing to fit to."""
    km = previous_km[np.isfinite(previous_km)]
    if len(km) < _FEW_COMMUTERS < len(previous_km) / 2:
        journal.warn(
            f"The decay of {counted(len(previous_km), 'worker')} is fitted to just "
            f"{counted(len(km), 'commute')}. Give --mean-commute-km, or a model of your own."
        )
    far = km > max(_FAR_KM, _FAR_TIMES * np.median(km))
    if km[far].sum() > 0.1 * km.sum():
        journal.warn(
            f"{counted(far.sum(), 'commute')} of up to {km.max():,.0f} km raise the input's mean "
            f"from {km[~far].mean():.1f} to {km.mean():.1f} km, which the fit keeps. If their "
            "coordinates are wrong, correct them or give --mean-commute-km."
        )


def _term(group: _Group, theta: float) -> Term:
    coefficient = float(f"{-theta:.6g}") + 0.0  # short, and what model.toml will say
    return Term(name=group.name, variable="distance", coefficient=coefficient, when=group.when)


def fit_model(
    model: Model, scenario: Scenario, parts: Sequence[Choosers], sources: Sources
) -> Model:
    """Add ``−θ × distance`` for each commute mode, with θ such that its mean commute is kept."""
    movers = np.sort(np.concatenate([part.movers for part in parts]))
    journal, traits = sources.journal, scenario.traits.subset(movers)
    previous_km = np.where(scenario.workers.at_home, np.nan, scenario.previous_km)[movers]
    groups = _groups(traits, previous_km, sources.settings.mean_commute_km)
    if not groups:
        journal.warn(
            "The plans hold no commutes to fit the model to, so its distances are Singapore's. "
            "Give --mean-commute-km, or a model of your own."
        )
        return model
    if not sources.settings.mean_commute_km:
        _check_commutes(previous_km, journal)
    kept = [term for term in model.term if not term.name.startswith(FITTED)]

    def with_decay(theta: FloatArray) -> Model:
        terms = [_term(group, value) for group, value in zip(groups, theta, strict=True)]
        return model.model_copy(update={"term": kept + terms})

    def submarket(part: Choosers) -> Submarket:
        own, origin = scenario.traits.subset(part.movers), scenario.home_zone[part.movers]
        design = Design(
            with_decay(np.zeros(len(groups))), own, origin, part.variables, threads=sources.threads
        )
        fitted = slice(len(design.travel_terms) - len(groups), len(design.travel_terms))
        return Submarket(
            lambda theta: design.utility(with_decay(theta), part.capacity.zone_free > 0),
            part.capacity.zone_free,
            group=design.classes.levels[:, fitted].argmax(axis=1)[design.row_class],
            origin=design.row_origin,
            distance=expected_km(scenario, part),
        )

    targets = np.array([group.target_km for group in groups])
    with journal.step("Fitting the distance decay", unit="steps") as advance:
        decay = fit_decay(
            list(map(submarket, parts)), targets, threads=sources.threads, advance=advance
        )
    labels = [group.name.removeprefix(FITTED).lstrip("_") or "all" for group in groups]
    goal = "--mean-commute-km" if sources.settings.mean_commute_km else "the input's mean commute"
    means = (f"{label} {km:.1f} km" for label, km in zip(labels, targets, strict=True))
    journal.assume(f"The distance decay is fitted to {goal}: {', '.join(means)}.")
    if (missed := np.flatnonzero(np.abs(decay.mean / targets - 1) > 0.05)).size:
        reached = (f"{labels[n]} {decay.mean[n]:.2f} km for {targets[n]:.2f}" for n in missed)
        too_long = (decay.mean > targets)[missed].any()
        journal.warn(
            f"With these zones and jobs the fit reaches only {listing(reached)}."
            + (" Finer zones allow shorter commutes." if too_long else "")
        )
    return with_decay(decay.theta).model_copy(
        update={"name": model.name.removesuffix(", fitted") + ", fitted"}
    )
