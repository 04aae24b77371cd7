"""`assign` with nothing but the MATSim files, on every public population that has workers."""

from collections import Counter
from statistics import mean

import matsim
import numpy as np
import pytest
from day_judge import changes
from judge import HOME, WORK, Judge, dtd_faults, point
from scipy.stats import ks_2samp

import matsim_workplace

# The folder, then its population, facilities and network, and the workers that its README counts.
SCENARIOS = {
    "sioux-falls": (
        "siouxfalls-2014",
        "Siouxfalls_population.25pct.xml.gz",
        "Siouxfalls_facilities.xml.gz",
        "Siouxfalls_network_PT.xml",
        14_162,
    ),
    "melun": ("melun", "population.xml.gz", "facilities.xml.gz", "network.xml.gz", 1_158),
    "zurich": ("zurich-lesson3", "plans.xml.gz", "facilities.xml.gz", "network.xml.gz", 6_842),
    "triangle": ("triangle", "plans.xml.gz", "facilities.xml", "network.xml", 310),
    "berlin": ("berlin-1pct-v4", "plans_hwh_1pct.xml.gz", None, "network.xml.gz", 15_898),
    "pt-v4": ("pt-tutorial", "v4/0.plans.xml.gz", None, "multimodalnetwork.xml", 900),
    "pt-v6": ("pt-tutorial", "v6/0.plans.xml.gz", None, "multimodalnetwork.xml", 900),
    "cottbus": ("cottbus-v5", "cb-taxiplans.xml.gz", None, "network.xml.gz", 22_752),
    "ruhr": ("ruhr-34-persons", "population-v6-34-persons.xml.gz", None, None, 3),
    "berlin-3": ("berlin-3-persons", "plans_full.xml.gz", None, None, 2),
    "corsica": (
        "corsica-run",
        "output_plans.xml.gz",
        "output_facilities.xml.gz",
        "output_network.xml.gz",
        536,
    ),
    "equil": (
        "equil-run",
        "output_plans.xml.gz",
        "output_facilities.xml.gz",
        "output_network.xml.gz",
        100,
    ),
}
LARGE = ("sioux-falls", "berlin", "cottbus", "zurich")
COMMON_PART = {"melun": 0.70, "sioux-falls": 0.90, "cottbus": 0.93, "zurich": 0.92, "berlin": 0.93}


class Run:
    def __init__(self, name, data, out):
        folder, *names, self.workers = SCENARIOS[name]
        plans, facilities, network = (file and data / folder / file for file in names)
        self.name = name
        self.files = {"population": plans, "facilities": facilities, "network": network}
        self.result = matsim_workplace.assign(**self.files, out=out, no_report=True)
        self.judge = Judge(out, plans, facilities)


@pytest.fixture(scope="module", params=SCENARIOS)
def run(request, data, tmp_path_factory):
    return Run(request.param, data, tmp_path_factory.mktemp(request.param))


def test_outputs_are_valid_against_the_dtds(run, data):
    assert dtd_faults(run.judge.after.root, data / "dtd") == []
    assert dtd_faults(run.judge.facility_root, data / "dtd") == []


def test_check_passes_but_for_trips_that_matsim_refuses_until_routes_are_dropped(run, tmp_path):
    faults = [fault.kind for fault in matsim_workplace.check(run.result.folder).faults]
    keeps_routes = len(run.judge.moved) < len(run.judge.before.persons)
    assert faults == ["routing_mode"] * (keeps_routes and run.name == "berlin-3")
    if faults:
        again = matsim_workplace.assign(**run.files, out=tmp_path, drop_routes=True, no_report=True)
        assert matsim_workplace.check(again.folder).passed


def test_matsim_tools_reads_the_outputs(run):
    plans = matsim.plan_reader(str(run.result.folder / "plans.xml.gz"))
    assert {person.get("id") for person, _ in plans} == set(run.judge.before.persons)
    facilities = matsim.Facility.facility_reader(str(run.result.folder / "facilities.xml.gz"))
    assert len(facilities.facilities) == len(run.judge.facilities) > 0


