"""Tables of flows as matrices, and how alike two are, without the product's code."""

import numpy as np
import pandas as pd


def read_census(folder):
    """Return the zones, by id, and the matrix of flows of a folder with zones.csv and flows.csv.gz."""
    zones = pd.read_csv(folder / "zones.csv", dtype={"zone_id": str}).set_index("zone_id")
    flows = pd.read_csv(folder / "flows.csv.gz", dtype={"origin": str, "destination": str})
    return zones, square(flows, zones.index, "workers")


def square(table, ids, column="modelled"):
    ids, matrix = pd.Index(ids), np.zeros((len(ids), len(ids)))
    cells = ids.get_indexer(table["origin"]), ids.get_indexer(table["destination"])
    np.add.at(matrix, cells, table[column].to_numpy())
    return matrix


def rebalanced(matrix, like, tolerance=1e-8):
    """Scale rows and columns in turn, to the totals of another matrix."""
    matrix = matrix + 1e-12
    for _ in range(5000):
        matrix *= like.sum(axis=0) / np.maximum(matrix.sum(axis=0), 1e-300)
        gap = np.abs(matrix.sum(axis=1) - like.sum(axis=1)).sum()
        matrix *= (like.sum(axis=1) / np.maximum(matrix.sum(axis=1), 1e-300))[:, None]
        if gap < tolerance * like.sum():
            break
    return matrix


def common_part(observed, modelled):
    return np.minimum(observed, modelled).sum() / observed.sum()
