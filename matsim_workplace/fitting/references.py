"""What a result is fitted to and held against: the user's targets, or else the input's commutes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    apart_km,
    count_by,
    factorize,
    normalised,
    pick,
    sums,
)
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.model.choosers import Traits, meets
from matsim_workplace.model.model import Condition, LengthCurve
from matsim_workplace.scenario.commutes import (
    FEW_COMMUTERS,
    ObservedCommutes,
    commutes_km,
    plan_commutes,
)
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.targets import MAX_DISTRICTS, LengthTarget, TargetTables
from matsim_workplace.scenario.zones.districts import Districts, clustered
from matsim_workplace.vocabulary import table_mode

_MOST_MODES = 6
SHORTEST_KM = 0.01
GROUP_MEANS = "group_km"  # the kind of their rows in fit.csv
_MOST_BANDS, _COMMUTERS_A_PAIR = 20, 8
_FEWEST_DISTRICTS, _MOST_DISTRICTS, _UNFITTED_DISTRICTS = 4, 60, 12
_SURE = 20.0  # a target of lengths counts as this many observations for each worker
_TAIL = (0.975, 0.99)  # further quantiles, since long commutes carry much of the mean


@dataclass(frozen=True)
class ModeGroup:
    """Workers with some commute modes, and the mean commute that they are to have."""

    label: str
    when: dict[str, Any]
    mean_km: float

    def members(self, traits: Traits) -> BoolArray:
        return meets(traits, self.conditions)

    @property
    def conditions(self) -> dict[str, Condition]:
        return LengthCurve(name="", km=[0], constants=[0], when=self.when).when


@dataclass(frozen=True)
class LengthReference:
    """One group's commutes in the bands that start at `from_km`.

    Attributes
    ----------
    workers
        The rows of all who count: movers, and under a target stayers too.
    target, stayers
        How many of them each band is to have, and how many of those are fixed.
    observed
        What the movers are to meet, as counts whose size says how sure they are.
    """

    group: ModeGroup
    from_km: FloatArray
    workers: IntArray
    target: FloatArray
    stayers: FloatArray
    observed: FloatArray

    def counts(self, km: FloatArray, weight: FloatArray | None = None) -> FloatArray:
        return _counts(self.from_km, km, weight)

    @property
    def names(self) -> list[str]:
        ends = [*(f"to {km:g}" for km in self.from_km[1:]), "and more"]
        return [
            f"{self.group.label}: {km:g} {end} km"
            for km, end in zip(self.from_km, ends, strict=True)
        ]


@dataclass(frozen=True)
class FlowReference:
    """Commutes by pair of districts. The fields are those of `LengthReference`."""

    districts: Districts
    workers: IntArray
    target: FloatArray
    stayers: FloatArray
    observed: FloatArray


@dataclass(frozen=True)
class Commutes:
    """Drawn or expected commutes: each one's worker, work zone and length, and how many it stands for."""

    worker: IntArray
    zone: IntArray
    km: FloatArray
    weight: FloatArray

    @classmethod
    def none(cls) -> "Commutes":
        return cls(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Reference:
    """Any other figures that a fit is to meet. Each is a row of fit.csv, and `measure` gives them all.

    `error` is the standard error of each target, where the verdict is to judge them.
    """

    kind: str
    names: Sequence[str]
    target: FloatArray
    measure: Callable[[Commutes], FloatArray]
    error: FloatArray | None = None


@dataclass(frozen=True)
class References:
    """All that is known of the true commutes.

    Attributes
    ----------
    input_km
        Each worker's commute in the input, where they are a mover and it can be believed; else NaN.
    placeholders
        The movers whose workplace in the input is taken for a placeholder here.
    districts
        The result's: the user's, or the base's, or else made here.
    tables
        The user's targets. The lengths and flows are theirs where they have any.
    further
        What the steps of a fit have added.
    """

    input_km: FloatArray
    placeholders: int
    districts: Districts
    tables: TargetTables
    lengths: list[LengthReference]
    flows: FlowReference | None
    further: tuple[Reference, ...] = ()


def _counts(from_km: FloatArray, km: FloatArray, weight: FloatArray | None = None) -> FloatArray:
    if weight is None:
        return np.diff(np.searchsorted(np.sort(km), from_km), append=len(km)).astype(np.float64)
    return sums(np.searchsorted(from_km, km, "right") - 1, weight, len(from_km))


def input_groups(traits: Traits, km: FloatArray, mean_km: float | None = None) -> list[ModeGroup]:
    """Group some workers by commute mode, pooling the rare modes. Their means are scaled to `mean_km`."""
    known = np.isfinite(km)
    if not known.any():
        return [ModeGroup("all", {}, mean_km)] if mean_km else []
    codes, modes = factorize(traits.values["commute_mode"])
    counts = np.bincount(codes[known & (codes >= 0)], minlength=len(modes))
    ranked = sorted(zip(modes, counts, strict=True), key=lambda mode: (-mode[1], mode[0]))
    enough = max(FEW_COMMUTERS, 0.005 * known.sum())
    own = [mode for mode, count in ranked[:_MOST_MODES] if count >= enough]
    if sum(count for _, count in ranked[len(own) :]) >= enough:
        rules: dict[str, Any] = {**{mode: mode for mode in own}, "other_modes": {"except": own}}
    else:  # too few to fit on their own, so they join the largest
        rules = {mode: {"except": own[1:]} if mode == own[0] else mode for mode in own}
    whens = {name: {"commute_mode": rule} for name, rule in rules.items()}
    groups, sizes = [], []
    for label, when in whens.items() if len(whens) > 1 else [("all", {})]:
        members = ModeGroup(label, when, 0.0).members(traits)
        groups.append(ModeGroup(label, when, max(km[members & known].mean(), SHORTEST_KM)))
        sizes.append(members.sum())  # with those who have no commute yet
    factor = mean_km / np.average([g.mean_km for g in groups], weights=sizes) if mean_km else 1.0
    return [replace(g, mean_km=max(g.mean_km * factor, SHORTEST_KM)) for g in groups]


def _input_lengths(
    scenario: Scenario, movers: IntArray, input_km: FloatArray
) -> list[LengthReference]:
    """Cut each mode's commutes at their quantiles, with fewer bands for fewer commuters."""
    traits, found = scenario.workers.traits.subset(movers, ["commute_mode"]), []
    for group in input_groups(traits, input_km[movers]):
        workers = movers[group.members(traits)].astype(np.int32)
        km = np.sort(input_km[workers])
        km = km[np.isfinite(km)]
        bands = int(np.clip(len(km) // FEW_COMMUTERS, 1, _MOST_BANDS))
        shares = [
            *(np.arange(1, bands) / bands),
            *(share for share in _TAIL if len(km) * (1 - share) >= FEW_COMMUTERS),
        ]
        edges = np.unique([float(f"{edge:.3g}") for edge in np.quantile(km, shares)])
        from_km = np.append(0.0, edges[edges > km.min()])
        observed = _counts(from_km, km)
        found.append(
            LengthReference(
                group, from_km, workers, observed * len(workers) / len(km), 0 * observed, observed
            )
        )
    return found


def _by_mode(
    targets: Sequence[LengthTarget], modes: Sequence[str], path: Path | None
) -> dict[tuple[str, ...], LengthTarget]:
    """Return the population's modes that each target is for: those of its name, or else of its kind."""
    named = {target.mode for target in targets}
    found: dict[tuple[str, ...], LengthTarget] = {}
    for target in targets:
        own = [mode for mode in modes if mode.lower() == target.mode]
        if not own and target.means:
            free = (mode for mode in modes if mode.lower() not in named)
            own = [mode for mode in free if target.means in (mode, table_mode(mode))]
        if twin := found.get(key := tuple(sorted(own))) if own else None:
            if not np.array_equal(twin.from_km, target.from_km):
                problem = (
                    f'"{twin.mode}" and "{target.mode}" are both {listing(own)} in the plans, '
                    "and their bands differ"
                )
                raise bad_input(path, problem, "Give them the same bands, or add them up.")
            target = LengthTarget(
                f"{twin.mode} and {target.mode}", twin.from_km, twin.workers + target.workers
            )
        if own:
            found[key] = target
    if not found:
        problem = f"no mover commutes by {listing(t.mode for t in targets)}; the plans have {listing(modes)}"
        raise bad_input(path, problem, "Spell the modes as the plans do, or remove the column.")
    return found


def _target_lengths(
    scenario: Scenario, preassigned: Preassignment, fixed_km: FloatArray, tables: TargetTables
) -> list[LengthReference]:
    traits, targets = scenario.workers.traits, tables.lengths
    groups = [(ModeGroup("all", {}, targets[0].mean_km), targets[0])]
    if targets[0].mode:
        modes = (
            traits.values["commute_mode"]
            .filter(preassigned.moving)
            .drop_null()
            .unique()
            .to_pylist()
        )
        pairs = _by_mode(targets, modes, tables.lengths_file).items()
        groups = [
            (ModeGroup(own.mode, {"commute_mode": list(names)}, own.mean_km), own)
            for names, own in pairs
        ]
    found = []
    for group, own in groups:
        workers = np.flatnonzero(
            group.members(traits) & (preassigned.moving | np.isfinite(fixed_km))
        )
        target = own.workers * len(workers) / own.workers.sum()
        stayers = _counts(own.from_km, fixed_km[workers][np.isfinite(fixed_km[workers])])
        found.append(
            LengthReference(
                group, own.from_km, workers, target, stayers, _SURE * _left(target, stayers)
            )
        )
    return found


def _left(target: FloatArray, stayers: FloatArray) -> FloatArray:
    """Return what is left of a target for the movers."""
    return np.maximum(target - stayers, 0.0)


def _flows(
    scenario: Scenario,
    preassigned: Preassignment,
    fixed_zone: IntArray,
    commutes: ObservedCommutes,
    districts: Districts,
) -> FlowReference | None:
    workers, zones = scenario.workers, scenario.zones
    if commutes.kind == "flows":
        rows = np.flatnonzero(preassigned.moving | (fixed_zone >= 0))
        residents = districts.total(count_by(workers.home_zone[rows], len(zones)))
        if not (flows := normalised(commutes.workers) * residents[:, None]).any():
            problem = "the target is empty for every district that has workers"
            raise bad_input(
                commutes.path, problem, "Check that origin and destination are not swapped."
            )
        rows = rows[(flows.sum(axis=1) > 0)[districts.of_zone[workers.home_zone[rows]]]]
        stayers = districts.flows(workers.home_zone[rows], fixed_zone[rows])
        return FlowReference(districts, rows, flows, stayers, _left(flows, stayers))
    if len(commutes.weight) < FEW_COMMUTERS or len(districts) > MAX_DISTRICTS:
        return None
    observed, rows = commutes.between(districts).workers, np.flatnonzero(preassigned.moving)
    rows = rows[pick(observed.sum(axis=1) > 0, districts.of_zone[workers.home_zone[rows]], False)]
    residents = districts.total(count_by(workers.home_zone[rows], len(zones)))
    flows = observed * (residents / np.maximum(observed.sum(axis=1), 1))[:, None]
    return FlowReference(districts, rows.astype(np.int32), flows, 0 * flows, observed)


def _own_districts(scenario: Scenario, commutes: ObservedCommutes) -> Districts:
    """Group the zones so that each pair of districts has a handful of the observed commutes."""
    zones, size = scenario.zones, len(commutes.weight)
    if size < FEW_COMMUTERS:
        residents, jobs = scenario.zone_counts
        count, weight = _UNFITTED_DISTRICTS, normalised(residents) + normalised(jobs)
    else:
        count = round(np.sqrt(size / _COMMUTERS_A_PAIR))
        count = min(max(count, _FEWEST_DISTRICTS), _MOST_DISTRICTS)
        weight = count_by(np.append(commutes.origin, commutes.destination), len(zones)).astype(
            float
        )
    return Districts.of_zones(zones) if len(zones) <= count else clustered(zones, weight, count)


def references(
    scenario: Scenario,
    preassigned: Preassignment,
    tables: TargetTables,
    districts: Districts | None = None,
) -> References:
    """Put the targets, or the input's commutes, at the scale of this population.

    A target covers the stayers too, but for those who work at home. The input's commutes are
    those of the movers. `districts` are those of a base, for a scenario that is given none.
    """
    workers, workplaces = scenario.workers, scenario.workplaces
    input_km, placeholders = commutes_km(workers, workplaces, preassigned.moving)
    fixed_km, fixed_zone = np.empty(0), np.empty(0, np.int32)
    if tables.flows or tables.lengths:
        is_fixed = ~preassigned.moving & ~workers.at_home & (workers.home_zone >= 0)
        as_input = preassigned.held == workers.workplace
        zone = np.where(as_input, workers.work_zone, pick(workplaces.zone, preassigned.held, -1))
        km = np.where(
            as_input,
            workers.commute_km,
            apart_km(workers.home_m, pick(workplaces.points_m, preassigned.held)),
        )
        fixed_km, fixed_zone = np.where(is_fixed, km, np.nan), np.where(is_fixed, zone, -1)
    if tables.lengths:
        lengths = _target_lengths(scenario, preassigned, fixed_km, tables)
    else:
        lengths = _input_lengths(scenario, np.flatnonzero(preassigned.moving), input_km)
    commutes = tables.flows or plan_commutes(workers, scenario.zones, input_km, traits=())
    if tables.flows:
        districts = tables.flows.areas
    districts = tables.districts or districts or _own_districts(scenario, commutes)
    flows = _flows(scenario, preassigned, fixed_zone, commutes, districts)
    return References(input_km, placeholders, districts, tables, lengths, flows)
