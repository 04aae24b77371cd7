"""A small MATSim config, for a scenario that has a network and no config of its own."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from matsim_workplace.errors import listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE, parse_crs
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import path_for_matsim
from matsim_workplace.formats.matsim.files import kind_of
from matsim_workplace.formats.matsim.times import format_times
from matsim_workplace.formats.matsim.walks import is_walk
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.people.usage import Usage
from matsim_workplace.settings import PersonInputs
from matsim_workplace.skims.speeds import Speed
from matsim_workplace.store.folder import owned_files
from matsim_workplace.store.summary import CONFIG, FACILITIES, PLANS

_ITERATIONS = 10
_STRATEGIES = {"ChangeExpBeta": "0.85", "ReRoute": "0.15"}
_NEW_MODES = {"car", "pt", "walk", "bike"}  # which a changed trip may get
_HOME_H, _OTHER_H = 12, 2


def has_room_for_config(out: Path, settings_file: Path | None, journal: Journal) -> bool:
    """Tell whether a small config can go into a folder and do no harm there."""
    if os.path.lexists(file := out / CONFIG) and (
        CONFIG not in owned_files(out) or file.is_symlink()
    ):
        journal.assume(f"The folder holds a {CONFIG} of your own, so none is written.")
        return False
    if settings_file and settings_file.parent.resolve() == out.resolve():
        journal.assume(
            f"No {CONFIG} is written beside {settings_file.name}, where the next run would read it."
        )
        return False
    return True


def small_config(
    source: PopulationSource,
    used: Usage,
    speeds: Mapping[str, Speed],
    sample: float,
    out: Path,
    settings: PersonInputs,
    journal: Journal,
) -> Config:
    """Return a config that runs the result in `out`: cars on the network, and the rest teleported."""
    used |= Usage(set(), set(), _NEW_MODES, set())
    config = Config.blank(out / CONFIG)
    _name_files(config, out, settings)
    _name_crs(config, source)
    config.set("controller", "outputDirectory", f"matsim-{out.resolve().name}")
    config.set("controller", "lastIteration", str(_ITERATIONS))
    config.set("qsim", "endTime", "36:00:00")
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
        f"No config is given, so {CONFIG} is a small, uncalibrated one: cars drive on the network "
        f"at {sample:.6g} of its capacity{transit}, and trips by {listing(teleported)} are teleported."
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
