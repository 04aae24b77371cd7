"""Time one pass of ActivitySim's ``interaction_simulate`` over all zones. Run in its own environment.

Takes an .npz file of choosers, zones and skims, and prints the seconds and the mean chosen car time.
"""

import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from activitysim.core import workflow
from activitysim.core.configuration.base import ComputeSettings
from activitysim.core.interaction_simulate import interaction_simulate
from activitysim.core.skim_dictionary import SkimDict

given = np.load(sys.argv[1])
size, uses = given["car_time"].shape[0], range(given["use_jobs"].shape[0])
choosers = pd.DataFrame({
    "origin": given["origin"] + 1,
    "car": given["car"],
    **{f"beta{use}": given["use_beta"][use] for use in uses},
}).rename_axis("person_id")  # fmt: skip
zones = pd.DataFrame(
    {
        "size": np.log(given["jobs"]),
        **{f"use{use}": np.log1p(given["use_jobs"][use]) for use in uses},
    },
    pd.RangeIndex(1, size + 1, name="zone_id"),
)
terms = {
    "@df.car * np.log(skims['car_time'])": -1.19,
    "@~df.car * skims['pt_time']": -1.08 * 0.0121,
    "@~df.car * np.log(skims['pt_time'])": -1.08 * 0.688,
    "@df['size']": 0.262,
    **{f"@df.beta{use} * df.use{use}": 1.0 for use in uses},
}
spec = pd.DataFrame({"coefficient": terms}).rename_axis("Expression")

with tempfile.TemporaryDirectory() as folder:
    for name in ("configs", "data"):
        (Path(folder) / name).mkdir()
    (Path(folder) / "configs/settings.yaml").write_text("chunk_training_mode: disabled\n")
    state = workflow.State.make_default(Path(folder))
    names = ("car_time", "pt_time")
    info = SimpleNamespace(
        offset_map=None,
        omx_shape=(size, size),
        dtype_name="float32",
        block_offsets={n: i for i, n in enumerate(names)},
    )
    skims = SkimDict(state, "taz", info, np.stack([given[name] for name in names])).wrap(
        "origin", "zone_id"
    )
    for _ in range(2):  # the first pass warms up
        start = time.perf_counter()
        chosen = interaction_simulate(
            state,
            choosers,
            zones,
            spec,
            skims=skims,
            locals_d={"skims": skims, "np": np},
            trace_label="work",
            compute_settings=ComputeSettings(protect_columns=["origin"]),
        )
        seconds = time.perf_counter() - start
print(seconds, given["car_time"][given["origin"], chosen.to_numpy() - 1].mean())
