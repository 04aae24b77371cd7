"""Every setting, once: as a key of workplace.toml, a command-line option and a Python argument."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

PRESETS = ("basic", "context", "general", "logsum", "singapore-2016")


FILE_OR_TEXT = ("districts", "telework")


def names_file(value: object) -> bool:
    """Tell whether one of those settings names a file, and not a column or a number."""
    return bool(re.search(r"[/\\]|\.[A-Za-z]\w{1,6}$", str(value)))


def _file(value: str | None) -> Path | None:
    return Path(value).expanduser() if value and names_file(value) else None


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def _as_pairs(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            name: str(part).lower() if isinstance(part, bool) else _as_text(part)
            for name, part in value.items()
        }
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in _as_list(value)]
    if not all(name.strip() and setting.strip() for name, _, setting in pairs):
        raise ValueError("write NAME=VALUE, with commas between several")
    return {name.strip(): setting.strip() for name, _, setting in pairs}


def _as_choices(value: Any) -> Any:
    """As `_as_pairs`. Several values of one name are joined by "|"."""
    if isinstance(value, str):
        parts = [_as_pairs(part) for part in _as_list(value)]
        value = {
            name: [part[name] for part in parts if name in part] for one in parts for name in one
        }
    if not isinstance(value, dict):
        return value
    lists = {name: part if isinstance(part, list) else [part] for name, part in value.items()}
    return {name: "|".join(map(str, parts)) for name, parts in lists.items()}


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | os.PathLike) else value


def _window_s(text: str) -> tuple[float, float]:
    clock = r"\s*(\d\d?)(?::([0-5]\d))?(?::([0-5]\d))?\s*"
    if times := re.fullmatch(f"{clock}[-–]{clock}", text):
        parts = [int(part or 0) for part in times.groups()]
        start, end = (3600.0 * h + 60 * m + s for h, m, s in (parts[:3], parts[3:]))
        if start < end <= 48 * 3600:
            return start, end
    raise ValueError("write a start and a later end, as in 07:00-09:00; hours may go up to 48")


def _as_window(text: str) -> str:
    _window_s(text)
    return text


Window = Annotated[str, AfterValidator(_as_window)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Pairs = Annotated[dict[str, str], BeforeValidator(_as_pairs)]
Choices = Annotated[dict[str, str], BeforeValidator(_as_choices)]
Text = Annotated[str, BeforeValidator(_as_text)]
Positive = Annotated[float, Field(gt=0)]
Speeds = Annotated[dict[Literal["car", "pt", "walk", "bike"], Positive], BeforeValidator(_as_pairs)]
Costs = Annotated[
    dict[Literal["car_per_km", "pt_base", "pt_per_km"], Annotated[float, Field(ge=0)]],
    BeforeValidator(_as_pairs),
]


def _setting(default: Any, placeholder: str, description: str, **limits: Any) -> Any:
    return Field(default, title=placeholder, description=description, **limits)


class _Section(BaseModel):
    """Settings that belong together. A section's docstring is its heading in ``--help``."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class MatsimFiles(_Section):
    """MATSim files."""

    config: Path | None = _setting(None, "F", "A MATSim config, which names the other files.")
    population: Path | None = _setting(None, "F", "The plans. This alone is enough.")

    persons: Path | None = _setting(None, "F", "A table of persons, in place of plans.")
    facilities: Path | None = _setting(None, "F", "The facilities.")
    network: Path | None = _setting(None, "F", "The network.")
    households: Path | None = _setting(None, "F", "The households, as XML or a table.")
    schedule: Path | None = _setting(None, "F", "The transit schedule.")
    person_attributes: Path | None = _setting(None, "F", "An objectAttributes file for persons.")
    crs: Text | None = _setting(None, "CRS", "The CRS of files that declare none, as EPSG:3414.")


class People(_Section):
    """Workers."""

    activity: str = _setting(
        "work", "TYPE", "The activity to place, such as education.", pattern=r"^\w[\w.-]*$"
    )
    work_types: Names = _setting(
        [], "TYPE,...", "Activity types that count as it; * is a wildcard."
    )
    home_types: Names = _setting([], "TYPE,...", "Activity types that are home; * is a wildcard.")
    car_attribute: str | None = _setting(None, "NAME", "The attribute for car availability.")
    income_attribute: str | None = _setting(None, "NAME", "The attribute for monthly income.")
    income_factor: Positive = _setting(1.0, "K", "Multiply incomes, into the model's currency.")
    move_home_workers: bool = _setting(False, "", "Also place those whose work is at their home.")


