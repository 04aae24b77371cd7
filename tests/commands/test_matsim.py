import gzip
from collections import defaultdict

import pandas as pd
import pytest
from builders import Town, activity, element, facility, person, plan
from judge import Plans, read_facilities
from lxml import etree
from melun import melun_future
from real_matsim import assert_all_arrive, assert_as_the_input, simulate, work_arrivals

import matsim_workplace as mw


def test_matsim_takes_each_worker_of_the_example_to_their_workplace(
    matsim_command, example, tmp_path
):
    result = mw.assign(example, out=tmp_path / "out", no_report=True)
    assert result.summary["moved"] > 2000
    assert_all_arrive(output := simulate(matsim_command, result), result)
    assert_as_the_input(output, result, matsim_command, example / "config.xml")


def test_matsim_takes_each_worker_of_sioux_falls_to_their_workplace(matsim_command, data, tmp_path):
    folder = data / "siouxfalls-2014"
    plans = folder / "Siouxfalls_population.25pct.xml.gz"
    result = mw.assign(
        folder / "config_default.xml", population=plans, out=tmp_path / "out", no_report=True
    )
    assert result.summary["moved"] > 10_000
    assert_all_arrive(simulate(matsim_command, result), result)


def params(**values):
    return "".join(element("param", name=name, value=value) for name, value in values.items())


def plain_config(folder, plans, modules):
    """A config that needs no more than MATSim itself, and scores all that the plans have."""
    root = Plans(plans).root
    types = {node.get("type") for node in root.iter("act", "activity")}
    modes = {node.get("mode") for node in root.iter("leg")} | {"walk", "pt"}
    sets = [("modeParams", params(mode=mode)) for mode in sorted(modes)] + [
        ("activityParams", params(activityType=name, typicalDuration="04:00:00"))
        for name in sorted(types)
        if not name.endswith("interaction")
    ]
    scoring = "".join(element("parameterset", content, type=kind) for kind, content in sets)
    modules = modules | {"plans": params(inputPlansFile=plans), "scoring": scoring}
    body = "".join(element("module", content, name=name) for name, content in modules.items())
    doctype = '<!DOCTYPE config SYSTEM "http://www.matsim.org/files/dtd/config_v2.dtd">'
    return Town(folder).write(None, "config.xml", doctype + element("config", body))


def simulated_days(output):
    """Each person's trips, as (mode, type of activity, facility, link arrived on)."""
    days, mode, link = defaultdict(list), {}, {}
    with gzip.open(output / "output_events.xml.gz") as file:
        for _, event in etree.iterparse(file, tag="event"):
            kind, name = event.get("type"), event.get("person")
            if kind == "departure":
                mode[name] = event.get("computationalRoutingMode")
            elif kind == "arrival":
                link[name] = event.get("link")
            elif kind == "actstart" and not event.get("actType").endswith("interaction"):
                days[name].append(
                    (mode[name], event.get("actType"), event.get("facility"), link[name])
                )
            event.clear()
    return days


def public_config(data, tmp_path, name):
    folder = data / name
    modules = {
        "network": params(inputNetworkFile=folder / "network.xml.gz"),
        "facilities": params(inputFacilitiesFile=folder / "facilities.xml.gz"),
        "qsim": params(endTime="48:00:00"),
    }
    if name == "melun":  # its own config needs eqasim
        modules |= {
            "qsim": params(endTime="48:00:00", vehiclesSource="fromVehiclesData"),
            "routing": params(networkModes="car,car_passenger"),
            "travelTimeCalculator": params(analyzedModes="car"),
            "vehicles": params(vehiclesFile=folder / "vehicles.xml.gz"),
            "transit": params(
                useTransit="true",
                transitScheduleFile=folder / "transit_schedule.xml.gz",
                vehiclesFile=folder / "transit_vehicles.xml.gz",
            ),
        }
    plans = folder / ("population.xml.gz" if name == "melun" else "plans.xml.gz")
    return plain_config(tmp_path / "input", plans, modules)


@pytest.mark.parametrize("name", ["melun", "zurich-lesson3"])
def test_matsim_follows_the_moved_stops_and_changed_modes(matsim_command, data, tmp_path, name):
    config = public_config(data, tmp_path, name)
    result = mw.assign(config, out=tmp_path / "out", no_report=True)
    assert result.summary["day"]["stops_moved"] > 20
    output = simulate(matsim_command, result)

    places, days = read_facilities(output / "output_facilities.xml.gz"), simulated_days(output)
    finished = []
    for name, worker in Plans(result.folder / "plans.xml.gz").workers.items():
        planned = [
            (
                mode,
                stop.get("type"),
                stop.get("facility"),
                places[stop.get("facility")].get("linkId"),
            )
            for mode, stop in zip(worker.modes, worker.day[0][1:], strict=False)
        ]
        assert days[name] == planned[: len(days[name])], name
        finished.append(len(days[name]) == len(planned))
    assert sum(finished) > 0.95 * len(finished)  # some miss the day's last bus
    assert_as_the_input(output, result, matsim_command, config)


def test_matsim_runs_a_future_year(matsim_command, data, tmp_path):
    config = public_config(data, tmp_path, "melun")
    _, result = melun_future(config, tmp_path, households=data / "melun" / "households.xml.gz")
    starts, _ = work_arrivals(simulate(matsim_command, result))
    table = result.table("assignments").set_index("person_id")
    there = {person for person, place, _ in starts if place == table["facility_id"][person]}
    placed = table[table["status"] == "assigned"]
    assert not there & {*table.index[~table["commutes"] & (table["status"] == "assigned")]}
    assert len(there) > 0.95 * placed["commutes"].sum()
    assert sum("_new" in person for person in there) > 100


def test_matsim_runs_the_days_given_to_the_employed(matsim_command, tmp_path):
    town, west, east = Town(tmp_path / "town"), (1000, 1000), (5000, 1000)
    town.network({"there": (west, east), "back": (east, west)})
    town.facilities([facility("office", east, 40, link="there")])
    at_home = plan(activity("home", west))
    town.population(
        [person(f"a{n}", at_home, employed=True, carAvail="never") for n in range(10)]
        + [person(f"b{n}", employed=True, home_x=1000.0, home_y=1000.0) for n in range(10)]
        + [person("retired", at_home, employed=False)]
    )
    result = town.assign(config=town.config(), employed="employed=true", model="basic")
    assert result.summary["workers"] == 20
    assert_all_arrive(simulate(matsim_command, result), result)


def test_matsim_runs_switched_modes(matsim_command, data, tmp_path):
    config, money = public_config(data, tmp_path, "melun"), {"value_of_time": 12, "no_report": True}
    base = mw.assign(config, keep_current=True, out=tmp_path / "base", **money)
    dear = mw.assign(base=base.folder, costs="car_per_km=0.6", out=tmp_path / "dear", **money)
    trips = pd.read_csv(
        simulate(matsim_command, dear) / "output_trips.csv.gz", sep=";", dtype={"person": str}
    )
    first = trips[trips["end_activity_type"] == "work"].groupby("person")["main_mode"].first()
    modes = dear.table("assignments").set_index("person_id")["mode"].reindex(first.index)
    assert dear.summary["switched_mode"] > 30
    assert ((first == "car") == (modes == "car")).mean() > 0.99
