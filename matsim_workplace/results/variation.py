"""Run a scenario against a base: carry the base over, and find what has changed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from matsim_workplace.arrays import FloatArray, IntArray, flags, pick, sums
from matsim_workplace.assignment.stayers import Preassignment, PreviousAssignment
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import COMMUTE_CLASS, Model
from matsim_workplace.model.skim_kinds import without_money
from matsim_workplace.results.outcome import Outcome, mean
from matsim_workplace.results.previous import read_earlier
from matsim_workplace.scenario.people.status import Status
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.settings import Studies
from matsim_workplace.skims.money.felt import change_digest, with_payers
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import BaseFigures

_ENOUGH_WORKERS = 200  # in a district, to speak for any newcomers
COST_CHANGE = "the change in cost"  # among the digests of the skims


def on_base(
    scenario: Scenario, base: Base, settings: Studies, journal: Journal
) -> tuple[Preassignment, PreviousAssignment]:
    """Return the base's worker statuses and capacities for a scenario, and the base's assignment."""
    earlier = read_earlier(base, scenario)
    if earlier.other_zones:
        problem = f"its zones are not those of {scenario.zones.name}"
        remedy = "Leave out --zones, so that the base's are used, and keep its --external-zones."
        raise bad_input(base.folder, problem, remedy)
    # Those whom the base did not place stay as they were, unless --only is what kept them.
    stayed = (earlier.status > 0) & (earlier.status != Status.NOT_SELECTED)
    if not settings.only:
        stayed |= earlier.status == Status.NOT_SELECTED
    # Who works at home follows the scenario's own plans and settings.
    was_at_home = earlier.status == Status.WORKS_AT_HOME
    stayed &= ~was_at_home & (scenario.workers.status != Status.WORKS_AT_HOME)
    status = np.where(stayed, earlier.status, scenario.workers.status)
    is_judged = np.isin(status, (Status.NOT_A_RESIDENT, Status.DAY_ENDS_AWAY))
    status[is_judged & (earlier.status == Status.ASSIGNED)] = Status.ASSIGNED
    if (status != Status.ASSIGNED).all():
        raise bad_input(base.folder, "no worker is left to place", "Check --only against the base.")
    if earlier.anchors and (
        loose := int(
            (
                (earlier.status > 0)
                & (status == Status.ASSIGNED)
                & (earlier.anchors.destination < 0)
            ).sum()
        )
    ):
        journal.warn(
            "study.drawn_afresh",
            f"{counted(loose, 'worker')} that the base left out are drawn afresh, and move by "
            "chance. If its --only did that, make the base with --keep-current for everyone.",
        )
    # With no prices to start from, as in the base, the very same ones are found.
    return earlier.settled(Preassignment.of(scenario), status), replace(earlier, prices=None)


def with_modes_of_input(scenario: Scenario, earlier: PreviousAssignment) -> Scenario:
    """Let workers whose plans are the base's own choose by the mode that they chose by there.

    The base gave them another mode only afterwards, so it is no change of the scenario's.
    """
    workers, base = scenario.workers, earlier.result
    if not base.has_plans or base.is_input("population", workers.traits.source):
        return scenario
    before, after = base.modes(workers.ids)
    is_own = flags(pc.equal(after, workers.mode)) & (workers.work_zone == earlier.zone)
    scenario = scenario.with_traits(commute_mode=pc.if_else(is_own, before, workers.mode))
    return scenario.with_traits(**with_payers(scenario.workers.traits).values)


def with_classes_of_base(scenario: Scenario, earlier: PreviousAssignment) -> Scenario:
    """Let the base's workers keep their class, as they keep their tastes. The rule is for newcomers."""
    own = scenario.workers.traits.values.get(COMMUTE_CLASS)
    if own is None or (stored := earlier.result.records(COMMUTE_CLASS)) is None:
        return scenario
    kept = pick(stored.to_numpy(False), earlier.row)
    return scenario.with_traits(**{COMMUTE_CLASS: np.where(earlier.row < 0, own, kept)})


def for_new_towns(model: Model, scenario: Scenario, base: Base, journal: Journal) -> Model:
    """Fade the pair constants of a home district that had few workers in the base, and has many now.

    They say where those few worked, and are no evidence about the others.
    """
    before = (
        base.columns("zones", "resident_workers")["resident_workers"].cast(pa.float64()).to_numpy()
    )
    pairs, faded = [], 0
    for own in model.pairs:
        district = own.districts_of(scenario.zones, scenario.space.metric)
        then, now = (
            sums(district[district >= 0], workers[district >= 0], len(own.constants))
            for workers in (before, scenario.zone_counts[0])
        )
        trust = np.minimum(np.maximum(2 * then / np.maximum(now, 1), then / _ENOUGH_WORKERS), 1)[
            :, None
        ]
        trust[now <= then] = 1
        mixed = np.log(trust * np.exp(own.constants) + 1 - trust).round(3) + 0.0
        pairs.append(replace(own, constants=np.where(trust < 1, mixed, own.constants)))
        faded += int((pairs[-1].constants != own.constants).any(axis=1).sum())
    if not faded:
        return model
    journal.assume(
        "study.new_towns",
        f"{counted(faded, 'district')} had few workers in the base and many now, so the constants "
        "learnt from those few count for less.",
    )
    return model.model_copy(update={"pairs": pairs})


