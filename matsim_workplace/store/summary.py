"""The stored format: a result's file names, and the keys of its summary.json.

An older format is brought to this one by `migrate`. A key that not every result has is `NotRequired`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from matsim_workplace.formats.compression import sha256
from matsim_workplace.formats.matsim.config_paths import relative_path
from matsim_workplace.journal import Journal, Note, texts
from matsim_workplace.settings import Looping, Settings, Skimming
from matsim_workplace.version import FORMAT_VERSION, VERSION

WRITER = "matsim-workplace"

SUMMARY, PAGE, CHARTS = "summary.json", "report.html", "charts"
PLANS, FACILITIES, CONFIG = "plans.xml.gz", "facilities.xml.gz", "config.xml"
MODEL, ZONE_SHAPES, WORKERS = "model.toml", "zones.gpkg", "workers.parquet"
TASTES, CONGESTION, PAIRS = "tastes.npz", "congestion.omx", "pairs.npz"
MODE_VALUES = "mode_values.npz"
EXPECTED, COUNTED_JOBS, VEHICLES_FILE = "expected.npz", "counted_jobs.parquet", "vehicles.xml.gz"
INPUT_WORKERS, TRANSIT_TIMES = "input_workers.arrow", "transit_times.npz"  # these only save time
BASE_COSTS, POINTS, HOUSEHOLDS = "base_costs.omx", "points.parquet", "households.xml.gz"
# A loop's folder holds these, a result for each round, and the final one.
LOOP_RECORD, LOOP_TABLE, FINAL = "loop.json", "loop.csv", "final"
ROUND_RECORD, ROUND_SKIMS = "round.json", "skims.omx"
README, SUMS = "README.md", "SHA256SUMS"  # of a bundle

# Settings that change no assignment. A command may also hold what should not be handed on.
UNRECORDED = {"out", "threads", "quiet", *Skimming.model_fields, *Looping.model_fields}
_USUAL_VARIABLES = ("car_time", "pt_time", "car_cost", "pt_cost")


def table_file(name: str) -> str:
    """Name the file of a table, such as "assignments"."""
    return f"{name.removesuffix('.csv')}.csv"


TOLLS = "tolls.xml"
ASSIGNMENT_FILES = (
    PLANS, FACILITIES, *map(table_file, ("assignments", "zones", "flows")), MODEL, ZONE_SHAPES,
    WORKERS, EXPECTED, INPUT_WORKERS, SUMMARY,
)  # fmt: skip


def round_name(number: int) -> str:
    """Name the folder of a loop's round."""
    return f"round-{number:02}"


def result_in(folder: Path) -> Path:
    """Return where the result of an --out folder lies. A loop's is its final one."""
    return folder / FINAL if (folder / LOOP_RECORD).exists() else folder


class InputFile(TypedDict):
    """An input, by its path from the result."""

    path: str
    sha256: str


class FileList(TypedDict):
    """The files that a later run may remove, and a digest that tells an edited list."""

    files: list[str]
    files_digest: str
    checksums: NotRequired[dict[str, str]]


class Summary(FileList):
    """What every command records beside its figures. `settings` leaves out those that are unset."""

    written_by: str
    version: str
    format_version: int
    command: str
    warnings: list[str]
    assumptions: list[str]
    assumption_topics: list[str]  # one for each assumption
    notes: list[Note]  # all of those, with their codes
    seed: int
    settings: dict[str, Any]
    inputs: dict[str, InputFile]


class PlacementFigures(TypedDict):
    """Who was placed, and how far they go. Means are over the placed workers."""

    persons: int
    workers: int
    assigned: int
    moved: int
    stayed_put: dict[str, int]
    zones: int
    workplaces: int
    over_capacity: int
    stayers_over_capacity: int
    excess_unpriced: float
    excess_priced: float
    converged: bool
    iterations: int
    imbalance_by_pass: list[float]
    mean_travel_time_min: float | None
    previous_mean_travel_time_min: float | None
    mean_distance_km: float | None
    previous_mean_distance_km: float | None
    model: str
    jobs_source: str
    sample: float
    capacity_scale: float
    capacity_scales: dict[str, float]
    zones_made_here: bool
    external_zones: int
    skim_sources: dict[str, str]


