"""What an assignment starts from: its model, its scenario, its base and its travel times."""

from dataclasses import dataclass, replace

from matsim_workplace.assignment.stayers import Preassignment, PreviousAssignment
from matsim_workplace.commands.idle import refuse_idle, refuse_idle_on
from matsim_workplace.commands.inputs import resolve
from matsim_workplace.commands.loading import load, skims_for, study_of, table_reader
from matsim_workplace.days.relocation import Start
from matsim_workplace.errors import bad_input, listing
from matsim_workplace.fitting.decay import (
    default_variables,
    has_time_decay,
    with_stand_ins,
    with_time_terms,
)
from matsim_workplace.fitting.notes import note_unclassed, placeholders
from matsim_workplace.fitting.plan import FitPlan, announce, finds_groups, plan_fit, unnamed_model
from matsim_workplace.fitting.pooled import with_usual_times
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.model import Model, read_model
from matsim_workplace.model.money import MODES
from matsim_workplace.parallel import give_back
from matsim_workplace.results.variation import (
    for_new_towns,
    on_base,
    with_classes_of_base,
    with_modes_of_input,
)
from matsim_workplace.scenario.commutes import commutes_km
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.scenario.zones.traits import with_context
from matsim_workplace.settings import PATH_SETTINGS
from matsim_workplace.skims.congestion import with_base_congestion
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money import notes
from matsim_workplace.skims.money.felt import BaseCosts, own_costs, plain_modes, read_base_costs
from matsim_workplace.skims.study import Study
from matsim_workplace.store.base import Base
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    BASE_COSTS,
    CONGESTION,
)

_PRICED_INPUTS = {"config", "skims", "network", "zones", "tolls", "costs"}


@dataclass(frozen=True)
class Step:
    """What one assignment starts from.

    Attributes
    ----------
    plan
        What to fit the model to, if it is to be fitted.
    base, last_round, start
        The assignment that the scenario varies; and in a loop, the last one and the plans after its run.
    """

    model: Model
    study: Study
    skims: Skims
    preassigned: Preassignment
    plan: FitPlan | None
    base: PreviousAssignment | None
    base_costs: BaseCosts | None
    last_round: PreviousAssignment | None = None
    start: Start | None = None


def prepare(inputs: Inputs, journal: Journal) -> tuple[Loaded, Step]:
    """Read the model, the scenario and its base, and line up the travel times."""
    settings, base, tables = inputs.settings, inputs.base, table_reader(inputs.settings, journal)
    refuse_idle(inputs, journal)
    named = read_model(settings.model) if settings.model else None
    plan = plan_fit(settings, named)
    if named:
        announce(named, plan, journal)
    loaded = load(inputs, named, tables, journal, finds_groups=finds_groups(settings))
    scenario, study = loaded.scenario, study_of(loaded, base)
    preassigned, earlier = Preassignment.of(scenario), None
    if base:
        preassigned, earlier = on_base(scenario, base, settings, journal)
        scenario = with_modes_of_input(scenario, earlier)
        scenario = with_classes_of_base(scenario, earlier)
        loaded = replace(loaded, scenario=scenario)
    model = for_new_towns(named, scenario, base, journal) if named and base else named
    if named is None:
        model, plan = unnamed_model(scenario, preassigned, settings)
    # The default and the pooled model get their terms on time from the modes of these workers.
    is_open = model is None or bool(model.pooled and not has_time_decay(model))
    if model is None or is_open:
        model = with_time_terms(model, scenario, preassigned)
    if named is None:
        announce(model, plan, journal)
    if named is None and plan is None:
        placeholders(
            commutes_km(scenario.workers, scenario.workplaces, preassigned.moving)[1], journal
        )
    note_unclassed(model, scenario, preassigned.moving, journal)
    model = with_context(model, scenario.zones, *scenario.zone_counts, journal)
    needed = default_variables(model) if is_open else model.variables
    skims, _ = skims_for(study, needed, inputs, tables, journal)
    if is_open:
        model = with_time_terms(
            model, scenario, preassigned, skims.costs.sources if skims.costs else ()
        )
        if model.pooled:
            model = with_usual_times(model, scenario, preassigned, skims)
    base_costs = _costs_of_base(skims, model, inputs, journal)
    if not base and settings.tolls and "car" in plain_modes(model.variables):
        # The model's coefficients hold today's costs, to which this toll is a change.
        untolled = replace(inputs, settings=settings.model_copy(update={"tolls": None}))
        then = skims_for(study, needed, untolled, tables, SilentJournal())[0]
        base_costs = {
            name: then.get(name) for name in own_costs(then, plain_modes(model.variables))
        }
    if base and (congestion := base.file(CONGESTION)):
        unlike = base.unlike_times(settings, inputs.files())
        skims = with_base_congestion(skims, congestion, unlike, journal)
    if is_open:
        model = with_stand_ins(model, scenario, preassigned, skims)
    refuse_idle_on(loaded, preassigned, inputs)
    give_back()
    return loaded, Step(model, study, skims, preassigned, plan, earlier, base_costs)


def _costs_of_base(
    skims: Skims, model: Model, inputs: Inputs, journal: Journal
) -> BaseCosts | None:
    """Return the base's costs, or None without a base, and say how they act."""
    base, modes, settings = inputs.base, plain_modes(model.variables), inputs.settings
    before: BaseCosts | None = None
    if base and "costs" in base.unrecorded:
        then = _skims_of_base(base, skims, inputs)
        before = {name: then.get(name) for name in own_costs(then, modes)}
    elif base:
        before = read_base_costs(base.file(BASE_COSTS))
    used = {name.partition("_")[0] for name in [*own_costs(skims, modes), *(before or ())]}
    is_felt = {mode for mode in used if f"{mode}_time" in model.variables} or used
    if is_felt:
        notes.plain_model(sorted(is_felt), journal, has_change=bool(base or settings.tolls))
    return before


def _skims_of_base(base: Base, skims: Skims, inputs: Inputs) -> Skims:
    """Return skims with the costs of a base that does not hold them, from its own inputs if need be."""
    if not _PRICED_INPUTS & {*base.differences(inputs.settings, inputs.files())}:
        return skims
    if lost := [
        name
        for name in base.summary["inputs"]
        if name in PATH_SETTINGS and not base.is_intact(name)
    ]:
        if not own_costs(skims, MODES):
            return skims
        problem = f"this base does not hold its costs, and its {listing(lost)} has changed or gone"
        raise bad_input(base.folder, problem, "Restore that, or write the base again.")
    own = resolve(None, {"base": base.folder}, quiet := SilentJournal())
    return prepare(own, quiet)[1].skims
