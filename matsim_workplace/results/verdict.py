"""Judge a result in rows: capacities, commute lengths, any groups, flows and days.

A row is amber where it misses by more than chance and a slack allow. It is unjudged where there is
nothing to hold it against, or so little that a bad result would pass too.
"""

import math
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import counted
from matsim_workplace.fitting.validation import KS_95, Validation
from matsim_workplace.model.model import Pooled
from matsim_workplace.results.outcome import Outcome
from matsim_workplace.scenario.commutes import FEW_COMMUTERS
from matsim_workplace.settings import ModelChoice
from matsim_workplace.store.summary import AssignmentFigures, DayDrift, VerdictRow

KS_SLACK, _FLOW_SLACK = 0.05, 0.03
_MEAN_SLACK, _MEAN_MOST = 0.05, 0.15  # shares of the mean commute
_MEAN_NIL_KM = 0.01
_FEWEST_WORKERS, _LEAST_COMMON_PART = 100, 0.5  # below these, chance hides a bad result
_LENGTHS, _FLOWS = "Commute lengths", "Flows"


@dataclass(frozen=True)
class _Mean:
    """The mean commute of some workers, beside the one that they are to have."""

    km: float
    wanted_km: float
    deviation_km: float
    workers: float

    @property
    def is_off(self) -> bool:
        """Whether it misses by two standard errors and the slack, or by more than any sample may."""
        chance = 2 * self.deviation_km / math.sqrt(self.workers)
        allowed = min(chance + _MEAN_SLACK * self.wanted_km, _MEAN_MOST * self.wanted_km)
        return abs(self.km - self.wanted_km) > max(allowed, _MEAN_NIL_KM)


def _source(against: str) -> str:
    return "the input" if against == "input" else against


def _unjudged(name: str, figure: str) -> VerdictRow:
    return {"name": name, "standing": "unjudged", "figure": figure}


def _judged(name: str, figure: str, *, is_short: bool, is_thin: bool = False) -> VerdictRow:
    if is_thin and not is_short:
        return _unjudged(name, f"{figure}; too few workers to tell")
    return {"name": name, "standing": "amber" if is_short else "green", "figure": figure}


def _raised_by(outcome: Outcome, jobs_per_worker: float | None) -> float:
    """Return the largest factor by which a sector's jobs were scaled up, since they were too few.

    A base or an earlier round hands down only its scales, so the factor is then told from those.
    """
    market = outcome.placement.market
    scales = [own.scale for own in market.capacities.values()]
    if not jobs_per_worker:
        return max(scales) / outcome.scenario.sample
    if market.preassigned.scales:
        return max(scales) / max(min(scales), 1e-300) / min(jobs_per_worker, 1.0)
    return max(
        (own.shortage.raised_by for own in market.capacities.values() if own.shortage), default=1.0
    )


def _capacities(
    outcome: Outcome, figures: AssignmentFigures, jobs_per_worker: float | None
) -> VerdictRow:
    market, workplaces = outcome.placement.market, outcome.scenario.workplaces
    over, stayers = figures["over_capacity"], figures["stayers_over_capacity"]
    text = f"{counted(over + stayers, 'worker')} over capacity"
    if stayers:
        text += f", of whom {stayers:,} stayed put"
    if is_raised := (factor := _raised_by(outcome, jobs_per_worker)) >= 1.001:  # less is rounding
        text += f", after too few jobs were scaled up by {factor:.4g}"
    if added := market.capacity.extra.sum():
        text += f", after {counted(added, 'place')} had to be added"
    is_short = bool(over or stayers or is_raised or added)
    limits = market.capacity.limit[(workplaces.zone >= 0) & ~workplaces.is_home]
    if not is_short and np.isinf(limits[limits > 0]).all():
        return _unjudged("Capacities", "no workplace has a limit")
    return _judged("Capacities", text, is_short=is_short)


def _mean_of_bands(validation: Validation) -> _Mean:
    """Count each commute at the middle of its band, since a target tells no more."""
    middles = np.concatenate([
        (own.from_km + np.append(own.from_km[1:], 2 * own.from_km[-1])) / 2
        for own in validation.references.lengths
    ])  # fmt: skip
    target = np.concatenate([held.target for held in validation.lengths])
    assigned = np.concatenate([held.assigned for held in validation.lengths])
    wanted = float(np.average(middles, weights=target))
    deviation = math.sqrt(np.average((middles - wanted) ** 2, weights=target))
    return _Mean(float(np.average(middles, weights=assigned)), wanted, deviation, target.sum())


