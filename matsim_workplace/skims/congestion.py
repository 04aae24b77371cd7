"""The congested times of a loop: handed on to scenarios, and told apart by run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray, StringArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.omx import OmxFile, write_omx
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import TIMES
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES
from matsim_workplace.skims.matrices import SHORTEST_MIN, Skims
from matsim_workplace.skims.money.priced_roads import ROUTE_SKIMS

_PLAIN = "_from_inputs"


def write_congestion(path: Path, ids: StringArray, skims: Skims) -> None:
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
    if unlike and {*unlike} <= {"run", "skims"}:
        journal.warn(
            "study.congestion_lost",
            f"The base's times rest on a loop's runs, and those of --{unlike[-1]} take their place. Unless "
            "they are as congested, that counts as a change too.",
        )
        return plain
    if unlike:
        problem = (
            "the base's times rest on a loop's runs, whose congestion would be lost and count "
            "as a change"
        )
        raise bad_input(
            f"--{unlike[-1]}",
            problem,
            "Make the times as the base did, or run a loop on the scenario too.",
        )
    return plain.behind(_HandedOn(path, plain))


class _Run:
    """Run ``k``'s own times, ``k × mean[k] − (k − 1) × mean[k − 1]``, and the loop's other skims."""

    def __init__(self, means: Sequence[OmxFile], rest: Skims) -> None:
        self._means, self._rest = means, rest
        derived = rest.costs.names if rest.costs else ()
        self.names = [*means[-1].names, *(name for name in rest.origins if name not in derived)]

    def make(self, name: str, skims: Skims) -> tuple[FloatArray, str]:
        if name not in self._means[-1].names:
            return self._rest.get(name), ""
        now, before = self._means[-1].read(name), self._means[-2:][0].read(name)
        step = np.subtract(now, before, out=np.zeros_like(now), where=np.isfinite(now + before))
        least = np.minimum(now, SHORTEST_MIN if name in TIMES else 0)
        return np.maximum(now + (len(self._means) - 1) * step, least), ""


def single_runs(files: Sequence[Path], skims: Skims) -> Iterator[Skims]:
    """Yield a loop's skims as each run alone would have made them. `files` are the rounds' means."""
    means = [OmxFile(file, MAX_ZONES) for file in files]
    for count in range(1, len(means) + 1):
        yield skims.behind(_Run(means[:count], skims))
