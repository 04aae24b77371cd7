"""The share of working days that each worker spends at home, and who does on the simulated day."""

from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, pick, strings
from matsim_workplace.choice.draws import Stream, seeded, uniform
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.formats.tables import numbers
from matsim_workplace.formats.tables.reader import TableReader
from matsim_workplace.formats.tables.table import Table
from matsim_workplace.journal import Journal
from matsim_workplace.model.choosers import Traits, selected
from matsim_workplace.model.money import TELEWORK
from matsim_workplace.scenario.people.status import Status, ZonedWorkers
from matsim_workplace.scenario.people.traits import DERIVED
from matsim_workplace.settings import Studies

_ENDS = ("_from", "_below")
_MOST_SHARES = 20


@dataclass(frozen=True)
class Telework:
    """A share for all, or one for each row of a table whose other columns say who is meant."""

    shares: FloatArray
    table: Table | None = None

    @classmethod
    def read(cls, settings: Studies, tables: TableReader) -> "Telework | None":
        if path := settings.telework_file:
            table = tables.read(path, ("share",))
            if (wrong := ((shares := table.numbers("share")) < 0) | (shares > 1)).any():
                problem = f"the share {table.first('share', wrong)} is not between 0 and 1"
                raise table.error(wrong, problem, "Write 0.25 for a quarter of the days.")
            if len(np.unique(shares)) > _MOST_SHARES:
                raise bad_input(path, f"it has over {_MOST_SHARES} different shares", "Round them.")
            return cls(shares, table)
        if settings.telework is None:
            return None
        share = numbers.plain(strings([settings.telework]))
        if share is None or not 0 <= share[0] <= 1:
            problem = f'"{settings.telework}" is neither a share between 0 and 1 nor a table'
            raise bad_input("--telework", problem, "Write 0.25 for a quarter of the days.")
        return cls(share)

    @property
    def _columns(self) -> dict[str, tuple[str, str]]:
        """Each column that chooses workers, with its attribute, and its end if it cuts a number."""
        found = {}
        for column in self.table.names if self.table else ():
            assert self.table is not None
            end = next(filter(column.endswith, _ENDS), "")
            name = self.table.spelled(column)[: -len(end) or None]
            name = name.lower() if name.lower() in DERIVED else name
            found[column] = "commute_mode" if name.lower() == "mode" else name, end
        found.pop("share", None)
        return found

    @property
    def traits(self) -> set[str]:
        """The person attributes that it goes by."""
        return {name for name, _ in self._columns.values()}

    def _meant(self, table: Table, row: int, traits: Traits) -> BoolArray:
        meant = np.ones(traits.size, bool)
        for column, (name, end) in self._columns.items():
            if end and np.isfinite(limit := table.numbers(column, empty=np.nan)[row]):
                values = traits.numbers(name)
                meant &= values >= limit if end == "_from" else values < limit
            elif not end and (text := table.texts(column)[row].as_py()):
                if not (own := selected(traits, {name: text})).any():
                    problem = f'no worker has {name} = "{text}"'
                    raise table.error(
                        np.arange(len(table)) == row, problem, "Correct it, or remove the row."
                    )
                meant &= own
        return meant

    def of(self, workers: ZonedWorkers, journal: Journal) -> FloatArray:
        """Return each worker's share. Who has no commute here has none."""
        row = np.full(len(workers), -1 if self.table else 0)
        for number in range(len(self.shares)) if (table := self.table) else ():
            assert table is not None
            meant = self._meant(table, number, workers.traits)
            if len(twice := row[meant & (row >= 0)]):
                problem = (
                    f"this row overlaps another, in line {table.lines[twice[0]]}, "
                    f"for {counted(len(twice), 'worker')}"
                )
                raise table.error(
                    np.arange(len(table)) == number,
                    problem,
                    "Let each worker meet one row at most.",
                )
            row[meant] = number
        commutes = (workers.home_zone >= 0) & ~np.isin(
            workers.status, (Status.WORKS_AT_HOME, Status.NOT_A_RESIDENT)
        )
        shares = np.where(commutes, pick(self.shares, row, 0.0), 0.0)
        journal.assume(
            "study.telework",
            f"{counted((shares > 0).sum(), 'worker')} work from home at times, which is "
            f"{shares.sum() / max(commutes.sum(), 1):.0%} of all commuters' days. They keep their job, "
            "and mind a long commute less.",
        )
        return shares


def at_home_today(workers: ZonedWorkers, seed: int) -> BoolArray:
    """Draw who teleworks on the simulated day. A higher share keeps all of a lower one at home."""
    if (shares := workers.traits.values.get(TELEWORK)) is None:
        return np.zeros(len(workers), bool)
    return np.asarray(uniform(seeded(workers.keys, seed, Stream.TELEWORK)) < shares)
