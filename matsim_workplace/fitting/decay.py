"""The decay with travel time, or with distance, that gives each commute mode its mean commute."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from matsim_workplace.arrays import BoolArray, FloatArray, factorize, strings
from matsim_workplace.assignment.expected import expected_km
from matsim_workplace.assignment.market import Market, SectorMarket
from matsim_workplace.assignment.stayers import Preassignment
from matsim_workplace.fitting.means import Decay, Range, Submarket, fit_decay
from matsim_workplace.fitting.references import ModeGroup
from matsim_workplace.journal import Advance, ignore
from matsim_workplace.model.choosers import Traits, meets
from matsim_workplace.model.design import Design
from matsim_workplace.model.model import MODE_SCALE, Model, Term, read_model
from matsim_workplace.model.skim_kinds import GENERALISED_OF, TIME_OF, modes_with_money, skim_kind
from matsim_workplace.scenario.commutes import commutes_km
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.vocabulary import mode_kind

DEFAULT_NAME, GENERAL = "travel time", "general"
_SIZE = Term(name="size", variable="jobs", transform="log", coefficient=1.0, fixed=True)
_FLOOR = 1 / 3  # of the pooled decay, so that time always counts
_START, _STEEPEST, _LONGEST_STEP = 1.0, 12.0, 1.5  # for each square root of a minute


def _time_of(mode: str, priced: Collection[str]) -> str:
    """Name a commute mode's skim: the generalised time, for the `priced` kinds of mode.

    A passenger, or a mode that is not known, goes as fast as a car, and pays nothing.
    """
    kind = mode_kind(mode)
    return GENERALISED_OF[kind] if kind and kind in priced else TIME_OF[kind or "car"]


def _short(theta: float) -> float:
    return float(f"{-theta:.6g}") + 0.0  # as model.toml will say it


@cache
def least_decay() -> float:
    """Return the floor of each mode's decay with time."""
    pooled = read_model(GENERAL).pooled
    assert pooled is not None
    return round(_FLOOR * pooled.time_decay, 4)


def _time_terms(
    traits: Traits, groups: Sequence[ModeGroup], priced: Collection[str]
) -> list[tuple[int, Term]]:
    """Return a term for each group and each skim that its modes use, with the group's position.

    The largest term of the commonest skim also takes every mode that no term lists.
    """
    codes, modes = factorize(traits.values["commute_mode"])
    counts = np.bincount(codes[codes >= 0], minlength=len(modes))
    cells: dict[tuple[int, str], list[int]] = {}
    each = Traits({"commute_mode": strings(modes)}, len(modes), traits.source)
    for number, group in enumerate(groups):
        for code in sorted(np.flatnonzero(group.members(each)).tolist(), key=modes.__getitem__):
            cells.setdefault((number, _time_of(modes[code], priced)), []).append(code)
    cells = cells or {(0, _time_of("car", priced)): []}
    of_skim = {
        skim: sum(counts[own].sum() for (_, s), own in cells.items() if s == skim)
        for _, skim in cells
    }
    largest = max(cells, key=lambda cell: (of_skim[cell[1]], cell[1], counts[cells[cell]].sum()))
    others = sorted(modes[code] for cell, own in cells.items() if cell != largest for code in own)
    terms = []
    for (number, skim), own in cells.items():
        rule = {"except": others} if (number, skim) == largest else [modes[code] for code in own]
        values = {
            "name": f"fitted_{skim}" + (f"_{groups[number].label}" if len(groups) > 1 else ""),
            "variable": skim,
            "transform": "sqrt",
            "coefficient": -_START,
            "when": {"commute_mode": rule} if others else {},
            "role": "fitted",
        }
        terms.append((number, Term.model_validate(values)))
    return terms


def with_time_terms(
    model: Model | None,
    scenario: Scenario,
    preassigned: Preassignment,
    priced: Collection[str] = (),
) -> Model:
    """Add ``−θ × sqrt(time by the commute mode)`` to a pooled model, or else to ``log(jobs)``.

    Without a pooled θ, it is yet to be fitted.
    """
    model = model or Model(name=DEFAULT_NAME, term=[_SIZE])
    traits = scenario.workers.traits.subset(np.flatnonzero(preassigned.moving), ["commute_mode"])
    terms = [term for _, term in _time_terms(traits, [ModeGroup("all", {}, 0.0)], priced)]
    if pooled := model.pooled:
        own = {"coefficient": -pooled.time_decay, "role": "pooled"}
        terms = [t.model_copy(update=own | {"name": f"pooled_{t.variable}"}) for t in terms]
    terms = [term for term in model.term if term.role == "stated"] + terms
    return model.model_copy(update={"term": terms, "mode_scale": model.mode_scale or MODE_SCALE})


def default_variables(model: Model) -> set[str]:
    """Name the skims that the default asks for. Few files of skims have times for walks and bikes."""
    names = model.variables - {TIME_OF["walk"], TIME_OF["bike"]}
    priced = (name for mode, name in GENERALISED_OF.items() if TIME_OF[mode] in names)
    return names | {*priced} if has_time_decay(model) else names


