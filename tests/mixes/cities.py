"""Draw a small city, and a mix of options for it, from a case number."""

import random
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from builders import Town, activity, day, facility, person, plan

SECTORS = ("farm", "shop")
_HALF_SIDE = 1000


@dataclass(frozen=True)
class Site:
    """A place with full-scale jobs of one sector. One of a table by zone has no point."""

    name: str
    zone: str
    point: tuple | None
    sector: str
    jobs: int


class City:
    """The files of a case, what they say, and the options of its runs.

    The first two persons are plain commuters, one of each sector, whom every `--only` selects. So
    no market is empty, and a mix is valid unless `refusal` says why it is not.

    Attributes
    ----------
    source
        Where the jobs come from: "plans", "capacity", "by facility" or "by zone".
    options
        The settings of the first run.
    change
        The settings that a scenario on the first run changes.
    flows, districts
        The target's workers for each pair of districts, if there is one, and each zone's district.
    """

    def __init__(self, case, folder):
        self._dice, self._town = random.Random(case), Town(folder)
        pick = self._dice.choice
        self.source = pick(["plans", "capacity", "by facility", "by zone"])
        self.has_facilities = self.source == "capacity" or self._chance(0.6)
        self.activity = "education" if self._chance(0.2) else "work"
        self.sample = pick([1, 1, 0.5, 0.25, 0.1])
        can_match = self.has_facilities or self.source != "plans"
        self.is_matched = can_match and self._chance(0.35)
        self._has_employed = self._chance(0.25)
        self._size = self._dice.randint(10, 60)
        self._draw_zones()
        self._draw_jobs()
        self._draw_persons()
        self.options = self._draw_options(case)
        self.change = self._draw_change()
        # A stream of their own leaves a case's other draws as they are.
        self._dice = random.Random(f"targets {case}")
        self.flows, self.districts = {}, {zone: zone for zone in self.zones}
        if self._chance(0.25):
            self.options |= self._draw_fitting()

    @property
    def refusal(self):
        """Why the first run must be refused, or None."""
        if self.source == "plans" and self.options.get("in_commuter_share"):
            return "in-commuters need real job numbers"
        return None

    def describe(self):
        def shown(options):
            return {name: getattr(value, "name", value) for name, value in options.items()}

        return f"jobs: {self.source}; options: {shown(self.options)}; change: {shown(self.change)}"

    def _chance(self, share):
        return self._dice.random() < share

    def _point_in(self, zone):
        reach = _HALF_SIDE - 100
        return tuple(at + self._dice.randint(-reach, reach) for at in self.zones[zone])

    def _any_zone(self):
        return self._dice.choice(list(self.zones))

    def _draw_zones(self):
        side, half = 2 * _HALF_SIDE, _HALF_SIDE
        self.zones = {
            f"Z{n}": (50_000 + side * (n % 3), 50_000 + side * (n // 3))
            for n in range(self._dice.randint(2, 6))
        }
        if self._chance(0.5):
            self._town.centroids(**self.zones)
        else:
            boxes = {
                name: (x - half, y - half, x + half, y + half)
                for name, (x, y) in self.zones.items()
            }
            self._town.polygons(**boxes)

    def _table(self, name, header, lines):
        """Write a table, without its last column, the sector, unless sectors are matched."""
        if not self.is_matched:
            header, lines = header.rpartition(",")[0], [line[:-1] for line in lines]
        self._town.table(name, header, *lines)
        return self._town.settings.pop(name)

    def _draw_jobs(self):
        dice, town = self._dice, self._town
        total = self._size * dice.choice([0.5, 0.9, 1.2, 2, 3]) / self.sample

        def jobs(among):
            return max(round(total / among * dice.uniform(0.3, 1.7)), 2)

        zones = [self._any_zone() for _ in range(dice.randint(2, 9))]
        self.sites = [
            Site(f"f{n}", zone, self._point_in(zone), SECTORS[n % 2], jobs(len(zones)))
            for n, zone in enumerate(zones)
        ]
        self.jobs = [] if self.source == "plans" else self.sites
        if self.source == "by zone":
            listed = [zone for zone in self.zones if zone in zones[:2] or self._chance(0.8)]
            sectors = SECTORS if self.is_matched else SECTORS[:1]
            self.jobs = [
                Site(zone, zone, None, sector, jobs(len(listed) * len(sectors)))
                for zone in listed
                for sector in sectors
            ]
            lines = [(site.zone, site.jobs, site.sector) for site in self.jobs]
            town.settings["jobs"] = self._table("jobs", "zone_id,jobs,sector", lines)
        elif self.source == "by facility":
            town.settings["jobs"] = self._site_table("jobs", "facility_id", self.sites)
        if self.has_facilities:
            town.facilities([self._facility(site) for site in self.sites])

    def _site_table(self, name, key, sites):
        lines = [(site.name, *site.point, site.jobs, site.sector) for site in sites]
        return self._table(name, f"{key},x,y,jobs,sector", lines)

    def _facility(self, site):
        capacity = site.jobs if self.source == "capacity" else None
        sector = site.sector if self.is_matched else None
        return facility(site.name, site.point, capacity, self.activity, sector=sector)

    def _place(self, site):
        is_named = self.has_facilities or self.source == "by facility"
        return {"facility": site.name if is_named else None, "x": site.point[0], "y": site.point[1]}

    def _draw_persons(self):
        odd = ["at home", "no home", "no workplace", "side job", "other sector", "idle"]
        kinds = ["plain"] * 6 + [kind for kind in odd if self._chance(0.4)]
        kinds += ["employed"] * self._has_employed
        drawn = ["plain", "plain", *self._dice.choices(kinds, k=self._size - 2)]
        if self._has_employed:
            drawn[-1] = "employed"
        self._town.population([self._person(n, kind) for n, kind in enumerate(drawn)])

    def _person(self, number, kind):
        dice, is_first = self._dice, number < 2
        home = self._point_in(self._any_zone())
        site = self.sites[number] if is_first else dice.choice(self.sites)
        traits = {
            "sector": dice.choice(SECTORS) if kind == "other sector" else site.sector,
            "group": "a" if is_first else dice.choice("aabc"),
            "employed": kind == "employed",
            "carAvail": dice.choice(["always", "always", "never"]),
        }
        if kind in ("idle", "employed"):
            return person(f"p{number}", plan(activity("home", home)), **traits)
        place = self._place(site)
        if kind in ("at home", "no workplace"):
            place = home if kind == "at home" else self._point_in(self._any_zone())
        stops = [activity(self.activity, place, "16:00:00")]
        if kind == "side job":
            stops.append(activity(self.activity, self._place(dice.choice(self.sites)), "17:00:00"))
        ends = "outside" if kind == "no home" else "home"
        stops = [activity(ends, home, "08:00:00"), *stops, activity(ends, home)]
        mode = "car" if traits["carAvail"] == "always" else "pt"
        return person(f"p{number}", day(*stops, mode=mode), **traits)

    def _draw_options(self, case):
        pick = self._dice.choice
        options = self._town.settings | {"seed": case}
        for share, name, value in (
            (self.sample != 1, "sample", self.sample),
            (self.activity != "work", "activity", self.activity),
            (self.is_matched, "match", "sector=sector"),
            (self._has_employed, "employed", "employed=true"),
            (0.6, "model", "basic"),
            (0.3, "keep_current", True),
            (0.25, "only", pick(["group=a", "group=a|b"])),
            (0.3, "move_home_workers", True),
            (0.2, "jobs_per_worker", pick([0.8, 1, 1.3, 2])),
            (0.25, "method", "sample"),
            (0.05 if self.source == "plans" else 0.25, "in_commuter_share", pick([0.1, 0.4])),
        ):
            if self._chance(share):
                options[name] = value
        self.in_commuters, self.external, self.added = {}, [], []
        if self.jobs and self._chance(0.25):
            options |= self._draw_in_commuters()
        if self._chance(0.25):
            options |= self._draw_external_zones()
        if self._chance(0.25):
            options |= self._draw_added_jobs()
        return options

    def _draw_in_commuters(self):
        jobs = Counter()
        for site in self.jobs:
            jobs[site.zone] += site.jobs
        listed = self._dice.sample(sorted(jobs), self._dice.randint(1, len(jobs)))
        self.in_commuters = {zone: int(jobs[zone] * self._dice.uniform(0, 0.5)) for zone in listed}
        self._town.table("in_commuters", "zone_id,workers", *self.in_commuters.items())
        return {"in_commuters": self._town.settings.pop("in_commuters")}

    def _draw_external_zones(self):
        for n in range(self._dice.randint(1, 2)):
            jobs = round(self._dice.randint(1, 8) / self.sample)
            point = (44_000, 48_000 + 4_000 * n)
            self.external.append(Site(f"X{n}", f"X{n}", point, self._dice.choice(SECTORS), jobs))
        return {"external_zones": self._site_table("external", "zone_id", self.external)}

    def _draw_added_jobs(self):
        """Add a workplace or two. Under `scale`, they must not replace all jobs of a sector."""
        other_jobs = self._dice.choice(["keep", "scale"])
        for n, sector in enumerate(SECTORS[: self._dice.randint(1, 2)]):
            jobs = round(self._dice.randint(1, 10) / self.sample)
            if other_jobs == "scale":
                own = sum(site.jobs for site in self.jobs if site.sector == sector)
                jobs = min(jobs, 0.2 * (own or 1 / self.sample))
            zone = self._any_zone()
            self.added.append(Site(f"new{n}", zone, self._point_in(zone), sector, round(jobs, 1)))
        table = self._site_table("added", "facility_id", self.added)
        return {"add_jobs": table, "other_jobs": other_jobs}

    def _draw_change(self):
        method = "exact" if "method" in self.options else "sample"
        changes = [{"method": method}, {"only": "group=a|c"}, {"speeds": "car=12"}]
        if "move_home_workers" not in self.options:
            changes.append({"move_home_workers": True})
        if self.jobs:
            changes.append({"in_commuter_share": 0.25})
        if not self.added and self._chance(0.5):
            return self._draw_added_jobs()
        return self._dice.choice(changes)

    def _file(self, name, header, lines):
        self._town.table(name, header, *lines)
        return {name: self._town.settings.pop(name)}

    def _draw_fitting(self):
        options = {}
        while not options:
            if self._chance(0.3):
                options["fit"] = self._dice.choice(["flows", "lengths", "mean"])
            if self._chance(0.6):
                options |= self._draw_target_flows()
            if self._chance(0.35):
                options |= self._draw_target_lengths()
        return options

    def _draw_target_flows(self):
        """Draw flows between zones or districts. Some pairs, and some origins, have none."""
        dice, options, ends = self._dice, {}, self.districts
        if self._chance(0.5):
            self.districts = {zone: dice.choice(["D0", "D1", "D2"]) for zone in self.zones}
            options = self._file("districts", "zone_id,district", self.districts.items())
            ends = self.districts if self._chance(0.3) else {d: d for d in self.districts.values()}
        first = next(iter(ends))
        origins = [end for end in ends if end == first or self._chance(0.9)]
        lines = [
            (origin, destination, dice.randint(1, 500))
            for origin in origins
            for destination in ends
            if origin == destination == first or self._chance(0.8)
        ]
        self.flows = Counter()
        for origin, destination, workers in lines:
            self.flows[ends[origin], ends[destination]] += workers
        return options | self._file("target_flows", "origin,destination,workers", lines)

    def _draw_target_lengths(self):
        dice = self._dice
        edges = [
            0,
            *sorted(dice.sample([0.5, 1, 2, 3, 5], dice.randint(1, 3))),
            dice.choice(["", 9]),
        ]
        bands, header = list(pairwise(edges)), "from_km,below_km,workers"
        if self._chance(0.3):
            lines = [(*band, dice.randint(1, 99), mode) for mode in ("car", "pt") for band in bands]
            return self._file("target_lengths", f"{header},mode", lines)
        return self._file("target_lengths", header, [(*b, dice.randint(1, 99)) for b in bands])
