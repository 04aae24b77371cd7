"""Two results side by side, worker by worker."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from matsim_workplace.arrays import Columns
from matsim_workplace.errors import bad_input
from matsim_workplace.results.outcome import mean
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import WORKERS, ComparisonFigures

_PLACES = ("home_zone", "work_zone", "facility_id")
_ZONE_FIGURES = ("jobs", "capacity", "assigned", "shadow_price")
_KM_BANDS = (2, 5, 10, 20)
_SAME_CENTRE = 1e-3  # of the study area's width


def _frame(columns: Columns) -> Any:
    return pa.table(columns).to_pandas()


def _columns(frame: Any) -> Columns:
    return {
        name: values.to_numpy()
        if pd.api.types.is_numeric_dtype(values)
        else pa.chunked_array(pa.array(values, from_pandas=True)).combine_chunks().cast(pa.string())
        for name, values in frame.items()
    }


def _changed_workplace(before: Any, after: Any) -> Any:
    """Tell whose workplace differs. A stayer's own point, such as a home, may have an id on one side only."""
    first, second = (side["facility_id"].fillna("") for side in (before, after))
    stays = (before["status"] != "assigned") & (after["status"] != "assigned")
    for name, missing in (("work_zone", ""), ("distance_km", -1)):
        stays &= before[name].fillna(missing) == after[name].fillna(missing)
    return (first != second) & ~(stays & ((first == "") | (second == "")))


def banded(values: Any, limits: Any, unit: str = "") -> Any:
    """Label numbers by their bands, in rising order. A missing number is "unknown"."""
    edges = [-np.inf, *limits, np.inf]
    labels = [f"{low:,g} to {high:,g}{unit}" for low, high in pairwise(limits)]
    labels = [f"under {limits[0]:,g}{unit}", *labels, f"{limits[-1]:,g}{unit} and over"]
    return (
        pd.cut(pd.Series(values), edges, right=False, labels=labels)
        .cat.add_categories("unknown")
        .fillna("unknown")
    )


def income_bands(income: Any) -> Any:
    """Label incomes by fifths, with round limits; None if there are no incomes."""
    if np.isnan(income).all():
        return None
    return banded(
        income,
        sorted({float(f"{limit:.2g}") for limit in np.nanquantile(income, [0.2, 0.4, 0.6, 0.8])}),
    )


@dataclass(frozen=True)
class Side:
    """One result's workers and zones, as DataFrames."""

    result: Base
    workers: Any
    zones: Any

    @classmethod
    def read(cls, result: Base) -> "Side":
        from pyarrow import parquet

        workers = _frame(
            result.columns(
                "assignments",
                "person_id",
                "status",
                *_PLACES,
                "travel_time_min",
                "distance_km",
            )
        )
        try:
            records = parquet.read_table(result.folder / WORKERS).to_pandas()
            if len(records) != len(workers):
                raise ValueError("it does not have the rows of assignments.csv")
        except (OSError, ValueError) as error:
            raise bad_input(
                result.folder / WORKERS, f"cannot be read ({error})", "Write the result again."
            ) from None
        zones = _frame(result.columns("zones", "zone_id", "x", "y", *_ZONE_FIGURES))
        return cls(result, pd.concat([workers, records], axis=1), zones.set_index("zone_id"))


