"""Read an earlier assignment back in the terms of a scenario, with the tastes that it keeps."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa

from matsim_workplace.arrays import (
    FloatArray,
    IntArray,
    KeyArray,
    apart_km,
    first_of_each,
    pick,
    positions,
    strings,
    take,
)
from matsim_workplace.assignment.capacity import Capacity
from matsim_workplace.assignment.stayers import PreviousAssignment
from matsim_workplace.choice.shortlist import Anchors
from matsim_workplace.errors import bad_input
from matsim_workplace.ids import IdIndex, keys_of
from matsim_workplace.scenario.people.status import STATUS_NAMES
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.store.base import SAME_HOME_KM, Base
from matsim_workplace.store.summary import TASTES, table_file


def write_tastes(
    path: Path, scenario: Scenario, anchors: Anchors, capacities: dict[str, Capacity]
) -> None:
    """Store the anchors by the workers' keys, and the added places by the workplaces'."""
    extra = np.array([capacity.extra for capacity in capacities.values()])
    sites = np.flatnonzero(extra.any(axis=0))
    sites = sites[np.argsort(scenario.workplaces.keys[sites])]
    more = {
        "sectors": np.array(list(capacities)),
        "sites": scenario.workplaces.keys[sites],
        "extra": extra[:, sites],
    }
    np.savez(path, workers=scenario.workers.keys, **more, **vars(anchors))  # type: ignore[arg-type]


def tastes_digest(anchors: Anchors | None) -> str:
    """Name the way that tastes are drawn, so that results which share it can be told."""
    if anchors is None:
        return "unconditional"
    return hashlib.sha256(anchors.destination.tobytes() + anchors.travel.tobytes()).hexdigest()[:16]


def _positions(stored: KeyArray, wanted: KeyArray) -> IntArray:
    slot = np.searchsorted(stored, wanted)
    return np.where(slot < np.searchsorted(stored, wanted, "right"), slot, -1)


def read_tastes(result: Base, scenario: Scenario) -> tuple[Anchors | None, dict[str, FloatArray]]:
    """Return the anchors of a scenario's workers, if the result has any, and each sector's added places."""
    if (path := result.file(TASTES)) is None:
        return None, {}
    try:
        with np.load(path) as file:
            anchors = Anchors(**{name: file[name] for name in Anchors.__dataclass_fields__})
            sites = _positions(file["sites"], scenario.workplaces.keys)
            extra = {
                str(name): pick(row, sites, 0.0)
                for name, row in zip(file["sectors"], file["extra"], strict=True)
            }
            return anchors.take(_positions(file["workers"], scenario.workers.keys)), extra
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise bad_input(path, f"cannot be read ({error})", "Write the base again.") from None


def districts_of(result: Base, zones: Zones) -> Districts | None:
    """Return a result's districts, if it recorded any."""
    if "districts" in result.unrecorded:
        return None
    own = result.columns("zones", "zone_id", "district")
    names = take(own["district"], IdIndex(own["zone_id"]).find(zones.ids))
    return Districts.named(names, f"the districts of {result.name}")


def _has_same_points(result: Base, scenario: Scenario) -> bool:
    """Tell whether a result has its workers' homes, in the CRS of a scenario with other persons."""
    source = scenario.workers.traits.source
    if not result.has_points or (
        result.is_input("population", source) and result.is_input("persons", source)
    ):
        return False
    centres = [
        own.cast(pa.float64()).to_numpy(False) for own in result.columns("zones", "x", "y").values()
    ]
    before = scenario.space.metres(np.column_stack(centres))
    return len(before) == len(scenario.zones) and bool(
        (apart_km(before, scenario.zones.centres) < 1).all()
    )


def read_earlier(result: Base, scenario: Scenario) -> PreviousAssignment:
    """Match a result's workplaces and zones to a scenario's by their ids, and workers by id and home."""
    table = result.columns(
        "assignments", "person_id", "status", "home_zone", "work_zone", "facility_id"
    )
    if len(table["person_id"]) != result.summary["workers"]:
        problem = f"{len(table['person_id']):,} rows are left of {result.summary['workers']:,}"
        raise bad_input(
            result.folder / table_file("assignments"), problem, "Write the result again."
        )
    worker = scenario.workers.index.find(keys_of(table["person_id"]))
    row = first_of_each(worker[worker >= 0], np.flatnonzero(worker >= 0), len(scenario.workers))
    zones = result.columns("zones", "zone_id", "shadow_price")
    prices = zones["shadow_price"].cast(pa.float64()).fill_null(0.0).to_numpy()
    status = positions(table["status"], strings(STATUS_NAMES))
    anchors, extra_places = read_tastes(result, scenario)
    zone_row = IdIndex(zones["zone_id"]).find(scenario.zones.ids)
    home_zone = IdIndex(scenario.zones.ids).find(table["home_zone"])
    row[pick(home_zone, row, -1) != scenario.workers.home_zone] = -1
    if _has_same_points(result, scenario):
        homes = result.columns("assignments", "home_x", "home_y").values()
        before = scenario.space.metres(
            np.column_stack([own.cast(pa.float64()).to_numpy(False) for own in homes])
        )
        row[apart_km(pick(before, row), scenario.workers.home_m) > SAME_HOME_KM] = -1
    if anchors:
        anchors = anchors.take(np.where(row < 0, -1, np.arange(len(row))))
    return PreviousAssignment(
        result,
        other_zones=not zones["zone_id"].equals(scenario.zones.ids),
        row=row,
        home_zone=pick(home_zone, row, -1),
        anchors=anchors,
        extra_places=extra_places,
        status=pick(status.astype(np.int8), row, -1),
        workplace=pick(IdIndex(scenario.workplaces.ids).find(table["facility_id"]), row, -1),
        zone=pick(IdIndex(scenario.zones.ids).find(table["work_zone"]), row, -1),
        prices=pick(prices, zone_row, 0.0),
        districts=None if "districts" in result.settings else districts_of(result, scenario.zones),
    )
