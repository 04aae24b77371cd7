"""The congested times that a loop found, handed on to the scenarios that have it as their base."""

from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, Strings
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.geography.zone_files import MAX_ZONES
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.workflows.resolve import Sources

CONGESTION = "congestion.omx"
_PLAIN = "_from_inputs"
_KINDS = ("network", "schedule", "skims")  # a ratio of times from two kinds of source means nothing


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
        change = np.divide(now, before, out=np.ones_like(now), where=both)
        origin = f"{self._plain.origins[name]}; scaled to the times that the base's loop found"
        return np.where(both, self._file.read(name) * change, now), origin


def with_base_congestion(plain: Skims, sources: Sources) -> Skims:
    """Return the skims of a scenario on its base, which may rest on a loop."""
    if not (base := sources.base) or CONGESTION not in base.summary["files"]:
        return plain
    files, before = sources.input_files(), base.settings
    other = [name for name in _KINDS if (name in files) != (name in before)]
    other += ["window"] * (sources.settings.window != before["window"])
    other += ["run"] * ("run" in files and "run" in base.differences(sources.settings, files))
    if other:
        sources.journal.warn(
            f"The base's times rest on a loop's runs, and with another --{other[-1]} they cannot be "
            "handed on. So the loss of that congestion, and any difference in how the times were "
            "made, counts as a change too."
        )
        return plain
    return plain.behind(_HandedOn(base.folder / CONGESTION, plain))
