"""The settings as keyword arguments, for editors. scripts/keywords.py writes this file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias, TypedDict

AnyPath: TypeAlias = str | PathLike[str]  # a `Result` is one too
AnyTable: TypeAlias = Any  # a path, a DataFrame, or anything with Arrow's stream interface


class _Scenario(TypedDict, total=False):
    """Those of any scenario."""

    out: AnyPath | None
    no_report: bool | None
    threads: int | None
    quiet: bool | None
    config: AnyPath | None
    population: AnyPath | None
    persons: AnyTable | None
    facilities: AnyPath | None
    network: AnyPath | None
    households: AnyTable | None
    schedule: AnyPath | None
    person_attributes: AnyPath | None
    crs: str | None
    activity: str | None
    work_types: Sequence[str] | None
    home_types: Sequence[str] | None
    car_attribute: str | None
    income_attribute: str | None
    income_factor: float | None
    move_home_workers: bool | None
    zones: AnyTable | None
    zone_id: str | None
    zones_crs: str | None
    zones_layer: str | None
    max_zones: int | None
    jobs: AnyTable | None
    jobs_attribute: str | None
    land_use_attribute: str | None
    external_zones: AnyTable | None
    in_commuters: AnyTable | None
    in_commuter_share: float | None
    sample: float | None
    columns: Mapping[str, Any] | str | None
    modes: Mapping[str, Any] | str | None
    rows: Mapping[str, Any] | str | None
    decimal: str | None
    skims: AnyTable | None
    run: AnyPath | None
    window: str | None
    time_unit: str | None
    distance_unit: str | None
    zero_is_unreachable: bool | None
    missing_is_unreachable: bool | None
    speeds: Mapping[str, Any] | str | None
    tolls: AnyPath | None
    costs: Mapping[str, Any] | str | None
    value_of_time: float | None
    income_exponent: float | None


class _Placing(_Scenario, total=False):
    """Those of any assignment."""

    model: AnyPath | None
    jobs_per_worker: float | None
    strict: bool | None
    seed: int | None
    calibrate: bool | None
    mean_commute_km: float | None
    method: str | None
    prices: str | None
    max_passes: int | None
    drop_routes: bool | None
    fit: str | None
    target_flows: AnyTable | None
    districts: AnyTable | None
    target_lengths: AnyTable | None
    base: AnyPath | None
    keep_current: bool | None
    add_jobs: AnyTable | None
    other_jobs: str | None
    residents: AnyTable | None
    telework: AnyTable | None
    only: Mapping[str, Any] | str | None
    match: Mapping[str, Any] | str | None
    move_stops: bool | None
    change_modes: bool | None
    walk_limit_km: float | None
    bike_limit_km: float | None
    shift_departures: bool | None
    employed: Mapping[str, Any] | str | None
    work_day_model: AnyPath | None
    leave_at: str | None
    leave_spread_min: float | None
    work_hours: float | None
    work_spread_min: float | None
    survey: AnyTable | None


class AssignKeywords(_Placing, total=False):
    """Those of `assign`."""

    no_plans: bool | None


class LoopKeywords(_Placing, total=False):
    """Those of `loop`."""

    rounds: int | None
    iterations: int | None
    settled: float | None


class EstimateKeywords(_Scenario, total=False):
    """Those of `estimate`."""

    survey: AnyTable | None
    flows: AnyTable | None
    from_plans: bool | None
    with_prices: bool | None
    two_step: bool | None
    holdout: float | None
    holdout_origins: float | None
    pivot: bool | None
    model: AnyPath | None
    jobs_per_worker: float | None
    strict: bool | None
    seed: int | None
    districts: AnyTable | None


class SkimKeywords(_Scenario, total=False):
    """Those of `skim`."""

    link_times: AnyPath | None
