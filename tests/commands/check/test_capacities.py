"""`check` holds each kind of run to its own capacities."""

import pytest
from builders import activity, day, facility, person
from planting import WORK, edit, found, put

from matsim_workplace import check


def market(town, kind="work"):
    """Sixty workers and twenty pupils, with three offices and two schools."""
    offices = {"a": (2000, 0), "b": (5000, 0), "c": (0, 7000)}
    schools = {"s": (500, 0), "t": (0, 900)}
    people = [
        person(
            f"{goal}{n}",
            day(
                activity("home", (40 * n, 1000 + n), "08:00:00"),
                activity(goal, dict(zip("xy", point, strict=True)), "17:00:00"),
                activity("home", (40 * n, 1000 + n)),
            ),
            trade="xy"[n % 2],
        )
        for goal, count, places in ((kind, 60, offices), ("education", 20, schools))
        for n in range(count)
        for point in [list(places.values())[n % len(places)]]
    ]
    town.population(people)
    town.facilities(
        [facility(name, point, 21, offers=kind) for name, point in offices.items()]
        + [facility(name, point, 10, offers="education") for name, point in schools.items()]
    )
    return town


def jobs(town, *lines, header="facility_id,jobs"):
    return {"jobs": town.table("jobs", header, *lines)}


def added(town):
    base = town.assign("base", keep_current=True).folder
    return {
        "base": base,
        "add_jobs": town.table("add_jobs", "facility_id,x,y,jobs", ("new", 900, 900, 15)),
    }


def after_work(town):
    folder = town.assign("work").folder
    return {
        "population": folder / "plans.xml.gz",
        "facilities": folder / "facilities.xml.gz",
        "activity": "education",
    }


SECTORS = [(name, trade, 11) for name in "abc" for trade in "xy"]
RUNS = {
    "plain": lambda town: {},
    "sample": lambda town: jobs(town, ("a", 205), ("b", 333), ("c", 97)) | {"sample": 0.1},
    "too few jobs": lambda town: {"jobs_per_worker": 0.3},
    "fewer jobs per worker": lambda town: {"jobs_per_worker": 1.0},
    "more jobs per worker": lambda town: {"jobs_per_worker": 1.7},
    "jobs table": lambda town: jobs(town, ("a", 45), ("b", 10), ("c", 5)),
    "match": lambda town: (
        jobs(town, *SECTORS, header="facility_id,sector,jobs") | {"match": "trade=sector"}
    ),
    "keep current": lambda town: {"keep_current": True, "jobs_per_worker": 0.5},
    "add jobs": added,
    "education after work": after_work,
    "derived facilities": lambda town: {"facilities": None},
}


def crowd(result, kind):
    """Send everyone to one of the places that somebody has."""

    def change(root):
        first = root.xpath(f"//activity[@type='{kind}'][@facility]")[0].attrib
        for node in root.xpath(f"//activity[@type='{kind}']"):
            node.attrib.update(dict(first))

    edit(result / "plans.xml.gz", change)


@pytest.mark.parametrize("run", RUNS)
def test_each_kind_of_run_passes_on_its_own_files_until_it_is_crowded(town, run):
    result = town.assign(**RUNS[run](market(town))).folder
    (result / "summary.json").unlink()
    checked = check(result)
    assert checked.faults == checked.warnings == []
    if run == "keep current":
        edit(result / "plans.xml.gz", put(WORK, facility="b", x="5000"))
    else:
        crowd(result, "work")
    assert [one.kind for one in check(result).faults] == ["capacity"]


def test_crowding_is_found_for_each_activity_and_under_other_type_names(town):
    market(town, "job")
    first = town.assign("first", work_types="job*").folder
    files = {"population": first / "plans.xml.gz", "facilities": first / "facilities.xml.gz"}
    result = town.assign(activity="education", **files).folder
    assert check(result).passed
    crowd(result, "job")
    crowd(result, "education")
    (fault,) = check(result).faults
    assert (fault.kind, fault.count) == ("capacity", 2)


def test_capacities_of_other_tools_are_scaled_by_the_sample(town, caplog):
    market(town, "job")
    assert check(**town.settings, sample=0.5).passed
    assert "give --work-types" in caplog.text
    assert check(**town.settings, work_types="job").passed
    assert found(check(**town.settings, work_types="job", sample=0.5).faults) == {
        ("capacity", 3, "a", "b", "c")
    }
