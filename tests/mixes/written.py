"""A run's input plans and written files, read with no code of the product."""

import csv
import json
import math
from collections import Counter
from dataclasses import dataclass

from builders import said
from judge import Plans, content, parse, point, properties


def table(folder, name):
    with (folder / f"{name}.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Worker:
    """A worker as a plan has them. In these cities, the day's first job is the main one.

    An employed person who has no work day yet counts as a worker, with no `work`.
    """

    home: tuple | None
    work: tuple | None
    facility: str | None
    home_zone: str
    zone: str
    traits: dict

    @property
    def km(self):
        return math.dist(self.home, self.work) / 1000 if self.home and self.work else None

    @property
    def is_at_home(self):
        return self.home == self.work


class Run:
    """A result. `options` are all that apply to it, those that it has from its `base` included."""

    def __init__(self, city, options, folder, base=None):
        self.city, self.options, self.folder, self.base = city, options, folder, base
        self.prefix = "workplace" if city.activity == "work" else city.activity
        self.centres = city.zones | {site.zone: site.point for site in city.external}
        self.summary = summary(folder)
        self.given, self.plans = Plans(options["population"]), Plans(folder / "plans.xml.gz")
        self.before, self.workers = self._workers(self.given), self._workers(self.plans)
        self.facility_nodes = parse(content(folder / "facilities.xml.gz")).findall("facility")
        self.facilities = {node.get("id"): node for node in self.facility_nodes}
        self.rows = {row["person_id"]: row for row in table(folder, "assignments")}
        self.zones = {row["zone_id"]: row for row in table(folder, "zones")}
        self.movers = {name for name, row in self.rows.items() if row["status"] == "assigned"}
        self.stayers = set(self.rows) - self.movers
        self.workplaces = [name for name in self.facilities if self.stated(name, "Assigned")]
        self.capacity = {
            name: float(self.stated(name, "Capacity") or "inf") for name in self.workplaces
        }
        self.groups = options.get("only", "group=a|b|c").removeprefix("group=").split("|")
        self.added = city.added if "add_jobs" in options else []

    def zone_of(self, at):
        """The zones are equal squares, so a point is in the one with the nearest centre."""
        return min(self.centres, key=lambda zone: math.dist(self.centres[zone], at)) if at else ""

    def _workers(self, plans):
        found = {}
        for name, person in plans.persons.items():
            first = {stop.get("type"): stop for stop in reversed(person.day[0])}
            job, traits = first.get(self.city.activity), properties(person.node)
            if job is not None or traits["employed"] == "true":
                home = point(first["home"]) if "home" in first else None
                work, facility = (None, None) if job is None else (point(job), job.get("facility"))
                zones = self.zone_of(home), self.zone_of(work)
                found[name] = Worker(home, work, facility, *zones, traits)
        return found

    def km(self, name):
        """A worker's commute. It is unknown for a stayer at what the run says is a placeholder."""
        worker = self.workers[name]
        if name in self.stayers and said(self, "jobs.placeholder", "model.placeholder"):
            ((commonest, count),) = Counter(one.work for one in self.before.values()).most_common(1)
            if worker.work == commonest and 2 * count > len(self.before):
                return None
        return worker.km

    def stated(self, facility, attribute):
        return properties(self.facilities[facility]).get(self.prefix + attribute)

    def workplace_of(self, name):
        """The workplace that a plan names, or else the one at its point, or None."""
        worker = self.workers[name]
        if worker.facility:
            return worker.facility if worker.facility in self.capacity else None
        there = (one for one in self.workplaces if point(self.facilities[one]) == worker.work)
        return next(there, None)

    def load(self, names):
        """Some workers by workplace."""
        return Counter(filter(None, map(self.workplace_of, names)))

    def by_zone(self, values):
        """Add up numbers of workplaces."""
        totals = Counter()
        for name, value in values.items():
            totals[self.zone_of(point(self.facilities[name]))] += value
        return totals

    def column(self, name):
        """A column of zones.csv. An empty capacity is unlimited."""
        return {zone: float(row[name] or "inf") for zone, row in self.zones.items()}

    @property
    def is_raised(self):
        """Whether a warning, here or in the base, says that limits were raised."""
        is_said = bool(said(self, "jobs.scaled_up", "jobs.places_added"))
        return is_said or (self.base is not None and self.base.is_raised)
