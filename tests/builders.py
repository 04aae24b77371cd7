"""Tiny MATSim files and tables for tests, written as plain text without the product's code."""

import csv
import gzip
import json
import re
from functools import cache
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import pytest

import matsim_workplace

_JAVA = {bool: "Boolean", int: "Integer", float: "Double", str: "String"}


def element(tag, content="", **attributes):
    """An XML element. Attributes that are None are left out."""
    pairs = "".join(f" {k}={quoteattr(str(v))}" for k, v in attributes.items() if v is not None)
    return f"<{tag}{pairs}>{content}</{tag}>" if content else f"<{tag}{pairs}/>"


def attributes(values):
    """MATSim's <attributes> block, or nothing."""
    lines = [
        element(
            "attribute",
            escape(str(value).lower() if isinstance(value, bool) else str(value)),
            name=name,
            **{"class": f"java.lang.{_JAVA[type(value)]}"},
        )
        for name, value in values.items()
        if value is not None
    ]
    return element("attributes", "".join(lines)) if lines else ""


def activity(kind, place=None, end=None, **more):
    """`place` is a point, a facility id, a dict of XML attributes, or None."""
    if isinstance(place, tuple):
        place = {"x": place[0], "y": place[1]}
    elif isinstance(place, str):
        place = {"facility": place}
    return element("activity", type=kind, **(place or {}), end_time=end, **more)


def leg(mode="car", route=None):
    """A leg, with a route over the links `route` if given."""
    if route is None:
        return element("leg", mode=mode)
    path = element("route", " ".join(route), type="links", start_link=route[0], end_link=route[-1])
    return element("leg", attributes({"routingMode": mode}) + path, mode=mode)


def plan(*steps, selected=True, score=None):
    return element("plan", "\n".join(steps), score=score, selected="yes" if selected else "no")


def day(*activities, mode="car"):
    """A selected plan with a leg between each two activities."""
    return plan(f"\n{leg(mode)}\n".join(activities))


def person(name, *plans, **traits):
    return element("person", attributes(traits) + "\n".join(plans), id=name)


def worker(name, home=(0, 0), work=None, mode="car", **traits):
    """A person who goes from home to work and back."""
    stops = activity("home", home, "08:00:00"), activity("work", work, "17:00:00")
    return person(name, day(*stops, activity("home", home), mode=mode), **traits)


def workers(count, home=(0, 0), work=None, prefix="p", **traits):
    """Several alike, called p0, p1 and so on."""
    return [worker(f"{prefix}{number}", home, work, **traits) for number in range(count)]


def facility(name, point, capacity=None, offers="work", link=None, **traits):
    x, y = point or (None, None)
    limit = "" if capacity is None else element("capacity", value=capacity)
    content = element("activity", limit, type=offers) + attributes(traits)
    return element("facility", content, id=name, x=x, y=y, linkId=link)


def term(variable, coefficient, name=None, **more):
    """A [[term]] of a model file. Values in `more` are TOML text."""
    lines = [f'name = "{name or variable}"', f'variable = "{variable}"']
    lines += [f"coefficient = {coefficient}", *(f"{key} = {text}" for key, text in more.items())]
    return "[[term]]\n" + "\n".join(lines) + "\n"


