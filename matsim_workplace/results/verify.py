"""The run's check of its own result, before that is moved into place."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from matsim_workplace.arrays import count_by
from matsim_workplace.errors import BrokenResultError
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.settings import Settings


def _breaches(
    outcome: Outcome, rewritten: int | None, *, is_exact: bool
) -> Iterator[tuple[str, Any]]:
    """Yield each rule with what is true, or not zero, where it is broken."""
    ledger, market = outcome.ledger, outcome.placement.market
    scenario, now, placed, capacity = market.scenario, ledger.now, ledger.placed, market.capacity
    workplace = now.workplace[placed]
    yield "a placed worker has no workplace", workplace < 0
    yield (
        "a workplace is not in its worker's zone",
        scenario.workplaces.zone[workplace] != now.zone[placed],
    )
    yield "a stayer has moved", (now.workplace != market.preassigned.held) & ~placed
    yield (
        "the stayers are not those that places were kept for",
        ledger.seated(~placed) != capacity.stayers,
    )
    yield (
        "not all movers are in a sector",
        sum(len(part.movers) for part in market.parts) - len(workplace),
    )
    for part in market.parts:
        load = count_by(now.workplace[part.movers], len(scenario.workplaces))
        yield "a workplace has no job for its worker", (load > 0) & (part.sector.size <= 0)
        if is_exact or market.keeps_current:
            yield "a sector's free places are exceeded", load > part.capacity.free
    if is_exact or market.keeps_current:
        yield "a placed worker is over a workplace's capacity", ledger.excess(capacity.limit)[0]
    in_zones, flows = outcome.zones["assigned"], outcome.flows
    homeless = ledger.in_zones(scenario.workers.home_zone < 0).sum()
    yield "zones.csv and flows.csv disagree", in_zones.sum() - homeless - flows["workers"].sum()
    seats = scenario.workplaces.by_zone(ledger.seated())
    yield "zones.csv and the facilities disagree", in_zones - outcome.zones["own_places"] - seats
    if rewritten is not None:
        yield "the plans and assignments.csv disagree", rewritten - outcome.moved


def verify(outcome: Outcome, settings: Settings) -> None:
    """Hold the ledger against the capacities, the tables and the plans.

    Raises
    ------
    BrokenResultError
        If a sum or a limit does not hold.
    """
    edits_input = not (outcome.is_after_runs or settings.no_plans)
    rewritten = outcome.days.counts["rewritten"] if edits_input else None
    for rule, broken in _breaches(outcome, rewritten, is_exact=settings.method == "exact"):
        if np.any(broken):
            raise BrokenResultError(rule)