class RealismFigures(TypedDict):
    """The elasticity of the mean commute. That to distance is for a model with no term on time."""

    time_elasticity: float
    distance_elasticity: float | None
    cost_elasticity: NotRequired[float]  # where any trip costs money
    car_km_cost_elasticity: NotRequired[float]  # with the response of modes
    transit_fare_elasticity: NotRequired[float]


class LengthFitFigures(TypedDict):
    """The commute lengths against "input" or a file. Chance gives a smaller distance 19 times in 20."""

    against: str
    ks_distance: float
    ks_distance_by_chance: float


class FlowFitFigures(TypedDict):
    """The flows between districts against "input" or a file, and what draws from that itself would give."""

    against: str
    districts: int
    common_part: float
    common_part_by_chance: float
    geh_share: float
    geh_share_by_chance: float


class FitFigures(TypedDict, total=False):
    """How the drawn result meets what is observed, where anything is."""

    lengths: LengthFitFigures
    flows: FlowFitFigures


class DayFigures(TypedDict):
    """What else changed in the plans. Means are over the moved workers, against the input."""

    stops_moved: int
    tours_changed_mode: int
    trips_over_limit: int
    departures_shifted: int
    previous_daily_km: float | None
    daily_km: float | None
    previous_work_tour_km: float | None
    work_tour_km: float | None
    previous_late_arrivals: int
    late_arrivals: int


class DayTotals(TypedDict):
    """Sums over all workers' written plans, for a later run on this base to hold its own against."""

    days: int
    day_m: int
    work_tours: int
    work_tour_m: int
    late_arrivals: int
    workers: int
    commute_m: int
    detour_m: int
    m_by_mode: dict[str, int]
    trips_by_mode: dict[str, int]


class DayMeasures(TypedDict):
    """Means for a worker's day, in straight lines. Only `late_arrivals` is a count of workers."""

    daily_km: float
    commute_km: float
    detour_km: float
    work_tour_km: float
    km_by_mode: dict[str, float]
    trips_by_mode: dict[str, float]
    late_arrivals: int


class DayDrift(TypedDict):
    """A figure of the day that has changed by over a tenth, such as "km by car", and why."""

    figure: str
    before: float
    after: float
    cause: str


class WholeDayFigures(TypedDict):
    """The days of all workers, moved or not, against the input's or the base's."""

    against: Literal["input", "base"]
    workers: int
    before: DayMeasures
    after: DayMeasures
    drifts: list[DayDrift]


class BaseFigures(TypedDict):
    """The change since the base."""

    differences: list[str]
    changed_zone: int
    changed_facility: int


class AddedJobsFigures(TypedDict):
    """How full the added workplaces get, and the zones that most of their workers come from."""

    capacity: int
    assigned: int
    home_zones: dict[str, int]
    previous_work_zones: dict[str, int]


class RoundFigures(TypedDict):
    """A row of loop.csv."""

    round: int
    moved_share: float
    skim_change: float
    mean_travel_time_min: float | None


class LoopFigures(TypedDict):
    """How far a loop had come when it made this assignment."""

    finished: bool
    moved_share: float
    rounds: list[RoundFigures]


class VerdictRow(TypedDict):
    """One of capacities, commute lengths, flows and days, with its figure in words."""

    name: str
    standing: Literal["green", "amber", "unjudged"]
    figure: str