def rows(result, name):
    """A result's CSV file as a list of dicts of text."""
    with (result.folder / f"{name}.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def column(result, table, name, kind=str):
    """A column of a result's CSV file by the row's id. An empty cell is None."""
    found = rows(result, table)
    return {next(iter(row.values())): kind(row[name]) if row[name] else None for row in found}


@cache
def _known_codes():
    sources = Path(matsim_workplace.__file__).parent.rglob("*.py")
    return {
        code for path in sources for code in re.findall(r'"(\w+\.\w+)"', path.read_text("utf-8"))
    }


def said(result, *codes):
    """The text of a result's notes with any of some codes; empty if it has none."""
    assert _known_codes() >= {*codes}, "no note has this code"
    return " ".join(note["text"] for note in result.summary["notes"] if note["code"] in codes)


def warned(result):
    """The codes of a result's warnings."""
    return [note["code"] for note in result.summary["notes"] if note["level"] == "warning"]


class Town:
    """A scenario in a folder. Each file written becomes the setting of its name."""

    def __init__(self, folder):
        self.folder, self.settings = Path(folder), {}
        self.folder.mkdir(parents=True, exist_ok=True)

    def write(self, setting, name, text):
        path, data = self.folder / name, text.encode()
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        if setting:
            self.settings[setting] = path
        return path

    def _xml(self, root, dtd, name, parts, crs=None, **properties):
        head = '<?xml version="1.0" encoding="utf-8"?>\n'
        head += f'<!DOCTYPE {root} SYSTEM "http://www.matsim.org/files/dtd/{dtd}.dtd">\n'
        block = attributes({"coordinateReferenceSystem": crs, **properties})
        body = "\n".join([f"<{root}>", block, *parts, f"</{root}>\n"])
        return self.write(None if root == "config" else root, name, head + body)

    def population(self, persons, crs=None, name="plans.xml", **properties):
        return self._xml("population", "population_v6", name, persons, crs, **properties)

    def facilities(self, places, crs=None, name="facilities.xml"):
        return self._xml("facilities", "facilities_v2", name, places, crs)

    def network(self, links, crs=None, name="network.xml"):
        """`links` maps an id to its two ends. Links meet where their ends coincide."""
        points = list(dict.fromkeys(end for ends in links.values() for end in ends))
        nodes = [element("node", id=n, x=x, y=y) for n, (x, y) in enumerate(points)]
        road = {"length": 1000, "freespeed": 10, "capacity": 1000, "permlanes": 1, "modes": "car"}
        edges = [
            element("link", id=link, **{"from": points.index(a), "to": points.index(b)}, **road)
            for link, (a, b) in links.items()
        ]
        parts = [element("nodes", "\n".join(nodes)), element("links", "\n".join(edges))]
        return self._xml("network", "network_v2", name, parts, crs)

    def households(self, *households):
        """Each is a dict of `members`, and maybe `cars`, `income`, `period` and attributes."""
        parts = []
        for number, household in enumerate(map(dict, households)):
            members = (element("personId", refId=name) for name in household.pop("members"))
            content = element("members", "".join(members))
            if cars := household.pop("cars", 0):
                vehicles = (element("vehicleDefinitionId", refId=n) for n in range(cars))
                content += element("vehicles", "".join(vehicles))
            if income := household.pop("income", None):
                content += element("income", str(income), period=household.pop("period", "month"))
            parts.append(element("household", content + attributes(household), id=number))
        text = element("households", "\n".join(parts), xmlns="http://www.matsim.org/files/dtd")
        return self.write("households", "households.xml", text)

    def config(self, name="config.xml", **modules):
        """A MATSim config, from a dict of parameters for each module. It sets no setting."""
        parts = [
            element(
                "module", "\n".join(element("param", name=k, value=v) for k, v in p.items()), name=m
            )
            for m, p in modules.items()
        ]
        return self._xml("config", "config_v2", name, parts)

    def table(self, setting, header, *lines):
        text = "".join(",".join(map(str, line)) + "\n" for line in [header.split(","), *lines])
        return self.write(setting, f"{setting}.csv", text)

    def centroids(self, **points):
        return self.table("zones", "zone_id,x,y", *((n, *point) for n, point in points.items()))

    def polygons(self, id_column="zone_id", **boxes):
        """GeoJSON rectangles, each as (west, south, east, north)."""
        features = [
            {
                "type": "Feature",
                "properties": {id_column: name},
                "geometry": {
                    "type": "Polygon",
                    "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]],
                },
            }
            for name, (w, s, e, n) in boxes.items()
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        return self.write("zones", "zones.geojson", text)

    def model(self, *parts):
        return self.write("model", "my-model.toml", "\n".join(parts))

    def assign(self, out="out", **settings):
        options = self.settings | {"out": self.folder / out, "no_report": True} | settings
        return matsim_workplace.assign(**options)

    def arguments(self):
        """The same run for the command line."""
        pairs = (self.settings | {"out": self.folder / "out"}).items()
        options = (f"--{name.replace('_', '-')}={value}" for name, value in pairs)
        return ["assign", "--no-report", *options]


@pytest.fixture
def town(tmp_path):
    """An empty scenario."""
    return Town(tmp_path / "town")
