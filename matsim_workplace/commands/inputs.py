"""Merge options, workplace.toml and the MATSim config into one set of settings."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from matsim_workplace.commands.what_if import NONE, POLICIES, on_top_of
from matsim_workplace.errors import InputError, bad_input, listing, nearest
from matsim_workplace.formats.compression import require_file
from matsim_workplace.formats.matsim.config import INPUTS, Config, is_config
from matsim_workplace.formats.matsim.runs import SUPPLY, Configs, find_run
from matsim_workplace.formats.text import invalid, read_toml
from matsim_workplace.journal import Journal
from matsim_workplace.settings import (
    FILE_OR_TEXT,
    PATH_SETTINGS,
    PRESETS,
    TABLE_SETTINGS,
    Settings,
    names_file,
    settings_of,
)
from matsim_workplace.store import migrate
from matsim_workplace.store.base import Base
from matsim_workplace.store.inputs import Inputs

SETTINGS_FILE = "workplace.toml"

ScenarioPath = str | PathLike[str] | None

Command = TypeVar("Command", bound=Callable[..., Any])


def with_files_of_run(inputs: Inputs, journal: Journal, **stems: str) -> Inputs:
    """Fill the settings that are not given with the run's files of these stems."""
    lacking = {name: stem for name, stem in stems.items() if getattr(inputs.settings, name) is None}
    found = files_of_run(inputs.settings.run, lacking, inputs.config, journal)
    return replace(inputs, settings=inputs.settings.model_copy(update=found))


def files_of_run(
    run: Path | None, stems: Mapping[str, str], config: Config | None, journal: Journal
) -> dict[str, Path]:
    """Return, for some settings that are not given, the run's files of their stems."""
    files = find_run(run).files if run else {}
    found = {name: files[stem] for name, stem in stems.items() if stem in files}
    # MATSim writes the schedule out even where it teleports.
    if "schedule" in found and Configs.of(config, run).teleports_transit:
        del found["schedule"]
    for name, path in found.items():
        journal.assume("files.from_run", f"No --{name} is given, so the run's {path.name} is used.")
    return found


def resolve(scenario: ScenarioPath, options: Mapping[str, Any], journal: Journal) -> Inputs:
    """Work out the settings. Options win over the file, and the file over the MATSim config."""
    given = {name: value for name, value in options.items() if value is not None}
    given = migrate.settings(given, "options", journal)
    validated(given, "options")
    if scenario is None and not {"population", "persons", "config", "base"} & set(given):
        scenario = SETTINGS_FILE if Path(SETTINGS_FILE).is_file() else None
    file, config_path = _locate(Path(scenario)) if scenario is not None else (None, None)
    values = {**(_read_settings(file, journal) if file else {}), **given}
    base = Base.open(Path(values["base"]).expanduser()) if values.get("base") else None
    if base and values.get("keep_current"):
        raise bad_input(
            "--keep-current",
            "this makes a base, and cannot have one",
            "Leave out one of the two.",
        )
    stated = {name for name in values if not base or values[name] != base.settings.get(name)}
    values.setdefault("config", config_path)
    if (
        file
        and not values["config"]
        and (Path(scenario or file).is_dir() or not {"population", "persons"} & values.keys())
    ):
        values["config"] = _config_in(file.parent, required=False)
        if values["config"]:
            journal.assume(
                "files.config_beside",
                f"The MATSim config is {values['config'].name}, beside {file.name}.",
            )
    if base:
        values = on_top_of(base, values, given.keys(), journal, is_whole=scenario is not None)
    values = {
        name: None
        if name in (*POLICIES, "population", "persons", "households") and str(value) == NONE
        else value
        for name, value in values.items()
    }
    config = Config(Path(values["config"]).expanduser()) if values.get("config") else None
    if config:
        values |= _files_of(config, {*values, *["population"] * ("persons" in values)}, journal)
    values |= {name: Path(values[name]).expanduser() for name in PATH_SETTINGS if values.get(name)}
    inputs = Inputs(
        validated(values, "options"), config, base, file, frozenset(stated), frozenset(given)
    )
    for name, path in inputs.files().items():
        if name == "model" and not path.exists():
            remedy = f"{nearest(str(path), PRESETS)}The presets are {', '.join(PRESETS)}."
            raise bad_input(path, "no such model file or preset", remedy)
        if name in ("run", "base") and not path.is_dir():
            raise bad_input(path, "no such folder", f"Name a folder with --{name}.")
        if not path.is_dir() or name not in ("skims", "run", "base"):
            require_file(path)
    return with_files_of_run(inputs, journal, **SUPPLY)