class Comparison:
    """The workers that are in both results, in the order of the base."""

    def __init__(self, base: Side, other: Side) -> None:
        self.base, self.other = base, other
        row = pd.Index(other.workers["person_id"]).get_indexer(base.workers["person_id"])
        self.before = base.workers[row >= 0].reset_index(drop=True)
        self.after = other.workers.iloc[row[row >= 0]].reset_index(drop=True)

    @property
    def unlike_zones(self) -> list[str]:
        """The zones that only one result has, or that lie elsewhere in the other."""
        first, second = self.base.zones, self.other.zones
        if len(own := first.index.symmetric_difference(second.index)):
            return list(own)
        points = first[["x", "y"]].to_numpy(float)
        gap = np.abs(points - second.loc[first.index, ["x", "y"]].to_numpy(float)).max(axis=1)
        return list(first.index[gap > _SAME_CENTRE * np.ptp(points, axis=0).max() + 1e-6])

    @property
    def other_selection(self) -> bool:
        """Whether --only differs, so that the two sides' logsums are over different jobs."""
        first, second = (side["status"] == "not_selected" for side in (self.before, self.after))
        placed = (self.before["status"] == "assigned") | (self.after["status"] == "assigned")
        return bool(((first != second) & placed).any())

    @cached_property
    def changes(self) -> Any:
        before, after = self.before, self.after
        per_minute = (before["utility_per_minute"] + after["utility_per_minute"]).astype(float) / 2
        per_minute = per_minute.where(per_minute > 1e-6)
        logsum = (after["logsum"].astype(float) - before["logsum"]).mask(
            np.full(len(after), self.other_selection)
        )
        return pd.DataFrame({
            "workers": 1,
            "changed_zone": before["work_zone"].fillna("") != after["work_zone"].fillna(""),
            "changed_facility": _changed_workplace(before, after),
            "distance_km_before": before["distance_km"],
            "distance_km_after": after["distance_km"],
            "travel_time_min_before": before["travel_time_min"],
            "travel_time_min_after": after["travel_time_min"],
            "welfare_change_min": (logsum + after["expected_price"] - before["expected_price"]) / per_minute,
            "logsum_change_min": logsum / per_minute,
        })  # fmt: skip

    def _by(self, labels: Any) -> Any:
        counts = ("workers", "changed_zone", "changed_facility")
        how = {name: "sum" if name in counts else "mean" for name in self.changes}
        return self.changes.groupby(labels, observed=True).agg(how).round(4)

    @cached_property
    def zones(self) -> Columns:
        first, second = self.base.zones, self.other.zones
        table = first[["x", "y"]].copy()
        for name in _ZONE_FIGURES:
            table[f"{name}_before"], table[f"{name}_after"] = first[name], second[name]
            table[f"{name}_change"] = table[f"{name}_after"] - first[name]
        residents = self._by(self.before["home_zone"]).reindex(table.index)
        table["resident_workers"] = residents["workers"].fillna(0)
        table["residents_changed_zone"] = residents["changed_zone"].fillna(0)
        table["resident_welfare_change_min"] = residents["welfare_change_min"]
        return _columns(table.reset_index())

    @cached_property
    def groups(self) -> Columns:
        """The change by what workers were in the base."""
        before = self.before
        groupings = {
            "all": pd.Series("all", before.index),
            "distance": banded(before["distance_km"], _KM_BANDS, " km"),
            "mode": before["mode"].fillna("unknown"),
            "car": before["car_available"].map({True: "car", False: "no car"}),
            "income": income_bands(before["income"].to_numpy()),
        }
        tables = {
            name: self._by(labels).rename(index=str)
            for name, labels in groupings.items()
            if labels is not None
        }
        return _columns(
            pd.concat(tables, names=["by", "group"]).reset_index().astype({"group": str})
        )

    @cached_property
    def modes(self) -> Columns:
        sides = {"before": self.before, "after": self.after}
        counts = pd.DataFrame(
            {name: side["mode"].fillna("unknown").value_counts() for name, side in sides.items()}
        )
        return _columns(counts.fillna(0).sort_index().rename_axis("mode").reset_index())

    @cached_property
    def flows(self) -> Columns:
        """The pairs of zones whose number of workers changed."""
        sides = {"before": self.before, "after": self.after}
        counts = pd.DataFrame(
            {name: side.groupby(["home_zone", "work_zone"]).size() for name, side in sides.items()}
        ).fillna(0)
        counts["change"] = counts["after"] - counts["before"]
        return _columns(
            counts[counts["change"] != 0]
            .sort_index()
            .rename_axis(["origin", "destination"])
            .reset_index()
        )

    @cached_property
    def moved(self) -> Columns:
        who, names = self.changes["changed_facility"], ["work_zone", "facility_id", "distance_km"]
        parts = (
            self.before[["person_id", "home_zone"]],
            self.before[names].add_prefix("previous_"),
            self.after[names],
        )
        return _columns(pd.concat(parts, axis=1)[who])

    def figures(self) -> ComparisonFigures:
        """Return the counts and means for summary.json."""
        changes, welfare = self.changes, self.changes["welfare_change_min"].dropna()

        def mean_of(name: str) -> float | None:
            return mean(changes[name].to_numpy(float))

        return {
            "base": self.base.result.name,
            "other": self.other.result.name,
            "workers": len(changes),
            "changed_zone": int(changes["changed_zone"].sum()),
            "changed_facility": int(changes["changed_facility"].sum()),
            "mean_distance_km_before": mean_of("distance_km_before"),
            "mean_distance_km_after": mean_of("distance_km_after"),
            "mean_travel_time_min_before": mean_of("travel_time_min_before"),
            "mean_travel_time_min_after": mean_of("travel_time_min_after"),
            "mean_welfare_change_min": mean_of("welfare_change_min"),
            "mean_logsum_change_min": mean_of("logsum_change_min"),
            "total_welfare_change_min": round(float(welfare.sum()), 2) if len(welfare) else None,
            "welfare_workers": len(welfare),
        }
