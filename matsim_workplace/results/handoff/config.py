"""The config that runs MATSim on a result: a copy of the scenario's, or else a small one."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from matsim_workplace.errors import listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import path_for_matsim
from matsim_workplace.formats.matsim.files import kind_of
from matsim_workplace.formats.matsim.network import FILE_PARAMETER
from matsim_workplace.formats.matsim.roster import Roster
from matsim_workplace.formats.matsim.runs import Configs, find_run
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.matsim.tolls import (
    TOLL_PARAMETER,
    read_tolls,
    tolls_file,
    write_as_link_tolls,
)
from matsim_workplace.journal import Journal, SilentJournal
from matsim_workplace.results.handoff.facilities import crs_to_declare
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.workers import Usage
from matsim_workplace.scenario.scenario import Loaded
from matsim_workplace.scenario.zones.places import LazyNetwork
from matsim_workplace.settings import PersonInputs, Settings
from matsim_workplace.skims.free_flow import scenario_changes
from matsim_workplace.skims.speeds import Speed, mode_speeds
from matsim_workplace.store.folder import Folders, owned_files
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.store.summary import (
    CONFIG,
    FACILITIES,
    HOUSEHOLDS,
    PLANS,
    TOLLS,
    VEHICLES_FILE,
)
from matsim_workplace.vocabulary import is_walk

_ITERATIONS = 10
_STRATEGIES = {"ChangeExpBeta": "0.85", "ReRoute": "0.15"}
_NEW_MODES = {"car", "pt", "walk", "bike"}  # which a changed trip may get
_HOME_H, _OTHER_H = 12, 2


def vehicles_file(config: Config | None) -> Path | None:
    """Return the file of the persons' vehicles, if a config names one that is there."""
    module, parameter, stem = INPUTS["vehicles"]
    if not (config and (value := config.get(module, parameter))):
        return None
    path = config.find(value)
    return path if path and path.is_file() else config.output_beside(stem)


def config_for(folders: Folders, loaded: Loaded, inputs: Inputs, journal: Journal) -> Config | None:
    """Return the config that runs MATSim on the result in a folder: the scenario's, or a small one."""
    settings, source, scenario, folder = (
        inputs.settings,
        loaded.source,
        loaded.scenario,
        folders.out,
    )
    if inputs.config:
        types = scenario.workers.census.types
        config = matsim_config(inputs.config, source, types, folder, settings, journal)
    elif (used := scenario.workers.census.usage) and has_room_for_config(
        folder, inputs.settings_file, journal
    ):
        speeds = mode_speeds(settings, Configs.of(None, settings.run))
        config = small_config(source, used, speeds, scenario.sample, folder, settings, journal)
    else:
        return None
    if loaded.households or (source.growth and settings.households):
        config.set("households", "inputFile", HOUSEHOLDS)
    if source.growth and vehicles_file(inputs.config):
        config.set(*INPUTS["vehicles"][:2], VEHICLES_FILE)
    _hand_on_tolls(config, folders, source.locator.network, inputs, journal)
    run = find_run(settings.run) if settings.run else None
    configs = Configs.of(inputs.config, settings.run)
    if settings.network and (changes := scenario_changes(configs, run, SilentJournal())):
        config.set("network", "timeVariantNetwork", "true")
        config.set(*FILE_PARAMETER, path_for_matsim(changes, folder))
    is_checked = config.get("routing", "networkRouteConsistencyCheck") != "disable"
    if config.is_after_2024 and is_checked and (roads := source.locator.network.get()):
        for mode in (mode for mode in config.network_modes if not roads[0].is_connected(mode)):
            journal.warn(
                "matsim.unconnected",
                f'Some links for "{mode}" cannot be reached from others, which stops MATSim after 2024.0. '
                "Clean the network, or set networkRouteConsistencyCheck to disable.",
            )
    return config


