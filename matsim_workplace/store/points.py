"""points.parquet: the homes and workplaces that a run made up, which a run on it as a base keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, KeyArray, StringArray
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.spool import Spool, SpoolPosition
from matsim_workplace.store.summary import POINTS


@dataclass(frozen=True)
class MadePoints:
    """Points of one kind, in the plans' CRS.

    Attributes
    ----------
    keys
        Of a home, that of its household and zone together. Of a workplace, that of its zone.
    """

    keys: KeyArray
    points: FloatArray
    link: StringArray
    facility: StringArray


class PointLog:
    """Gathers a run's points, and hands out the base's."""

    def __init__(self, of_base: Callable[[str], MadePoints | None] = lambda kind: None) -> None:
        self.of_base = of_base
        self._spool, self._parts = Spool(), list[SpoolPosition]()
        self.count = 0

    def add(self, kind: str, made: MadePoints) -> None:
        kinds = pa.DictionaryArray.from_arrays(np.zeros(len(made.keys), np.int8), [kind])
        x, y = made.points.T
        columns = {"kind": kinds, "key": made.keys, "x": x, "y": y}
        self._parts.append(
            self._spool.put(columns | {"link": made.link, "facility": made.facility})
        )
        self.count += len(made.keys)

    def write(self, folder: Path) -> None:
        from pyarrow import parquet

        if self.count:
            table = pa.Table.from_batches(list(map(self._spool.get, self._parts)))
            parquet.write_table(
                table, folder / POINTS, use_dictionary=["kind", "link"], write_statistics=False
            )


def read_points(path: Path, kind: str) -> MadePoints | None:
    """Return a file's points of a kind, if it has any."""
    from pyarrow import parquet

    try:
        table = parquet.read_table(path, filters=pc.field("kind") == kind)
    except (OSError, ValueError) as error:
        raise bad_input(path, f"cannot be read ({error})", "Write the base again.") from None
    points = np.column_stack([table[axis].to_numpy() for axis in "xy"])
    link, facility = (table[name].combine_chunks() for name in ("link", "facility"))
    return MadePoints(table["key"].to_numpy(), points, link, facility) if len(table) else None