def _digest(matrix: FloatArray, rows: IntArray) -> str:
    digest = hashlib.sha256()
    for row in rows:
        digest.update(np.ascontiguousarray(matrix[row]).data)
    return digest.hexdigest()[:16]


def skim_digests(outcome: Outcome) -> dict[str, str]:
    """Fingerprint the skims that some worker's utility rests on."""
    market = outcome.placement.market
    used = set().union(*(part.design.variables_in_use(market.model) for part in market.parts))
    homes = np.flatnonzero(outcome.scenario.zone_counts[0])
    # Where a mode is free, its generalised time is the plain one.
    used |= without_money(used - set(outcome.skims.origins))
    names, change = sorted(used & set(outcome.skims.origins)), change_digest(market.money)
    return ({COST_CHANGE: change} if change else {}) | {
        name: _digest(outcome.skims.get(name), homes) for name in names
    }


def _has_same_zones(outcome: Outcome, base: Base) -> bool:
    """Tell whether zones.csv has the base's prices, and its demand beyond the capacities."""

    def figures(zones: Mapping[str, Any]) -> FloatArray:
        room = zones["capacity"] - zones["stayers"]
        demand = zones["demand_unpriced"] - zones["stayers"]
        return np.nan_to_num([room, demand, zones["shadow_price"]], posinf=0)

    stored = base.columns("zones", "capacity", "stayers", "demand_unpriced", "shadow_price")
    before = {name: cells.cast(pa.float64()).to_numpy(False) for name, cells in stored.items()}
    return np.allclose(figures(before), figures(outcome.zones), rtol=0, atol=2e-5)


def _means_before(outcome: Outcome, base: PreviousAssignment) -> tuple[float | None, float | None]:
    summary, placed = base.result.summary, outcome.ledger.placed
    if (
        np.array_equal(placed, base.status == Status.ASSIGNED)
        and placed.sum() == summary["assigned"]
    ):
        return summary["mean_distance_km"], summary["mean_travel_time_min"]
    names = "distance_km", "travel_time_min"
    table = base.result.columns("assignments", "person_id", *names)
    row = IdIndex(table["person_id"]).find(outcome.scenario.workers.ids)[placed]
    km, minutes = (
        mean(pick(table[name].cast(pa.float64()).to_numpy(False), row)) for name in names
    )
    return km, minutes


@dataclass(frozen=True)
class Variation:
    """How a result differs from its base.

    Attributes
    ----------
    differences
        The inputs and settings that are not the base's.
    used_skims, changed_skims
        Those that some worker's utility rests on, and those of them that are not the base's.
    new_workers, lost_workplaces
        The workers that the base lacks, and those whose workplace there the scenario lacks.
    is_felt
        Whether any zone's demand or capacity, or anyone's zone, is not the base's.
    before
        The base's mean commute in km and in minutes, over the workers who are placed now.
    """

    differences: list[str]
    used_skims: list[str]
    changed_skims: set[str]
    new_workers: int
    lost_workplaces: int
    changed_zone: int
    changed_facility: int
    is_felt: bool
    before: tuple[float | None, float | None]

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        base: PreviousAssignment,
        differences: list[str],
        digests: Mapping[str, str],
    ) -> "Variation":
        known, (changed_zone, changed_facility) = base.status >= 0, outcome.ledger.changed()
        before = base.result.summary["skim_digests"]
        return cls(
            differences,
            list(digests),
            {name for name in {*digests, COST_CHANGE} if digests.get(name) != before.get(name)},
            new_workers=int((~known).sum()),
            lost_workplaces=int(((base.workplace < 0) & (base.status == Status.ASSIGNED)).sum()),
            changed_zone=changed_zone,
            changed_facility=changed_facility,
            is_felt=bool(changed_zone) or not _has_same_zones(outcome, base.result),
            before=_means_before(outcome, base),
        )

    def figures(self) -> BaseFigures:
        return {
            "differences": self.differences,
            "changed_zone": self.changed_zone,
            "changed_facility": self.changed_facility,
        }