def matsim_config(
    original: Config,
    source: PopulationSource,
    types: Iterable[str],
    out: Path,
    settings: PersonInputs,
    journal: Journal,
) -> Config:
    """Return a copy of the config that runs on the result in `out`, whose activities have `types`."""
    config = original.copy()
    config.rebase(out)
    for name, (module, parameter, stem) in INPUTS.items():
        value, path = original.get(module, parameter), getattr(settings, name, None)
        if path is None and value and (named := original.resolve(value)) and not named.exists():
            path = original.output_beside(stem)
            if path is None:
                journal.warn(
                    "matsim.missing_file",
                    f"MATSim will miss the config's {value}, which is not there.",
                )
        elif (
            path is None
            and value
            and not original.resolve(value)
            and (path := original.find(value))
        ):
            journal.assume(
                "matsim.copy_of_address",
                f"config.xml loads {path.name}, beside the config, in place of {value}.",
            )
        # MATSim refuses a file of person attributes, unless the config insists on it.
        if path and (value or name != "person_attributes"):
            config.set(module, parameter, path_for_matsim(path, out))
    config.set("plans", "inputPlansFile", PLANS)
    config.set("facilities", "inputFacilitiesFile", FACILITIES)
    if (original.get("facilities", "facilitiesSource") or "").startswith("onePerActivity"):
        journal.assume(
            "matsim.facilities_from_file",
            "config.xml loads the facilities from the file, so that their ids are kept.",
        )
    config.set("facilities", "facilitiesSource", "fromFile")
    if not source.facilities:
        crs = original.get("plans", "inputCRS")
        if crs or original.get("facilities", "inputCRS"):
            config.set("facilities", "inputCRS", crs or "null")
    elif crs := crs_to_declare(source):
        journal.assume(
            "matsim.facilities_crs",
            f"{FACILITIES} declares {crs}, as MATSim would ignore the config's inputCRS.",
        )
    if settings.employed or isinstance(source.file, Roster):
        hours = {
            source.work.written: settings.work_hours,
            source.home.written: 12,
        }
        for name in sorted({*hours} & {*types}):
            if config.score(name, format_times(np.array([3600 * hours[name]]))[0].as_py()):
                journal.assume(
                    "matsim.scoring_added", f'config.xml gains scoring parameters for "{name}".'
                )
    # MATSim finds this folder from where it is started, so it carries the result's name.
    config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
    return config


def _hand_on_tolls(
    config: Config, folders: Folders, network: LazyNetwork, inputs: Inputs, journal: Journal
) -> None:
    """Name the tolls that the workplaces were chosen under."""
    if not (
        path := inputs.settings.tolls or (tolls_file(inputs.config) if inputs.config else None)
    ):
        return
    if not any(group.kind == TOLL_PARAMETER[0] for group in config.groups()):
        journal.assume(
            "matsim.tolls_added",
            f"{CONFIG} gains the module roadpricing for {path.name}, which needs MATSim's "
            "contrib of that name.",
        )
    config.set(*TOLL_PARAMETER, path_for_matsim(path, folders.out))
    if (tolls := read_tolls(path)).kind == "cordon" and (roads := network.get()):
        write_as_link_tolls(tolls, roads[0], folders.stage / TOLLS)
        config.set(*TOLL_PARAMETER, TOLLS)
        journal.assume(
            "matsim.cordon",
            f'MATSim no longer has the type "cordon", so {TOLLS} charges the links that enter it.',
        )


def has_room_for_config(out: Path, settings_file: Path | None, journal: Journal) -> bool:
    """Tell whether a small config can go into a folder and do no harm there."""
    if os.path.lexists(file := out / CONFIG) and (
        CONFIG not in owned_files(out) or file.is_symlink()
    ):
        journal.assume(
            "matsim.own_config", f"The folder holds a {CONFIG} of your own, so none is written."
        )
        return False
    if settings_file and settings_file.parent.resolve() == out.resolve():
        journal.assume(
            "matsim.no_config",
            f"No {CONFIG} is written beside {settings_file.name}, where the next run would read it.",
        )
        return False
    return True


