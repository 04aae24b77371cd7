"""Fit singapore-2016 with Larch on the files in a folder, and print the figures as JSON.

γ × η is multiplied out, which leaves 44 linear coefficients and the same highest likelihood.
"""

import json
import sys
import time
from pathlib import Path

import larch
import numpy as np
import pandas as pd
import xarray as xr

LIMITS = (1000, 1500, 2000, 2500, 3000, 4000, 5000, 6000, 8000)
folder, survey = Path(sys.argv[1]), pd.read_csv(sys.argv[2])
jobs, skims = pd.read_csv(folder / "jobs.csv", index_col=0), pd.read_csv(folder / "skims.csv")


def model_of(persons: pd.DataFrame) -> larch.Model:
    """Lay out a value of each variable for each person and zone."""
    home, work = (jobs.index.get_indexer(persons[end]) for end in ("origin", "destination"))
    car, pt = (skims[n].to_numpy().reshape(len(jobs), -1)[home] for n in ("car_time", "pt_time"))
    has_car = persons["car_available"].to_numpy()[:, None]
    band = np.searchsorted(LIMITS, persons["income"], "right")[:, None]
    columns = {
        "car_log": np.log(car) * has_car,
        "pt": pt / 10 * ~has_car,
        "pt_log": np.log(pt) * ~has_car,
        "log_jobs": np.log(jobs.sum(axis=1).to_numpy()) * np.ones(car.shape),
    }
    for use in jobs:
        columns |= {f"{use}_{n}": np.log1p(jobs[use].to_numpy()) * (band == n) for n in range(10)}
    chosen = {"chosen": (work[:, None] == np.arange(len(jobs))).astype(float)}
    data = xr.Dataset(
        {name: (("case", "zone"), values) for name, values in (columns | chosen).items()},
        {"case": np.arange(len(home)), "zone": np.arange(len(jobs)) + 1},
    )
    data.dc.CASEID, data.dc.ALTID = "case", "zone"
    model = larch.Model(data, compute_engine="numba")
    model.utility_ca = sum(larch.P(name) * larch.X(name) for name in columns)
    model.choice_ca_var, model.availability_any = "chosen", True
    return model


model = model_of(survey)
model.loglike(), model.d_loglike()  # compiles, and loads the data
start = time.perf_counter()
result = model.maximize_loglike(method="bhhh", quiet=True)
searched = time.perf_counter()
model.calculate_parameter_covariance()
figures = {"search": searched - start, "errors": time.perf_counter() - searched}
print("\n" + json.dumps(figures | {"log_likelihood": float(result.loglike)}))
