"""Write the travel times between a scenario's zones."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.omx import write_omx
from matsim_workplace.formats.tables.table_output import write_csv, write_pairs
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.scenario import load_scenario
from matsim_workplace.skims.gather import gather_skims, open_run, routed_source
from matsim_workplace.skims.matrices import TIMES
from matsim_workplace.skims.study import Study, study_without_plans
from matsim_workplace.store.folder import read_json, whole_file, write_json
from matsim_workplace.workflows.resolve import ScenarioPath, Sources, resolve

_SKIMS = (*TIMES, "distance")
_LINK_COLUMNS = ("link_id", "travel_time_s", "samples")


def skim(scenario: ScenarioPath = None, **settings: Any) -> Path:
    """Write the times between all zones by car, transit, walk and bike, and return the file.

    Takes the arguments of `assign`. ``out`` ends in ``.csv`` or ``.omx``.
    """
    return run_skim(resolve(scenario, settings, Journal()))


def run_skim(sources: Sources) -> Path:
    """Load, route, and write."""
    out, link_file = sources.out, sources.settings.link_times
    if out.suffix.lower() not in (".csv", ".omx"):
        raise bad_input(out, "--out must say the kind of file", "End its name in .csv or .omx.")
    _check_target(out, sources)
    if link_file:
        _check_target(link_file, sources)
        if not sources.settings.network or link_file.resolve() == out.resolve():
            problem = "this needs a network, and a file of its own"
            raise bad_input("--link-times", problem, "Give --network or --run, and another name.")
    if sources.settings.population is None and not sources.settings.zones:
        sources = sources.with_files_of_run(population="plans")
        if sources.settings.population:
            sources = sources.with_files_of_run(facilities="facilities")
    if sources.settings.population:
        study = Study.of(load_scenario(sources, ()))
    else:
        study = study_without_plans(sources)
    routed = routed_source(study, open_run(sources), sources)
    skims = gather_skims(study, set(), sources, routed=routed)
    matrices = {name: skims.get(name) for name in _SKIMS}

    with sources.journal.step("Writing skims"), ExitStack() as files:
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
            write_pairs(draft, study.zones.ids, matrices, threads=sources.threads)
    for path in filter(None, (out, link_file)):
        write_json(_receipt(path), {"sha256": sha256(path)})
    return out


def _receipt(path: Path) -> Path:
    """Name the record of a file's content, since a user's own table has the same columns."""
    return path.with_name(f".{path.name}.matsim-workplace")


def _check_target(path: Path, sources: Sources) -> None:
    """Refuse to replace anything but an empty file, or one that is still as `skim` wrote it."""
    if path.is_symlink():
        raise bad_input(path, "this link would be replaced", "Choose another name.")
    if not path.exists():
        return
    if not path.is_file() or any(
        path.samefile(source) for source in sources.input_files().values()
    ):
        raise bad_input(path, "this folder or input would be replaced", "Choose another name.")
    if path.stat().st_size and read_json(_receipt(path)).get("sha256") != sha256(path):
        problem = "this file would be replaced, and matsim-workplace did not write it as it is"
        raise bad_input(path, problem, "Choose another name, or move the file.")
