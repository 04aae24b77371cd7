"""Line up a scenario's sources of travel times, best first."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from matsim_workplace.errors import bad_input
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.runs import SUPPLY, Run, find_run
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.geography.places import LazyNetwork
from matsim_workplace.skims.files import read_skims
from matsim_workplace.skims.matrices import Skims, Source
from matsim_workplace.skims.observed import TripCorrected
from matsim_workplace.skims.routed import Routed
from matsim_workplace.skims.speeds import mode_speeds
from matsim_workplace.skims.straight_line import StraightLines
from matsim_workplace.skims.study import Study
from matsim_workplace.skims.supplied import Supplied
from matsim_workplace.workflows.column_names import check_column_names
from matsim_workplace.workflows.resolve import Sources


def gather_skims(
    study: Study,
    needed: set[str],
    sources: Sources,
    *,
    refresh: bool = False,
    routed: Routed | None = None,
) -> Skims:
    """Return a study's skims: the user's, else a run's, else routed ones, else straight lines.

    Parameters
    ----------
    needed
        The variables of the model.
    refresh
        Let the run also overrule the user's skims: its events replace `car_time`, and its trips
        correct all times.
    routed
        The result of `routed_source`, if the caller has it already.
    """
    settings = sources.settings
    run = open_run(sources)
    ranked: list[Source] = []
    if np.isfinite(study.zones.centres).all():
        routed = routed or routed_source(study, run, sources, is_own_run=refresh)
        ranked.append(_corrected(routed, run, study, sources))
    if settings.skims:
        with sources.journal.step("Reading skims"):
            supplied = Supplied(read_skims(settings.skims, study.zones, sources), study, sources)
        supplied.check_used(needed)
        if refresh and run and "events" in run.files and settings.network:
            supplied.names = [name for name in supplied.names if name != "car_time"]
        ranked.insert(0, _corrected(supplied, run if refresh else None, study, sources))
    check_column_names(sources)
    return Skims(ranked, len(study.zones), sources.journal)


def open_run(sources: Sources) -> Run | None:
    """Return the run that the settings name, if it has travel times."""
    if (folder := sources.settings.run) is None:
        return None
    run = find_run(folder)
    if not run.has_times:
        problem = "this folder holds no events and no trips table of a MATSim run"
        raise bad_input(folder, problem, "Name the folder with output_events.xml.gz or ITERS.")
    if "trips" not in run.files and not sources.settings.network:
        problem = "the run's events need its network, which is not in the folder"
        raise bad_input(folder, problem, "Give it with --network.")
    if not run.final:
        names = " and ".join(
            run.files[stem].name for stem in ("events", "trips") if stem in run.files
        )
        sources.journal.assume(f"The run's times come from {names}.")
    return run


def _run_config(run: Run | None) -> Config | None:
    return Config(run.files["config"]) if run and "config" in run.files else None


def _supply_of(run: Run, sources: Sources) -> dict[str, Path | None]:
    """Return the run's network and schedule, where they are other files than the scenario's."""
    found: dict[str, Path | None] = {}
    for name, stem in SUPPLY.items():
        ours, theirs = getattr(sources.settings, name), run.files.get(stem)
        if ours and theirs and not ours.samefile(theirs):
            found[name] = theirs
    if sources.settings.schedule and (config := _run_config(run)) and config.teleports_transit:
        found["schedule"] = None
    return found


def routed_source(
    study: Study, run: Run | None, sources: Sources, *, is_own_run: bool = False
) -> Routed:
    """Return the source that routes what it can, with straight lines behind it.

    A run that is not known to be the scenario's own may have had other roads or another timetable.
    """
    config = sources.config or _run_config(run)
    speeds = mode_speeds({str(mode): kmh for mode, kmh in sources.settings.speeds.items()}, config)
    events = run.files.get("events") if run else None
    lines, then = StraightLines(study.zones, speeds), None
    if run and not is_own_run and (supply := _supply_of(run, sources)):
        earlier = sources.changed(**supply)
        network = LazyNetwork(earlier) if "network" in supply else study.network
        then = Routed(replace(study, network=network), speeds, config, events, lines, earlier)
    return Routed(study, speeds, config, events, lines, sources, then)


def _run_crs(run: Run) -> CRS | None:
    if (config := _run_config(run)) and (
        crs := parse_crs(config.get("global", "coordinateSystem"))
    ):
        return crs
    if "network" not in run.files:
        return None
    network = Document(run.files["network"], roots=("network",), records=("link", "node"))
    return parse_crs(network.properties().get(CRS_ATTRIBUTE))


def _corrected(source: Source, run: Run | None, study: Study, sources: Sources) -> Source:
    if run is None or "trips" not in run.files:
        return source
    return TripCorrected(source, run.files["trips"], _run_crs(run), study, sources)
