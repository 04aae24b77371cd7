"""A synthetic census, and the context model and the pivot worked out one pair at a time."""

import itertools
import math

import numpy as np
import pandas as pd
from census import rebalanced
from scipy.optimize import minimize

from matsim_workplace import estimate

ZONES = 14
_RANDOM = np.random.default_rng(3)
IDS = [f"z{number:02}" for number in range(ZONES)]
POINTS = _RANDOM.integers(30_000, size=(ZONES, 2)) + np.array([400_000, 5_000_000])
AREA = _RANDOM.uniform(2, 40, ZONES).round(2)
KM = np.hypot(*(POINTS[:, None] - POINTS).T) / 1000
PAIRS = list(itertools.product(range(ZONES), repeat=2))
_SIZES = np.outer(*_RANDOM.lognormal(0, 0.6, (2, ZONES)))
_PULL = np.exp(-0.08 * KM) / np.sqrt(KM**2 + AREA / 3) * _RANDOM.gamma(8, 1 / 8, KM.shape)
COUNTS = _RANDOM.poisson(400 * _SIZES * _PULL)
WORKERS, JOBS = COUNTS.sum(axis=1), COUNTS.sum(axis=0)


def write_zones(town, area=AREA, points=POINTS):
    return town.table("zones", "zone_id,x,y,area_km2", *zip(IDS, *points.T, area, strict=True))


def flow_table(counts=COUNTS):
    cells = [(IDS[i], IDS[j], counts[i, j]) for i, j in PAIRS if counts[i, j]]
    return pd.DataFrame(cells, columns=["origin", "destination", "workers"])


def fit(town, counts=COUNTS, out="fit", **settings):
    if "survey" not in settings:
        settings["flows"] = town.write(None, "flows.csv", flow_table(counts).to_csv(index=False))
    files = {"zones": town.settings["zones"], "model": "context", "no_report": True}
    return estimate(**files | settings, out=town.folder / out)


def context_variables(area=AREA, slowdown=1.0, added_km=0.0):
    """The preset's fifteen, in its order."""
    homes, jobs, reach = WORKERS + 1, JOBS + 1, np.zeros(KM.shape)
    for i, j in PAIRS:
        reach[i, j] = math.sqrt(KM[i, j] ** 2 + (area[i] + area[j]) / (2 * math.pi))
    traits = np.log([area, homes / area, jobs / homes, [sum(jobs / own) for own in reach]])
    traits = [trait - sum(homes * trait) / sum(homes) for trait in traits]
    typical = np.average(reach, weights=np.outer(homes, jobs) / reach**2)
    reach, same = reach * slowdown + added_km, np.eye(ZONES)
    far = np.log(reach / typical)
    by_home = [far * trait[:, None] for trait in traits]
    own, by_work = ([matrix * trait for trait in traits] for matrix in (same, far))
    return np.array([np.log(reach), reach / 10, same, *own, *by_home, *by_work])


def expected(utility, workers=WORKERS):
    weights = JOBS * np.exp(utility)
    return workers[:, None] * weights / weights.sum(axis=1, keepdims=True)


def balanced(utility):
    return rebalanced(np.exp(utility), COUNTS)


def best(variables, offset=0.0, penalty=0.0, model=expected):
    """Maximise the likelihood with a general optimiser."""

    def loss(beta):
        flows = model(np.tensordot(beta, variables, 1) + offset)
        slope = np.tensordot(variables, flows - COUNTS, 2) + penalty * beta
        return (penalty * beta) @ beta / 2 - (
            COUNTS * np.log(flows / WORKERS[:, None])
        ).sum(), slope

    return minimize(loss, np.zeros(len(variables)), jac=True, tol=1e-9).x


def borrowed(observed, modelled):
    place = np.array([[sum(KM[i] < KM[i, k]) for k in range(ZONES)] for i in range(ZONES)])

    def around(flows, i, j):
        others = [(k, m) for k, m in PAIRS if k not in (i, m)]
        return np.array(
            [
                sum(math.exp(-place[i, k] / 3) * flows[k, m] for k, m in others if m == j),
                sum(math.exp(-place[i, k] / 10) * flows[k, m] for k, m in others if m == j),
                sum(math.exp(-(place[i, k] + place[j, m]) / 3) * flows[k, m] for k, m in others),
                flows[j, i],
            ]
        )

    terms = np.zeros((4, ZONES, ZONES))
    for i, j in PAIRS:
        if i != j:
            terms[:, i, j] = np.log((3 + around(observed, i, j)) / (3 + around(modelled, i, j)))
    return terms
