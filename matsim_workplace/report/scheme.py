"""What a map shows beside the zones: the main roads, and the scheme itself."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyproj import CRS

from matsim_workplace.arrays import FloatArray, positions
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.crs import transform
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.files import CrsFinder, MatsimFile
from matsim_workplace.formats.matsim.network import Network, read_network
from matsim_workplace.formats.matsim.schedule import read_schedule
from matsim_workplace.formats.matsim.tolls import CONFIG_TOLLS, read_tolls
from matsim_workplace.journal import SilentJournal
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import table_file

_MOST_ROADS, _DAY_S = 4000, (0.0, 48 * 3600.0)


@dataclass(frozen=True)
class Drawing:
    """Lines, as rows of two points, and points, in a result's CRS. Each is by its name in the legend."""

    lines: dict[str, FloatArray]
    points: dict[str, FloatArray]


class SchemeReader:
    """Reads results' input files, as far as those are still as they were. Each is read once."""

    def __init__(self, crs: CRS | None) -> None:
        self._crs = crs
        self._networks: dict[Path, tuple[Network, FloatArray]] = {}

    @staticmethod
    def _file(result: Base, name: str) -> Path | None:
        record = result.summary["inputs"].get(name)
        path = result.folder / record["path"] if record else None
        return (
            path
            if record and path and path.is_file() and sha256(path) == record["sha256"]
            else None
        )

    def _placed(
        self, result: Base, points: FloatArray, file: MatsimFile, module: str
    ) -> FloatArray:
        config = self._file(result, "config")
        finder = CrsFinder(
            result.settings.get("crs"), Config(config) if config else None, SilentJournal()
        )
        return transform(points, finder.of(file, module), self._crs)

    def _network(self, result: Base) -> tuple[Network, FloatArray] | None:
        if not (path := self._file(result, "network")):
            return None
        if (path := path.resolve()) not in self._networks:
            network = read_network(path)
            nodes = self._placed(result, network.node_points, network.file, "network")
            self._networks[path] = (
                network,
                np.stack([nodes[network.from_node], nodes[network.to_node]], axis=1),
            )
        return self._networks[path]

    def roads(self, result: Base) -> FloatArray:
        """Return the fastest links for cars, one way of each."""
        if not (found := self._network(result)):
            return np.empty((0, 2, 2))
        network, ends = found
        links = np.flatnonzero(network.allows("car"))
        links = links[
            np.unique(
                np.sort([network.from_node[links], network.to_node[links]], axis=0), True, axis=1
            )[1]
        ]
        speeds = np.sort(speed := network.freespeed_m_s[links])[::-1]
        if len(links) > _MOST_ROADS // 10:
            least = speeds[min(_MOST_ROADS, len(links) // 4)]
            links = links[speed > least if speeds[0] > least else speed >= least]
        return np.asarray(ends[links[:_MOST_ROADS]])

    def _tolled(self, result: Base) -> FloatArray:
        path, found = (
            self._file(result, "tolls") or self._file(result, CONFIG_TOLLS),
            self._network(result),
        )
        return (
            np.asarray(found[1][read_tolls(path).links_in(found[0])])
            if path and found
            else np.empty((0, 2, 2))
        )

    def _hops(self, result: Base) -> FloatArray:
        if not (path := self._file(result, "schedule")):
            return np.empty((0, 2, 2))
        schedule = read_schedule(path, _DAY_S)
        stops = self._placed(result, schedule.stop_points, schedule.file, "transit")
        return np.asarray(
            stops[np.unique(np.column_stack([schedule.from_stop, schedule.to_stop]), axis=0)]
        )

    def _links(self, result: Base) -> FloatArray:
        return (
            found[1][found[0].allows("car")]
            if (found := self._network(result))
            else np.empty((0, 2, 2))
        )

    def scheme(self, base: Base, result: Base) -> Drawing:
        """Return what a result has and its base has not."""

        def differs(*names: str) -> bool:
            sums = [
                [own.summary["inputs"].get(n, {"sha256": ""})["sha256"] for n in names]
                for own in (base, result)
            ]
            return sums[0] != sums[1]

        lines, points = {}, {}
        if differs("tolls", CONFIG_TOLLS):
            lines["Tolled links"] = self._tolled(result)
        for name, setting, read in (
            ("New transit lines", "schedule", self._hops),
            ("New roads", "network", self._links),
        ):
            if differs(setting) and self._file(base, setting):
                lines[name] = _beyond(read(result), read(base))
        if differs("add_jobs") and result.file(table_file("added_jobs")) and result.has_points:
            added = result.columns("added_jobs", "facility_id")["facility_id"]
            if base.file(table_file("added_jobs")):
                added = added.filter(
                    positions(added, base.columns("added_jobs", "facility_id")["facility_id"]) < 0
                )
            workers = result.columns("assignments", "facility_id", "work_x", "work_y")
            rows = positions(added, workers["facility_id"])
            axes = [
                workers[name].take(rows[rows >= 0]).cast(pa.float64()).to_numpy(False)
                for name in ("work_x", "work_y")
            ]
            points["New workplaces"] = np.column_stack(axes)
        return Drawing(
            *({name: own for name, own in part.items() if len(own)} for part in (lines, points))
        )


def _beyond(lines: FloatArray, others: FloatArray) -> FloatArray:
    known = set(map(tuple, others.reshape(-1, 4).tolist()))
    is_new = [tuple(line) not in known for line in lines.reshape(-1, 4).tolist()]
    return np.asarray(lines[np.array(is_new, bool)])