def validated(values: Mapping[str, Any], where: object) -> Settings:
    """Check some settings, and word the first fault."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise invalid(where, error, list(Settings.model_fields)) from None


def _locate(scenario: Path) -> tuple[Path | None, Path | None]:
    """Return the settings file or the config that SCENARIO stands for."""
    if scenario.is_dir():
        if (scenario / SETTINGS_FILE).is_file():
            return scenario / SETTINGS_FILE, None
        return None, _config_in(scenario, required=True)
    require_file(scenario)
    return (scenario, None) if scenario.suffix.lower() in (".toml", ".txt") else (None, scenario)


def _config_in(folder: Path, *, required: bool) -> Path | None:
    configs = [path for path in sorted(folder.glob("*.xml")) if path.is_file() and is_config(path)]
    usual = [path for path in configs if path.name.endswith("output_config.xml")]
    usual = [path for path in configs if path.name == "config.xml"] or usual or configs
    if len(usual) == 1:
        return usual[0]
    if required and configs:
        problem = f"several MATSim configs: {listing(path.name for path in configs)}"
        raise bad_input(folder, problem, "Name the one to use.")
    if required:
        problem = f"this folder holds no {SETTINGS_FILE} and no MATSim config"
        raise bad_input(folder, problem, "Name the plans with --population.")
    return None


def _read_settings(file: Path, journal: Journal) -> dict[str, Any]:
    values = {name.replace("-", "_"): value for name, value in read_toml(file).items()}
    values = migrate.settings(values, file, journal)
    validated(values, file)
    paths = [name for name in PATH_SETTINGS if values.get(name, NONE) != NONE]
    if "model" in values and values["model"] not in PRESETS:
        paths.append("model")
    paths += [name for name in FILE_OR_TEXT if names_file(values.get(name))]
    for name in paths:
        garbled = re.search(r"[\x00-\x1f]", str(values[name]))  # as "data\new\towns.csv" is
        if garbled and not (file.parent / values[name]).exists():
            problem = f"the path {values[name]!r} holds a control character"
            remedy = "Text in double quotes takes a backslash for an escape: use single ones."
            raise bad_input(file, problem, remedy)
        values[name] = file.parent / Path(str(values[name]).replace("\\", "/")).expanduser()
    return values


def note_copy(address: str, copy: Path, journal: Journal) -> None:
    """Say that a file beside the config stands for a web address."""
    journal.assume(
        "files.copy_of_address",
        f"The config's {address} is never fetched; {copy.name} beside it is used.",
    )


def unfetched(config: Config, names: list[str]) -> InputError:
    """Word the error about all the inputs that a config names by a web address."""
    lines = (f"\n  --{name.replace('_', '-')}: {config.get(*INPUTS[name][:2])}" for name in names)
    return InputError(
        f"{config.path}: a web address is never fetched, and these have no copy beside the config:"
        f"{''.join(lines)}\nDownload each into the config's folder, or give it with its option."
    )


def _files_of(config: Config, known: set[str], journal: Journal) -> dict[str, Path]:
    """Return the inputs that the config names and the settings do not."""
    files, remote = {}, []
    for name, (module, parameter, stem) in INPUTS.items():
        value = config.get(module, parameter)
        if value is None or name in known or name not in Settings.model_fields:
            continue
        if name == "schedule" and config.teleports_transit:
            journal.assume(
                "files.transit_off", f"The config turns useTransit off, so {value} is not used."
            )
            continue
        path = config.resolve(value)
        if path and path.is_file():
            files[name] = path
        elif beside := config.output_beside(stem):
            journal.assume(
                "files.output_beside",
                f"The config's {value} is not there, so {beside.name} is used.",
            )
            files[name] = beside
        elif path is None and (copy := config.find(value)):
            note_copy(value, copy, journal)
            files[name] = copy
        elif path is None:
            remote.append(name)
        else:
            names = sorted(entry.name for entry in config.path.parent.iterdir())
            raise bad_input(
                config.place(module, parameter),
                f'{parameter} "{value}" is not there',
                f"{nearest(Path(value).name, names, 'file')}"
                f"Correct the config, or give the file with --{name.replace('_', '-')}.",
            )
    if remote:
        raise unfetched(config, remote)
    return files


def kind_of_setting(name: str) -> str:
    """Name a setting's type as a caller writes it."""
    field = Settings.model_fields[name]
    if name in TABLE_SETTINGS:
        return "table" + {"skims": " or dict", "districts": " or str", "telework": " or float"}.get(
            name, ""
        )
    if name in PATH_SETTINGS or name == "model":
        return {"base": "path or Result", "model": "str, path or Result"}.get(name, "path")
    text = str(field.annotation)
    kinds = {
        "dict": "dict or str",
        "list": "list or str",
        "bool": "bool",
        "float": "float",
        "'int'": "int",
        "int |": "int",
    }
    return next((kind for mark, kind in kinds.items() if mark in text), "str")


def lists_settings(function: Command) -> Command:
    """Add each setting that the command of a function's name takes to its docstring and its signature."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    lines = [inspect.getdoc(function) or "", "", "Other Parameters", "----------------"]
    for name in (
        name for name in settings_of(function.__name__) if name not in signature.parameters
    ):
        field = Settings.model_fields[name]
        default = "optional" if field.default in (None, [], {}) else f"default {field.default!r}"
        lines += [f"{name} : {kind_of_setting(name)}, {default}", f"    {field.description}"]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None))
    function.__doc__ = "\n".join(lines)
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    return function
