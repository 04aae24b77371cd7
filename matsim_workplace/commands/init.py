"""Look at a scenario, and write a workplace.toml for it."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.assignment.market import pooled_capacity
from matsim_workplace.commands.inputs import SETTINGS_FILE, ScenarioPath, lists_settings, resolve
from matsim_workplace.commands.loading import load, table_reader
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.formats.gis import GIS_SUFFIXES
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.formats.matsim.files import kind_of
from matsim_workplace.formats.text import toml_pair
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.people.source import PopulationSource
from matsim_workplace.scenario.scenario import Scenario
from matsim_workplace.scenario.synthesis.folder import tables_in
from matsim_workplace.settings import (
    FILE_OR_TEXT,
    PATH_SETTINGS,
    PRESETS,
    SECTIONS,
    Estimating,
    Skimming,
    names_file,
)
from matsim_workplace.store.folder import whole_file
from matsim_workplace.store.inputs import Inputs
from matsim_workplace.version import FORMAT_VERSION

_XML_NAME = re.compile(r".+\.xml(\.(gz|zst|lz4|bz2))?", re.IGNORECASE | re.DOTALL)
_EXAMPLES: dict[str, Any] = {
    "config": "config.xml", "population": "plans.xml.gz", "crs": "EPSG:25832", "zones": "zones.gpkg",
    "zones_crs": "EPSG:4326", "run": "output", "base": "base", "model": "basic", "sample": 0.1,
    "jobs_per_worker": 1.05, "mean_commute_km": 10.0, "rounds": 5, "iterations": 50, "threads": 4,
    "command": "java -cp matsim.jar org.matsim.run.RunMatsim {config}", "decimal": ",",
    "work_types": ["work*"], "home_types": ["home*"], "columns": {"jobs": "employment"},
    "speeds": {"car": 30}, "only": {"subpopulation": "person"}, "match": {"sector": "land_use"},
    "telework": 0.2,
    "fit": "flows", "districts": "district", "tolls": "toll.xml", "costs": {"car_per_km": 0.2},
    "rows": {"year": "2021"}, "zones_layer": "zones", "value_of_time": 12.0, "income_exponent": 0.5,
    "employed": {"employed": "true"}, "work_day_model": "work_day.toml",
}  # fmt: skip


@lists_settings
def init(
    scenario: ScenarioPath = None, *, out: str | PathLike[str] = SETTINGS_FILE, **settings: Any
) -> Path:
    """Look at a scenario, write a commented workplace.toml that runs as it is, and return that.

    Parameters
    ----------
    scenario
        As in `assign`, or a folder with just the MATSim files.
    out
        The file to write.
    **settings
        Any of the settings below, to be written into it. Tables must be files.
    """
    return run_init(scenario, {**settings, "out": out}, Journal())


def run_init(scenario: ScenarioPath, options: dict[str, Any], journal: Journal) -> Path:
    """Load the scenario as `assign` would, say what is in it, and write the settings."""
    given = {name: value for name, value in options.items() if value is not None}
    out = _target(Path(given.pop("out", SETTINGS_FILE)))
    place = Path(scenario or ".")
    if place.is_file() and kind_of(place) == "population":
        scenario, given = None, {"population": place} | given
    elif (
        place.is_dir()
        and not (place / SETTINGS_FILE).exists()
        and "config" not in given
        and (scenario or not {"population", "persons", "target_flows"} & given.keys())
    ):
        scenario, given = _in_folder(place, given, journal)
    inputs = resolve(scenario, given, journal)
    loaded = load(inputs, None, table_reader(inputs.settings, journal), journal)
    # This is for what it has to say of the sample.
    pooled_capacity(loaded.scenario, inputs.settings, journal)
    facts = _facts(loaded.scenario, loaded.source, inputs)
    for fact in facts:
        journal.tell(fact)
    text = _settings_text(inputs, out.parent, [*facts, *journal.assumptions, *journal.warnings])
    with whole_file(_target(out)) as draft:  # it may have appeared while the scenario was read
        draft.write_bytes(text.encode())
    return out


def _target(out: Path) -> Path:
    """Return the file to write, which must be new."""
    out = out / SETTINGS_FILE if out.is_dir() or not out.suffix else out
    if out.suffix.lower() != ".toml":
        raise bad_input(out, "settings are known by the ending .toml", "Choose such an --out.")
    if out.exists() or out.is_symlink():
        problem = "this file exists, and may hold your settings"
        raise bad_input(out, problem, "Remove it, or choose another --out.")
    return out


def _in_folder(
    folder: Path, given: dict[str, Any], journal: Journal
) -> tuple[Path | None, dict[str, Any]]:
    """Return the scenario and the options that a folder of MATSim files stands for."""
    found: dict[str | None, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if path.is_file() and _XML_NAME.fullmatch(path.name):
            found.setdefault(kind_of(path), []).append(path)
    others, configs = found.pop(None, []), found.pop("config", [])
    wanted = {name: paths for name, paths in found.items() if name and name not in given}
    if (
        len(configs) == 1
        and "population" not in wanted | given
        and not Config(configs[0]).get(*INPUTS["population"][:2])
    ):
        given = tables_in(folder, given, journal) or given
    if configs:
        sole = {name: paths[0] for name, paths in wanted.items() if len(paths) == 1}
        return folder, (
            _stand_ins(Config(configs[0]), sole, journal) if len(configs) == 1 else {}
        ) | given
    for name, paths in wanted.items():
        if len(paths) > 1:
            problem = f"several files could be the {name}: {listing(path.name for path in paths)}"
            raise bad_input(folder, problem, f"Name one with --{name}.")
    if "population" not in wanted | given and (tables := tables_in(folder, given, journal)):
        return None, {name: paths[0] for name, paths in wanted.items()} | tables
    if not {"population", "target_flows"} & (wanted | given).keys():
        problem = (
            f"this folder holds no {SETTINGS_FILE}, no MATSim config and no plans that can be read"
        )
        raise bad_input(
            folder, problem, "Name the plans with --population, or a table with --persons."
        )
    if others:
        journal.assume(
            "files.unused",
            "Not used, as they are broken or of another kind: "
            f"{listing(path.name for path in others)}.",
        )
    return None, {name: paths[0] for name, paths in wanted.items()} | given


def _stand_ins(config: Config, files: dict[str, Path], journal: Journal) -> dict[str, Path]:
    """Return those of some files whose kind the config names in vain."""
    chosen = {}
    for name, file in files.items():
        module, parameter, stem = INPUTS[name]
        if (value := config.get(module, parameter)) and not config.output_beside(stem):
            path = config.find(value)
            if not (path and path.is_file()):
                problem = "is not there" if path else "is never fetched"
                journal.warn(
                    "files.stand_in", f"The config's {value} {problem}, so {file.name} is used."
                )
                chosen[name] = file
    return chosen


def _facts(scenario: Scenario, source: PopulationSource, inputs: Inputs) -> list[str]:
    census, facilities = scenario.workers.census, source.facilities
    types = [
        f"{name} ({count:,})"
        for name, count in sorted(census.types.items(), key=lambda pair: (-pair[1], pair[0]))
    ]
    facts = [
        "Activity types: "
        f"{', '.join(types[:20])}{f' and {len(types) - 20} more' if len(types) > 20 else ''}.",
        f"Workers' attributes: {listing(sorted(census.attribute_names), 30)}.",
        f"CRS: {scenario.space.crs.name if scenario.space.crs else 'none is declared'}.",
    ]
    if facilities:
        known = np.isfinite(facilities.capacity)
        facts += [
            f"Facilities: {len(facilities.ids):,}, of which {facilities.offers.sum():,} "
            f"offer {source.work.name}, "
            f"and {known.sum():,} with capacities, for "
            f"{counted(facilities.capacity[known].sum(), 'job')}.",
            f"Facilities' attributes: {listing(facilities.attribute_names, 30)}.",
        ]
    hints = []
    if factor := inputs.flow_factor:
        hints.append(f"the config's flowCapacityFactor is {factor}")
    if share := re.search(r"(\d+(?:\.\d+)?)_?pct", source.path.name):
        hints.append(f"the population's name suggests {float(share[1]) / 100:g}")
    if scenario.workplaces.source not in ("plans", "unlimited"):
        hints.append(
            f"workers over jobs is {len(scenario.workers) / scenario.workplaces.size.sum():.2g}"
        )
    facts.append(f"Hints at the sample share, none of them used: {'; '.join(hints) or 'none'}.")
    shapes = sorted(
        path.name
        for path in source.path.parent.iterdir()
        if path.suffix.lower() in set(GIS_SUFFIXES) - {".json", ".zip"}
    )
    return facts + (
        [f"Could be the zones: {listing(shapes)}."] if shapes and not inputs.settings.zones else []
    )


def _spelled(path: Path, folder: Path) -> str:
    """Write a path so that the settings' reader finds the same file."""
    text = relative_path(path, folder)
    text = path.resolve().as_posix() if text.startswith("~") or text in PRESETS else text
    if re.search(r"[\\\ud800-\udfff]", text):
        problem = (
            f"a backslash, or bytes that are not UTF-8, cannot be in a path in {SETTINGS_FILE}"
        )
        raise bad_input(path, problem, "Rename the file or its folder.")
    return text


