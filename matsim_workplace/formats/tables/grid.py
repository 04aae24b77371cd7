"""What a file of any kind is read into, before its columns mean anything."""

from dataclasses import dataclass, field, replace

from matsim_workplace.arrays import BoolArray, IntArray, Strings


@dataclass(frozen=True)
class Grid:
    """A header and the columns below it, with the line that each row came from.

    `typed` marks, for each column, the cells that the file stores as numbers and not as text.
    """

    header: list[str]
    columns: list[Strings]
    lines: IntArray
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    typed: list[BoolArray] = field(default_factory=list)

    def only(self, rows: BoolArray) -> "Grid":
        """Drop all other rows."""
        if rows.all():
            return self
        return replace(
            self,
            columns=[cells.filter(rows) for cells in self.columns],
            lines=self.lines[rows],
            typed=[marks[rows] for marks in self.typed],
        )
