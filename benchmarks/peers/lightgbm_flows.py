"""Predict flows with boosted trees on top of a gravity model, with and without coordinates.

Reads the arrays of one .npz file, and writes the two predictions, not yet balanced, to another.
"""

import sys

import lightgbm
import numpy as np

given = np.load(sys.argv[1])
flows, gravity, seen, points, area = (given[n] for n in ("flows", "gravity", "seen", "km", "area"))
workers, jobs = given["workers"] + 1, given["jobs"] + 1
offsets = points[None] - points[:, None]
km = np.hypot(offsets[..., 0], offsets[..., 1])
reach = np.sqrt(km**2 + (area[:, None] + area) / (2 * np.pi))
order = km.argsort(axis=1)
closer = np.take_along_axis(jobs[order].cumsum(axis=1), order.argsort(axis=1), axis=1) - jobs / 2
traits = [area, workers, jobs, workers / area, jobs / area, jobs / workers, (1 / reach) @ jobs]
start = np.log(gravity + 1e-6)
plain = [km, reach, closer, np.eye(len(km)), start, *(t[:, None] for t in traits), *traits]
placed = [*plain, *points.T[:, :, None], *points.T, *np.moveaxis(offsets, -1, 0)]
SETTINGS = {
    "objective": "poisson",
    "learning_rate": 0.05,
    "num_leaves": 31,
    "min_data_in_leaf": 20,
    "feature_fraction": 0.7,
    "lambda_l2": 10.0,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


def predicted(features: list[np.ndarray]) -> np.ndarray:
    """Train on the rows that are seen, for as many rounds as a fifth of those bear out."""
    table = np.stack([np.broadcast_to(values, km.shape) for values in features], axis=-1)

    def dataset(rows: np.ndarray) -> lightgbm.Dataset:
        cells = table[rows].reshape(-1, len(features))
        return lightgbm.Dataset(cells, flows[rows].ravel(), init_score=start[rows].ravel())

    rows = np.flatnonzero(seen)
    check = rows[::5]
    trial = lightgbm.train(
        SETTINGS,
        dataset(np.setdiff1d(rows, check)),
        600,
        [dataset(check)],
        callbacks=[lightgbm.early_stopping(40, verbose=False)],
    )
    trees = lightgbm.train(SETTINGS, dataset(rows), trial.best_iteration)
    change = trees.predict(table.reshape(-1, len(features)), raw_score=True, num_threads=1)
    return np.exp(start + change.reshape(km.shape))


np.savez(sys.argv[2], plain=predicted(plain), placed=predicted(placed))
