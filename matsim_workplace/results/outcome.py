"""The tables and figures that describe a placement."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    NumberArray,
    StringArray,
    count_by,
    stack,
    strings,
    take,
)
from matsim_workplace.assignment.ledger import Ledger
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.assignment.stayers import PreviousAssignment
from matsim_workplace.days.tally import DayTally
from matsim_workplace.fitting.plan import FitPlan
from matsim_workplace.fitting.validation import Validation
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.scenario.people.status import Status, status_names, stayers_by_reason
from matsim_workplace.scenario.people.telework import at_home_today
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.skims.matrices import Skims, commute_minutes
from matsim_workplace.store.summary import AddedJobsFigures, LoopFigures, PlacementFigures


def mean(values: FloatArray) -> float | None:
    """Return the mean of the finite values, rounded for a summary; None if there are none."""
    known = values[np.isfinite(values)]
    return round(float(known.mean(dtype=np.float64)), 4) if len(known) else None


@dataclass(frozen=True)
class Outcome:
    """A placement as a result describes it. Counts are sums over the ledger.

    Attributes
    ----------
    plan
        What the model was fitted to, in this step or in a loop's first.
    base
        The assignment that this one varies.
    loop
        In a loop, the rounds so far.
    """

    placement: Placement
    validation: Validation
    days: DayTally
    plan: FitPlan | None = None
    base: PreviousAssignment | None = None
    loop: LoopFigures | None = None
    seed: int = 0

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger.of(self.placement, self.base)

    @property
    def districts(self) -> Districts:
        return self.validation.references.districts

    @property
    def is_after_runs(self) -> bool:
        """Whether it rests on a loop's own runs, and goes on from their plans."""
        return bool(self.loop and self.loop["rounds"])

    @property
    def scenario(self) -> Scenario:
        return self.placement.market.scenario

    @property
    def skims(self) -> Skims:
        return self.placement.market.skims

    def minutes_to(self, zone: IntArray) -> FloatArray:
        """Return each worker's time to a zone."""
        return commute_minutes(
            self.skims.get,
            self.scenario.workers.home_zone,
            zone,
            self.scenario.workers.traits.car_available,
        )

    @cached_property
    def travel_time_min(self) -> FloatArray:
        return self.minutes_to(self.ledger.now.zone)

    @cached_property
    def modes(self) -> StringArray:
        """Each worker's mode to work, as the plans have it."""
        return self.days.commute_modes(
            self.scenario.workers, modes.switched_to if (modes := self.placement.modes) else None
        )

    @cached_property
    def commutes(self) -> BoolArray:
        """Tell who goes to work on the simulated day."""
        has_work = np.isfinite(self.scenario.workers.work[:, 0]) | (self.ledger.now.workplace >= 0)
        return np.asarray(
            has_work & ~self.at_home & (self.ledger.now.status != Status.WORKS_AT_HOME)
        )

    @cached_property
    def at_home(self) -> BoolArray:
        """Tell who teleworks on that day."""
        return at_home_today(self.scenario.workers, self.seed)

    def assignments(self, facilities: Facilities | None, rows: slice) -> Columns:
        """Return some of the rows for the workers, in the order of the population."""
        scenario, order = self.scenario, self.scenario.workers.file_order[rows].astype(np.int64)
        workers, workplace_ids, zone_ids = (
            scenario.workers,
            scenario.workplaces.ids,
            scenario.zones.ids,
        )
        previous = [
            take(workplace_ids, scenario.workers.workplace[order]),
            workers.facility_id.take(order),
        ]
        if facilities:
            previous.append(take(facilities.ids, workers.facility[order]))
        previous_id, workplace = pc.coalesce(*previous), self.ledger.now.workplace[order]
        points = {"home": workers.home[order], "work": workers.work[order]}
        points["work"][workplace >= 0] = scenario.workplaces.sites.points[workplace[workplace >= 0]]
        return {
            "person_id": workers.ids.take(order),
            "status": status_names(self.ledger.now.status[order]),
            "home_zone": take(zone_ids, scenario.workers.home_zone[order]),
            "work_zone": take(zone_ids, self.ledger.now.zone[order]),
            "facility_id": pc.coalesce(
                take(workplace_ids, self.ledger.now.workplace[order]), previous_id
            ),
            "travel_time_min": self.travel_time_min[order].round(2),
            "distance_km": self.placement.distance_km[order].round(3),
            "previous_facility_id": previous_id,
            "previous_distance_km": scenario.workers.commute_km[order].round(3),
            "mode": self.modes.take(order),
            "commutes": self.commutes[order],
            **{
                f"{end}_{axis}": own[:, n]
                for end, own in points.items()
                for n, axis in enumerate("xy")
            },
        }

    @property
    def moved(self) -> int:
        """The workers whose workplace is not the input's."""
        return int((self.ledger.now.workplace != self.scenario.workers.workplace).sum())

    @cached_property
    def zones(self) -> Columns:
        """A row for each zone. Demands and `assigned` include those who stay put."""
        scenario, placement, ledger = self.scenario, self.placement, self.ledger
        jobs, centres = scenario.workplaces.zone_jobs, scenario.space.native(scenario.zones.centres)
        stayers, own_places = ledger.in_zones(~ledger.placed), ledger.in_zones(ledger.seat < 0)
        return {
            "zone_id": scenario.zones.ids,
            "x": centres[:, 0],
            "y": centres[:, 1],
            "resident_workers": count_by(scenario.workers.home_zone, len(scenario.zones)),
            "jobs": jobs["jobs"].round(3),
            "capacity": scenario.workplaces.by_zone(placement.market.capacity.limit) + own_places,
            "demand_unpriced": (placement.demand_unpriced + stayers).round(3),
            "demand_priced": (placement.demand + stayers).round(3),
            "assigned": ledger.in_zones(),
            "shadow_price": placement.shadow_price.round(5),
            "stayers": stayers,
            **{name: values.round(3) for name, values in jobs.items() if name != "jobs"},
            "own_places": own_places,
            "district": take(self.districts.names, self.districts.of_zone),
        }

    def sectors(self) -> Columns:
        """Return a row for each sector in each zone where it has jobs or workers."""
        scenario, market, parts = self.scenario, self.placement.market, []
        pairs = zip(market.parts, self.placement.prices, strict=True)
        prices = {part.sector.name: own.shadow_price for part, own in pairs}
        for sector, assigned in zip(scenario.sectors, self.ledger.in_sectors(), strict=True):
            jobs = scenario.workplaces.by_zone(sector.size)
            columns = {
                "jobs": jobs.round(3),
                "capacity": scenario.workplaces.by_zone(market.capacities[sector.name].limit),
                "assigned": assigned,
                "shadow_price": prices.get(sector.name, 0 * jobs).round(5),
            }
            shown = (jobs > 0) | (assigned > 0)
            names = {
                "sector": strings([sector.name] * int(shown.sum())),
                "zone_id": scenario.zones.ids.filter(shown),
            }
            parts.append(names | {name: values[shown] for name, values in columns.items()})
        return stack(parts)

    @cached_property
    def flows(self) -> Columns:
        """The workers between each two zones that have any."""
        (origin, destination, workers), ids = self.ledger.flows(), self.scenario.zones.ids
        return {
            "origin": ids.take(origin),
            "destination": ids.take(destination),
            "workers": workers,
        }

    def figures(self) -> PlacementFigures:
        """Return the counts and means for summary.json. Means are over the assigned workers."""
        scenario, placement, assigned = self.scenario, self.placement, self.ledger.placed
        capacity, prices = placement.market.capacity, placement.prices
        over, stayers_over = self.ledger.excess(capacity.limit)
        markets = list(
            zip(prices, (part.capacity.zone_free for part in placement.market.parts), strict=True)
        )
        slowest = max(prices, key=lambda found: found.passes)
        commuted = assigned & np.isfinite(scenario.workers.commute_km)

        def excess(load: NumberArray, room: FloatArray) -> float:
            return round(float(np.maximum(load - room, 0).sum()), 3)

        return {
            "persons": scenario.workers.census.persons,
            "workers": len(scenario.workers),
            "assigned": int(assigned.sum()),
            "moved": self.moved,
            "stayed_put": stayers_by_reason(self.ledger.now.status),
            "zones": len(scenario.zones),
            "workplaces": int((scenario.workplaces.size > 0).sum()),
            "over_capacity": over,
            "stayers_over_capacity": stayers_over,
            "excess_unpriced": round(
                sum(excess(found.early[0][1], room) for found, room in markets), 3
            ),
            "excess_priced": round(sum(excess(found.demand, room) for found, room in markets), 3),
            "converged": all(found.converged for found in prices),
            "iterations": slowest.passes,
            "imbalance_by_pass": [float(f"{value:.4g}") for value in slowest.history],
            "mean_travel_time_min": mean(self.travel_time_min[assigned]),
            "previous_mean_travel_time_min": mean(
                self.minutes_to(scenario.workers.work_zone)[commuted]
            ),
            "mean_distance_km": mean(self.placement.distance_km[assigned]),
            "previous_mean_distance_km": mean(scenario.workers.commute_km[assigned]),
            "model": placement.market.model.name,
            "jobs_source": scenario.workplaces.source,
            "sample": scenario.sample,
            "capacity_scale": capacity.scale,
            "capacity_scales": {
                name: own.scale for name, own in placement.market.capacities.items()
            },
            "zones_made_here": scenario.zones.made_here,
            "external_zones": scenario.zones.external,
            "skim_sources": dict(sorted(self.skims.origins.items())),
        }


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
