"""Pool the preset `general` over many censuses. ``python -m benchmarks.pooling`` writes it again.

The fit is by maximum likelihood, with each zone's workers and jobs known. The ten regions weigh alike
whatever their size, and the US counties together weigh a fifth. A register counts half, since it also
lists those who do not travel daily, and files many jobs at a head office.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks.commuting import DATA
from matsim_workplace.arrays import FloatArray, strings
from matsim_workplace.journal import SilentJournal
from matsim_workplace.model.model import Model, Pooled, Term
from matsim_workplace.model.variables import TRANSFORMS
from matsim_workplace.scenario.zones.traits import with_context
from matsim_workplace.scenario.zones.zones import Zones
from matsim_workplace.skims.speeds import SPEEDS
from tests.census import common_part, read_census, rebalanced

REGIONS = (
    "austin", "bristol", "edinburgh", "leeds", "netherlands-2014",
    "norway-east", "paris", "perth", "sardinia", "slovenia",
)  # fmt: skip
_REGISTERS = ("austin", "norway-east", "slovenia", "us-counties")
PRESET = Path(__file__).parent.parent / "matsim_workplace/templates/presets/general.toml"
_TERMS = (
    ("root_reach", "context_reach", "sqrt"),
    ("log_reach", "context_reach", "log1p"),
    ("own_zone", "context_own_zone", "linear"),
    ("home_area", "context_home_area", "linear"),
    ("home_density", "context_home_density", "linear"),
    ("home_job_ratio", "context_home_job_ratio", "linear"),
    ("work_job_ratio", "context_work_job_ratio", "linear"),
)
_RIDGE = np.diag([0.0] * 3 + [0.01] * 4)  # shrinks the traits' terms, which carry over less well
_TRAIT_LIMIT = 1.5
_KM_A_DEGREE = 111.2
_CREDIT = """# Written by `python -m benchmarks.pooling`. docs/method/fitting.md has the method.
# Data: the censuses and registers of England, Scotland, France (INSEE), Italy (Istat), Slovenia, the
# Netherlands (CBS), Norway (Statistics Norway), Australia (ABS) and the USA (Census Bureau, LODES).
"""


def model_of(coefficients: Sequence[float], pooled: Pooled) -> Model:
    """Return the preset with some coefficients."""
    terms = [
        Term(name=name, variable=variable, transform=transform, coefficient=round(float(value), 4))
        for (name, variable, transform), value in zip(_TERMS, coefficients, strict=True)
    ]
    size = Term(name="size", variable="jobs", transform="log", coefficient=1.0, fixed=True)
    about = "Pooled over the commutes of many regions, for a city where none are observed."
    return Model(name="general", description=about, term=[*terms, size], pooled=pooled)


@dataclass(frozen=True)
class Census:
    """A region's flows as shares, the km between its centres, and a matrix for each term."""

    zones: pd.DataFrame
    flows: FloatArray
    km: FloatArray
    values: FloatArray
    weight: float

    @classmethod
    def read(cls, folder: Path, weight: float) -> "Census":
        table, flows = read_census(folder)
        if "lon" in table:
            stretch = [np.cos(np.radians(table["lat"].mean())), 1]
            centres = table[["lon", "lat"]].to_numpy() * stretch * _KM_A_DEGREE * 1000
        else:
            centres = table[["x", "y"]].to_numpy(float)
        columns = {name: table[name].to_numpy() for name in table if name == "area_km2"}
        zones = Zones(strings(table.index), centres, columns=columns)
        blank = model_of([0] * len(_TERMS), Pooled(time_decay=1, trait_limit=_TRAIT_LIMIT))
        model = with_context(blank, zones, flows.sum(axis=1), flows.sum(axis=0), SilentJournal())
        context, origins = model.context.on(zones), np.arange(len(zones))
        values = [TRANSFORMS[how](context.values(name, origins, 1, 0)) for _, name, how in _TERMS]
        weight /= 1 + bool({*folder.parts[-2:]} & {*_REGISTERS})
        km = cdist(centres, centres) / 1000
        return cls(table, flows / flows.sum(), km, np.array(values), weight)

    def balanced(self, utility: FloatArray) -> FloatArray:
        """Return the flows that a utility gives between the census's workers and jobs."""
        return rebalanced(np.exp(utility) * 1e6, self.flows, 1e-5)

    def moments(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the likelihood's gradient and curvature, with the rows and columns balanced."""
        flows = self.balanced(np.tensordot(coefficients, self.values, 1))
        weighted = self.values * flows
        ends = np.block([[np.diag(flows.sum(1)), flows], [flows.T, np.diag(flows.sum(0))]])
        by_end = np.hstack([weighted.sum(axis=2), weighted.sum(axis=1)])
        taken = by_end @ np.linalg.solve(ends + 1e-12 * np.eye(len(ends)), by_end.T)
        curvature = np.tensordot(weighted, self.values, ((1, 2), (1, 2))) - taken
        return (self.values * self.flows - weighted).sum(axis=(1, 2)), curvature

    def scores(self, flows: FloatArray) -> tuple[float, float]:
        """Return the common part of some flows, and their mean between centres over the census's."""
        flows = flows / flows.sum()
        ratio = (flows * self.km).sum() / (self.flows * self.km).sum()
        return float(common_part(self.flows, flows)), float(ratio)


@cache
def censuses() -> list[Census]:
    """Read the regions, and then the counties."""
    counties = sorted((DATA / "us-counties").iterdir())
    return [Census.read(DATA / name, 0.8 / len(REGIONS)) for name in REGIONS] + [
        Census.read(folder, 0.2 / len(counties)) for folder in counties
    ]


def _fit() -> tuple[FloatArray, list[FloatArray]]:
    """Fit the terms to all, and to all but each region. A region is left out by one Newton step."""
    weights = np.array([own.weight for own in censuses()])
    found = np.eye(len(_TERMS))[0] * -0.8

    def step(weights: FloatArray) -> FloatArray:
        curvature = np.tensordot(weights, curvatures, 1) + _RIDGE
        return found + np.linalg.solve(curvature, weights @ gradients - _RIDGE @ found)

    for _ in range(10):
        moments = (census.moments(found) for census in censuses())
        gradients, curvatures = map(np.array, zip(*moments, strict=True))
        if np.abs(step(weights) - found).max() < 1e-4:
            break
        found = step(weights)
    return found, [step(weights * (np.arange(len(weights)) != n)) for n in range(len(REGIONS))]


def pooled_models() -> tuple[Model, list[Model]]:
    """Return the preset, and for each region the model that has not seen it.

    The decay on time is the term on the square root of length, at the pace of a car.
    """
    whole, others = _fit()
    scores = np.array([
        census.scores(census.balanced(np.tensordot(own, census.values, 1)))
        for census, own in zip(censuses(), others, strict=False)
    ])  # fmt: skip
    ranges = np.array([scores.min(axis=0), scores.max(axis=0)]).T.round(2).tolist()

    def model(coefficients: FloatArray) -> Model:
        decay = -coefficients[0] / np.sqrt(60 * SPEEDS["car"].detour / SPEEDS["car"].kmh)
        pooled = Pooled(
            time_decay=round(float(decay), 2),
            trait_limit=_TRAIT_LIMIT,
            common_part=ranges[0],
            mean_ratio=ranges[1],
        )
        return model_of(coefficients, pooled)

    return model(whole), list(map(model, others))


if __name__ == "__main__":
    PRESET.write_text(_CREDIT + pooled_models()[0].as_toml())
