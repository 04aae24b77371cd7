"""What to tell the user about a fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, IntArray
from matsim_workplace.errors import counted, listing
from matsim_workplace.fitting.constants import Constants
from matsim_workplace.fitting.decay import FittedDecay
from matsim_workplace.fitting.references import FlowReference, LengthReference
from matsim_workplace.journal import Journal
from matsim_workplace.model.model import COMMUTE_CLASS, ClassRule, Model
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.targets import TargetTables

_FAR_KM, _FAR_TIMES = 200, 20  # a commute beyond both, the second in medians, may be a mistake
_INPUT = "the input's mean commute"
_MISS = 0.03  # of a target, beyond which the miss is a warning


def groups(rule: ClassRule, journal: Journal) -> None:
    """Say by what the workers were sorted."""
    names = listing((effect.attribute for effect in rule.effect), 10)
    journal.assume(
        "model.groups",
        f"The commutes differ by {names}, so the workers are in {len(rule.limits) + 1} classes "
        "that keep their own mean.",
    )


def note_unclassed(model: Model, scenario: Scenario, moving: BoolArray, journal: Journal) -> None:
    """Say who lacks an attribute that a model's groups rest on."""
    if model.groups and (
        count := np.isnan(scenario.workers.traits.values[COMMUTE_CLASS][moving]).sum()
    ):
        names = listing((effect.attribute for effect in model.groups.effect), 10)
        journal.warn(
            "model.unclassed",
            f"The model's groups rest on {names}. With no value that it knows, "
            f"{counted(count, 'worker')} will commute like the average worker of their mode.",
        )


def placeholders(count: int, journal: Journal) -> None:
    """Say what the fit makes of a workplace that many workers share."""
    if count:
        journal.assume(
            "model.placeholder",
            f"{counted(count, 'worker')} crowd a workplace with few of the jobs, so it is taken for "
            "a placeholder, and the fit learns nothing from them.",
        )


def too_few_for_constants(journal: Journal) -> None:
    """Say that only the mean was fitted."""
    journal.assume(
        "model.too_few_commutes",
        "The plans hold too few commutes for constants by length or by district.",
    )


def poor_mean(previous_km: FloatArray, journal: Journal) -> None:
    """Warn where the input's mean is a poor thing to fit to."""
    km = previous_km[np.isfinite(previous_km)]
    far = km > max(_FAR_KM, _FAR_TIMES * float(np.median(km)))
    if km[far].sum() > 0.1 * km.sum():
        journal.warn(
            "model.far_commutes",
            f"{counted(far.sum(), 'commute')} of up to {km.max():,.0f} km raise the input's mean "
            f"from {km[~far].mean():.1f} to {km.mean():.1f} km, which the fit keeps. If their "
            "coordinates are wrong, correct them or give --mean-commute-km.",
        )


def decay(
    fitted: FittedDecay, goal: str | None, journal: Journal, *, on_time: bool, is_thin: bool
) -> None:
    """Say what the decay was fitted to, and warn where it misses.

    `goal` is None for the input's commutes. `is_thin` says that they only correct the pooled model.
    """
    groups, found = fitted.groups, fitted.found
    target_km = np.array([group.mean_km for group in groups])
    means = ", ".join(f"{group.label} {group.mean_km:.1f} km" for group in groups)
    what = "decay with each commute mode's travel time" if on_time else "distance decay"
    journal.assume("model.decay", f"The {what} is fitted to {goal or _INPUT}: {means}.")
    for skim, other in sorted(
        {(t.variable, t.otherwise) for t in fitted.model.term if t.role == "fitted" and t.otherwise}
    ):
        journal.assume(
            "model.stand_in",
            f"The input has commutes for which {skim} has no connection, so {other} stands in there.",
        )
    if is_thin:
        journal.assume(
            "model.prior",
            "Few commutes are observed, so they correct the pooled model and do not replace it.",
        )
        return
    is_flat = fitted.at_floor & on_time
    if is_flat.any():
        labels = listing(groups[n].label for n in np.flatnonzero(is_flat).tolist())
        remedy = " If the workplaces are placeholders, give --mean-commute-km or a target."
        journal.assume(
            "model.decay_at_floor",
            f"The commutes of {labels} are nearly as long as if time did not matter. Their decay is "
            f"held at a third of the pooled one, and constants make up the rest.{'' if goal else remedy}",
        )
    if missed := np.flatnonzero((np.abs(found.mean / target_km - 1) > 0.05) & ~is_flat).tolist():
        reached = (
            f"{groups[n].label} {found.mean[n]:.2f} km for {target_km[n]:.2f}" for n in missed
        )
        cause, worst = "", max(missed, key=lambda n: found.mean[n] / target_km[n])
        if (excess := found.mean[worst] - target_km[worst]) > 0:
            cause = " Finer zones allow shorter commutes."
            if 2 * (found.mean[worst] - found.unpriced_mean[worst]) > excess:
                cause = (
                    " The capacities force that, since too few jobs lie near the homes: without them "
                    f"it would be {found.unpriced_mean[worst]:.2f} km. Check the jobs and --sample."
                )
        journal.warn(
            "model.mean_missed",
            f"With these zones and jobs the fit reaches only {listing(reached)}.{cause}",
        )


