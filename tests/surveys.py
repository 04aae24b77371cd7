"""Surveys drawn from known coefficients in plain numpy, without the product's code."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

PRESET = (
    Path(__file__).parent.parent
    / "matsim_workplace"
    / "templates"
    / "presets"
    / "singapore-2016.toml"
)
USES = ("business", "commercial", "residential", "service")
LIMITS = (1000, 1500, 2000, 2500, 3000, 4000, 5000, 6000, 8000)
BANDS = ("below_1000", *(f"from_{limit}" for limit in LIMITS))


def published():
    """The 44 free coefficients of singapore-2016, by their names in estimates.csv."""
    preset = tomllib.loads(PRESET.read_text(encoding="utf-8"))
    given = {part["name"]: part["coefficient"] for part in preset["scale"] + preset["term"]}
    values = {name: given[name] for name in ("gamma_car", "gamma_no_car", "no_car_time", "size")}
    for use in USES:
        values |= {f"{use}_{band}": value for band, value in zip(BANDS, given[use], strict=True)}
    return values


def blind_start():
    """The preset with starting values that give nothing away."""
    parts = PRESET.read_text(encoding="utf-8").split("\n\n")
    for number, part in enumerate(parts):
        if part.startswith("[[") and "fixed = true" not in part:
            lines = [line for line in part.splitlines() if not line.startswith("coefficient")]
            parts[number] = "\n".join([*lines, f"coefficient = {float('[[scale]]' in part)}"])
    return "\n\n".join(parts) + "\n"


def chances(utility, weight=None, capacity=None, tolerance=1e-12):
    """Logit probabilities and the paper's factors β, which keep demand within any capacities."""
    odds, factor = np.exp(utility - utility.max(axis=1, keepdims=True)), np.ones(utility.shape[1])
    while capacity is not None:
        demand = (weight / (odds @ factor)) @ odds * factor
        factor, before = np.minimum(factor * capacity / demand, 1), factor
        if np.abs(np.log(factor / before)).max() < tolerance:
            break
    odds *= factor
    return odds / odds.sum(axis=1, keepdims=True), factor


def draw(probabilities, random):
    """Pick a column in each row."""
    below = probabilities.cumsum(axis=1) < random.random((len(probabilities), 1))
    return below.sum(axis=1)


class Island:
    """Zones with jobs of four land uses, and respondents who choose by singapore-2016.

    With `jobs_per_worker`, respondents have expansion weights and the jobs limit their choice.
    """

    def __init__(self, persons=12_292, zones=1087, jobs_per_worker=None):
        random = np.random.default_rng(1)
        self.ids = np.array([f"Z{number}" for number in range(zones)])
        self.points = random.random((zones, 2)) * (40_000, 25_000)
        km = np.hypot(*(self.points[:, None] - self.points).T) / 1000 + 0.3
        self.car, self.pt = (3 + 2 * km).round(2), (10 + 3.5 * km).round(2)
        self.jobs = np.ceil(random.lognormal(5.2, 1.4, (zones, 4)))
        self.home, self.has_car = random.integers(zones, size=persons), random.random(persons) < 0.4
        self.band = random.integers(10, size=persons)
        true, total = published(), self.jobs.sum(axis=1)
        tastes = np.array([[true[f"{use}_{band}"] for use in USES] for band in BANDS])
        utility = np.where(
            self.has_car[:, None],
            (true["gamma_car"] * -np.log(self.car))[self.home],
            (true["gamma_no_car"] * (true["no_car_time"] * self.pt / 10 - 0.688 * np.log(self.pt)))[
                self.home
            ],
        )
        utility += (true["size"] * np.log(total) + tastes @ np.log1p(self.jobs.T))[self.band]
        self.weight = total.sum() / (jobs_per_worker or 1.2) / persons
        capacity = total if jobs_per_worker else None
        self.chances, factor = chances(utility, self.weight, capacity, 1e-7)
        self.full = int((factor < 1).sum())

    def write(self, folder):
        """Write all but the survey, and return the settings that name the files."""
        folder.mkdir(parents=True, exist_ok=True)
        files = {name: folder / f"{name}.csv" for name in ("zones", "jobs", "skims")}
        index = pd.Index(self.ids, name="zone_id")
        pd.DataFrame(self.points, index, ["x", "y"]).to_csv(files["zones"])
        pd.DataFrame(self.jobs, index, [f"jobs_{use}" for use in USES]).to_csv(files["jobs"])
        pairs = pd.MultiIndex.from_product([self.ids] * 2, names=["origin", "destination"])
        times = {"car_time": self.car.ravel(), "pt_time": self.pt.ravel()}
        write_quickly(pd.DataFrame(times, pairs).reset_index(), files["skims"])
        (folder / "start.toml").write_text(blind_start(), encoding="utf-8")
        return files | {"model": folder / "start.toml"}

    def survey(self, seed):
        """Draw everyone's work zone."""
        columns = {
            "origin": self.ids[self.home],
            "destination": self.ids[draw(self.chances, np.random.default_rng(seed))],
            "car_available": self.has_car,
            "income": np.array([500, *LIMITS])[self.band] + 100,
            "weight": self.weight,
        }
        return pd.DataFrame(columns)


def write_quickly(frame, path):
    """As ``to_csv``, for a million rows."""
    csv.write_csv(pa.table(frame), path, csv.WriteOptions(quoting_style="none"))
    return path


def misses(result):
    """By how many standard errors each estimate misses the truth."""
    true, found = pd.Series(published()), result.table("estimates").set_index("name")
    return ((found["value"] - true) / found["std_err"])[true.index]