class AssignmentFigures(PlacementFigures):
    """The figures of `assign`, and of each step of `loop`."""

    day: NotRequired[DayFigures]  # in every result that has plans
    day_totals: NotRequired[DayTotals]
    whole_day: NotRequired[WholeDayFigures]  # where any day is known both before and after
    closed_on_arrival: NotRequired[int]  # where workplaces have opening times
    made_points: int  # homes and workplaces that were spread over their zones
    priced_modes: list[str]  # those that cost money
    skim_digests: dict[str, str]
    tastes: str
    fit: NotRequired[FitFigures]
    realism: NotRequired[RealismFigures]
    loop: NotRequired[LoopFigures]
    base: NotRequired[BaseFigures]
    base_mean_distance_km: NotRequired[float | None]  # over the workers who are placed now
    base_mean_travel_time_min: NotRequired[float | None]
    added_jobs: NotRequired[AddedJobsFigures]
    resident_zones: NotRequired[list[str]]  # those that --residents has a total for
    switched_mode: NotRequired[int]  # on a base, the workers whose mode has responded
    expected_switches: NotRequired[dict[str, float]]  # by mode, the expected change in workers
    unswitched: NotRequired[
        dict[str, float]
    ]  # by mode, the expected change in commuters less the drawn
    teleworking: NotRequired[int]  # the workers who are at home on the simulated day
    verdict: NotRequired[list[VerdictRow]]
    input_workers_sha256: NotRequired[str]  # of the file that spares a what-if the plans
    other_inputs: NotRequired[list[InputFile]]  # that no setting names, such as a shapefile's .dbf
    from_config: NotRequired[list[str]]
    base_state: NotRequired[str]
    model_source: NotRequired[str | None]
    unrecorded: NotRequired[list[str]]  # what a migrated result cannot tell; see `migrate`
    bundle: NotRequired[dict[str, str]]  # in a bundle: the "version" that made it


class AssignmentSummary(Summary, AssignmentFigures):
    """The summary of `assign`, and of each step of `loop`."""


class Revenue(TypedDict):
    """What all workers are expected to pay for one trip to work, at full scale."""

    before: float
    after: float
    change: float
    noise: NotRequired[float]  # between loops


class ComparisonFigures(TypedDict):
    """The figures of `compare`, over the workers in both results.

    A noise is that of MATSim's runs between two loops, at 95%.
    """

    base: str
    other: str
    full_scale: dict[str, dict[str, float]]  # the whole city's totals, each "before" and "after"
    expected_net_shift: float | None  # the sum of the zones' expected gains
    expected_mean_distance_km_change: float | None
    expected_mean_travel_time_min_change: float | None
    mean_distance_km_change_std_err: float | None
    mean_welfare_change_money: float | None
    mean_welfare_noise_min: float | None
    mean_distance_km_noise: float | None
    mean_travel_time_min_noise: float | None
    winners: int
    losers: int
    revenue: dict[str, Revenue]  # "charges", "fares" and "total"
    expected_mode_shares: dict[str, dict[str, float]]  # each "before" and "after"
    jobs_within_reach: dict[str, dict[str, float]]  # the same, as means over the workers
    workers: int
    changed_zone: int
    changed_facility: int
    mean_distance_km_before: float | None
    mean_distance_km_after: float | None
    mean_travel_time_min_before: float | None
    mean_travel_time_min_after: float | None
    mean_welfare_change_min: float | None
    mean_logsum_change_min: float | None
    total_welfare_change_min: float | None  # at full scale, as revenue is
    welfare_workers: int


class ComparisonSummary(Summary, ComparisonFigures):
    """The summary of `compare`."""


class TripLength(TypedDict):
    """The mean of a skim over the observed and the modelled commutes."""

    variable: str
    observed: float
    modelled: float


class FlowFigures(TypedDict):
    """How well modelled flows meet the observed ones."""

    common_part_of_commuters: float
    trip_length: TripLength


class HoldoutFigures(FlowFigures):
    """The fit to the commutes that were kept back. `origins` are the ids of whole home zones."""

    origins: NotRequired[list[str]]
    observations: int
    log_likelihood: float | None
    rho_squared: float | None


class LikelihoodFigures(TypedDict):
    """The paper's Table 3."""

    source: str
    with_prices: bool
    observations: int
    alternatives: int
    coefficients: int
    converged: bool
    iterations: int
    log_likelihood_null: float
    log_likelihood: float | None
    rho_squared: float | None
    log_likelihood_priced: float | None
    rho_squared_priced: float | None
    skim_sources: dict[str, str]