def _mean_row(mean: _Mean, source: str, more: str = "", *, is_short: bool = False) -> VerdictRow:
    text = f"mean {mean.km:.2f} km, against {mean.wanted_km:.2f} {source}{more}"
    is_thin = mean.workers < _FEWEST_WORKERS
    return _judged(_LENGTHS, text, is_short=is_short or mean.is_off, is_thin=is_thin)


def _lengths(
    outcome: Outcome, validation: Validation, figures: AssignmentFigures, wanted_km: float | None
) -> VerdictRow:
    known, km = validation.references, outcome.placement.distance_km
    if wanted_km and not known.tables.lengths:
        placed: FloatArray = km[outcome.ledger.placed]
        return _mean_row(_Mean(placed.mean(), wanted_km, placed.std(), len(placed)), "asked for")
    if not (fit := figures["fit"].get("lengths")):
        km_now, text = figures["mean_distance_km"], "no commutes or target to compare with"
        if km_now and (pooled := outcome.placement.market.model.pooled) and pooled.mean_ratio:
            low, high = (km_now / ratio for ratio in reversed(pooled.mean_ratio))
            text = (
                f"unchecked: by this model's misses in other regions, the true mean may be {low:.1f} "
                f"to {high:.1f} km. One figure would settle it: --mean-commute-km"
            )
        return _unjudged(_LENGTHS, f"mean {km_now:.2f} km; {text}")
    if known.tables.lengths:
        if all(len(own.from_km) < 2 for own in known.lengths):
            return _unjudged(_LENGTHS, f"{fit['against']} has only one band")
        mean, source = _mean_of_bands(validation), f"in {fit['against']}, by its bands"
    else:
        before = known.input_km[commuted := np.isfinite(known.input_km)]
        mean = _Mean(km[commuted].mean(), before.mean(), before.std(), len(before))
        source = "in the input"
    gap, most = fit["ks_distance"], min(fit["ks_distance_by_chance"] + KS_SLACK, 1.0)
    more = f"; largest gap {gap:.1%} (limit {most:.1%})"
    for own, held in zip(known.lengths, validation.lengths, strict=True):
        if gap <= most and (size := held.target.sum()) >= FEW_COMMUTERS and own.group.when:
            gap = float(np.abs(np.cumsum(held.assigned - held.target)).max() / size)
            if gap > (most := KS_95 * math.sqrt(2 / size) + KS_SLACK):
                more = f"; largest gap {gap:.1%} among {own.group.label} (limit {most:.1%})"
    return _mean_row(mean, source, more, is_short=gap > most)


def _groups(validation: Validation) -> list[VerdictRow]:
    """Judge the group that misses its mean by most, beyond the chance in the input and in the draw."""
    for own, held in zip(validation.references.further, validation.further, strict=True):
        if own.error is not None and own.names:
            limit = 3 * own.error + _MEAN_SLACK * own.target
            excess = np.abs(held.assigned - own.target) - limit
            worst = int(np.argmax(excess / own.target))
            text = (
                f"of {counted(len(own.names), 'group')}, the worst is {own.names[worst]}: mean "
                f"{held.assigned[worst]:.2f} km, against {own.target[worst]:.2f} in the input "
                f"(limit ±{limit[worst]:.2f}, for its size)"
            )
            return [_judged("Groups", text, is_short=bool(excess[worst] > 0))]
    return []


