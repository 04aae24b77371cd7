"""``assign`` from tables of persons and households, against the same population as XML."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cities import SINGAPORE, city, skims_of
from benchmarks.measure import against, tool, within

_QUICK = {"method": "gzip", "compresslevel": 1}


def _write_tables(folder: Path, persons: int, zones: np.ndarray) -> None:
    dice, size = np.random.default_rng(0), int(persons / 2.7)
    household = np.sort(np.append(np.arange(size), dice.integers(0, size, persons - size)))
    pd.DataFrame(
        {
            "household_id": np.arange(size),
            "home_zone": dice.choice(zones, size),
            "income": dice.lognormal(8.2, 0.6, size).round(),
            "auto_ownership": dice.binomial(2, 0.2, size),
        }
    ).to_csv(
        folder / "households.csv.gz",
        index=False,
        compression=_QUICK,
    )
    pd.DataFrame(
        {
            "person_id": np.arange(persons),
            "household_id": household,
            "age": dice.integers(0, 90, persons),
            "sex": dice.choice(["f", "m"], persons),
            "employed": dice.random(persons) < 0.33,
        }
    ).to_csv(folder / "persons.csv.gz", index=False, compression=_QUICK)


def benchmark(work: Path, persons: int = SINGAPORE) -> None:
    """Make the population from tables, and then assign its plans and households again as XML."""
    folder, tables = city(work, persons), work / f"tables-{persons}"
    skims, made = skims_of(folder), work / "from-tables"
    if not tables.exists():
        tables.mkdir()
        _write_tables(tables, persons, pd.read_csv(skims, usecols=["origin"]).origin.unique())
    common = (
        "--skims",
        skims,
        "--no-report",
        "--model",
        "basic",
        "--zones",
        folder / "zones.geojson",
    )
    common += "--facilities", folder / "facilities.xml.gz", "--network", folder / "network.xml.gz"
    files = "--persons", tables / "persons.csv.gz", "--households", tables / "households.csv.gz"
    ours = tool("assign", *files, *common, "--out", made)
    files = "--population", made / "plans.xml.gz", "--households", made / "households.xml.gz"
    against(
        "from tables, against XML",
        ours,
        tool("assign", *files, *common, "--seed", 1, "--out", work / "out"),
        1,
    )
    within(ours, 2)
