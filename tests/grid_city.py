"""A city of 6 × 6 zones in four districts, whose commutes no decay explains."""

import itertools

import numpy as np
import pandas as pd
from builders import Town, facility, worker

ZONES = [f"z{x}{y}" for x, y in itertools.product(range(6), repeat=2)]
CENTRES = np.array([(500_000 + 2000 * int(z[1]), 5_500_000 + 2000 * int(z[2])) for z in ZONES])
DISTRICTS = ["SW", "NW", "SE", "NE"]
DISTRICT = {z: DISTRICTS[2 * (z[1] > "2") + (z[2] > "2")] for z in ZONES}
SHARES = pd.DataFrame(
    [[0.4, 0.1, 0.1, 0.4], [0.1, 0.7, 0.1, 0.1], [0.2, 0.05, 0.7, 0.05], [0.3, 0.15, 0.1, 0.45]],
    DISTRICTS,
    DISTRICTS,
)
KM = np.hypot(*(CENTRES[:, None] - CENTRES).T) / 1000


class GridCity(Town):
    """Each zone has one workplace, and a third of the workers take transit."""

    def __init__(self, folder, workers=3600, jobs=160, has_work=True, crs=None):
        super().__init__(folder)
        rng, home = np.random.default_rng(1), np.arange(workers) % 36
        of_zone = [DISTRICT[z] for z in ZONES]
        pull = np.exp(-0.3 * KM)
        pull /= pd.DataFrame(pull.T).groupby(np.array(of_zone)).transform("sum").to_numpy().T
        pull *= SHARES.loc[of_zone, of_zone].to_numpy()
        work = (rng.random(workers)[:, None] > pull.cumsum(axis=1)[home]).sum(axis=1)
        self.homes = CENTRES[home] + rng.uniform(-900, 900, (workers, 2)).round()
        self.input = pd.DataFrame({
            "home_zone": np.take(ZONES, home),
            "work_zone": np.take(ZONES, work),
            "distance_km": np.hypot(*(self.homes - CENTRES[work]).T) / 1000,
        })  # fmt: skip
        self.mode = np.where(np.arange(workers) // 36 % 3, "car", "pt")
        self.people = [
            worker(
                f"p{n}",
                tuple(self.homes[n]),
                f"f{ZONES[work[n]]}" if has_work else None,
                self.mode[n],
                sector="ab"[n // 36 % 2],
                fixed=n % 7 == 0,
            )
            for n in range(workers)
        ]
        self.population(self.people, crs)
        sites = zip(ZONES, map(tuple, CENTRES), strict=True)
        self.facilities([facility(f"f{zone}", centre, jobs) for zone, centre in sites], crs)
        lines = ((z, *centre, DISTRICT[z]) for z, centre in zip(ZONES, CENTRES, strict=True))
        self.table("zones", "zone_id,x,y,borough", *lines)

    def census(self, shares=SHARES):
        lines = ((*pair, round(1000 * share)) for pair, share in shares.stack().items())
        self.settings["districts"] = "borough"
        return self.table("target_flows", "origin,destination,workers", *lines)

    def times(self, factor=1.0):
        """Write skims. `factor` is a number, or one for each pair of zones."""
        minutes = (2 + 2 * np.maximum(KM, 0.7)) * factor
        pairs = itertools.product(range(36), repeat=2)
        lines = ((ZONES[a], ZONES[b], minutes[a, b], 2 * minutes[a, b]) for a, b in pairs)
        return self.table("skims", "origin,destination,car_time,pt_time", *lines)


def district_shares(commutes):
    """The share of each home district's workers who work in each district."""
    home, work = (commutes[end].map(DISTRICT) for end in ("home_zone", "work_zone"))
    return pd.crosstab(home, work, normalize="index").reindex_like(SHARES).fillna(0)


def gap(result, shares=SHARES):
    """The largest difference between the result's shares and some others."""
    return (district_shares(result.table("assignments")) - shares).abs().max(axis=None)
