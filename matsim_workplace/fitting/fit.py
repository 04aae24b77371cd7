"""Fit a model to what is observed: first its decay, which is then held, and then constants."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from matsim_workplace.arrays import (
    FloatArray,
    present,
)
from matsim_workplace.assignment.expected import Trips, expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.choice.logit import Logit
from matsim_workplace.choice.prices import rough_prices
from matsim_workplace.errors import bad_input, counted
from matsim_workplace.fitting import notes
from matsim_workplace.fitting.constants import Bands, Choosers, Constants, Layout, fit_constants
from matsim_workplace.fitting.decay import FittedDecay, fit_mean
from matsim_workplace.fitting.groups import find_groups, group_reference
from matsim_workplace.fitting.plan import FitPlan
from matsim_workplace.fitting.references import (
    SHORTEST_KM,
    FlowReference,
    LengthReference,
    ModeGroup,
    References,
    input_groups,
)
from matsim_workplace.fitting.slopes import groups_to_slope, mean_reference, with_slopes
from matsim_workplace.fitting.thinning import with_fewer_origins
from matsim_workplace.journal import Advance, Journal, ignore
from matsim_workplace.model.model import LengthCurve, Model
from matsim_workplace.model.pairs import PairConstants
from matsim_workplace.model.zones import LEVEL_KM, LEVELS
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.targets import TargetTables
from matsim_workplace.scenario.zones.districts import Districts
from matsim_workplace.scenario.zones.zones import Zones

# The k by which a target's empty pairs stay possible, as a share of the mean pair's workers.
_TARGET_PRIOR = 1e-3
# The pooled mean errs by about 20%, as does the mean of so many commutes.
_POOLED_COMMUTES = 25


def _layout(zones: Zones, districts: Districts | None) -> Layout:
    """Return the lengths between the zones, and their districts if there are any."""
    of_zone = districts.of_zone.astype(np.int64) if districts else np.full(len(zones), -1)
    return Layout(zones.length_levels, LEVELS, of_zone, len(districts) if districts else 0)


def _mean_of_flows(market: Market, flows: FlowReference, threads: int) -> float:
    """Return the mean commute that a target's flows imply, with the model's lengths within each pair."""
    scenario = market.scenario
    layout, totals = _layout(scenario.zones, flows.districts), np.zeros((2, *flows.target.shape))
    for part in market.parts:
        logit, origin = Logit(part.utility, part.is_open, threads=threads), part.design.row_origin
        prices = rough_prices(logit, part.capacity.zone_free, None)
        km = expected_km(scenario, part.movers, part.capacity, part.sector.size)
        for total, weight in zip(totals, (None, km), strict=True):
            total += layout.tally(logit, prices, origin, np.full(len(origin), -1), 0, weight)[1]
    seen = totals[0] > 0
    return float(
        np.average(totals[1][seen] / totals[0][seen], weights=flows.observed[seen] + 1e-12)
    )


def _groups(market: Market, known: References, mean_km: float | None) -> list[ModeGroup]:
    """Return who gets a decay of their own, and the mean that it is to give."""
    traits, km = market.scenario.workers.traits.subset(market.movers), known.input_km[market.movers]
    if not known.tables.lengths:
        return input_groups(traits, km, mean_km)
    groups = [own.group for own in known.lengths]
    if not groups[0].when:
        return input_groups(traits, km, groups[0].mean_km)
    listed = [mode for group in groups for mode in group.when["commute_mode"]]
    rest = ModeGroup(
        "other_modes",
        {"commute_mode": {"except": listed}},
        float(np.mean([g.mean_km for g in groups])),
    )
    others = rest.members(traits) & present(traits.values["commute_mode"])
    if np.isfinite(km[others]).any():
        rest = replace(rest, mean_km=max(float(np.nanmean(km[others])), SHORTEST_KM))
    return groups + [rest] * bool(others.any())


def _trust(market: Market, groups: Sequence[ModeGroup], known: References) -> FloatArray:
    """Weigh each group's observed mean against the pooled model's, by their precisions."""
    seen = market.scenario.workers.traits.subset(
        np.flatnonzero(np.isfinite(known.input_km)), ["commute_mode"]
    )
    counts = np.array([group.members(seen).sum() for group in groups])
    return np.asarray(counts / (counts + _POOLED_COMMUTES))


def _with_decay(
    market: Market, plan: FitPlan, known: References, journal: Journal, threads: int
) -> Market:
    tables, on_time = known.tables, plan.decay == "time"
    by_flows = known.flows if tables.flows and not (tables.lengths or plan.mean_km) else None
    fitted: FittedDecay | None = None
    is_thin = bool(market.model.pooled) and not (plan.mean_km or tables.lengths or tables.flows)
    # The mean that flows imply depends a little on the decay, so it is found twice.
    for _ in range(2 if by_flows else 1):
        mean_km = _mean_of_flows(market, by_flows, threads) if by_flows else plan.mean_km
        if not (groups := _groups(market, known, mean_km)):
            remedy = "Give --mean-commute-km or a target, or leave out --calibrate and --fit."
            raise bad_input(
                market.scenario.workers.traits.source,
                "there is no commute to fit the model to",
                remedy,
            )
        with journal.step("Fitting the decay", unit="steps") as advance:
            start = fitted.found.theta if fitted else None
            trust = _trust(market, groups, known) if is_thin else None
            fitted = fit_mean(
                market,
                groups,
                on_time=on_time,
                start=start,
                trust=trust,
                threads=threads,
                advance=advance,
            )
        market = market.with_model(fitted.model, threads=threads)
    assert fitted is not None
    file = tables.lengths_file or (tables.flows.path if by_flows and tables.flows else None)
    goal = (
        "--mean-commute-km"
        if plan.mean_km
        else f"the mean commute of {file.name}"
        if file
        else None
    )
    if goal is None:
        notes.poor_mean(known.input_km[market.movers], journal)
    notes.decay(fitted, goal, journal, on_time=on_time, is_thin=is_thin)
    has_bands = (tables.lengths or plan.input_lengths) and all(
        len(own.from_km) > 1 for own in known.lengths
    )
    if on_time and fitted.at_floor.any() and not (has_bands or is_thin or tables.flows):
        longest_km = float(LEVEL_KM[market.scenario.zones.length_levels.max()])
        model = with_slopes(market, fitted.groups, longest_km, threads=threads, advance=ignore)
        market = market.with_model(model, threads=threads)
    return market


def _knots(from_km: FloatArray) -> FloatArray:
    """Put a knot in the middle of each band, and one as far into the last as the one before is wide."""
    middles = np.append((from_km[:-1] + from_km[1:]) / 2, 1.5 * from_km[-1] - from_km[-2] / 2)
    return np.unique([float(f"{km:.4g}") for km in middles])


def _with_constants(
    market: Market,
    lengths: Sequence[LengthReference],
    flows: FlowReference | None,
    *,
    tables: TargetTables,
    threads: int,
    advance: Advance,
) -> tuple[Model, Constants]:
    scenario, model = market.scenario, market.model
    knots = [_knots(own.from_km) for own in lengths]
    curves = [
        LengthCurve(
            name=own.group.label, km=km.tolist(), constants=[0.0] * len(km), when=own.group.when
        )
        for own, km in zip(lengths, knots, strict=True)
    ]
    kept = [pairs for pairs in model.pairs if not (flows and pairs.role == "fitted")]
    held = [own for own in model.lengths if own.role == "pooled" or not curves]
    flat = model.model_copy(update={"lengths": curves + held, "pairs": kept})

    def choosers(part: SectorMarket) -> Choosers:
        trips, design = Trips(market, part), part.design
        applies = design.classes.levels[:, design.first_curve :][:, : len(curves)] >= 0
        curve = np.where(applies, np.arange(len(curves)), -1).max(axis=1, initial=-1)[
            design.row_class
        ]
        return Choosers(
            part.utility,
            part.capacity.zone_free,
            design.row_origin,
            curve,
            lambda *at: trips.draw(*at)[:4],
        )

    for part in market.parts:
        part.forget_utility()
    bands = [
        Bands(
            own.from_km,
            own.observed,
            np.array([np.interp(LEVEL_KM, km, one) for one in np.eye(len(km))]),
            LEVEL_KM,
        )
        for own, km in zip(lengths, knots, strict=True)
    ]
    found = fit_constants(
        list(map(choosers, market.with_model(flat, threads=threads).parts)),
        _layout(scenario.zones, flows.districts if flows else None),
        bands,
        flows.observed if flows else None,
        strength=_TARGET_PRIOR * flows.observed.mean() if flows and tables.flows else None,
        may_hurry=not (tables.flows or tables.lengths),
        threads=threads,
        advance=advance,
    )
    fitted = [
        curve.model_copy(update={"constants": (own.round(4) + 0.0).tolist()})
        for curve, own in zip(curves, found.curves, strict=True)
    ]
    pairs = [_pairs(flows.districts, found.pairs.round(3) + 0.0, scenario)] if flows else []
    return flat.model_copy(update={"lengths": fitted + held, "pairs": kept + pairs}), found


def _pairs(districts: Districts, constants: FloatArray, scenario: Scenario) -> PairConstants:
    if districts.centres_m is None:
        return PairConstants(
            constants,
            "fitted",
            zone_ids=scenario.zones.ids,
            district=districts.of_zone,
            points=scenario.zones.centres,
        )
    crs = scenario.space.metric.to_string() if scenario.space.metric else None
    return PairConstants(constants, "fitted", districts.centres_m, crs, districts.reach_km)


def _with_means(
    market: Market,
    model: Model,
    known: References,
    found: Constants,
    journal: Journal,
    threads: int,
) -> tuple[Market, References]:
    """Add the slopes that keep the input's means, if the bands alone do not."""
    scenario = market.scenario
    if rule := find_groups(scenario, known):
        scenario = scenario.with_classes(rule)
        known = replace(known, further=(group_reference(rule, scenario, known.input_km),))
        notes.groups(rule, journal)
    for name in scenario.workers.personal.keys() - {
        own.attribute for own in (rule.effect if rule else ())
    }:
        del scenario.workers.personal[name]  # which frees much memory
    market = replace(market, scenario=scenario, model=model.model_copy(update={"groups": rule}))
    reached = iter(found.mean_length)
    modes = [own.group for own in known.lengths]
    km = [next(reached) if len(own.from_km) > 1 else own.group.mean_km for own in known.lengths]
    if not (groups := groups_to_slope(market, modes, km, known.input_km)):
        return market, known
    journal.assume(
        "model.slopes",
        f"Slopes with length keep the mean commute of {counted(len(groups), 'group')} of workers, "
        f"by mode{', class' * bool(rule)} and kind of day.",
    )
    with journal.step("Fitting the means", unit="steps") as advance:
        longest_km = max(float(np.nanmax(known.input_km)), SHORTEST_KM)
        model = with_slopes(market, groups, longest_km, threads=threads, advance=advance)
    means = mean_reference(groups, scenario.workers.traits)
    return replace(market, model=model), replace(known, further=(*known.further, means))


