"""The realism test of an estimated model."""

from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.choice.demand import Demand
from matsim_workplace.choice.prices import balance
from matsim_workplace.choice.response import reached
from matsim_workplace.fitting.estimation.evidence import Evidence
from matsim_workplace.fitting.realism import SLOWDOWN, Elasticity
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import Model
from matsim_workplace.scenario.zones.space import apart_km
from matsim_workplace.skims.matrices import times_among

_PRECISION = 1e-7  # of the balance, as a share of all workers


def _lengths(evidence: Evidence) -> FloatArray:
    """Return the skim of trip lengths, with the straight line where no road leads."""
    lengths, centres = evidence.skims.get(evidence.length_skim), evidence.study.zones.centres
    if np.isinf(lengths).any():
        straight = np.nan_to_num(apart_km(centres[:, None], centres))
        lengths = np.where(np.isinf(lengths), straight, lengths)
    return lengths


def elasticity(
    model: Model, evidence: Evidence, capacity: FloatArray | None, *, threads: int = 1
) -> Elasticity:
    """Slow all trips down for the workers who compete for `capacity`, or else for those observed.

    `capacity` is that of the zones with jobs.
    """
    commutes, is_open = evidence.commutes, evidence.is_open
    who = evidence.workforce if evidence.workforce and capacity is not None else commutes
    design = Design(model, who.traits, who.origin, evidence.variables, threads=threads)
    times, lengths = times_among(design.variables_in_use(model)), _lengths(evidence)
    slowed = times_among(model.variables) if times else ["distance"]
    limits = np.zeros(len(is_open))
    limits[is_open] = np.inf if capacity is None else capacity

    def priced(factor: float, start: FloatArray | None = None) -> tuple[Demand, FloatArray]:
        variables = replace(design.variables, factor=dict.fromkeys(slowed, factor))
        utility = design.with_variables(variables).utility(model, is_open)
        travel = utility.travel.astype(np.float64)
        if not commutes.diagonal and who.traits is commutes.traits:
            travel[np.arange(len(travel)), design.row_origin] = -np.inf
        weight = who.weight * (travel.max(axis=1) > -np.inf)[utility.row]
        demand = Demand(replace(utility, travel=travel, weight=weight), is_open, threads=threads)
        found = balance(demand, limits, tolerance=_PRECISION * weight.sum(), start=start)
        return demand, found.shadow_price

    demand, prices = priced(1.0)
    before = reached(demand, prices, design.row_origin, lengths)
    demand, anew = priced(SLOWDOWN, prices)
    after, held = (reached(demand, own, design.row_origin, lengths) for own in (anew, prices))
    return Elasticity.of(before, after, held, to_time=bool(times))