class ZonesAndJobs(_Section):
    """Zones and jobs."""

    zones: Path | None = _setting(None, "F", "Polygons, or a table of centroids.")
    zone_id: str | None = _setting(None, "COLUMN", "The column of the zones file with the ids.")
    zones_crs: Text | None = _setting(None, "CRS", "The CRS of the zones file, if not as it says.")
    zones_layer: Text | None = _setting(None, "NAME", "The layer of the zones file to read.")
    max_zones: int = _setting(1000, "N", "Most zones to make without --zones.", ge=1, le=20_000)
    jobs: Path | None = _setting(None, "F", "A table of full-scale jobs by facility or zone.")
    jobs_attribute: str | None = _setting(None, "NAME", "The facility attribute with the jobs.")
    land_use_attribute: str | None = _setting(None, "NAME", "The facility attribute for land use.")
    external_zones: Path | None = _setting(None, "F", "Places outside: zone_id, x, y, jobs.")
    in_commuters: Path | None = _setting(None, "F", "Jobs held from outside: zone_id, workers.")
    in_commuter_share: float = _setting(0.0, "S", "The same, as a share of all jobs.", ge=0, lt=1)
    sample: Positive | None = _setting(None, "S", "The population's share of the real one.", le=1)
    columns: Pairs = _setting(
        {}, "OURS=THEIRS,...", "Other column names; TABLE.OURS for one table."
    )
    modes: Pairs = _setting({}, "WORD=MODE,...", "What your tables' words for modes mean.")
    rows: Choices = _setting({}, "COLUMN=VALUE,...", "Keep just these rows of your tables.")
    decimal: Literal[".", ","] | None = _setting(None, ".|,", "The decimal mark in your tables.")

    @property
    def has_in_commuters(self) -> bool:
        return bool(self.in_commuters or self.in_commuter_share)


class TravelTimes(_Section):
    """Travel times."""

    skims: Path | None = _setting(None, "F", "A table of skims, an OMX file, or SBB's folder.")
    run: Path | None = _setting(None, "DIR", "A MATSim output folder to take travel times from.")
    window: Window = _setting("07:00-09:00", "FROM-TO", "The departure times that skims describe.")
    time_unit: Literal["seconds", "minutes", "hours"] = _setting(
        "minutes", "UNIT", "The unit of the times in --skims: seconds, minutes or hours."
    )
    distance_unit: Literal["km", "m", "miles"] = _setting(
        "km", "UNIT", "The unit of the distances in --skims: km, m or miles."
    )
    zero_is_unreachable: bool = _setting(False, "", "Read a time of 0 in --skims as no connection.")
    missing_is_unreachable: bool = _setting(
        False, "", "Read a pair that --skims omits as no connection."
    )
    speeds: Speeds = _setting({}, "MODE=KMH,...", "Speeds for times that come from straight lines.")

    @property
    def window_s(self) -> tuple[float, float]:
        return _window_s(self.window)


class Money(_Section):
    """Money."""

    tolls: Path | None = _setting(None, "F", "A MATSim road pricing file (default: the config's).")
    costs: Costs = _setting(
        {}, "NAME=VALUE,...", "car_per_km, pt_base, pt_per_km (default: the config's)."
    )
    value_of_time: Positive | None = _setting(None, "V", "Money an hour (default: the config's).")
    income_exponent: float | None = _setting(
        None, "E", "The value of time grows as income to this power.", ge=-2, le=2
    )


class ModelChoice(_Section):
    """Model."""

    model: Text | None = _setting(None, "NAME|F", f"A model file, or one of {', '.join(PRESETS)}.")
    jobs_per_worker: Positive | None = _setting(None, "R", "Scale capacities to R × the workers.")
    strict: bool = _setting(False, "", "Refuse, rather than scale up, when jobs are too few.")
    seed: int = _setting(0, "N", "The seed of every draw.", ge=0, lt=2**63)