def small_config(
    source: PopulationSource,
    used: Usage,
    speeds: Mapping[str, Speed],
    sample: float,
    out: Path,
    settings: Settings,
    journal: Journal,
) -> Config:
    """Return a config that runs the result in `out`: cars on the network, and the rest teleported."""
    used |= Usage(set(), set(), _NEW_MODES, set(), set())
    config = Config.blank(out / CONFIG)
    _name_files(config, out, settings)
    _name_crs(config, source)
    config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
    config.set("controller", "lastIteration", str(_ITERATIONS))
    config.set("qsim", "endTime", "36:00:00")
    if used.vehicle_ids == {"by mode"} and not settings.drop_routes:
        config.set("qsim", "usePersonIdForMissingVehicleId", "false")
    for name in ("flowCapacityFactor", "storageCapacityFactor"):
        config.set("qsim", name, f"{sample:.6g}")
    teleported = sorted(used.trip_modes - {"car", *(["pt"] if settings.schedule else [])})
    for mode in teleported:
        speed = speeds.get(mode) or speeds["walk" if is_walk(mode) else "car"]
        config.add_set(
            "routing",
            "teleportedModeParameters",
            mode=mode,
            teleportedModeSpeed=f"{speed.kmh / 3.6:.4g}",
            beelineDistanceFactor=f"{speed.detour:g}",
        )
    _score(config, used, source, settings)
    for group in sorted(used.subpopulations):
        for name, weight in _STRATEGIES.items():
            whose = {"subpopulation": group} if group else {}
            config.add_set(
                "replanning", "strategysettings", strategyName=name, weight=weight, **whose
            )
    transit = ", pt follows the timetable with no vehicles" if settings.schedule else ""
    journal.assume(
        "matsim.small_config",
        f"No config is given, so {CONFIG} is a small, uncalibrated one: cars drive on the network "
        f"at {sample:.6g} of its capacity{transit}, and trips by {listing(teleported)} are teleported.",
    )
    return config


def _name_files(config: Config, out: Path, settings: PersonInputs) -> None:
    for name in ("network", "schedule", "households"):
        if (path := getattr(settings, name)) and (name != "households" or kind_of(path) == name):
            config.set(*INPUTS[name][:2], path_for_matsim(path, out))
    config.set("plans", "inputPlansFile", PLANS)
    config.set("plans", "handlingOfPlansWithoutRoutingMode", "useMainModeIdentifier")
    config.set("facilities", "inputFacilitiesFile", FACILITIES)
    config.set("facilities", "facilitiesSource", "fromFile")
    if settings.schedule:
        config.set("transit", "useTransit", "true")
        config.set("transit", "usingTransitInMobsim", "false")


def _name_crs(config: Config, source: PopulationSource) -> None:
    """Name the plans' CRS as their file does, or else the network's. MATSim needs one in metres."""
    own, loaded = source.locator.crs, source.locator.network.get()
    known = [crs for crs in (own, loaded[1] if loaded else None) if crs]
    if not known:
        return
    crs = next((crs for crs in known if crs.is_projected), known[0])
    files = [source.file, *([loaded[0].file] if loaded else [])]
    declared = (file.properties().get(CRS_ATTRIBUTE) for file in files)
    name = next((name for name in declared if name and parse_crs(name) == crs), None)
    if name is None:
        name = f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt("WKT1_GDAL")
    config.set("global", "coordinateSystem", name)
    if own and own != crs and not parse_crs(source.file.properties().get(CRS_ATTRIBUTE)):
        for module in ("plans", "facilities"):
            config.set(module, "inputCRS", own.to_string())


def _score(config: Config, used: Usage, source: PopulationSource, settings: PersonInputs) -> None:
    """Give all subpopulations one set of parameters, with MATSim's default utilities."""
    for kind in sorted(used.types - {"pt interaction"}):  # which MATSim insists on setting itself
        if kind.endswith("interaction"):
            values = {"scoringThisActivityAtAll": "false"}
        else:
            hours = _HOME_H if source.home.in_plans(kind) else _OTHER_H
            seconds = 3600 * (settings.work_hours if source.work.in_plans(kind) else hours)
            if stated := re.search(r"_([1-9]\d{0,3}00)(\.0)?$", kind):  # as in work_28800
                seconds = int(stated[1])
            values = {"typicalDuration": format_times(np.array([float(seconds)]))[0].as_py()}
        config.add_set("scoring", "activityParams", activityType=kind, **values)
    for mode in sorted(used.leg_modes | used.trip_modes):
        config.add_set("scoring", "modeParams", mode=mode)
