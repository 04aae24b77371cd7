"""Time AequilibraE's iterative proportional fitting. Run in its own environment.

Takes an .npz file of a seed matrix and its margins. Prints the best seconds, and the worst miss.
"""

import sys
import time

import numpy as np
from aequilibrae.distribution.cython.ipf_core import ipf_core

given, times = np.load(sys.argv[1]), []
for _ in range(5):
    flows, rows, columns = given["seed"].copy(), given["rows"].copy(), given["columns"].copy()
    start = time.perf_counter()
    ipf_core(
        flows, rows, columns, max_iterations=5000, tolerance=float(given["tolerance"]), cores=2
    )
    times.append(time.perf_counter() - start)
flows *= (given["rows"] / flows.sum(axis=1))[:, None]
print(min(times), np.abs(flows.sum(axis=0) - given["columns"]).max())
