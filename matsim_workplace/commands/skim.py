"""Write the travel times between a scenario's zones."""

from contextlib import ExitStack
from pathlib import Path
from typing import Unpack

import numpy as np

from matsim_workplace.commands.calls import with_files
from matsim_workplace.commands.idle import refuse_idle
from matsim_workplace.commands.inputs import (
    ScenarioPath,
    lists_settings,
    resolve,
    with_files_of_run,
)
from matsim_workplace.commands.keywords import SkimKeywords
from matsim_workplace.commands.loading import load, network_of, skims_for, study_of, table_reader
from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.omx import write_omx
from matsim_workplace.formats.tables.matrices import VALUE
from matsim_workplace.formats.tables.table_output import write_csv, write_pairs
from matsim_workplace.journal import Journal
from matsim_workplace.model.skim_kinds import BUILT_IN, COST_OF, GENERALISED_OF
from matsim_workplace.scenario.zones.zone_files import read_zone_file
from matsim_workplace.skims.study import study_without_plans
from matsim_workplace.store.folder import read_json, whole_file, write_json
from matsim_workplace.store.inputs import Inputs

_LINK_COLUMNS = ("link_id", "travel_time_s", "samples")


@lists_settings
def skim(scenario: ScenarioPath = None, **settings: Unpack[SkimKeywords]) -> Path:
    """Write the times between all zones by car, transit, walk and bike, and return the file.

    Parameters
    ----------
    scenario
        A workplace.toml, a MATSim config, or a folder that holds one of them.
    **settings
        Any of the settings below, as in `assign`. ``out`` ends in ``.csv`` or ``.omx``.

    Returns
    -------
    Path
        The file, which `assign` takes as ``skims``.
    """
    with with_files(settings) as options:
        return run_skim(resolve(scenario, options, journal := Journal()), journal)


def run_skim(inputs: Inputs, journal: Journal) -> Path:
    """Load, route, and write."""
    out, link_file = inputs.out, inputs.settings.link_times
    if out.suffix.lower() not in (".csv", ".omx"):
        raise bad_input(out, "--out must say the kind of file", "End its name in .csv or .omx.")
    _check_target(out, inputs)
    if link_file:
        _check_target(link_file, inputs)
        if not inputs.settings.network or link_file.resolve() == out.resolve():
            problem = "this needs a network, and a file of its own"
            raise bad_input("--link-times", problem, "Give --network or --run, and another name.")
    if not (inputs.settings.population or inputs.settings.persons or inputs.settings.zones):
        inputs = with_files_of_run(inputs, journal, population="plans")
        if inputs.settings.population:
            inputs = with_files_of_run(inputs, journal, facilities="facilities")
    settings, threads = inputs.settings, inputs.settings.thread_count
    refuse_idle(inputs, journal, "skim")
    tables = table_reader(settings, journal)
    if settings.population or settings.persons:
        study = study_of(load(inputs, None, tables, journal))
    else:
        zones = read_zone_file(settings, tables, journal)
        study = study_without_plans(
            zones,
            network_of(inputs, journal),
            journal,
            max_zones=settings.max_zones,
            threads=threads,
        )
    skims, routed = skims_for(study, (), inputs, tables, journal, has_model=False)
    km = skims.get("car_distance")  # first, since its routes give the times too
    matrices = {name: skims.get(name) for name in BUILT_IN} | {"car_distance": km}
    matrices |= {VALUE: skims.get(VALUE)} if VALUE in skims.names else {}
    for mode in skims.costs.sources if skims.costs else ():
        matrices |= {name: skims.get(name) for name in (COST_OF[mode], GENERALISED_OF[mode])}

    with journal.step("Writing skims"), ExitStack() as files:
        if link_file and (network := routed.network):
            times, roads = routed.link_times, np.flatnonzero(network.allows("car"))
            columns = (
                network.link_ids.take(roads),
                times.seconds[roads].round(3),
                times.samples[roads],
            )
            write_csv(
                files.enter_context(whole_file(link_file)),
                dict(zip(_LINK_COLUMNS, columns, strict=True)),
            )
        draft = files.enter_context(whole_file(out))
        if out.suffix.lower() == ".omx":
            write_omx(draft, study.zones.ids, matrices)
        else:
            write_pairs(draft, study.zones.ids, matrices, threads=threads)
    for path in filter(None, (out, link_file)):
        write_json(_receipt(path), {"sha256": sha256(path)})
    return out


def _receipt(path: Path) -> Path:
    """Name the record of a file's content, since a user's own table has the same columns."""
    return path.with_name(f".{path.name}.matsim-workplace")


def _check_target(path: Path, inputs: Inputs) -> None:
    """Refuse to replace anything but an empty file, or one that is still as `skim` wrote it."""
    if path.is_symlink():
        raise bad_input(path, "this link would be replaced", "Choose another name.")
    if not path.exists():
        return
    if not path.is_file() or any(path.samefile(source) for source in inputs.files().values()):
        raise bad_input(path, "this folder or input would be replaced", "Choose another name.")
    if path.stat().st_size and read_json(_receipt(path)).get("sha256") != sha256(path):
        problem = "this file would be replaced, and matsim-workplace did not write it as it is"
        raise bad_input(path, problem, "Choose another name, or move the file.")
