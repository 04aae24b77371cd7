"""The kinds of fault, and the tally of those found."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from matsim_workplace.arrays import BoolArray, KeyArray, StringArray, concat, join
from matsim_workplace.ids import keys_of, salted

_EXAMPLES = 5
_REROUTE = "Replace each such trip by one leg with no route; assign --drop-routes does so for all."


@dataclass(frozen=True)
class _Kind:
    always_fails: bool  # even if the input had it too
    problem: str
    remedy: str


KINDS = {
    "checksum": _Kind(
        True,
        "files of the bundle that are missing, or are not as its SHA256SUMS says",
        "Copy or unpack the bundle again, and make your own changes in copies of its files.",
    ),
    "dtd": _Kind(
        True,
        "elements or XML attributes that the DTD does not allow there",
        "Put <attributes> first in a person and last in a facility, and remove what the "
        "DTD does not name.",
    ),
    "doctype": _Kind(
        True,
        "files with no DOCTYPE that MATSim knows",
        "Add one that names population_v6.dtd, facilities_v2.dtd or an older version.",
    ),
    "value": _Kind(
        True,
        "attributes that are not of their class, or legs with a time that is none",
        "Write whole numbers with no decimal point, and times as HH:MM:SS.",
    ),
    "last_leg": _Kind(
        True,
        "plans that end in a leg with no routingMode",
        "Add the last activity, or remove the leg.",
    ),
    "missing_file": _Kind(
        True,
        "files that the config names and that are not there",
        "Bring them along, or correct their paths in the config.",
    ),
    "path": _Kind(
        True,
        "paths in the config with a % or # that MATSim misreads",
        "Write %25 and %23 in a relative path, and the signs themselves in an absolute one.",
    ),
    "crs": _Kind(
        True,
        "files whose own <attributes> name no CRS, so that MATSim ignores the config's for them",
        "Add the attribute coordinateReferenceSystem there.",
    ),
    "no_plan": _Kind(True, "persons with no plan", "Give each a plan, if only a day at home."),
    "duplicate_person": _Kind(
        True, "person ids that are used twice", "Give each person an id of their own."
    ),
    "duplicate_facility": _Kind(
        True,
        "facility ids, or activity types within a facility, that are used twice",
        "Keep one of each.",
    ),
    "no_place": _Kind(
        True, "activities or facilities with no place", "Give each coordinates or a link."
    ),
    "no_end": _Kind(
        True,
        "activities before an unrouted trip that have no end time and no duration",
        "Add end_time or max_dur.",
    ),
    "unknown_link": _Kind(
        True,
        "activities or routes on links that are not in the network",
        "Use the network that belongs to these files, or remove the links.",
    ),
    "routing_mode": _Kind(
        True, "trips of several legs whose routingMode is missing or not the same", _REROUTE
    ),
    "activity_type": _Kind(
        True,
        "activity types with no scoring parameters in the config",
        "Add an activityParams set for each, in the scoringParameters of that subpopulation.",
    ),
    "scoring": _Kind(
        True,
        "subpopulations with no scoringParameters in the config",
        "Add a set for each, or else a last set that names no subpopulation. Among several sets, "
        'one must be for "default".',
    ),
    "config": _Kind(
        True,
        "config parameters under which MATSim would not run on the result's plans and facilities",
        "Name the result's own two files, and set facilitiesSource to fromFile.",
    ),
    "facility_link": _Kind(
        False,
        "facilities on links that are not in the network",
        "Use the network that belongs to these facilities, or remove their linkId.",
    ),
    "unknown_facility": _Kind(
        False,
        "activities at facilities that are not in the facilities file",
        "Use the facilities that belong to these plans.",
    ),
    "coordinates": _Kind(
        False,
        "activities whose coordinates are not their facility's",
        "Copy the facility's x and y.",
    ),
    "link": _Kind(
        False,
        "activities whose link is not their facility's, or lies far from them",
        "Copy the facility's linkId, or remove the link.",
    ),
    "route": _Kind(
        False,
        "activities whose routes start or end elsewhere, so that agents go to the wrong place",
        _REROUTE,
    ),
    "closed_link": _Kind(
        False,
        "car routes over, or activities reached by car on, links that are closed to cars",
        "Put the place on a car link, and remove the route.",
    ),
    "capacity": _Kind(
        False,
        "facilities with more workers than capacity",
        "Assign with --method exact, or add jobs; for a sample, give --sample.",
    ),
}


@dataclass(frozen=True)
class Finding:
    """One kind of fault.

    Attributes
    ----------
    kind
        A short name, such as "route".
    examples
        The ids of a few persons or facilities that have it.
    untouched
        Where the result's input is gone: how many of the cases concern nobody whom assignments.csv
        lists as moved, and so are likely to be the input's.
    """

    kind: str
    count: int
    examples: list[str]
    problem: str
    remedy: str
    untouched: int | None = None


class Tally:
    """Each case of each kind, by the id of whom it concerns and a key that also covers its detail."""

    def __init__(self) -> None:
        self._cases: dict[str, list[tuple[StringArray, KeyArray]]] = defaultdict(list)
        self._places: dict[str, list[KeyArray]] = defaultdict(list)

    def add(self, kind: str, ids: StringArray, detail: StringArray | None = None) -> None:
        if len(ids):
            ids = ids.fill_null("(no id)")
            self._cases[kind].append(
                (ids, keys_of(ids if detail is None else join(ids, "\0", detail.fill_null(""))))
            )

    def note_places(self, kind: str, places: StringArray) -> None:
        """Record places at which any activity would be a case of a kind."""
        self._places[kind].append(salted(keys_of(places.unique()), 1))

    def add_at(self, kind: str, ids: StringArray, places: StringArray) -> None:
        """Add cases that lie in a place, whoever goes there."""
        if len(ids):
            self._cases[kind].append((ids.fill_null("(no id)"), salted(keys_of(places), 1)))

    def known(self, kind: str) -> KeyArray:
        """Return the keys of a kind's cases and places."""
        return np.concatenate([self.keys(kind), *self._places.get(kind, ())])

    def extend(self, other: "Tally") -> None:
        for kind, places in other._places.items():
            self._places[kind] += places
        for kind, cases in other._cases.items():
            self._cases[kind] += cases

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if kind in self._cases]

    def ids(self, kind: str) -> StringArray:
        return concat(ids for ids, _ in self._cases.get(kind, ()))

    def keys(self, kind: str) -> KeyArray:
        return np.concatenate(
            [np.empty(0, np.uint64), *(keys for _, keys in self._cases.get(kind, ()))]
        )

    def finding(self, kind: str, cases: BoolArray) -> Finding:
        """Sum up some of a kind's cases."""
        examples = self.ids(kind).filter(cases)[:10_000].unique()[:_EXAMPLES].to_pylist()
        return Finding(kind, int(cases.sum()), examples, KINDS[kind].problem, KINDS[kind].remedy)