class ValueOfTime(TypedDict):
    """Money an hour, as some terms on time and cost imply it.

    `group` is empty for all commuters. `at` holds the means at which curved terms are evaluated.
    `value` is None where the estimate gives none, and the errors also where all is fixed.
    """

    terms: Literal["workplace", "mode"]
    modes: list[str]
    variables: list[str]
    group: str
    value: float | None
    std_err: float | None
    robust_std_err: float | None
    at: dict[str, float]


class EstimateFigures(LikelihoodFigures, FlowFigures):
    """The figures of `estimate`."""

    realism: NotRequired[RealismFigures]
    without_prices: NotRequired[dict[str, float]]
    holdout: NotRequired[HoldoutFigures]
    pivot_strength: NotRequired[float]
    logsum_correlation: NotRequired[dict[str, float]]
    mode_log_likelihood: NotRequired[float]
    value_of_time: NotRequired[list[ValueOfTime]]


class EstimateSummary(Summary, EstimateFigures):
    """The summary of `estimate`."""


def stamp() -> dict[str, Any]:
    """Return the keys that mark a JSON record as ours."""
    return {"written_by": WRITER, "format_version": FORMAT_VERSION}


def is_ours(record: Mapping[str, Any]) -> bool:
    """Tell a JSON record of ours from another program's."""
    return record.get("written_by") == WRITER


def _recorded(settings: Settings) -> dict[str, Any]:
    values = settings.model_dump(mode="json", exclude=UNRECORDED)
    return {name: value for name, value in values.items() if value is not None}


def stored_settings(summary: Summary) -> dict[str, Any]:
    """Return a result's settings. One that it lacks has its default."""
    return _recorded(Settings.model_validate({})) | summary["settings"]


def noted(notes: Sequence[Note]) -> dict[str, Any]:
    """Return the keys of a summary that hold its notes."""
    return {
        "warnings": texts(notes, "warning"),
        "assumptions": texts(notes, "assumption"),
        "assumption_topics": [own["topic"] for own in notes if own["level"] == "assumption"],
        "notes": list(notes),
    }


def describe(
    command: str,
    figures: Mapping[str, Any],
    settings: Settings,
    files: Mapping[str, Path],
    out: Path,
    journal: Journal,
) -> dict[str, Any]:
    """Return the summary of a result in `out`, but for its list of files."""
    paths = {name: relative_path(path, out) for name, path in files.items()}
    return {
        "written_by": WRITER,
        "version": VERSION,
        "format_version": FORMAT_VERSION,
        "command": command,
        **figures,
        **noted(journal.notes),
        "seed": settings.seed,
        "settings": {name: paths.get(name, value) for name, value in _recorded(settings).items()},
        "inputs": {
            name: InputFile(path=paths[name], sha256=sha256(path))
            for name, path in files.items()
            if path.is_file()
        },
    }


def held_against(summary: AssignmentSummary) -> tuple[str, int, float | None, float | None]:
    """Return "base" or "input", how many have moved since that, and its mean km and minutes."""
    if "base_mean_distance_km" in summary:
        means = summary["base_mean_distance_km"], summary["base_mean_travel_time_min"]
        return "base", summary["base"]["changed_facility"], *means
    means = summary["previous_mean_distance_km"], summary["previous_mean_travel_time_min"]
    return "input", summary["moved"], *means


def whose_value(row: ValueOfTime) -> str:
    """Say of which terms, modes and commuters a value of time is, and where it is evaluated."""
    text = f"{row['terms'].capitalize()} terms, {' and '.join(row['modes'])}"
    if parts := [name for name in row["variables"] if name not in _USUAL_VARIABLES]:
        text += f" ({', '.join(parts)})"
    if row["group"]:
        text += f", {row['group']}"
    if row["at"]:
        text += ", at " + " and ".join(f"{name} {at:.4g}" for name, at in row["at"].items())
    return text
