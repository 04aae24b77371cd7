"""The tables and figures that describe a placement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import (
    BoolArray,
    Columns,
    FloatArray,
    IntArray,
    NumberArray,
    pick,
    stack,
    strings,
    take,
)
from matsim_workplace.assignment.placement import Placement
from matsim_workplace.formats.matsim.facilities import Facilities
from matsim_workplace.geography.space import apart_km
from matsim_workplace.people.status import Status, status_names, stayers_by_reason
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.matrices import Skims, commute_minutes
from matsim_workplace.store.summary import PlacementFigures


def mean(values: FloatArray) -> float | None:
    """Return the mean of the finite values, rounded for a summary; None if there are none."""
    known = values[np.isfinite(values)]
    return round(float(known.mean(dtype=np.float64)), 4) if len(known) else None


@dataclass(frozen=True)
class Outcome:
    """A placement as a result describes it."""

    placement: Placement

    @property
    def scenario(self) -> Scenario:
        return self.placement.market.scenario

    @property
    def skims(self) -> Skims:
        return self.placement.market.skims

    @cached_property
    def assigned(self) -> BoolArray:
        return np.asarray(self.placement.market.status == Status.ASSIGNED)

    @cached_property
    def distance_km(self) -> FloatArray:
        new = apart_km(
            self.scenario.workers.home_m,
            pick(self.scenario.workplaces.points_m, self.placement.workplace),
        )
        stays = ~self.assigned & (self.placement.workplace == self.scenario.workers.workplace)
        return np.where(stays, self.scenario.workers.commute_km, new)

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
        return self.minutes_to(self.placement.zone)

    @cached_property
    def workplace_workers(self) -> IntArray:
        workplace = self.placement.workplace
        return np.bincount(workplace[workplace >= 0], minlength=len(self.scenario.workplaces))

    def assignments(self, facilities: Facilities | None) -> Columns:
        """Return a row for each worker, in the order of the population."""
        scenario, order = self.scenario, self.scenario.workers.file_order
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
        previous_id = pc.coalesce(*previous)
        return {
            "person_id": workers.ids.take(order),
            "status": status_names(self.placement.market.status[order]),
            "home_zone": take(zone_ids, scenario.workers.home_zone[order]),
            "work_zone": take(zone_ids, self.placement.zone[order]),
            "facility_id": pc.coalesce(
                take(workplace_ids, self.placement.workplace[order]), previous_id
            ),
            "travel_time_min": self.travel_time_min[order].round(2),
            "distance_km": self.distance_km[order].round(3),
            "previous_facility_id": previous_id,
            "previous_distance_km": scenario.workers.commute_km[order].round(3),
        }

    @cached_property
    def zones(self) -> Columns:
        """A row for each zone. Demands and `assigned` include those who stay put."""
        scenario, placement, size = self.scenario, self.placement, len(self.scenario.zones)
        capacity, centres = placement.market.capacity, scenario.space.native(scenario.zones.centres)
        stayers = scenario.workplaces.by_zone(capacity.stayers)
        return {
            "zone_id": scenario.zones.ids,
            "x": centres[:, 0],
            "y": centres[:, 1],
            "resident_workers": np.bincount(
                scenario.workers.home_zone[scenario.workers.home_zone >= 0], minlength=size
            ),
            "jobs": scenario.workplaces.zone_jobs["jobs"].round(3),
            "capacity": scenario.workplaces.by_zone(capacity.limit),
            "demand_unpriced": (placement.demand_unpriced + stayers).round(3),
            "demand_priced": (placement.demand + stayers).round(3),
            "assigned": scenario.workplaces.by_zone(
                self.workplace_workers + capacity.unsited
            ).astype(np.int64),
            "shadow_price": placement.shadow_price.round(5),
            "stayers": stayers.astype(np.int64),
            **{
                name: jobs.round(3)
                for name, jobs in scenario.workplaces.zone_jobs.items()
                if name != "jobs"
            },
        }

    def sectors(self) -> Columns:
        """Return a row for each sector that has workers to place, and each zone with its jobs."""
        scenario, parts = self.scenario, []
        for part, prices in zip(self.placement.market.parts, self.placement.prices, strict=True):
            workplace, jobs = (
                self.placement.workplace[part.sector.members],
                scenario.workplaces.by_zone(part.sector.size),
            )
            columns = {
                "jobs": jobs.round(3),
                "capacity": scenario.workplaces.by_zone(part.capacity.limit),
                "assigned": scenario.workplaces.by_zone(
                    np.bincount(workplace[workplace >= 0], minlength=len(part.sector.size))
                    + part.capacity.unsited
                ),
                "shadow_price": prices.shadow_price.round(5),
            }
            names = {
                "sector": strings([part.sector.name] * int((jobs > 0).sum())),
                "zone_id": scenario.zones.ids.filter(jobs > 0),
            }
            parts.append(names | {name: values[jobs > 0] for name, values in columns.items()})
        return stack(parts)

    def flows(self) -> Columns:
        """Return the workers between each two zones that have any."""
        home, work, ids = (
            self.scenario.workers.home_zone,
            self.placement.zone,
            self.scenario.zones.ids,
        )
        known = (home >= 0) & (work >= 0)
        cells, workers = np.unique(
            home[known].astype(np.int64) * len(ids) + work[known], return_counts=True
        )
        return {
            "origin": ids.take(cells // len(ids)),
            "destination": ids.take(cells % len(ids)),
            "workers": workers,
        }

    def figures(self) -> PlacementFigures:
        """Return the counts and means for summary.json. Means are over the assigned workers."""
        scenario, placement, assigned = self.scenario, self.placement, self.assigned
        capacity, prices, inside = (
            placement.market.capacity,
            placement.prices,
            scenario.workplaces.zone >= 0,
        )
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
            "moved": int((placement.workplace != scenario.workers.workplace).sum()),
            "stayed_put": stayers_by_reason(placement.market.status),
            "zones": len(scenario.zones),
            "workplaces": int((scenario.workplaces.size > 0).sum()),
            "over_capacity": int(
                excess(self.workplace_workers + capacity.unsited - capacity.stayers, capacity.free)
            ),
            "stayers_over_capacity": int(excess(capacity.stayers[inside], capacity.limit[inside])),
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
            "mean_distance_km": mean(self.distance_km[assigned]),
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
