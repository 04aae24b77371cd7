"""The times of a loop's single runs, recovered from the means that its rounds store."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.formats.omx import OmxFile
from matsim_workplace.scenario.zones.zone_files import MAX_ZONES
from matsim_workplace.skims.kinds import TIMES
from matsim_workplace.skims.matrices import SHORTEST_MIN, Skims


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
