"""Time AequilibraE's iterative proportional fitting. Run in its own environment.

Takes an .npz file of utilities and margins. Prints the best seconds without and with making the
seed matrix from the utilities, and the worst miss.
"""

import sys
import time

import numpy as np
from aequilibrae.distribution.cython.ipf_core import ipf_core

given, times = dict(np.load(sys.argv[1])), []
for _ in range(20):
    rows, columns = given["rows"].copy(), given["columns"].copy()
    start = time.perf_counter()
    flows = np.exp(given["travel"] + given["attraction"])
    ready = time.perf_counter()
    ipf_core(
        flows, rows, columns, max_iterations=5000, tolerance=float(given["tolerance"]), cores=2
    )
    end = time.perf_counter()
    times.append((end - ready, end - start))
flows *= (given["rows"] / flows.sum(axis=1))[:, None]
print(*np.min(times, axis=0), np.abs(flows.sum(axis=0) - given["columns"]).max())
