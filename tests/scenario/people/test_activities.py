"""A run for schools on the output of one for work, and the other way round."""

from collections import Counter

import pytest
from builders import activity, column, day, element, facility, person, term
from judge import Plans, point, properties, read_facilities

HOME = (1000, 1000)
PLACES = {"near": (2000, 1000), "both": (3000, 1000), "far": (9000, 1000)}
LIMITS = {
    "work": {"near-work": 5, "both": 10, "far-work": 30},
    "education": {"near-education": 8, "both": 4, "far-education": 30},
}
PREFIX = {"work": "workplace", "education": "education"}
ORDERS = [("work", "education"), ("education", "work")]


def spot(name):
    x, y = PLACES[name.partition("-")[0]]
    return x, y + 200 * name.endswith("education")


def build(town, *, facilities):
    """Pupils, workers, and students who go to school between two spells of work."""

    def someone(name, n, *kinds):
        names = [list(LIMITS[kind])[n % 3] for kind in kinds]
        stops = [
            activity(kind, place if facilities else spot(place), f"{10 + 3 * turn}:00:00")
            for turn, (kind, place) in enumerate(zip(kinds, names, strict=True))
        ]
        return person(
            f"{name}{n}", day(activity("home", HOME, "07:00:00"), *stops, activity("home", HOME))
        )

    days = {"w": ["work"], "e": ["education"], "a": ["work", "education", "work"]}
    days["b"] = ["education", "work", "education"]
    town.population(someone(name, n, *kinds) for name, kinds in days.items() for n in range(12))
    town.model(term("distance", -0.3))
    if facilities:
        offers = "".join(
            element("activity", element("capacity", value=limits["both"]), type=kind)
            for kind, limits in LIMITS.items()
        )
        town.facilities(
            [element("facility", offers, id="both", x=3000, y=1000)]
            + [
                facility(name, spot(name), limit, kind)
                for kind, limits in LIMITS.items()
                for name, limit in limits.items()
                if name != "both"
            ]
        )


def one_after_the_other(town, first, second):
    earlier = town.assign("first", activity=first)
    files = {
        "population": earlier.folder / "plans.xml.gz",
        "facilities": earlier.folder / "facilities.xml.gz",
    }
    later = town.assign("second", activity=second, **files)
    assert min(earlier.summary["moved"], later.summary["moved"]) > 5
    return earlier, later


def visits(result, kind):
    """Each person's activities of a type, as their XML attributes."""
    persons = Plans(result.folder / "plans.xml.gz").persons
    return {
        name: [dict(s.attrib) for s in p.day[0] if s.get("type") == kind]
        for name, p in persons.items()
    }


def records(result, kind):
    """What the facilities say about one activity."""
    return {
        name: (point(node), node.xpath(f"activity[@type='{kind}']/capacity/@value"), stated)
        for name, node in read_facilities(result.folder / "facilities.xml.gz").items()
        if (stated := {k: v for k, v in properties(node).items() if k.startswith(PREFIX[kind])})
    }


@pytest.mark.parametrize(("first", "second"), ORDERS)
def test_both_activities_keep_within_their_own_capacities(town, first, second):
    build(town, facilities=True)
    for kind, result in zip(
        (first, second), results := one_after_the_other(town, first, second), strict=True
    ):
        places = {
            name: {s["facility"] for s in v} for name, v in visits(results[1], kind).items() if v
        }
        assert places == {
            name: {at} for name, at in column(result, "assignments", "facility_id").items()
        }
        load, written = Counter(at for (at,) in places.values()), records(results[1], kind)
        assert load.total() == 36
        for name, limit in LIMITS[kind].items():
            _, (capacity,), stated = written[name]
            assert int(stated[f"{PREFIX[kind]}Assigned"]) == load[name] <= float(capacity) == limit


@pytest.mark.parametrize("facilities", [True, False])
@pytest.mark.parametrize(("first", "second"), ORDERS)
def test_nothing_of_the_first_run_is_lost(town, first, second, facilities):
    build(town, facilities=facilities)
    earlier, later = one_after_the_other(town, first, second)
    assert visits(later, first) == visits(earlier, first)
    assert records(later, first) == records(earlier, first)
    assert len(records(later, first)) == len(records(later, second)) == 3