def _flows(validation: Validation, figures: AssignmentFigures, pooled: Pooled | None) -> VerdictRow:
    if not (fit := figures["fit"].get("flows")) or not validation.flows:
        few = np.isfinite(validation.references.input_km).any()
        text = f"{'too few' if few else 'no'} commutes and no target to compare with"
        if pooled and pooled.common_part:
            text += "; in other regions, this model placed {:.0%} to {:.0%} rightly".format(
                *pooled.common_part
            )
        return _unjudged(_FLOWS, text)
    if fit["districts"] < 2:
        return _unjudged(_FLOWS, "there is only one district")
    # The input is a sample too, and two samples differ by √2 times as much as one from the truth.
    samples = 1 if validation.references.tables.flows else 2
    least = max(1 - math.sqrt(samples) * (1 - fit["common_part_by_chance"]) - _FLOW_SLACK, 0.0)
    return _judged(
        _FLOWS,
        f"{fit['common_part']:.1%} in common with {_source(fit['against'])}, between "
        f"{fit['districts']:,} districts (needs {least:.1%})",
        is_short=fit["common_part"] < least,
        is_thin=least < _LEAST_COMMON_PART or validation.flows.target.sum() < _FEWEST_WORKERS - 0.5,
    )


def _size(drift: DayDrift) -> float:
    return abs(drift["after"] / drift["before"] - 1) if drift["before"] else math.inf


def _days(figures: AssignmentFigures) -> VerdictRow:
    if "day" not in figures:
        return _unjudged("Days", "not made, because of --no-plans")
    if not (day := figures.get("whole_day")):
        return _unjudged("Days", "no worker's day is known both before and after")
    text = (
        f"{day['after']['daily_km']:.1f} km a day, against {day['before']['daily_km']:.1f} "
        f"in the {day['against']}"
    )
    if drifts := day["drifts"]:
        worst = max(drifts, key=_size)
        before, after = (f"{worst[side]:,.2f}".removesuffix(".00") for side in ("before", "after"))
        text += f"; {worst['figure']} from {before} to {after}"
        if len(drifts) > 1:
            text += f", and {counted(len(drifts) - 1, 'more drift')}"
    return _judged("Days", text, is_short=bool(drifts))


def _overruled(row: VerdictRow) -> VerdictRow:
    """Excuse a departure from the input that a target of the user's asks for."""
    if row["standing"] != "amber":
        return row
    return _unjudged(row["name"], f"{row['figure']}; your target overrules the input")


def _on_base(name: str, change: str, base: list[VerdictRow]) -> VerdictRow:
    """A scenario is meant to move workers, so only a poor fit of its base counts against it."""
    if any(row["name"] == name and row["standing"] == "amber" for row in base):
        return _judged(name, f"{change}; the base itself is amber here", is_short=True)
    return _unjudged(name, f"{change}; a scenario is meant to move them")


def verdict(
    outcome: Outcome, figures: AssignmentFigures, settings: ModelChoice
) -> list[VerdictRow]:
    """Return the rows."""
    validation, plan = outcome.validation, outcome.plan
    base = outcome.base.result.summary.get("verdict", []) if outcome.base else None
    if base is None:
        tables, wanted_km = validation.references.tables, plan.mean_km if plan else None
        lengths = _lengths(outcome, validation, figures, wanted_km)
        flows = _flows(validation, figures, outcome.placement.market.model.pooled)
        if plan and tables.flows and not (tables.lengths or wanted_km or plan.input_lengths):
            lengths = _overruled(lengths)
        if plan and (tables.lengths or wanted_km) and not (tables.flows or plan.input_flows):
            flows = _overruled(flows)
    else:
        change = f"mean {figures['mean_distance_km']:.2f} km"
        if (before := figures["base_mean_distance_km"]) is not None:
            change += f", against {before:.2f} in the base"
        lengths = _on_base(_LENGTHS, change, base)
        moved = counted(figures["base"]["changed_zone"], "worker")
        flows = _on_base(_FLOWS, f"{moved} in another zone than in the base", base)
    rows = [lengths, flows, _days(figures)]
    if figures.get("teleworking"):
        why = "telework is meant to change them"
        rows = [
            _unjudged(row["name"], f"{row['figure']}; {why}")
            if base is None or row is rows[2]
            else row
            for row in rows
        ]
    if outcome.placement.market.keeps_current:
        # Only a target can tell anything of workplaces that are simply the input's.
        tables = validation.references.tables
        kept = "all keep their workplace, so this matches the input by construction"
        is_judged = (bool(tables.lengths), bool(tables.flows), False)
        rows = [
            row if own else _unjudged(row["name"], kept)
            for row, own in zip(rows, is_judged, strict=True)
        ]
    elif not figures.get("teleworking"):
        rows[1:1] = _groups(validation)
    return [_capacities(outcome, figures, settings.jobs_per_worker), *rows]