def fit_model(
    market: Market, plan: FitPlan, known: References, journal: Journal, *, threads: int = 1
) -> tuple[Market, References]:
    """Return the market under a model that meets what is known, and all that it was fitted to.

    The decay comes first and is then held, so that the constants do not take over the response to cost.
    """
    before, tables = market.model, known.tables
    notes.placeholders(known.placeholders, journal)
    whole, market = market, with_fewer_origins(market, known.districts, threads=threads)
    if plan.decay:
        market = _with_decay(market, plan, known, journal, threads)
    lengths = known.lengths if tables.lengths or plan.input_lengths else []
    lengths = [own for own in lengths if len(own.from_km) > 1 and own.observed.any()]
    flows = known.flows if tables.flows or plan.input_flows else None
    flows = flows if flows and len(flows.districts) > 1 and flows.observed.any() else None
    model = market.model
    if lengths or flows:
        with journal.step("Fitting constants", unit="steps") as advance:
            model, found = _with_constants(
                market,
                lengths,
                flows,
                tables=tables,
                threads=threads,
                advance=advance,
            )
        notes.constants(found, lengths, flows, tables, journal)
        if lengths and not (tables.lengths or tables.flows):
            market, known = _with_means(market, model, known, found, journal, threads)
            model = market.model
    elif plan.input_lengths and (known.lengths or not plan.decay):
        notes.too_few_for_constants(journal)
    if model is before:
        return whole, known
    market = replace(
        whole, scenario=whole.scenario.with_traits(**market.scenario.workers.traits.values)
    )
    name = model.name.removesuffix(", fitted") + ", fitted"
    return market.with_model(model.model_copy(update={"name": name}), threads=threads), known
