"""One option against its base, in the few figures that a page of options shows."""

from collections.abc import Sequence
from dataclasses import dataclass

from matsim_workplace.arrays import Columns, IntArray, StringArray
from matsim_workplace.results.compare.tables import ChangeTables
from matsim_workplace.results.compare.totals import CityTotals
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import ComparisonFigures


@dataclass(frozen=True)
class Option:
    """What is kept of a comparison once its workers are let go.

    Attributes
    ----------
    welfare, noise_min
        The mean gain in minutes and the total in money; and between loops, the noise of the first.
    gains
        For "all", "district" and "income", the groups' names and their table of gains.
    zones, districts
        The table of zones, and each zone's district with their names.
    """

    base: Base
    result: Base
    before: CityTotals
    after: CityTotals
    welfare: tuple[float, float]
    noise_min: float | None
    gains: dict[str, tuple[Sequence[str], Columns]]
    reach: dict[str, dict[str, float]]
    zones: Columns
    districts: tuple[IntArray, StringArray]

    @classmethod
    def of(cls, tables: ChangeTables, figures: ComparisonFigures) -> "Option":
        c = tables.comparison
        groups = {
            "all": c.everyone,
            "district": tables.home_districts,
            "income": c.groupings.get("income"),
        }
        return cls(
            c.before.result,
            c.after.result,
            tables.totals[0],
            tables.totals[1],
            tables.welfare,
            figures["mean_welfare_noise_min"],
            {name: (own.names, tables.gains_of(own)) for name, own in groups.items() if own},
            figures["jobs_within_reach"],
            tables.zones,
            tables.base_districts,
        )

    @property
    def name(self) -> str:
        return self.result.name