def test_unmoved_persons_are_the_same_bytes(run):
    assert run.result.summary["workers"] == run.workers
    assert run.judge.copy_faults() == []


def test_moved_persons_keep_nothing_stale(run):
    assert run.judge.move_faults() == []
    assert len(run.judge.moved) == run.result.summary["moved"]
    assert run.judge.moved or run.workers <= 100


def test_no_facility_is_over_the_capacity_that_the_input_gives(run):
    judge = run.judge
    assert judge.capacity_faults() == []
    assert run.result.summary["over_capacity"] == 0
    held = Counter(
        place
        for person in judge.before.workers.values()
        for place in {stop.get("facility") or point(stop) for stop in person.at(WORK)}
    )
    for name, load in judge.load.items():
        node = judge.facilities[name]
        stated = node.find("activity[@type='work']/capacity")
        limit = held[name] or held[point(node)] if stated is None else float(stated.get("value"))
        assert load <= limit, name


def test_the_mean_commute_is_reported_truly_and_kept_on_large_scenarios(run):
    placed = [row for row in run.judge.rows.values() if row["status"] == "assigned"]
    listed = sum(float(row["distance_km"]) for row in placed) / len(placed)
    assert run.result.summary["mean_distance_km"] == pytest.approx(listed, abs=1e-3)
    if run.name in LARGE:
        before, after = run.judge.before.mean_commute_km(), run.judge.after.mean_commute_km()
        assert after == pytest.approx(before, rel=0.05)


def test_commutes_by_mode_and_tours_from_work_keep_their_length(run):
    assert run.judge.long_trip_faults() == []
    if run.name in ("melun", "zurich"):
        before, after = (
            plans.commute_km_by_mode() | {"tours from work": plans.work_tour_km()}
            for plans in (run.judge.before, run.judge.after)
        )
        common = [name for name, lengths in before.items() if len(lengths) >= 100]
        for name in {*common, "car", "tours from work"}:
            assert mean(after[name]) == pytest.approx(mean(before[name]), rel=0.25), name


def sixteenths(homes, points, rounds=4):
    """Each point's district, from halving the homes at the median of their longer axis."""
    district = np.zeros(len(points), int)
    if rounds:
        axis = np.ptp(homes, axis=0).argmax()
        median = np.median(homes[:, axis])
        for side in (0, 1):
            half, inside = (
                homes[(homes[:, axis] > median) == side],
                (points[:, axis] > median) == side,
            )
            district[inside] = 2 * sixteenths(half, points[inside], rounds - 1) + side
    return district


def test_the_default_keeps_the_lengths_and_the_flows_between_districts(run):
    before, after = run.judge.before.workers, run.judge.after.workers
    figures = run.result.summary["fit"]
    assert figures["lengths"]["ks_distance"] <= max(
        0.03, figures["lengths"]["ks_distance_by_chance"]
    )
    if run.name in COMMON_PART:
        names = [name for name, person in before.items() if person.at(HOME)]
        homes, old, new = (
            np.array([point(people[name].at(kind)[0]) for name in names])
            for people, kind in ((before, HOME), (before, WORK), (after, WORK))
        )
        assert ks_2samp(*(np.hypot(*(work - homes).T) for work in (old, new))).statistic <= 0.03
        pairs = (16 * sixteenths(homes, homes) + sixteenths(homes, work) for work in (old, new))
        common = np.minimum(*(np.bincount(own, minlength=256) for own in pairs)).sum() / len(names)
        assert common >= COMMON_PART[run.name]


def test_the_whole_day_is_kept(run):
    if run.name in ("melun", "zurich", "corsica"):
        assert run.result.summary["whole_day"]["drifts"] == []
        found = changes(run.judge.before, [run.judge.after])
        assert abs(found["share"]) <= 0.02
        assert max(abs(found["km"]), abs(found["km by car"])) <= 0.05