def _is_missed(reached: FloatArray, wanted: FloatArray) -> BoolArray:
    """Tell where a count is off by more than a few percent, and by more than rounding."""
    return np.asarray(np.abs(reached - wanted) > _MISS * wanted + 2)


def _worst(wrong: BoolArray, gap: FloatArray) -> IntArray:
    return np.argsort(-np.where(wrong, np.abs(gap), -1), axis=None, kind="stable")[: wrong.sum()]


def _target_flows(found: Constants, flows: FlowReference, path: Path, journal: Journal) -> None:
    names, has_row = flows.districts.names.to_pylist(), flows.target.sum(axis=1) > 0
    if len(bare := np.flatnonzero(~has_row & (found.by_pair.sum(axis=1) > 0))):
        journal.warn(
            "model.target_lacks_origin",
            f"{path.name} has no worker from {listing(names[n] for n in bare)}, so the "
            f"{counted(found.by_pair[bare].sum(), 'worker')} who live there follow the model alone.",
        )
    if len(
        shut := np.flatnonzero((flows.target.sum(axis=0) == 0) & (found.by_pair.sum(axis=0) > 0))
    ):
        journal.warn(
            "model.target_lacks_destination",
            f"{path.name} sends nobody to {listing(names[n] for n in shut)}, so the jobs there "
            "stay empty if others are free. Check the names, and that the table is complete.",
        )
    if (over := _is_missed(flows.stayers, flows.target) & (flows.stayers > flows.target)).any():
        pairs = (
            divmod(int(cell), len(names)) for cell in _worst(over, flows.stayers - flows.target)
        )
        texts = (
            f"{names[a]} to {names[b]}: {flows.stayers[a, b]:,.0f} for {flows.target[a, b]:,.0f}"
            for a, b in pairs
        )
        journal.warn(
            "model.stayers_exceed_target",
            f"Stayers alone exceed {path.name} in {listing(texts, 4)}.",
        )
    homes = found.by_pair.sum(axis=1, keepdims=True)
    wanted = flows.observed * homes / np.maximum(flows.observed.sum(axis=1, keepdims=True), 1e-300)
    asked, allowed = wanted.sum(axis=0), found.allowed[flows.observed.any(axis=1)].sum(axis=0)
    if (short := _is_missed(allowed, asked) & (allowed < asked)).any():
        texts = (
            f"{names[n]}: {asked[n]:,.0f} workers for {allowed[n]:,.0f} places"
            for n in _worst(short, asked - allowed)
        )
        journal.warn(
            "model.target_over_capacity",
            f"The capacities rule out {path.name} in {listing(texts, 5)}. They are kept, so "
            f"{counted(np.maximum(asked - allowed, 0).sum(), 'worker')} go elsewhere. "
            "Check the jobs and --sample.",
        )
    if (missed := _is_missed(found.by_pair, found.allowed) & has_row[:, None]).any():
        pairs = (
            divmod(int(cell), len(names)) for cell in _worst(missed, found.by_pair - found.allowed)
        )
        texts = (
            f"{names[a]} to {names[b]}: {found.by_pair[a, b]:,.0f} for {wanted[a, b]:,.0f}"
            for a, b in pairs
        )
        journal.warn(
            "model.flows_missed",
            f"The fit misses {path.name} in {listing(texts, 4)}. Missing connections, the sectors' "
            "capacities or the target of lengths do not allow more.",
        )


def constants(
    found: Constants,
    lengths: Sequence[LengthReference],
    flows: FlowReference | None,
    tables: TargetTables,
    journal: Journal,
) -> None:
    """Say which constants were fitted, and warn where a target is out of their reach."""
    parts = []
    if lengths:
        source = tables.lengths_file.name if tables.lengths_file else "the input plans"
        parts.append(
            f"{counted(sum(len(own.from_km) for own in lengths), 'band')} of length in {source}"
        )
    if flows:
        source = (
            tables.flows.path.name
            if tables.flows
            else "the input plans, as far as those are more than chance"
        )
        parts.append(f"the flows between {counted(len(flows.districts), 'district')} in {source}")
    journal.assume("model.constants", f"Constants are fitted to {' and to '.join(parts)}.")
    if flows and tables.flows:
        _target_flows(found, flows, tables.flows.path, journal)
    if not tables.lengths_file:
        return
    matched = {mode for own in lengths for mode in own.group.label.split(" and ")}
    if idle := [own.mode for own in tables.lengths if own.mode and own.mode not in matched]:
        journal.warn(
            "model.idle_target_mode",
            f"No mover commutes by {listing(idle)}, so those rows of "
            f"{tables.lengths_file.name} are not used.",
        )
    for own, reached in zip(lengths, found.by_band, strict=True):
        if (missed := _is_missed(reached := reached + own.stayers, own.target)).any():
            bands = (
                f"{own.names[n]}, {reached[n]:,.0f} for {own.target[n]:,.0f}"
                for n in _worst(missed, reached - own.target)
            )
            journal.warn(
                "model.bands_missed",
                f"The fit misses {tables.lengths_file.name} in {listing(bands, 4)}. The capacities, the "
                "stayers or the size of the zones do not allow more.",
            )