def _settings_text(inputs: Inputs, folder: Path, notes: list[str]) -> str:
    settings, config = inputs.settings, inputs.config
    values = settings.model_dump(exclude_defaults=True, exclude={"quiet", "threads", "out"})
    examples = dict(_EXAMPLES)
    for name in values:
        if (
            name in PATH_SETTINGS
            or (name == "model" and values[name] not in PRESETS)
            or (name in FILE_OR_TEXT and names_file(values[name]))
        ):
            values[name] = _spelled(Path(values[name]), folder)
    for name, (module, parameter, _) in INPUTS.items():
        named = config.get(module, parameter) if config and name in values else None
        if config and named and config.find(named) == getattr(settings, name):
            examples[name] = values.pop(name)  # what the config says need not be said twice
    values["out"] = _spelled(settings.out, folder) if settings.out else "workplaces"
    lines = [
        "# Settings for matsim-workplace. Paths are relative to this file.",
        "# A setting in a comment shows its default or an example, and nothing that was found.",
        "#",
        "# Found in the scenario:",
    ]
    lines += ["# - " + "".join(c if c.isprintable() else " " for c in note) for note in notes]
    lines += ["", toml_pair("format_version", FORMAT_VERSION)]
    for section in SECTIONS:
        if section in (Estimating, Skimming) and not set(values) & set(section.model_fields):
            continue
        if (heading := f"# ---- {(section.__doc__ or '').rstrip('.')} ----") not in lines:
            lines += ["", heading]
        for name, field in section.model_fields.items():
            example = examples.get(name, field.default)
            if example is None:
                example = (
                    "NAME"
                    if name not in PATH_SETTINGS
                    else f"{name}.{'xml.gz' if name in INPUTS else 'csv'}"
                )
            setting = (
                toml_pair(name, values[name]) if name in values else "# " + toml_pair(name, example)
            )
            lines += ["", f"# {field.description}", setting]
    return "\n".join(lines) + "\n"
