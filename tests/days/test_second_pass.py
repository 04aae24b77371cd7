"""The second pass scans only what it needs, and writes what a whole scan would."""

import gzip

import pytest
from builders import activity, day, element, facility, leg, person, plan, worker, workers

from matsim_workplace import InputError
from matsim_workplace.days import relocation
from matsim_workplace.formats.matsim.population import Population
from matsim_workplace.formats.xml import document

HOME, SHOP = activity("home", (0, 0), "08:00:00"), activity("shop", (50, 0), "09:00:00")
WORK = activity("work", "old", "17:00:00")
MISREAD = leg("walk"), activity("pt interaction", (9, 9)), leg("pt")


def everyone(number):
    """One of each kind of person that the second pass treats in its own way."""
    other = plan(HOME, leg(route="ab"), WORK, leg(route="ba"), HOME, selected=False)
    return [
        worker(f"w{number}", work="old", age=30),
        person(f"h{number}", day(HOME, SHOP, HOME)),
        '<!-- <person id="x"/> -->',
        person(f"i{number}", day(HOME)),
        person(f"p{number}", other, day(HOME, WORK, HOME), element("plan"), other),
        person(f"m{number}", plan(HOME, *MISREAD, SHOP, leg(), HOME)),
        person(f"u{number}", day(HOME, WORK, HOME), plan(HOME, *MISREAD, SHOP, selected=False)),
        person(f"n{number}", homeX=5.0, homeY=5.0),
        worker(f"v{number}", work="old", vehicles='{"car":"1"}' if number == 3 else None),
    ]


@pytest.fixture
def city(town):
    town.population([someone for number in range(12) for someone in everyone(number)])
    town.facilities([facility("old", (900, 0), 20), facility("new", (0, 3000), 40)])
    town.settings["model"] = "basic"
    return town


@pytest.fixture
def seen(monkeypatch):
    """The ids of the persons that the second pass gets to see."""
    ids, find = [], relocation.find_work_days

    def spy(persons, *more):
        ids.extend(persons.ids.to_pylist())
        return find(persons, *more)

    monkeypatch.setattr(relocation, "find_work_days", spy)
    return ids


def written(result):
    plans = gzip.decompress((result.folder / "plans.xml.gz").read_bytes())
    return plans, [result.summary[key] for key in ("day", "day_totals", "warnings", "assumptions")]


@pytest.mark.parametrize("chunk_bytes", [900, 1 << 20])
@pytest.mark.parametrize("settings", [{}, {"drop_routes": True}, {"only": {"age": "30"}}])
def test_it_writes_what_a_whole_scan_would(city, seen, monkeypatch, chunk_bytes, settings):
    monkeypatch.setattr(document, "CHUNK_BYTES", chunk_bytes)
    lean = written(city.assign(**settings))
    assert {name[0] for name in seen} == set("wpmunv" + "hi" * ("drop_routes" in settings))
    monkeypatch.setattr(Population, "skip_next_time", lambda *_: None)
    assert lean == written(city.assign("whole", **settings))


def test_bytes_that_changed_between_the_passes_are_scanned_in_full(town, monkeypatch):
    path = town.population([person("a", day(HOME)), *workers(3, work=(900, 0))])
    write = relocation.PopulationSource.write

    def change_first(*arguments, **more):
        path.write_text(path.read_text().replace('<person id="a"', '<person id="a<', 1))
        return write(*arguments, **more)

    monkeypatch.setattr(relocation.PopulationSource, "write", change_first)
    with pytest.raises(InputError, match="malformed XML"):
        town.assign(model="basic")
