"""Find the costs that a model on plain times has within its coefficients: those of the base."""

from dataclasses import replace

from matsim_workplace.commands.inputs import Inputs
from matsim_workplace.commands.loading import skims_for, table_reader
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.model.model import Model
from matsim_workplace.scenario.zones.zone_files import read_zone_file, zones_from
from matsim_workplace.settings import Money, Settings
from matsim_workplace.skims.matrices import Skims
from matsim_workplace.skims.money import notes
from matsim_workplace.skims.money.felt import BaseCosts, own_costs, plain_modes, read_base_costs
from matsim_workplace.skims.study import Study
from matsim_workplace.store.base import Base
from matsim_workplace.store.summary import BASE_COSTS

_HOW_READ = (
    "zone_id", "zones_crs", "zones_layer", "columns", "rows", "time_unit", "distance_unit",
    "missing_is_unreachable",
)  # fmt: skip
_PRICED_INPUTS = ("config", "skims", "network", "zones")


def costs_of_base(
    study: Study, skims: Skims, model: Model, inputs: Inputs, journal: Journal
) -> BaseCosts | None:
    """Return the base's costs, or None without a base, and say how they act."""
    base, modes, settings = inputs.base, plain_modes(model.variables), inputs.settings
    before = None
    if base and "priced_modes" in base.summary:
        before = read_base_costs(base.file(BASE_COSTS))
    elif base:
        then = _as_in(base, study, skims, model, inputs, journal)
        before = {name: then.get(name) for name in own_costs(then, modes)}
    used = {name.partition("_")[0] for name in [*own_costs(skims, modes), *(before or ())]}
    is_felt = {mode for mode in used if f"{mode}_time" in model.variables} or used
    if is_felt:
        given = bool(settings.tolls or any(settings.costs.values()))
        notes.plain_model(sorted(is_felt), journal, has_base=bool(base), is_given=given)
    return before


def _as_in(
    base: Base, study: Study, skims: Skims, model: Model, inputs: Inputs, journal: Journal
) -> Skims:
    """Work out the costs of a base from release 0.1.0, which stored none, from its inputs."""
    settings, own = inputs.settings, base.settings
    changed = [
        name for name in base.differences(settings, inputs.files()) if name in _PRICED_INPUTS
    ]
    if not (changed or settings.tolls or settings.costs):
        return skims
    lost = [name for name in changed if name in own and not base.is_intact(name)]
    if lost and own_costs(skims, plain_modes(model.variables)):
        journal.warn(
            f"The base stored no costs, and its {' and '.join(lost)} has changed or gone, so the "
            "costs in today's are taken to be the base's too. Write the base again."
        )
    files = {name: own.get(name) for name in changed if name not in lost}
    unset = {name: Money.model_fields[name].default for name in ("tolls", "costs")}
    how = {name: own.get(name, Settings.model_fields[name].default) for name in _HOW_READ}
    then = settings.model_copy(update=files | unset | how)
    quiet = SilentJournal()
    tables = table_reader(then, quiet)
    if "network" in files:
        study = replace(study, network=study.network.other(then.network))
    if "zones" in files:
        file = read_zone_file(then, tables, quiet)
        columns = zones_from(file, study.space, quiet).columns if file else {}
        study = replace(study, zones=replace(study.zones, columns=columns))
    config = (Config(then.config) if then.config else None) if "config" in files else inputs.config
    return skims_for(study, (), Inputs(then, config), tables, quiet)[0]
