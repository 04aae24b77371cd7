"""A street of three zones, and readers of what a result hands to MATSim."""

import gzip
from collections import Counter
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from builders import column

from matsim_workplace import InputError

ZONES = {"a": (0, 0), "b": (2000, 0), "c": (4000, 0)}


def street(town, jobs=10):
    town.centroids(**ZONES)
    if jobs:
        town.table("jobs", "zone_id,jobs", *((zone, jobs) for zone in ZONES))


def residents(town, more="", cells=lambda n: (), count=24):
    """Employed persons, spread over the street, with `more` columns."""
    street(town)
    lines = ((n, "abc"[n % 3], "true", *cells(n)) for n in range(count))
    town.table("persons", f"person_id,home_zone,employed,{more}".rstrip(","), *lines)


def flows(own=12, other=4):
    """By default 60 commuters."""
    return [(a, b, own if a == b else other) for a in ZONES for b in ZONES]


def road(town, km=4):
    """Links of 1 km and 100 s: up0 leads east from x = 0, and down0 back there."""
    links = {}
    for n, (west, east) in enumerate(pairwise((1000 * n, 0) for n in range(km + 1))):
        links |= {f"up{n}": (west, east), f"down{n}": (east, west)}
    return town.network(links)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def refusal(run, *arguments, **settings):
    with pytest.raises(InputError) as error:
        run(*arguments, **settings)
    return str(error.value)


def placed(result, name="facility_id"):
    return column(result, "assignments", name)


def staff(result, name="facility_id"):
    return Counter(placed(result, name).values())


def xml(path):
    data = path.read_bytes()
    return ElementTree.fromstring(gzip.decompress(data) if path.suffix == ".gz" else data)


def persons(result):
    return {own.get("id"): own for own in xml(result.folder / "plans.xml.gz").iter("person")}


def traits(node):
    return {own.get("name"): own.text for own in node.findall("attributes/attribute")}


def modes(person):
    return [leg.get("mode") for leg in person.iter("leg")]


def commute_modes(result):
    return Counter(own[0] for own in map(modes, persons(result).values()) if own)


def work(person):
    return next(own for own in person.iter("activity") if own.get("type").startswith("work"))


def parameters(result):
    return {p.get("name"): p.get("value") for p in xml(result.folder / "config.xml").iter("param")}


def seconds(time):
    hours, minutes, rest = map(float, time.split(":"))
    return 3600 * hours + 60 * minutes + rest