class Placing(_Section):
    """Assignment."""

    calibrate: bool = _setting(False, "", "Fit a named model to the input's commutes too.")
    mean_commute_km: Positive | None = _setting(None, "K", "The mean straight-line km to fit to.")
    method: Literal["exact", "sample"] = _setting(
        "exact", "exact|sample", "Exact capacities, or the paper's independent draws."
    )
    prices: Literal["accelerated", "published"] = _setting(
        "accelerated", "accelerated|published", "Algorithm 1 sped up, or as published."
    )
    max_passes: int = _setting(2000, "N", "Most passes of Algorithm 1.", ge=0)
    drop_routes: bool = _setting(False, "", "Make every trip of every person one unrouted leg.")


class Fitting(_Section):
    """Fitting to what is observed."""

    fit: Literal["flows", "lengths", "mean"] | None = _setting(
        None,
        "flows|lengths|mean",
        "What to take from the input plans (default: flows, with no --model).",
    )
    target_flows: Path | None = _setting(None, "F", "Flows to meet: origin, destination, workers.")
    districts: Text | None = _setting(
        None, "COLUMN|F", "A column of --zones, a table zone_id, district, or polygons."
    )
    target_lengths: Path | None = _setting(
        None, "F", "Commute lengths to meet: from_km, below_km, workers."
    )

    @property
    def districts_file(self) -> Path | None:
        return _file(self.districts)


class Studies(_Section):
    """Scenario studies."""

    base: Path | None = _setting(None, "DIR", "An earlier result to vary.")
    keep_current: bool = _setting(False, "", "Make a base in which all keep their workplace.")
    add_jobs: Path | None = _setting(None, "F", "New workplaces: facility_id, x, y, jobs.")
    other_jobs: Literal["keep", "scale"] = _setting(
        "keep", "keep|scale", "Leave vacancies, or scale the other jobs down."
    )
    residents: Path | None = _setting(None, "F", "Future totals: zone_id, and persons or workers.")
    telework: Text | None = _setting(
        None, "S|F", "The share of working days at home, or a table of shares."
    )
    only: Pairs = _setting({}, "ATTRIBUTE=VALUE", "Reassign just these persons.")
    match: Pairs = _setting(
        {}, "ATTRIBUTE=COLUMN", "Workers take only jobs of their own sector.", max_length=1
    )

    @property
    def sector_column(self) -> str | None:
        """The column or facility attribute that holds the jobs' sectors."""
        return next(iter(self.match.values()), None)

    @property
    def telework_file(self) -> Path | None:
        return _file(self.telework)


class Days(_Section):
    """The rest of the day."""

    move_stops: bool = _setting(True, "", "Let stops and side jobs follow the workplace.")
    change_modes: bool = _setting(True, "", "Let modes follow the new distances.")
    walk_limit_km: Positive = _setting(3.0, "K", "The longest walk, as a straight line.")
    bike_limit_km: Positive = _setting(15.0, "K", "The longest bike ride, as a straight line.")
    shift_departures: bool = _setting(True, "", "Leave so as to reach work at the old time.")


class NewDays(_Section):
    """Persons with no work trips yet."""

    employed: Pairs = _setting({}, "ATTRIBUTE=VALUE", "Give these a home-work-home day.")
    work_day_model: Path | None = _setting(
        None, "F", "A binary logit of who goes to work that day."
    )
    leave_at: str = _setting(
        "07:30", "HH:MM", "The mean departure from home.", pattern=r"^\d\d?:[0-5]\d(:[0-5]\d)?$"
    )
    leave_spread_min: float = _setting(40.0, "M", "Its standard deviation.", ge=0, le=600)
    work_hours: Positive = _setting(9.0, "H", "The mean time from then to the end of work.", le=24)
    work_spread_min: float = _setting(45.0, "M", "Its standard deviation.", ge=0, le=600)


class Estimating(_Section):
    """Estimation."""

    survey: Path | None = _setting(
        None, "F", "A survey to estimate from, or to show in the report."
    )
    flows: Path | None = _setting(None, "F", "A table: origin, destination, workers.")
    from_plans: bool = _setting(False, "", "Estimate from the workplaces in the plans.")
    with_prices: bool = _setting(False, "", "Estimate with shadow prices inside.")
    two_step: bool = _setting(False, "", "Estimate the η of each curve, then hold them for γ.")
    holdout: float = _setting(
        0.0, "S", "The share of commutes kept back to judge the fit.", ge=0, lt=1
    )
    holdout_origins: float = _setting(
        0.0, "S", "The share of home zones kept back to judge the fit.", ge=0, lt=1
    )
    pivot: bool = _setting(False, "", "Add constants that pull the model to the observed flows.")


