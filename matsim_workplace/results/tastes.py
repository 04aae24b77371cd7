"""tastes.npz: what a result keeps of --keep-current, so that later runs draw the same tastes."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, IntArray, KeyArray, pick
from matsim_workplace.assignment.capacity import Capacity
from matsim_workplace.choice.anchors import Anchors
from matsim_workplace.errors import bad_input
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import TASTES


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
