"""Measure the zones for a model's context variables."""

import numpy as np
import shapely
from scipy.spatial import cKDTree

from matsim_workplace.arrays import FloatArray
from matsim_workplace.errors import bad_input, counted, listing
from matsim_workplace.journal import Journal
from matsim_workplace.model.context import CONTEXT_VARIABLES, Context, from_middle_km, reach_km
from matsim_workplace.model.model import Model
from matsim_workplace.parallel import blocks
from matsim_workplace.scenario.zones.zones import Zones

AREA = "area_km2"
_NEIGHBOURS, _SMALLEST_KM2, _LONE_ZONE_KM2 = 3, 1e-4, 1.0


def _spacing_km2(centres: FloatArray) -> FloatArray:
    if len(centres) < 2:
        return np.full(len(centres), _LONE_ZONE_KM2)
    gaps = cKDTree(centres).query(centres, min(_NEIGHBOURS + 1, len(centres)))[0][:, 1:]
    return np.asarray((gaps.mean(axis=1) / 1000) ** 2)


def _areas_km2(zones: Zones, journal: Journal) -> FloatArray:
    """Return the areas of all but the external zones."""
    inner = len(zones) - zones.external
    if zones.shapes is not None:
        journal.assume("zones.area", "A zone's area is that of its polygon.")
        return np.asarray(shapely.area(zones.shapes[:inner]) / 1e6)
    area = zones.columns[AREA][:inner] if AREA in zones.columns else np.full(inner, np.nan)
    if (wrong := (area <= 0) | np.isinf(area)).any():
        problem = (
            f"{AREA} is not above 0 in the zones {listing(zones.names(np.flatnonzero(wrong)))}"
        )
        raise bad_input(zones.file, problem, "Give their areas, or leave the cells empty.")
    if not (lacking := np.isnan(area)).all():
        journal.assume("zones.area", f'A zone\'s area is the column "{AREA}" of {zones.name}.')
    if lacking.any():
        journal.assume(
            "zones.area",
            f"For {counted(lacking.sum(), 'zone')} with no polygon and no number in a column {AREA}, "
            "the area is the square of the mean distance to the three nearest centroids.",
        )
    return np.where(lacking, _spacing_km2(zones.centres[:inner]), area)


def _measured(
    zones: Zones, area: FloatArray, workers: FloatArray, jobs: FloatArray, model: Model
) -> Context:
    inner = len(area)
    areas = np.append(area, np.full(zones.external, np.median(area)))
    homes, places = workers[:inner] + 1.0, jobs + 1.0
    access, squared = np.empty((2, inner))
    for rows in blocks(inner, 256):
        nearness = 1 / reach_km(zones.centres, areas, rows)
        access[rows], squared[rows] = ((nearness**power * places).sum(axis=1) for power in (1, 2))
    ratio = places[:inner] / homes
    if (has_jobs := jobs[:inner] > 0).any():  # jobs may be added where no estimate has seen any
        ratio = np.maximum(ratio, ratio[has_jobs].min())
    traits = np.log(np.column_stack([area, homes / area, ratio, access]))
    traits -= np.average(traits, axis=0, weights=homes)
    if model.pooled:
        traits = np.clip(traits, -model.pooled.trait_limit, model.pooled.trait_limit)
    elif limits := model.context:
        traits = np.clip(traits, limits.traits.min(axis=0), limits.traits.max(axis=0))
    table = np.column_stack([from_middle_km(zones.centres[:inner]), area, traits])
    return Context(
        typical_km=float(f"{(homes * access).sum() / (homes * squared).sum():.6g}"),
        zone_ids=zones.ids[:inner].to_pylist(),
        zones=(table.round(6) + 0.0).tolist(),
    )


def with_context(
    model: Model, zones: Zones, workers: FloatArray, jobs: FloatArray, journal: Journal
) -> Model:
    """Return the model with the context of some zones, if its terms need one. It keeps its own.

    `workers` are counts of those seen to live in each zone, at any scale: centring takes that out.
    """
    if model.variables.isdisjoint(CONTEXT_VARIABLES):
        return model.model_copy(update={"context": None}) if model.context else model
    if not np.isfinite(zones.centres).all():
        problem = "its context terms need to know where the zones are"
        raise bad_input("the model", problem, "Give --zones.")
    if model.context and model.context.is_of(zones):
        journal.assume(
            "zones.traits_held",
            "The zones' areas and traits are held as the model file has them, whatever the jobs and "
            "the workers are now.",
        )
        return model
    area = np.maximum(_areas_km2(zones, journal), _SMALLEST_KM2)
    journal.assume(
        "zones.traits",
        f"The zone traits come from the jobs and from the homes of {workers.sum():,.0f} workers.",
    )
    if model.context:
        journal.assume(
            "zones.traits_anew",
            "The model was made on other zones, so the traits are centred anew on these, and kept "
            "within the range that they had there.",
        )
    return model.model_copy(update={"context": _measured(zones, area, workers, jobs, model)})
