"""The tables and figures of a comparison."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from matsim_workplace.arrays import (
    Columns,
    FloatArray,
    IntArray,
    StringArray,
    pick,
    stack,
    strings,
    sums,
    take,
)
from matsim_workplace.model.mode_choice import mode_positions
from matsim_workplace.model.model import read_model
from matsim_workplace.results.compare.compared import ZONE_FIGURES, ComparedResult
from matsim_workplace.results.compare.comparison import Comparison
from matsim_workplace.results.compare.effects import Change
from matsim_workplace.results.compare.groups import KM_BANDS, Groups, banded, labelled
from matsim_workplace.results.compare.totals import CityTotals, options_table
from matsim_workplace.results.expectation import Expectation
from matsim_workplace.results.outcome import mean
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.store.summary import ComparisonFigures, Revenue

SLIGHT_MIN = 0.01  # a smaller change in welfare makes no winner or loser
_SLIGHT_FLOW = 0.005
_WHEN = ("before", "after")
_OVER_ALL_DRAWS = (
    "expected_distance_km_change", "distance_km_change_std_err", "distance_km_noise", "paid_change",
    "expected_travel_time_min_change", "travel_time_min_noise",
)  # fmt: skip
_LENGTHS = ("distance_km", "travel_time_min")


def _rounded(columns: Mapping[str, FloatArray | None]) -> Columns:
    return {name: own.round(4) for name, own in columns.items() if own is not None}


def _single(values: FloatArray | None) -> float | None:
    return None if values is None else mean(values)


def ranked(expected: FloatArray, drawn: FloatArray) -> IntArray:
    """Order changes by their expected size, or by the drawn one where that is not known."""
    return np.argsort(-np.abs(np.where(np.isnan(expected), drawn, expected)), kind="stable")


class ChangeTables:
    """Each table is an attribute with the name of its file."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self._ids = comparison, comparison.before.zones["zone_id"]

    @property
    def names(self) -> list[str]:
        """The tables that the two results allow."""
        more = ["districts", "distances"] if self.comparison.effects else []
        return [
            "zones",
            "groups",
            "modes",
            "flows",
            "moved",
            "options",
            "districts_full_scale",
            *more,
        ]

    def _means(self, groupings: Mapping[str, Groups], names: list[str]) -> list[Columns]:
        """Return some columns for each grouping. Only one value of the workers is held at a time."""
        c, tables = self.comparison, [dict[str, Any]() for _ in groupings]
        before, after = c.sides

        def error(groups: Groups, variance: FloatArray) -> FloatArray:
            return np.sqrt(
                groups.mean(variance) / np.maximum(groups.total(np.isfinite(variance)), 1)
            )

        def km_variance() -> FloatArray:
            known = np.isfinite(before["distance_km"] + after["distance_km"])
            return np.where(known, c.effects.km_variance if c.effects else np.nan, np.nan)

        def paid() -> FloatArray | None:
            return (
                np.sum([c.expected_change(n) for n in c.payments], axis=0) if c.payments else None
            )

        count, average = Groups.total, Groups.mean
        columns: dict[str, tuple[Callable[..., FloatArray], Callable[[], Any]]] = {
            "workers": (count, lambda: np.ones(len(before), bool)),
            "changed_zone": (count, lambda: c.changed_zone),
            "changed_facility": (count, lambda: c.changed_facility),
            "distance_km_before": (average, lambda: before["distance_km"]),
            "distance_km_after": (average, lambda: after["distance_km"]),
            "travel_time_min_before": (average, lambda: before["travel_time_min"]),
            "travel_time_min_after": (average, lambda: after["travel_time_min"]),
            "welfare_change_min": (average, lambda: c.welfare_min),
            "logsum_change_min": (average, lambda: c.logsum_min),
            "expected_distance_km_change": (average, lambda: c.expected_change("distance_km")),
            "distance_km_change_std_err": (error, km_variance),
            "expected_travel_time_min_change": (average, lambda: c.expected_change(_LENGTHS[1])),
            "winners": (count, lambda: c.welfare_min > SLIGHT_MIN),
            "losers": (count, lambda: c.welfare_min < -SLIGHT_MIN),
            "welfare_change_money": (average, lambda: c.welfare_money),
            "paid_change": (average, paid),
            "welfare_workers": (count, lambda: np.isfinite(c.welfare_min)),
        }
        for name in names or columns:
            how, source = columns[name]
            if (values := source()) is not None:
                for table, groups in zip(tables, groupings.values(), strict=True):
                    table[name] = how(groups, values).round(4)
        return tables

    @cached_property
    def zones(self) -> Columns:
        """A row for each zone, in the order of the base."""
        c = self.comparison
        first, second = (side.zones for side in c.sides)
        table = {name: first[name] for name in ("zone_id", "x", "y")}
        for name in ZONE_FIGURES:
            table[f"{name}_before"], table[f"{name}_after"] = first[name], second[name]
            table[f"{name}_change"] = second[name] - first[name]
        names = {
            "workers": "resident_workers",
            "changed_zone": "residents_changed_zone",
            **{n: f"resident_{n}" for n in ("welfare_change_min", "welfare_change_money")},
            "paid_change": "resident_paid_change",
        }
        own = self._means({"home": c.homes}, list(names))[0]
        residents = {names[name]: values[:-1] for name, values in own.items()}
        table |= {name: residents.pop(name) for name in list(names.values())[:3]}
        unknown = np.full(len(self._ids), np.nan)
        expected = second["demand_priced"] - first["demand_priced"]
        is_full = [
            (zones["assigned"] == zones["capacity"])
            & (zones["demand_priced"] > zones["capacity"] - 0.01)
            for zones in (first, second)
        ]
        variance = np.maximum(c.effects.zone_variance, 0) if c.effects else unknown
        table |= _rounded({
            "expected_change": unknown if c.other_selection else expected,
            "change_std_err": np.where(is_full[0] & is_full[1], 0, np.sqrt(variance)),
            "expected_change_noise": c.noise(lambda _, stored, run: stored.runs["demand"][run]),
        })  # fmt: skip
        for name, jobs in self.reach.items():
            table |= {f"jobs_{name}_{w}": own.round(1) for w, own in zip(_WHEN, jobs, strict=True)}
        return table | residents

    @cached_property
    def reach(self) -> dict[str, tuple[FloatArray, FloatArray]]:
        """By names such as "car_30_min", the jobs within reach of each zone before and after."""
        first, second = self.comparison.expectations
        if first is None or second is None:
            return {}
        return {
            f"{name}_min": (jobs, second.reach[name])
            for name, jobs in first.reach.items()
            if name in second.reach
        }

    @cached_property
    def groups(self) -> Columns:
        """The change by what workers were in the base."""
        c, parts = self.comparison, []
        for (name, groups), table in zip(
            c.groupings.items(), self._means(c.groupings, []), strict=True
        ):
            table |= _rounded({
                "welfare_noise_min": c.noise_in("welfare", groups),
                **{f"{length}_noise": c.noise_in(length, groups) for length in _LENGTHS},
            })  # fmt: skip
            if name == "distance":
                # These groups follow from the draw, so means over all draws are not theirs.
                table |= {n: np.nan * table[n] for n in _OVER_ALL_DRAWS if n in table}
            shown = np.flatnonzero(table["workers"])
            labels = {
                "by": strings([name] * len(shown)),
                "group": strings(groups.names).take(shown),
            }
            parts.append(labels | {column: own[shown] for column, own in table.items()})
        return stack(parts)

    @cached_property
    def model_modes(self) -> dict[str, tuple[float, float]]:
        """The placed workers whom the model expects on each of its modes, before and after."""
        c, (first, second) = self.comparison, self.comparison.expectations
        if not (c.effects and first and second and first.modes == second.modes):
            return {}
        both = c.before.placed & c.after.placed
        counts = [
            np.bincount(side["kind"][both], minlength=len(own.row))
            for side, own in ((c.before, first), (c.after, second))
        ]
        return {
            name: (
                float(counts[0] @ first.values[f"mode_{number}"]),
                float(counts[1] @ second.values[f"mode_{number}"]),
            )
            for number, name in enumerate(first.modes)
        }

    @cached_property
    def modes(self) -> Columns:
        """The plans' modes. Those within one of the model's share its change as they do its workers."""
        c, counts = self.comparison, []
        for side in c.sides:
            groups = labelled(side["mode"])
            counts.append({n: k for n, k in zip(groups.names, groups.total(), strict=True) if k})
        model = read_model(str(c.after.result.model_file))
        is_known = self.model_modes or not (model.uses_logsum or c.other_selection)
        expected = dict.fromkeys(counts[0] | counts[1], 0.0 if is_known else np.nan)
        nest = dict(zip(counts[0], mode_positions(model, list(counts[0])), strict=True))
        for number, (mode, (before, after)) in enumerate(self.model_modes.items()):
            own = {name: count for name, count in counts[0].items() if nest[name] == number}
            for name, count in (own or {mode: 1}).items():
                share = count / (sum(own.values()) or 1)
                expected[name] = expected.get(name, 0) + (after - before) * share
        for side, sign in zip(c.sides, (-1, 1), strict=True) if not self.model_modes else ():
            for name, change in side.result.summary.get("expected_switches", {}).items():
                expected[name] = expected.get(name, 0) + sign * change
        names = sorted(expected)
        return {
            "mode": strings(names),
            **{
                when: np.array([own.get(name, 0) for name in names], float)
                for when, own in zip(_WHEN, counts, strict=True)
            },
            "expected_change": np.array([expected[name] for name in names]).round(3),
        }

    def _counted(
        self, cell: Callable[[IntArray], IntArray], size: int, change: Change | None
    ) -> tuple[IntArray, Columns]:
        """Count the commutes in some cells of the pairs of zones. Return those that changed, ranked."""
        c = self.comparison

        def count(side: ComparedResult, who: Any = None) -> IntArray:
            return np.bincount(cell(c.drawn_pairs(side, who)), minlength=size).astype(np.int32)

        before, after = map(count, c.sides)
        if change and c.effects:
            expected = change.expected.ravel()
            if (others := ~c.effects.paired & c.changed_zone).any():
                expected = expected + (count(c.after, others) - count(c.before, others))
            cells = np.flatnonzero((before != after) | (np.abs(expected) >= _SLIGHT_FLOW))
            expected, variance = expected[cells], change.variance.ravel()[cells]
        else:
            cells = np.flatnonzero(before != after)
            expected = variance = np.full(len(cells), np.nan)
        table = {
            "before": before[cells],
            "after": after[cells],
            "change": after[cells] - before[cells],
            "expected_change": expected.astype(float).round(3),
            "change_std_err": np.sqrt(variance.astype(float)).round(3),
        }
        order = ranked(table["expected_change"], table["change"])
        return cells[order], {name: own[order] for name, own in table.items()}

    @cached_property
    def flows(self) -> Columns:
        """The pairs of zones whose number of workers changed, or is expected to."""
        found, size = self.comparison.effects, len(self._ids)
        cells, table = self._counted(lambda pair: pair, size**2, found.flows if found else None)
        origin, destination = map(self._ids.take, np.divmod(cells, size))
        return {"origin": origin, "destination": destination} | table

    @cached_property
    def districts(self) -> Columns:
        """The same for the base's districts. Zones in none have an empty name."""
        found, base = self.comparison.effects, self.comparison.expectations[0]
        assert found and base
        size, zones = len(base.district_names) + 1, len(self._ids)
        district = base.district % size
        cell = (district[:, None] * size + np.arange(size)).ravel()
        change = Change(
            *(sums(cell, own.ravel(), size**2) for own in vars(found.by_district).values())
        )
        cells, table = self._counted(
            lambda pair: district[pair // zones] * size + district[pair % zones], size**2, change
        )
        origin, destination = (
            take(base.district_names, np.where(own < size - 1, own, -1))
            for own in np.divmod(cells, size)
        )
        return {"origin": origin, "destination": destination} | table

    @cached_property
    def distances(self) -> Columns:
        """The commutes by band of the mean distance between their zones."""
        c, found = self.comparison, self.comparison.effects
        assert found
        names, band = banded(np.empty(0), KM_BANDS, " km").names, found.band.ravel()
        change = Change(*(own.sum(axis=0, dtype=float) for own in vars(found.by_band).values()))
        cells, changed = self._counted(band.__getitem__, len(names), change)
        table = {name: sums(cells, own, len(names)) for name, own in changed.items()}
        for when, side in zip(_WHEN, c.sides, strict=True):
            table[when] = Groups(band[c.drawn_pairs(side)], names).total()
        table["change_std_err"] = np.sqrt(change.variance).round(3)
        return {"group": strings(names[:-1])} | {name: own[:-1] for name, own in table.items()}

    @cached_property
    def base_districts(self) -> tuple[IntArray, StringArray]:
        """Each zone's district in the base, or -1, and their names. Without any, each zone is one."""
        c = self.comparison
        if base := c.expectations[0]:
            return base.district, base.district_names
        if "districts" in c.before.result.unrecorded:
            return np.arange(len(self._ids)), self._ids
        own = Districts.named(c.before.result.columns("zones", "district")["district"], "")
        return own.of_zone, own.names

    @cached_property
    def home_districts(self) -> Groups:
        """The workers by the district of their home."""
        of_zone, names = self.base_districts
        code = pick(of_zone, self.comparison.before["home_zone"], -1)
        return Groups(
            np.where(code < 0, len(names), code), [*names.to_pylist(), "outside the districts"]
        )

    def gains_of(self, groups: Groups) -> Columns:
        """Return the workers and the welfare of some groups."""
        return self._means(
            {"": groups}, ["workers", "welfare_workers", "winners", "losers", "welfare_change_min"]
        )[0]

    @cached_property
    def totals(self) -> list[CityTotals]:
        """Those of the base and of the other result."""
        c = self.comparison
        by_mode = all(own and "mode_time_min" in own.values for own in c.expectations)
        stored = c.expectations if all(c.expectations) else (None, None)
        return [
            CityTotals.of(side, own, self.base_districts[0].astype(np.int64), by_mode=by_mode)
            for side, own in zip(c.wholes, stored, strict=True)
        ]

    @cached_property
    def welfare(self) -> tuple[float, float]:
        """The mean change in minutes, and the total in money at full scale. NaN where there is none."""
        c = self.comparison
        if not (known := np.isfinite(c.welfare_min)).any():
            return np.nan, np.nan
        money = np.nan if c.welfare_money is None else float(c.welfare_money[known].sum())
        return float(c.welfare_min[known].mean()), money / c.after.result.summary["sample"]

    @property
    def options(self) -> Columns:
        """The whole city in the base and in the other result."""
        names = [side.result.name for side in self.comparison.sides]
        return options_table(names, self.totals, [(0.0, 0.0), self.welfare])

    @cached_property
    def districts_full_scale(self) -> Columns:
        """The expected workers between the districts, newcomers included."""
        before, after = (own.flows for own in self.totals)
        cells = np.nonzero(np.maximum(before, after) >= _SLIGHT_FLOW)
        ends = (
            take(self.base_districts[1], np.where(own < len(before) - 1, own, -1)) for own in cells
        )
        figures = {"before": before, "after": after, "change": after - before}
        return dict(zip(("origin", "destination"), ends, strict=True)) | {
            name: own[cells].round(2) + 0.0 for name, own in figures.items()
        }

    @property
    def moved(self) -> Columns:
        """The workers whose workplace differs."""
        c, who = self.comparison, np.flatnonzero(self.comparison.changed_facility)
        table = {
            "person_id": c.before["person_id"].take(who),
            "home_zone": take(self._ids, c.before["home_zone"][who]),
        }
        for prefix, side in (("previous_", c.before), ("", c.after)):
            table[f"{prefix}work_zone"] = take(self._ids, side["work_zone"][who])
            table[f"{prefix}facility_id"] = side["facility_id"].take(who)
            table[f"{prefix}distance_km"] = side["distance_km"][who]
        return table

    def _revenue(self, names: list[str]) -> Revenue:
        """Add up what all workers of each result pay, at full scale."""
        c = self.comparison

        def total(
            side: ComparedResult, _: Expectation | None = None, run: int | None = None
        ) -> FloatArray:
            paid = sum(c.expected(side, name, run).sum() for name in names)
            return np.array([paid / side.result.summary["sample"]])

        before, after = (float(total(side)[0]) for side in c.wholes)
        found = Revenue(
            before=round(before, 2), after=round(after, 2), change=round(after - before, 2)
        )
        if (noise := c.noise(total)) is not None:
            found["noise"] = round(float(noise[0]), 2)
        return found

    def figures(self) -> ComparisonFigures:
        """Return the counts and means for summary.json."""
        c, zones = self.comparison, self.zones
        row = {name: own[:1] for name, own in self.groups.items()}
        cities = [vars(own) for own in self.totals]
        welfare, money = c.welfare_min[np.isfinite(c.welfare_min)], c.welfare_money
        homes, shift = zones["resident_workers"], np.maximum(zones["expected_change"], 0).sum()
        figures = {
            "base": c.before.result.name,
            "other": c.after.result.name,
            "full_scale": {
                name: {when: round(own[name], 2) for when, own in zip(_WHEN, cities, strict=True)}
                for name in ("workers", "commuters", "commute_km", "commute_hours")
            },
            "expected_net_shift": mean(np.array([shift])),
            **{
                f"expected_mean_{name}_change": mean(row[f"expected_{name}_change"])
                for name in _LENGTHS
            },
            "mean_distance_km_change_std_err": mean(row["distance_km_change_std_err"]),
            "mean_welfare_change_min": mean(welfare),
            "mean_welfare_change_money": _single(money),
            "mean_welfare_noise_min": _single(row.get("welfare_noise_min")),
            **{f"mean_{name}_noise": _single(row.get(f"{name}_noise")) for name in _LENGTHS},
            "mean_logsum_change_min": mean(c.logsum_min),
            "total_welfare_change_min": round(
                float(welfare.sum()) / c.after.result.summary["sample"], 2
            )
            if len(welfare)
            else None,
            "welfare_workers": len(welfare),
            **{name: int(row[name].sum()) for name in ("winners", "losers")},
            "revenue": {name: self._revenue([name]) for name in c.payments}
            | ({"total": self._revenue(c.payments)} if c.payments else {}),
            "expected_mode_shares": {
                name: {
                    when: round(own[n] / max(sum(m[n] for m in self.model_modes.values()), 1), 5)
                    for n, when in enumerate(_WHEN)
                }
                for name, own in self.model_modes.items()
            },
            "jobs_within_reach": {
                name: {
                    when: round(float(homes @ own) / max(float(homes.sum()), 1), 1)
                    for when, own in zip(_WHEN, jobs, strict=True)
                }
                for name, jobs in self.reach.items()
            },
            **{n: int(row[n].sum()) for n in ("workers", "changed_zone", "changed_facility")},
            **{f"mean_{n}_{when}": mean(row[f"{n}_{when}"]) for n in _LENGTHS for when in _WHEN},
        }
        return cast(ComparisonFigures, figures)