def has_time_decay(model: Model) -> bool:
    """Tell whether a model stems from the default, so that its decay is to be fitted anew on time."""
    return any(
        term.role != "stated" and skim_kind(term.variable).unit == "min" for term in model.term
    )


def with_stand_ins(
    model: Model, scenario: Scenario, preassigned: Preassignment, skims: Skims
) -> Model:
    """Let another mode's time stand in where the input has commutes that their own mode's skim rules out.

    Such a skim lacks something, as roads lack a ferry.
    """
    workers, terms = scenario.workers, []
    input_km = commutes_km(workers, scenario.workplaces, preassigned.moving)[0]
    for term in model.term:
        if term.role != "stated":
            rows = np.flatnonzero(
                np.isfinite(input_km) & (workers.work_zone >= 0) & meets(workers.traits, term.when)
            )
            pairs = workers.home_zone[rows], workers.work_zone[rows]
            if np.isinf(skims.get(term.variable)[pairs]).any():
                other = TIME_OF["pt" if term.variable.startswith("car") else "car"]
                term = term.model_copy(update={"otherwise": other})
        terms.append(term)
    return model.model_copy(update={"term": terms})


@dataclass(frozen=True)
class FittedDecay:
    """A model with its decay, and what that gives for each group."""

    model: Model
    groups: Sequence[ModeGroup]
    found: Decay

    @property
    def at_floor(self) -> BoolArray:
        """Tell which groups want longer commutes than the least decay with time gives."""
        return np.asarray(self.found.theta == least_decay())


def fit_mean(
    market: Market,
    groups: Sequence[ModeGroup],
    *,
    on_time: bool,
    start: FloatArray | None = None,
    trust: FloatArray | None = None,
    threads: int = 1,
    advance: Advance = ignore,
) -> FittedDecay:
    """Solve each group's θ for its mean commute, with the prices inside.

    `on_time` fits the default model's ``−θ × sqrt(time)``, with θ from its floor up. Otherwise the model
    gains ``−θ × distance``. `trust` is how far each θ may go from where it starts toward the solution.
    """
    scenario, workers, model = market.scenario, market.scenario.workers, market.model
    target_km = np.array([group.mean_km for group in groups])
    if on_time:
        stand_in = {term.variable: term.otherwise for term in model.term}
        owned = _time_terms(
            workers.traits.subset(market.movers), groups, modes_with_money(model.variables)
        )
        owned = [
            (n, term.model_copy(update={"otherwise": stand_in.get(term.variable)}))
            for n, term in owned
        ]
        one = np.ones(len(groups))
        first = (
            (model.pooled.time_decay if model.pooled else _START) * one if start is None else start
        )
        within = Range(first, least_decay() * one, _STEEPEST * one, _LONGEST_STEP * one)
    else:
        names = ["fitted_distance" + f"_{group.label}" * (len(groups) > 1) for group in groups]
        owned = [
            (
                n,
                Term(
                    name=name, variable="distance", coefficient=0.0, when=group.when, role="fitted"
                ),
            )
            for n, (name, group) in enumerate(zip(names, groups, strict=True))
        ]
        within = Range.for_distance(target_km)
    kept = [term for term in model.term if term.role == "stated"]

    def with_decay(theta: FloatArray) -> Model:
        terms = [term.model_copy(update={"coefficient": _short(theta[n])}) for n, term in owned]
        return model.model_copy(update={"term": kept + terms})

    def submarket(part: SectorMarket) -> Submarket:
        part.forget_utility()
        own, origin = workers.traits.subset(part.movers), workers.home_zone[part.movers]
        design = Design(
            with_decay(within.start), own, origin, part.design.variables, threads=threads
        )
        fitted = slice(len(design.travel_terms) - len(owned), len(design.travel_terms))
        term_of = design.classes.levels[:, fitted].argmax(axis=1)[design.row_class]

        def cost(rows: slice) -> FloatArray:
            values, origins = (
                np.empty((rows.stop - rows.start, len(scenario.zones))),
                design.row_origin[rows],
            )
            for number in np.unique(term_of[rows]):
                these = term_of[rows] == number
                values[these] = design.variables.transformed(
                    owned[number][1], origins[these], part.is_open
                )
            return np.nan_to_num(values, copy=False)

        return Submarket(
            lambda theta: design.utility(with_decay(theta), part.is_open),
            part.capacity.zone_free,
            group=np.array([n for n, _ in owned])[term_of],
            origin=design.row_origin,
            distance=expected_km(scenario, part.movers, part.capacity, part.sector.size),
            cost=cost if on_time else None,
        )

    found = fit_decay(
        list(map(submarket, market.parts)), target_km, within, threads=threads, advance=advance
    )
    theta = found.theta if trust is None else within.start + trust * (found.theta - within.start)
    return FittedDecay(with_decay(theta), groups, found)
