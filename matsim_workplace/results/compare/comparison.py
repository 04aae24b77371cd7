"""Two results side by side: what is expected to change, and what changed in their draws."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import stdtrit

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray, flags, or_empty, present
from matsim_workplace.assignment.expected_commutes import PAYMENTS
from matsim_workplace.errors import NEGLIGIBLE
from matsim_workplace.ids import IdIndex
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.results.compare.compared import ComparedResult, in_both
from matsim_workplace.results.compare.effects import Effects, effects
from matsim_workplace.results.compare.groups import KM_BANDS, Groups, banded, fifths, labelled
from matsim_workplace.results.compare.mode_welfare import mode_welfare
from matsim_workplace.results.expectation import Expectation
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import CONGESTION

FEWEST_RUNS = 2

_SAME_CENTRE = 1e-3  # of the study area's width


def rests_on_runs(result: Base) -> bool:
    """Tell whether a result's times come from a loop, its own or its base's."""
    return result.file(CONGESTION) is not None


def own_runs(result: Base) -> int:
    """Count the runs that a result's own loop made."""
    return len(result.summary["loop"]["rounds"]) if "loop" in result.summary else 0


def half_width(runs: Sequence[FloatArray], sides: int) -> FloatArray:
    """Return the 95% noise of a difference of means, by Welch's t.

    Each round goes on from the last one's plans with the same MATSim seed, so the runs are far from
    independent. Their mean is therefore taken to be as noisy as a single run.

    Parameters
    ----------
    runs
        For one side or both, some figures under each single run, with a row for each run.
    sides
        How many sides rest on runs. One whose runs are not known is as noisy as the other.
    """
    variances = [np.var(own, axis=0, ddof=1) for own in runs]
    total = np.sum(variances, axis=0)
    shares = [
        (variance / (total + 1e-300)) ** 2 / (len(own) - 1)
        for variance, own in zip(variances, runs, strict=True)
    ]
    freedom = 1 / np.maximum(np.sum(shares, axis=0), 1e-6)
    return np.asarray(stdtrit(freedom, 0.975) * np.sqrt(total * sides / len(runs)))


def unlike_zones(base: ComparedResult, other: ComparedResult) -> list[str]:
    """Name the zones that only one result has, or that lie elsewhere in the other."""
    first, second = (side.zones["zone_id"].to_pylist() for side in (base, other))
    if own := set(first) ^ set(second):
        return sorted(own)
    order = IdIndex(other.zones["zone_id"]).find(base.zones["zone_id"])
    points, others = (np.column_stack([s.zones["x"], s.zones["y"]]) for s in (base, other))
    gap = np.abs(points - others[order]).max(axis=1)
    limit = _SAME_CENTRE * np.ptp(points, axis=0).max() + 1e-6
    return [first[zone] for zone in np.flatnonzero(gap > limit)]