class Skimming(_Section):
    """Skim."""

    link_times: Path | None = _setting(None, "F", "Also write each link's time to this table.")


class Looping(_Section):
    """Loop."""

    rounds: int | None = _setting(None, "N", "Most rounds of assignment and MATSim.", ge=1, le=99)
    command: str | list[str] | None = _setting(None, "TEXT", "Runs MATSim on {config}.")
    iterations: int | None = _setting(None, "N", "MATSim's lastIteration in each round.", ge=0)
    settled: float = _setting(0.01, "S", "Stop once a smaller share of workers moves.", ge=0, le=1)


class Output(_Section):
    """Output."""

    out: Path | None = _setting(None, "PATH", "Where to write the result.")
    no_report: bool = _setting(False, "", "Write no report.")
    threads: int | None = _setting(None, "N", "Threads to use (default: all cores).", ge=1, le=256)
    quiet: bool = _setting(False, "", "Print only warnings and errors.")

    @property
    def thread_count(self) -> int:
        if self.threads:
            return self.threads
        affinity = getattr(os, "sched_getaffinity", None)
        return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 16)


class AssignOutput(_Section):
    """Output."""

    no_plans: bool = _setting(False, "", "Write tables and the report only, and no MATSim files.")


# What a stage takes that reads more than one section. `Settings` is each of these too.
class PersonInputs(NewDays, People, MatsimFiles):
    """What says who the workers are."""


class CommuteInputs(ModelChoice, People):
    """What says how a table of commutes is read."""


class JobInputs(Studies, Fitting, ZonesAndJobs, CommuteInputs, MatsimFiles):
    """What says where the zones and the jobs are, and who competes for them."""


class EstimateInputs(JobInputs, Estimating):
    """What an estimate rests on."""


class Settings(
    PersonInputs,
    EstimateInputs,
    AssignOutput,
    Output,
    Looping,
    Skimming,
    Days,
    Placing,
    Money,
    TravelTimes,
):
    """All settings of a run."""


Sections = tuple[type[BaseModel], ...]
SCENARIO: Sections = MatsimFiles, People, ZonesAndJobs, TravelTimes, Money
ASSIGNMENT: Sections = ModelChoice, Placing, Fitting, Studies, Days, NewDays
SECTIONS: Sections = (*SCENARIO, *ASSIGNMENT, Estimating, Skimming, Looping, Output, AssignOutput)
# For each command that reads a scenario: the sections that it takes, and single settings of others.
TAKEN_BY: dict[str, tuple[Sections, tuple[str, ...]]] = {
    "assign": ((Output, AssignOutput, *SCENARIO, *ASSIGNMENT), ("survey",)),
    "loop": ((Output, Looping, *SCENARIO, *ASSIGNMENT), ("survey",)),
    "skim": ((Output, Skimming, *SCENARIO), ()),
    "estimate": ((Output, Estimating, *SCENARIO, ModelChoice), ("districts",)),
    "init": ((*SCENARIO, ModelChoice), ("employed", "out", "threads", "quiet")),
    "compare": ((Output,), ()),
    "check": (
        (),
        (
            "config", "population", "facilities", "network", "crs", "sample", "activity",
            "work_types", "threads", "quiet",
        ),
    ),
}  # fmt: skip


OUTPUT_SETTINGS = ("out", "link_times")
PATH_SETTINGS = tuple(
    name for name, field in Settings.model_fields.items() if field.annotation == Path | None
)


TARGET_SETTINGS = tuple(name for name in PATH_SETTINGS if name.startswith("target_"))


TABLE_SETTINGS = (
    "persons", "households", "zones", "jobs", "external_zones", "in_commuters", "add_jobs", "districts",
    "skims", "survey", "flows", "residents", "telework", *TARGET_SETTINGS,
)  # fmt: skip


def settings_of(command: str) -> list[str]:
    """Name the settings that a command takes."""
    sections, also = TAKEN_BY[command]
    return [*(name for section in sections for name in section.model_fields), *also]


def option_of(name: str) -> str:
    """Spell a setting as an option."""
    return f"--{name.replace('_', '-')}"
