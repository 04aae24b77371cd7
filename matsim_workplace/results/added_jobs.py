"""Who takes the jobs that a scenario adds."""

from typing import Any

import numpy as np

from matsim_workplace.arrays import Columns, take
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.store.summary import AddedJobsFigures


def added_jobs(outcome: Outcome) -> tuple[AddedJobsFigures, dict[str, Columns]]:
    """Return how full the added workplaces get and where their workers come from, and both as tables."""
    scenario, placement, ledger = outcome.scenario, outcome.placement, outcome.ledger
    added, ids, zone_ids = (
        np.flatnonzero(scenario.workplaces.is_added),
        scenario.workplaces.ids,
        scenario.zones.ids,
    )
    who = np.flatnonzero(np.isin(ledger.now.workplace, added))
    before = ledger.before.zone[who]
    trips = np.column_stack([ledger.now.workplace[who], scenario.workers.home_zone[who], before])
    groups, workers = np.unique(trips, axis=0, return_counts=True)
    capacity = placement.market.capacity.limit[added]
    tables = {
        "added_jobs": {
            "facility_id": ids.take(added),
            "zone_id": zone_ids.take(scenario.workplaces.zone[added]),
            "jobs": scenario.workplaces.size[added],
            "capacity": capacity,
            "assigned": outcome.ledger.at_workplaces[added],
        },
        "added_workers": {
            "facility_id": ids.take(groups[:, 0]),
            "home_zone": take(zone_ids, groups[:, 1]),
            "previous_work_zone": take(zone_ids, groups[:, 2]),
            "workers": workers,
        },
    }

    def largest(zone: Any) -> dict[str, int]:
        counts = np.bincount(zone[zone >= 0], minlength=len(zone_ids))
        top = np.argsort(-counts, kind="stable")[: min(5, np.count_nonzero(counts))]
        return dict(zip(scenario.zones.names(top), counts[top].tolist(), strict=True))

    figures: AddedJobsFigures = {
        "capacity": int(capacity.sum()),
        "assigned": len(who),
        "home_zones": largest(trips[:, 1]),
        "previous_work_zones": largest(before),
    }
    return figures, tables
