"""The congested times that a loop found, handed on to the scenarios that have it as their base."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, Strings
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money.priced_roads import ROUTE_SKIMS

_PLAIN = "_from_inputs"


def write_congestion(path: Path, ids: Strings, skims: Skims) -> None:
    """Store each time that rests on a loop's runs, beside the one that the inputs alone give."""
    matrices: dict[str, FloatArray] = {}
    for name, plain in skims.overruled().items():
        matrices |= {name: skims.get(name), name + _PLAIN: plain}
    write_omx(path, ids, matrices)


class _HandedOn:
    """The base's times, each scaled by what the scenario changes in that of the inputs alone."""

    def __init__(self, path: Path, plain: Skims) -> None:
        self._file, self._plain = OmxFile(path, MAX_ZONES), plain
        self.names = [name for name in self._file.names if not name.endswith(_PLAIN)]

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        now, before = self._plain.get(name), self._file.read(name + _PLAIN)
        both = np.isfinite(now) & np.isfinite(before)
        if name in ROUTE_SKIMS:  # these can be nil, so their change is added
            change = np.subtract(now, before, out=np.zeros_like(now), where=both)
            return np.where(both, np.maximum(self._file.read(name) + change, 0), now), ""
        change = np.divide(now, before, out=np.ones_like(now), where=both)
        origin = f"{self._plain.origins[name]}; scaled to the times that the base's loop found"
        return np.where(both, self._file.read(name) * change, now), origin


def with_base_congestion(
    plain: Skims, path: Path, unlike: Sequence[str], journal: Journal
) -> Skims:
    """Return the skims of a scenario on a base that rests on a loop.

    `unlike` are the settings by which the times are made in another way than the base's. A ratio of
    such times would mean nothing.
    """
    if unlike:
        journal.warn(
            f"The base's times rest on a loop's runs, and with another --{unlike[-1]} they cannot be "
            "handed on. So the loss of that congestion, and any difference in how the times were "
            "made, counts as a change too."
        )
        return plain
    return plain.behind(_HandedOn(path, plain))
