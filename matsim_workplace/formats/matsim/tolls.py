"""MATSim's road pricing files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from matsim_workplace.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    StringArray,
    first_of_each,
    marked,
    pick,
    strings,
)
from matsim_workplace.errors import bad_input, counted, listing, nearest
from matsim_workplace.formats.matsim.config import Config
from matsim_workplace.formats.matsim.network import Network
from matsim_workplace.formats.matsim.times import parse_time
from matsim_workplace.formats.xml.splice import DTD_FOLDER
from matsim_workplace.formats.xml.whole import parse_whole

TOLL_PARAMETER = "roadpricing", "tollLinksFile"
CONFIG_TOLLS = "config_tolls"  # the config's file, among a result's inputs
KINDS = ("link", "distance", "area", "cordon")
_MOST_BYTES = 1 << 28


@dataclass(frozen=True)
class Tolls:
    """One scheme.

    Attributes
    ----------
    link_ids, lines
        The listed links, each once, and where the file first names them.
    owner, start_s, end_s, amount
        The costs, by their rank. The owner is a position among the links, or -1 for all that
        have no costs of their own. A distance toll's amount is for a metre.
    """

    path: Path
    kind: str
    link_ids: StringArray
    lines: list[int]
    owner: IntArray
    start_s: FloatArray
    end_s: FloatArray
    amount: FloatArray

    def at(self, time_s: float) -> FloatArray:
        """Return each listed link's amount; NaN where none is in force. The first that is counts."""
        size = len(self.link_ids)
        rows = np.flatnonzero((self.start_s <= time_s) & (time_s < self.end_s))
        first = first_of_each(self.owner[rows] % (size + 1), rows, size + 1)
        has_own = np.isin(np.arange(size), self.owner)
        return pick(self.amount, np.where(has_own, first[:-1], first[-1]))

    def links_in(self, network: Network) -> IntArray:
        """Return the listed links' rows in a network, which must have them all."""
        if (unknown := (rows := network.link_index.find(self.link_ids)) < 0).any():
            name = self.link_ids[first := int(unknown.argmax())].as_py()
            raise bad_input(
                f"{self.path}, line {self.lines[first]}",
                f'the link "{name}" is not in {network.file.path.name} '
                f"({counted(unknown.sum(), 'such link')})",
                nearest(name, network.link_ids[:50_000].to_pylist(), "id")
                + "Correct the ids, or give the network that the tolls belong to.",
            )
        return rows


def tolls_file(config: Config) -> Path | None:
    """Return the toll file that a config names, if it is there."""
    if not (value := config.get(*TOLL_PARAMETER)):
        return None
    path = config.find(value)
    return path if path and path.is_file() else config.output_beside("toll")


def _cost(element: Any, path: Path) -> tuple[float, float, float]:
    where = f"{path}, line {element.sourceline}"
    try:
        amount = float(element.get("amount", ""))
        start_s, end_s = (parse_time(element.get(name, "")) for name in ("start_time", "end_time"))
    except ValueError:
        remedy = 'Write it as <cost start_time="07:00" end_time="09:00" amount="2.5"/>.'
        raise bad_input(where, "this cost's amount or times cannot be read", remedy) from None
    if not 0 <= amount < math.inf:
        raise bad_input(where, f"the amount is {amount:g}", "Write 0 or more.")
    if end_s < start_s:
        remedy = "MATSim would never charge it. Write an end after 24:00, or two costs."
        raise bad_input(where, "this cost ends before it starts", remedy)
    return 0.0 if math.isnan(start_s) else start_s, math.inf if math.isnan(end_s) else end_s, amount


def read_tolls(path: Path) -> Tolls:
    """Read a road pricing file."""
    root = parse_whole(path, _MOST_BYTES, "a toll file")
    where = f"{path}, line {root.sourceline}"
    if root.tag != "roadpricing":
        problem = f"the root element is <{root.tag}>, so this is not a road pricing file"
        raise bad_input(where, problem, "Name a file with <roadpricing>.")
    if (kind := root.get("type", "").strip().lower()) not in KINDS:
        problem = f'the toll type "{root.get("type", "")}" is not known'
        raise bad_input(where, problem, f"Write one of {listing(KINDS)}.")
    lines: dict[str, int] = {}
    for link in root.iter("link"):
        if link.get("id") is None:
            raise bad_input(f"{path}, line {link.sourceline}", "a link has no id", "Add it.")
        lines.setdefault(link.get("id"), link.sourceline)
    position = {name: number for number, name in enumerate(lines)}
    costs = list(root.iter("cost"))
    owner = [position[p.get("id")] if (p := c.getparent()).tag == "link" else -1 for c in costs]
    start_s, end_s, amount = np.array([_cost(cost, path) for cost in costs]).reshape(-1, 3).T
    # MATSim sorts a link's own costs by their start, and takes the general ones in the file's order.
    order = np.argsort(np.where(np.array(owner) < 0, -np.inf, start_s), kind="stable")
    return Tolls(
        path,
        kind,
        strings(lines),
        list(lines.values()),
        np.array(owner, np.int64)[order],
        start_s[order],
        end_s[order],
        amount[order],
    )


def write_as_link_tolls(tolls: Tolls, network: Network, path: Path) -> None:
    """Write a cordon, a type that MATSim no longer has, as a toll on the links that enter it."""
    rows, roads = tolls.links_in(network), network.allows("car")
    inside = marked(rows, len(roads))
    start, end = network.from_node.astype(np.int64), network.to_node

    def reached(among: BoolArray) -> BoolArray:
        """Tell which tolled links follow one of some links, other than by turning round."""
        size = len(network.node_ids)
        pairs = np.sort(start[among] * size + end[among])
        back = end[rows].astype(np.int64) * size + start[rows]
        turns = np.searchsorted(pairs, back, "right") - np.searchsorted(pairs, back)
        return np.asarray(np.bincount(end[among], minlength=size)[start[rows]] > turns)

    enters = reached(roads & ~inside)
    if (mixed := enters & reached(roads & inside)).any():
        raise bad_input(
            tolls.path,
            f'MATSim no longer has the type "cordon", and no toll on links is the same, since '
            f"{listing(tolls.link_ids.filter(mixed).to_pylist())} can be reached from both sides",
            'Write the type "link" with the links that enter the cordon, or give --no-plans.',
        )
    root = parse_whole(tolls.path, _MOST_BYTES, "a toll file")
    root.set("type", "link")
    kept = set(tolls.link_ids.filter(enters).to_pylist())
    for link in [link for link in root.iter("link") if link.get("id") not in kept]:
        link.getparent().remove(link)
    doctype = f'<!DOCTYPE roadpricing SYSTEM "{DTD_FOLDER}roadpricing_v1.dtd">'
    path.write_bytes(etree.tostring(root, xml_declaration=True, encoding="utf-8", doctype=doctype))
