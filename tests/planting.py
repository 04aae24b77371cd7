"""A small town that passes `check`, and ways to plant faults in its files."""

import gzip
import shutil

from builders import Town, activity, facility, leg, person, plan
from lxml import etree

HOME = {"x": 0, "y": 0, "link": "h"}
OFFICE = {"x": 9000, "y": 0, "link": "w", "facility": "office"}
WORK, SHOP = "//*[@type='work']", "//facility[2]"
HOUSE = activity("home", (0, 0), "08:00:00")
LINKS = {
    "h": ((0, 0), (100, 0)),
    "road": ((100, 0), (8900, 0)),
    "w": ((8900, 0), (9000, 0)),
    "back": ((9000, 0), (0, 0)),
    "rail": ((100, 0), (8900, 0)),
}


def routed(name, work=OFFICE):
    return person(
        name,
        plan(
            activity("home", HOME, "08:00:00"),
            leg("car", ["h", "road", "w"]),
            activity("work", work, "17:00:00"),
            leg("car", ["w", "back", "h"]),
            activity("home", HOME),
        ),
        age=40,
    )


def edit(path, change):
    """Change a file's tree in place."""
    tree = etree.parse(path)
    change(tree.getroot())
    text = etree.tostring(tree)
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


def put(where, **values):
    """A change to the first element on a path. None removes an attribute."""

    def change(root):
        node = root.xpath(where)[0]
        for name, value in values.items():
            node.attrib.pop(name) if value is None else node.set(name, value)

    return change


def add(where, text, position=0):
    return lambda root: root.xpath(where)[0].insert(position, etree.fromstring(text))


def over_rail(root):
    root.xpath("//route")[0].text = "h rail w"


def build(folder):
    """Three who drive to the only office, so that an assignment moves nobody."""
    town = Town(folder)
    town.population([routed(name) for name in ("ann", "bob", "cy")])
    shop = facility("shop", (0, 50), offers="shop", link="h")
    town.facilities([facility("office", (9000, 0), 3, link="w"), shop])
    edit(town.network(LINKS), put("//link[@id='rail']", modes="pt"))
    town.settings["config"] = town.config(
        plans={"inputPlansFile": "plans.xml"},
        facilities={"inputFacilitiesFile": "facilities.xml"},
        network={"inputNetworkFile": "network.xml"},
        planCalcScore={"activityType_0": "home", "activityType_1": "work"},
    )
    return town


def found(findings):
    return {(one.kind, one.count, *one.examples) for one in findings}


def hand_over(result):
    """Copy the result to where its input is not, with the network."""
    copy = shutil.copytree(result, result.parent.parent / "team" / "copy")
    return [copy, "--network", result.parent / "network.xml"]