class Comparison:
    """The workers that are in both results, in the order of the base. The two have the same zones.

    Attributes
    ----------
    wholes
        The two results with all their workers.
    attributes
        Further ways to group the workers.
    """

    def __init__(self, base: ComparedResult, other: ComparedResult, *, threads: int = 1) -> None:
        self._order = IdIndex(other.zones["zone_id"]).find(base.zones["zone_id"])
        self.wholes = base, other.with_zones(self._order)
        self.before, self.after = self.sides = in_both(*self.wholes)
        self.attributes: Mapping[str, Groups] = {}
        self._threads = threads

    @cached_property
    def expectations(self) -> tuple[Expectation | None, Expectation | None]:
        return (
            Expectation.read(self.before.result, np.arange(len(self._order))),
            Expectation.read(self.after.result, self._order),
        )

    @cached_property
    def other_selection(self) -> bool:
        """Whether --only differs, so that the two sides' logsums are over different jobs."""
        first, second = (side["status"] == Status.NOT_SELECTED for side in self.sides)
        return bool(((first != second) & (self.before.placed | self.after.placed)).any())

    @property
    def other_persons(self) -> bool:
        """Whether over 1% of the workers are in one result only, so that no welfare can be told."""
        lone = sum(len(whole) - len(self.before) for whole in self.wholes)
        return lone > NEGLIGIBLE * len(self.before)

    @property
    def lacks_welfare(self) -> bool:
        return self.other_selection or self.other_models or self.other_persons

    @cached_property
    def _models(self) -> list[Model]:
        return [read_model(str(side.result.model_file)) for side in self.sides]

    @cached_property
    def other_models(self) -> bool:
        """Whether the utilities are on different scales, so that welfare cannot be compared."""
        parts = ("term", "scale", "mode", "lengths", "pairs")
        return any(
            getattr(self._models[0], part) != getattr(self._models[1], part) for part in parts
        )

    @cached_property
    def effects(self) -> Effects | None:
        """The expected changes, where both results have their probabilities over the same jobs."""
        first, second = self.expectations
        if first is None or second is None or self.other_selection:
            return None
        kinds, homes = ((self.before[name], self.after[name]) for name in ("kind", "home_zone"))
        return effects((first, second), kinds, homes, threads=self._threads)

    @cached_property
    def changed_zone(self) -> BoolArray:
        return np.asarray(self.before["work_zone"] != self.after["work_zone"])

    @cached_property
    def changed_facility(self) -> BoolArray:
        """Whose workplace differs. A stayer's own point, such as a home, may have an id on one side only."""
        first, second = (side["facility_id"] for side in self.sides)
        stays = ~(self.before.placed | self.after.placed | self.changed_zone)
        stays &= np.equal(*(np.nan_to_num(side["distance_km"], nan=-1) for side in self.sides))
        one_sided = present(first) != present(second)
        return np.asarray(flags(pc.not_equal(first, second)) | (one_sided & ~stays))

    @cached_property
    def _per_minute(self) -> FloatArray:
        both = (self.before["utility_per_minute"] + self.after["utility_per_minute"]) / 2
        modes = (or_empty(side["previous_mode"].cast(pa.string())) for side in self.sides)
        is_alike = flags(pc.equal(*modes)) | ("commute_mode" not in self._models[0].traits)
        if "income" in self._models[0].traits:
            is_alike &= np.isclose(self.before["income"], self.after["income"], equal_nan=True)
        return np.where(
            (both > 1e-6) & is_alike & (not self.lacks_welfare),
            both,
            np.nan,
        )

    @cached_property
    def _gains(self) -> tuple[FloatArray, FloatArray]:
        before, after = self.sides
        logsum = (after["logsum"].astype(float) - before["logsum"]) / self._per_minute
        paid = (after["expected_price"].astype(float) - before["expected_price"]) / self._per_minute
        gains = logsum, logsum + paid
        if not self.lacks_welfare and (found := mode_welfare(before, after)):
            is_alike = np.isfinite(self._per_minute[found[0]])
            for gain, own in zip(gains, found[1:], strict=True):
                gain[found[0][is_alike]] = own[is_alike]
        if not self.lacks_welfare and all("fixed_trip_min" in side.workers for side in self.sides):
            stays = ~(before.placed | after.placed | self.changed_zone)
            for gain in gains:
                gain[stays] = (before["fixed_trip_min"] - after["fixed_trip_min"])[stays]
        return gains

    @property
    def logsum_min(self) -> FloatArray:
        """Each worker's change in their logsum, in minutes. A stayer's is that of their own trip."""
        return self._gains[0]

    @property
    def welfare_min(self) -> FloatArray:
        """The same with the shadow prices paid back."""
        return self._gains[1]

    @cached_property
    def welfare_money(self) -> FloatArray | None:
        """That at each worker's value of time, which is the base's if it has one."""
        known = [s["value_of_time"] for s in self.sides if "value_of_time" in s.workers]
        return np.asarray(self.welfare_min * known[0] / 60) if known else None

    @property
    def payments(self) -> list[str]:
        """What workers pay in either result, if it is known for both."""
        if None in self.expectations:
            return []
        return [name for name in PAYMENTS if any(name in side.workers for side in self.sides)]

    def expected(self, side: ComparedResult, name: str, run: int | None = None) -> FloatArray:
        """Return each worker's expected value in one result, or under one of its runs.

        A stayer's is their own.
        """
        stored = self.expectations[side.result is not self.before.result]
        assert stored
        if name not in (stored.values if run is None else stored.runs):
            return np.zeros(len(side))
        means = stored.values[name] if run is None else stored.runs[name][run]
        values = np.where(side["kind"] >= 0, means[side["kind"]], side.workers.get(name, np.nan))
        return np.asarray(values * side.presence if name in PAYMENTS else values)

    def expected_change(self, name: str) -> FloatArray:
        """Return the change in that. It is as drawn for those who are placed in one result only."""
        if self.effects is None:
            return np.full(len(self.before), np.nan)
        change = self.expected(self.after, name) - self.expected(self.before, name)
        if (drawn := self.before.placed != self.after.placed).any():
            first, second = (side.workers.get(name, np.zeros(len(side))) for side in self.sides)
            change[drawn] = second[drawn] - first[drawn]
        return np.asarray(change)

    @cached_property
    def everyone(self) -> Groups:
        return Groups(np.zeros(len(self.before), np.int8), ["all"])

    @cached_property
    def homes(self) -> Groups:
        """The workers by their home zone. The last group lives in none."""
        names = [*self.before.zones["zone_id"].to_pylist(), ""]
        return Groups(self.before["home_zone"] % len(names), names)

    @cached_property
    def groupings(self) -> dict[str, Groups]:
        """The workers by what they were in the base."""
        before = self.before
        own = {
            "all": self.everyone,
            "distance": banded(before["distance_km"], KM_BANDS, " km"),
            "mode": labelled(before["mode"]),
            "car": Groups((~before["car_available"]).astype(np.int8), ["car", "no car"]),
            "income": fifths(before["income"]),
        }
        found = {name: groups for name, groups in own.items() if groups}
        for name, groups in self.attributes.items():
            found[f"attribute {name}" if name in found and name != "income" else name] = groups
        return found

    @property
    def has_other_runs(self) -> bool:
        """Whether the two rest on different runs of MATSim."""
        first, second = (side.result for side in self.sides)
        if first.folder.resolve() == second.folder.resolve():
            return False
        # A plain assignment on a loop takes over its times.
        return any(
            own_runs(one) and (own_runs(two) or not rests_on_runs(two) or one is second)
            for one, two in ((first, second), (second, first))
        )

    @cached_property
    def _single_runs(self) -> list[tuple[ComparedResult, Expectation]]:
        """The sides that are loops, if the noise of each can be told."""
        loops = [
            (side, stored)
            for side, stored in zip(self.sides, self.expectations, strict=True)
            if own_runs(side.result) and self.has_other_runs
        ]
        known = [
            (side, stored)
            for side, stored in loops
            if stored and len(stored.runs.get("demand", ())) >= FEWEST_RUNS
        ]
        return known if len(known) == len(loops) else []

    def noise(
        self, figure: Callable[[ComparedResult, Expectation, int], FloatArray]
    ) -> FloatArray | None:
        """Return the 95% noise in the change of some figures, which are given for a side and a run."""
        runs = [
            np.array([figure(side, stored, run) for run in range(len(stored.runs["demand"]))])
            for side, stored in self._single_runs
        ]
        sides = sum(rests_on_runs(side.result) for side in self.sides)
        return half_width(runs, sides) if runs else None

    def noise_in(self, name: str, groups: Groups) -> FloatArray | None:
        """Return that of each group's mean of an expected value, or of "welfare"."""

        def means(side: ComparedResult, _: Expectation, run: int) -> FloatArray:
            if name == "welfare":
                return groups.mean(self.expected(side, "surplus", run) / self._per_minute)
            return groups.mean(self.expected(side, name, run))

        return self.noise(means)

    def drawn_pairs(self, side: ComparedResult, who: BoolArray | None = None) -> IntArray:
        """Return ``home zone × zones + work zone`` of the workers who have both."""
        known = (side["home_zone"] >= 0) & (side["work_zone"] >= 0)
        known = known if who is None else known & who
        home = side["home_zone"][known].astype(np.int64)
        return np.asarray(home * len(self._order) + side["work_zone"][known])
