"""Look at a scenario, and write a workplace.toml for it."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from matsim_workplace.errors import InputError, bad_input, counted, listing
from matsim_workplace.formats.config import INPUTS, relative_path
from matsim_workplace.formats.folder import whole_file
from matsim_workplace.formats.gis import GIS_SUFFIXES
from matsim_workplace.formats.text import toml_pair
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.journal import Journal
from matsim_workplace.scenario.capacity import capacities
from matsim_workplace.scenario.scenario import Scenario, load_scenario
from matsim_workplace.scenario.sources import SETTINGS_FILE, ScenarioPath, Sources, resolve
from matsim_workplace.settings import PATH_SETTINGS, PRESETS, SECTIONS, Estimating, Skimming
from matsim_workplace.version import FORMAT_VERSION

_ROOTS = {
    "config": "config", "population": "population", "plans": "population", "facilities": "facilities",
    "network": "network", "households": "households", "transitSchedule": "schedule",
}  # fmt: skip
_EXAMPLES: dict[str, Any] = {
    "config": "config.xml", "population": "plans.xml.gz", "crs": "EPSG:25832", "zones": "zones.gpkg",
    "zones_crs": "EPSG:4326", "run": "output", "base": "base", "model": "basic", "sample": 0.1,
    "jobs_per_worker": 1.05, "mean_commute_km": 10.0, "rounds": 5, "iterations": 50, "threads": 4,
    "command": "java -cp matsim.jar org.matsim.run.RunMatsim {config}", "decimal": ",",
    "work_types": ["work*"], "home_types": ["home*"], "columns": {"jobs": "employment"},
    "speeds": {"car": 30}, "only": {"subpopulation": "person"}, "match": {"sector": "land_use"},
    "employed": {"employed": "true"}, "work_day_model": "work_day.toml",
}  # fmt: skip


def init(
    scenario: ScenarioPath = None, *, out: str | PathLike[str] = SETTINGS_FILE, **settings: Any
) -> Path:
    """Look at a scenario, write a commented workplace.toml that runs as it is, and return that.

    Takes the arguments of `assign`. `scenario` may also be a folder with just the MATSim files.
    """
    return run_init(scenario, {**settings, "out": out}, Journal())


def run_init(scenario: ScenarioPath, options: dict[str, Any], journal: Journal) -> Path:
    """Load the scenario as `assign` would, say what is in it, and write the settings."""
    given = {name: value for name, value in options.items() if value is not None}
    out = Path(given.pop("out", SETTINGS_FILE))
    out = out / SETTINGS_FILE if out.is_dir() or not out.suffix else out
    folder = Path(scenario or ".")
    if (
        folder.is_dir()
        and not (folder / SETTINGS_FILE).exists()
        and not {"population", "config"} & set(given)
    ):
        found = _files_in(folder, set(given))
        scenario, given = (folder, given) if "config" in found else (None, found | given)
    sources = resolve(scenario, given, journal)
    loaded = load_scenario(sources, ())
    capacities(loaded, loaded.status, sources)  # for what it has to say of the sample
    facts = _facts(loaded, sources, folder if folder.is_dir() else folder.parent)
    for fact in facts:
        journal.tell(fact)
    text = _settings_text(
        sources, out.parent, [*facts, *journal.assumptions, *journal.warnings]
    ).encode(errors="replace")
    if out.exists() and out.read_bytes() != text:
        raise bad_input(
            out,
            "this file exists, and may hold your settings",
            "Remove it, or choose another --out.",
        )
    with whole_file(out) as draft:
        draft.write_bytes(text)
    return out


def _files_in(folder: Path, given: set[str]) -> dict[str, Path]:
    """Tell a folder's MATSim files by their root elements."""
    found: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("*.xml*")):
        try:
            root = Document(
                path,
                roots=list(_ROOTS),
                records=("person", "facility", "node", "household", "stopFacility"),
            ).root
        except InputError:
            continue  # some other file
        found.setdefault(_ROOTS[root], []).append(path)
    for name, paths in found.items():
        if len(paths) > 1 and name not in given and "config" not in found:
            raise bad_input(
                folder,
                f"several files could be the {name}: {listing(path.name for path in paths)}",
                f"Name one with --{name}.",
            )
    return {name: paths[0] for name, paths in found.items()}


def _facts(scenario: Scenario, sources: Sources, folder: Path) -> list[str]:
    census, facilities = scenario.workers.census, scenario.facilities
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
            f"offer {scenario.activity.name}, "
            f"and {known.sum():,} with capacities, for "
            f"{counted(facilities.capacity[known].sum(), 'job')}.",
            f"Facilities' attributes: {listing(facilities.attribute_names, 30)}.",
        ]
    hints = []
    if sources.config and (factor := sources.config.get("qsim", "flowCapacityFactor")):
        hints.append(f"the config's flowCapacityFactor is {factor}")
    if share := re.search(r"(\d+(?:\.\d+)?)_?pct", scenario.population.path.name):
        hints.append(f"the population's name suggests {float(share[1]) / 100:g}")
    if scenario.jobs.source not in ("plans", "unlimited"):
        hints.append(f"workers over jobs is {len(scenario.workers) / scenario.jobs.size.sum():.2g}")
    facts.append(f"Hints at the sample share, none of them used: {'; '.join(hints) or 'none'}.")
    shapes = sorted(
        path.name
        for path in folder.iterdir()
        if path.suffix.lower() in set(GIS_SUFFIXES) - {".json", ".zip"}
    )
    return facts + (
        [f"Could be the zones: {listing(shapes)}."] if shapes and not sources.settings.zones else []
    )


def _settings_text(sources: Sources, folder: Path, notes: list[str]) -> str:
    values, config = sources.settings.model_dump(mode="json", exclude_defaults=True), sources.config
    for name, (
        module,
        parameter,
        _,
    ) in INPUTS.items():  # what the config says need not be said twice
        if (
            config
            and name in values
            and (named := config.get(module, parameter))
            and config.resolve(named) == Path(values[name])
        ):
            del values[name]
    for name in values:
        if name in PATH_SETTINGS or (name == "model" and values[name] not in PRESETS):
            values[name] = relative_path(Path(values[name]), folder)
    values = {name: value for name, value in values.items() if name not in ("quiet", "threads")} | {
        "out": "workplaces"
    }
    lines = [
        "# Settings for matsim-workplace. Paths are relative to this file.",
        "#",
        "# Found in the scenario:",
    ]
    lines += ["# - " + "".join(c if c.isprintable() else " " for c in note) for note in notes]
    lines += ["", toml_pair("format_version", FORMAT_VERSION)]
    for section in (section for section in SECTIONS if section not in (Estimating, Skimming)):
        lines += ["", f"# ---- {(section.__doc__ or '').rstrip('.')} ----"]
        for name, field in section.model_fields.items():
            example = _EXAMPLES.get(name, field.default)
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
