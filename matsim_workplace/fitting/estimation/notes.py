"""What to tell the user about an estimate."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import IntArray
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.fitting.estimation.newton import Fit
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import Model
from matsim_workplace.store.summary import LikelihoodFigures


def search(fit: Fit, names: Sequence[str], journal: Journal, *, is_priced: bool) -> None:
    """Refuse a search that did not converge, and warn of coefficients that it had to hold."""
    values = fit.parameters.values
    if fit.point.value == -np.inf and is_priced:
        raise bad_input(
            "--with-prices",
            "the shadow prices did not converge, so no model is written",
            "Some workers may reach barely enough jobs. Raise --jobs-per-worker, or check "
            "the skims.",
        )
    if fit.restless is not None:
        raise bad_input(
            f'the model\'s coefficient "{names[fit.restless]}"',
            f"the fit did not converge: after {counted(fit.steps, 'step')} it is at "
            f"{values[fit.restless]:.4g} and has no best value, so no model is written",
            "Its category may never, or always, be chosen. Remove it, widen it, or mark it "
            "as fixed.",
        )
    if fit.idle.any():
        journal.warn(
            "model.idle_coefficients",
            f"Held at their starting values: {listing(np.array(names)[fit.idle], 50)}. The category "
            "is empty, or the variable is the same for all that its members can choose.",
        )
    for held, partners in (fit.collinear | fit.absorbed).items():
        others = [listing(names[n] for n in partners)] if partners else []
        rivals = " and ".join([*others, *(["the shadow prices"] if held in fit.absorbed else [])])
        journal.warn(
            "model.collinear",
            f'"{names[held]}" is collinear with {rivals}, so it is held at {values[held]:.4g}.',
        )


def penalised(held: Collection[str], zeroed: Collection[str], journal: Journal) -> None:
    """Say what the fit without the penalised terms has settled."""
    if len(held):
        journal.assume(
            "model.held",
            f"Estimated without the terms that have a prior_sd, and then held, so that the model "
            f"keeps its response to cost: {listing(held)}.",
        )
    if len(zeroed):
        journal.assume(
            "model.held_at_zero",
            f"Held at 0, since the estimate would favour long trips: {listing(zeroed)}.",
        )


def balanced(journal: Journal, *, has_market: bool) -> None:
    """Say whether the flows of a fit without prices are balanced."""
    journal.assume(
        "model.balanced",
        "The modelled flows include the shadow prices that balance all zones, though the "
        "coefficients are estimated without them."
        if has_market
        else "The modelled flows are not balanced against the jobs, for want of shadow prices.",
    )


def pivot(strength: float, journal: Journal, *, is_judged: bool) -> None:
    """Say how far the pair constants follow the observed flows."""
    journal.assume(
        "model.pivot",
        f"Pair constants: a pair's own count gets half the weight where {strength:,.3g} commutes are "
        "expected. They hold on these zones only.",
    )
    if not is_judged:
        journal.assume(
            "model.pivot_unjudged",
            "The pair constants come from the same flows that the common part is measured on. "
            "--holdout gives a fair figure.",
        )


def modes_first(model: Model, counts: IntArray, left_out: int, journal: Journal) -> None:
    """Say on which commutes the mode choice model is estimated."""
    pairs = zip(model.mode, counts, strict=True)
    shares = ", ".join(f"{count:,} {mode.name}" for mode, count in pairs)
    rest = f"; {left_out:,} with no mode, or one not open to them, left out" if left_out else ""
    journal.assume(
        "model.modes_first", f"The mode choice model is estimated first, on {shares}{rest}."
    )


@dataclass(frozen=True)
class MarketFaults:
    """What keeps shadow prices from being true to a job market.

    Attributes
    ----------
    unreached_terms
        The terms that observed commutes meet and no worker of the plans does.
    short_zones
        Zones with too few jobs for the workers who can reach no others.
    """

    has_no_workforce: bool = False
    unreached_terms: Sequence[str] = ()
    short_zones: Sequence[str] = ()


def market(
    faults: MarketFaults, plans: Path | None, journal: Journal, *, with_prices: bool
) -> None:
    """Warn of a market's faults. They are errors if the estimate rests on the prices."""
    if faults.has_no_workforce and with_prices:
        remedy = "Give a population, expansion weights, or --jobs-per-worker; and the jobs."
        raise bad_input(
            "--with-prices", "prices balance all workers, whose number is not known", remedy
        )
    if faults.unreached_terms:
        problem = (
            f"the terms {listing(faults.unreached_terms)} apply to "
            "observed commutes and to no worker here, so the prices would not feel them"
        )
        if with_prices:
            remedy = "Spell the values in the table and the model as the plans have them."
            raise bad_input(plans, problem, remedy)
        journal.warn("model.unreached_terms", f"{plans.name if plans else 'The plans'}: {problem}.")
    if faults.short_zones:
        zones = listing(faults.short_zones)
        problem = f"some workers can reach only the zones {zones}, which have too few jobs"
        if with_prices:
            raise bad_input("--with-prices", problem, "Add the connections, or more jobs.")
        journal.warn("model.no_prices", f"No prices can be found: {problem}.")


def likelihood(figures: LikelihoodFigures, journal: Journal, *, has_market: bool) -> None:
    """Warn where a figure is missing that could have been there."""
    if has_market and figures["log_likelihood_priced"] is None:
        journal.warn(
            "model.no_priced_fit", "The shadow prices did not converge, so there is no priced fit."
        )
