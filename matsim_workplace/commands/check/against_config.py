"""What the plans and the other files need of the config."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from matsim_workplace.arrays import StringArray, factorize, no_strings, strings, take
from matsim_workplace.commands.check.findings import Tally
from matsim_workplace.errors import counted, listing
from matsim_workplace.formats.crs import CRS_ATTRIBUTE
from matsim_workplace.formats.matsim.config import INPUTS, Config
from matsim_workplace.formats.matsim.households import read_object_attributes
from matsim_workplace.formats.matsim.population import Persons
from matsim_workplace.formats.xml.document import Document
from matsim_workplace.ids import IdIndex
from matsim_workplace.journal import Journal

_NONE = "(none)"


@dataclass
class Needs:
    """What some persons' plans ask of a config.

    Attributes
    ----------
    types
        Each subpopulation with each of its activity types. None is that of persons with none.
    loose
        The activities of selected plans that are not at a facility and on that facility's link.
    """

    modes: set[str] = field(default_factory=set)
    subpopulations: set[str | None] = field(default_factory=set)
    types: set[tuple[str | None, str]] = field(default_factory=set)
    loose: int = 0

    def extend(self, other: "Needs") -> None:
        self.modes |= other.modes
        self.subpopulations |= other.subpopulations
        self.types |= other.types
        self.loose += other.loose


class NeedsFinder:
    """Finds the needs of each chunk, with any subpopulations from the config's person attributes."""

    def __init__(self, config: Config, *, threads: int = 1) -> None:
        self._listed: tuple[IdIndex, StringArray] | None = None
        value = config.get(*INPUTS["person_attributes"][:2])
        if value and (path := config.find(value)) and path.is_file():
            ids, listed = read_object_attributes(path, ["subpopulation"], threads=threads)
            self._listed = IdIndex(ids), listed.get("subpopulation", no_strings(len(ids)))

    def of(self, persons: Persons, modes: list[str], loose: int) -> Needs:
        own = persons.chunk.properties(persons.rows).get("subpopulation")
        if self._listed:
            own = pc.coalesce(take(self._listed[1], self._listed[0].find(persons.ids)), own)
        codes, names = factorize(own)
        groups, size = [None, *names], max(len(persons.types), 1)
        group = codes.astype(np.int64) + 1
        pairs = np.unique(group[persons.activity_person] * size + persons.activity_type)
        types = {(groups[pair // size], persons.types[pair % size]) for pair in pairs}
        return Needs(set(modes), {groups[code] for code in np.unique(group)}, types, loose)


def scoring(config: Config, needs: Needs, tally: Tally) -> None:
    """Hold each subpopulation against the scoring parameters that MATSim takes for it."""
    scored = config.scored_types()
    lacking = {name or _NONE for name in needs.subpopulations - {*scored} if None not in scored}
    if len(scored) > 1 and "default" not in scored:
        lacking.add("default")
    tally.add("scoring", strings(sorted(lacking)))
    unscored = set()
    for group, kind in needs.types:
        if group is not None and group in scored:
            if kind not in scored[group]:
                unscored.add(f"{kind} (subpopulation {group})")
        elif None in scored and kind not in scored[None]:
            unscored.add(kind)
    tally.add("activity_type", strings(sorted(unscored)))


def ignored_crs(config: Config, file: Document, module: str, tally: Tally) -> None:
    """Find a file whose own ``<attributes>`` make MATSim drop the config's CRS for it."""
    has_block = file.head.child(np.array([0]), "attributes")[0] >= 0
    if config.foreign_crs(module) and has_block and CRS_ATTRIBUTE not in file.properties():
        tally.add("crs", strings([file.path.name]))


def warn_of_unserved(config: Config, needs: Needs, journal: Journal) -> None:
    """Warn of what stops MATSim or not, depending on a scenario's own code."""
    routed = config.routed_modes()
    cleared = (
        " Its own teleported modes replace all of MATSim's default ones."
        if config.clears_teleported_modes
        else ""
    )
    if unrouted := sorted(needs.modes - routed):
        journal.warn(
            "matsim.no_router",
            f"Trips by {listing(unrouted)} have no route, and the config has no router for them."
            f"{cleared} MATSim will stop, unless your code adds one.",
        )
    if config.network_modes and "walk" not in routed | needs.modes:
        journal.warn(
            "matsim.no_walk_router",
            'The config has no router for "walk", which routing on the network needs.'
            f"{cleared} MATSim will stop, unless your code adds one.",
        )
    replanned = config.replanned_subpopulations()
    if replanned and (lacking := {name or _NONE for name in needs.subpopulations - replanned}):
        journal.warn(
            "matsim.no_strategy",
            f"The config has no strategy for the subpopulation {listing(sorted(lacking))}. MATSim "
            "will stop after iteration 0, unless your code adds one.",
        )
    if config.aborts_on_vsp_checks and needs.loose:
        journal.warn(
            "matsim.vsp_check",
            f"Facilities are loaded, and {counted(needs.loose, 'activity lacks', 'activities lack')} "
            "a facility or that facility's link. With vspDefaultsCheckingLevel at abort, MATSim "
            "will stop if your code adds the VspScenarioCheckerImpl.",
        )
